"""The work of `toa estimate`: one recording after another, into one table."""

import logging
import os
import re
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import typer

from toa_cli.api.scan import Scan
from toa_cli.api.scan_request import ScanRequest
from toa_cli.recordings.formats.piped import is_pipe
from toa_cli.recordings.formats.sigmf_annotations import write_annotations
from toa_cli.recordings.recording import Recording
from toa_cli.recordings.request import Request
from toa_cli.recordings.sources import open_source
from toa_cli.report.text.progress import Progress
from toa_cli.report.text.scan import Row, as_annotation, as_row
from toa_cli.report.text.scan_writers import CsvWriter, FileResult, JsonWriter, TextWriter
from toa_cli.support.errors import InputError, require

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outputs:
    """How to print the arrivals, and the files to save."""

    as_json: bool
    csv: Path | None
    annotations: Path | None
    plot: Path | None
    overwrite: bool


def scan_files(
    paths: Sequence[Path], reading: Request, request: ScanRequest, outputs: Outputs
) -> None:
    """Print and save what was found, even if a recording is bad or the user interrupts."""
    files = _FileScan(paths, reading, request, outputs)
    with files.progress:
        with files.stopping_on_signals():
            files.scan_all()
        files.save()
    files.report()
    if files.signal:
        log.warning("Interrupted. The arrivals up to that point were kept.")
        raise typer.Exit(128 + files.signal)
    errors = [outcome.error for outcome in files.outcomes if outcome.error]
    if errors and len(paths) == 1:
        raise InputError(errors[0])
    require(not errors, f"{len(errors)} of the {len(paths)} recordings could not be read.")


class _FileScan:
    def __init__(
        self, paths: Sequence[Path], reading: Request, request: ScanRequest, outputs: Outputs
    ) -> None:
        self.progress, self.signal = Progress(), 0
        self.outcomes: list[FileResult] = []
        self._paths, self._reading, self._request, self._outputs = paths, reading, request, outputs
        self._live, self._nobody_reads = any(map(is_pipe, paths)), False
        self._scan: Scan | None = None  # the one under way, or the last
        self._rows: list[Row] = []  # of a stream, kept only for a plot
        writer = JsonWriter if outputs.as_json else TextWriter
        self._printer = writer(self._print, request.method, self._live, len(paths) > 1)
        self._csv = CsvWriter(outputs.csv, outputs.overwrite) if outputs.csv else None

    @contextmanager
    def stopping_on_signals(self) -> Iterator[None]:
        """The first Ctrl-C ends the samples, so that those already read are still scanned. The
        second, or one that comes before any scan, stops at once.
        """

        def note(number: int, _: object) -> None:
            at_once, self.signal = self.signal or self._scan is None, number
            if at_once:
                raise KeyboardInterrupt

        is_main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
        before = {number: signal.signal(number, note) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def scan_all(self) -> None:
        for number, path in enumerate(self._paths, 1):
            label = f"File {number} of {len(self._paths)}" if len(self._paths) > 1 else ""
            self._scan, error = None, None
            try:
                self._scan_one(path, label)
            except KeyboardInterrupt:
                self.signal = self.signal or signal.SIGINT
            except (InputError, PermissionError) as problem:
                error = None if self.signal else str(problem)
            scan: Scan | None = self._scan
            self.outcomes.append(FileResult(str(path), scan.summary if scan else None, error))
            if error and len(self._paths) > 1:
                found = scan.summary.bursts if scan else 0
                kept = f" after {found:,} burst(s), which were kept" if found else ""
                cause = re.sub(rf"^{re.escape(str(path))} ", "It ", error.removeprefix(f"{path}: "))
                log.warning("Skipped %s%s: %s", path, kept, cause)
            if self._stopped():
                break

    def save(self) -> None:
        """Before anything is printed, as its reader may have gone. A failure replaces nothing."""
        outputs, scan = self._outputs, self._scan
        if not self._has_results():
            return
        if self._csv:
            self._csv.add([] if self._live else self._rows)
        if scan and outputs.annotations and isinstance(scan.source, Recording):
            index, length = scan.source.stored_index, len(scan.waveforms[0].samples)
            spans = [as_annotation(row, index, length) for row in self._rows]
            write_annotations(self._paths[0], outputs.annotations, spans, outputs.overwrite)
        if scan and outputs.plot:
            from toa_cli.report.plots.recording import save_recording_plot

            save_recording_plot(scan.summary, self._rows, outputs.plot, outputs.overwrite)

    def report(self) -> None:
        if self._has_results():
            if self._rows and not self._live:
                self._printer.add(self._rows)
            self._printer.finish(self.outcomes)

    def _scan_one(self, path: Path, label: str) -> None:
        outputs = self._outputs
        self.progress.start(label, None)
        with open_source(path, self._reading, self._stopped) as source:
            self.progress.start(label, source.length)
            self._scan = scan = self._request.scan(source)
            for arrivals in scan.blocks(True, bool(outputs.plot), self._stopped):
                self.progress.done = scan.summary.samples
                rows = [as_row(arrival, scan.summary, str(path)) for arrival in arrivals]
                if outputs.plot or not self._live:
                    self._rows += rows
                for writer in (
                    filter(None, (self._csv, self._printer)) if rows and self._live else ()
                ):
                    writer.add(rows)

    def _has_results(self) -> bool:
        """Whether a recording was read, or the rows of a bad one are printed or worth keeping."""
        keep_rows = self._live or len(self._paths) > 1
        return any(
            o.summary and (not o.error or (keep_rows and o.summary.bursts)) for o in self.outcomes
        )

    def _stopped(self) -> bool:
        saves = self._outputs.csv or self._outputs.plot
        return bool(self.signal or (self._nobody_reads and not saves))

    def _print(self, text: str) -> None:
        """A reader that stops early, such as `head`, is no error."""
        try:
            with self.progress.hidden():
                print(text, end="", flush=True)
        except BrokenPipeError:
            self._nobody_reads = True
            with Path(os.devnull).open("w") as nowhere:
                os.dup2(nowhere.fileno(), sys.stdout.fileno())
