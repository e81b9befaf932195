"""The arrivals of `toa estimate` as text, JSON and CSV.

Each writer writes a batch of rows at once and keeps nothing, so that it can follow an endless
stream. It ends with an outcome for each recording.
"""

import csv
import io
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from toa_cli.receiver.summary import ScanSummary
from toa_cli.report.text.scan import COLUMNS, Row, headline, hints
from toa_cli.support.files import write_output
from toa_cli.support.text import as_cell

_TEXT_FORMATS = {
    "file": "",
    "delay_samples": ".4f",
    "delay_seconds": ".12f",
    "score": ".4f",
    "status": "",
    "std_error_samples": ".4f",
    "azimuth_deg": ".2f",
    "elevation_deg": ".2f",
    "sequence": "d",
    "carrier_offset_hz": ".0f",
    "arrival_s": "",
}
# A live table cannot measure its columns first. These hold a day's samples at 100 MS/s.
_LIVE_WIDTHS = {"delay_samples": 18, "delay_seconds": 18, "status": 9, "arrival_s": 23}
_JSON_START = '{\n "arrivals": [\n'


@dataclass(frozen=True)
class FileResult:
    """Of one recording. There is no summary if it could not be opened."""

    file: str
    summary: ScanSummary | None
    error: str | None = None


class TextWriter:
    """One table without its empty columns, a line on each recording, and the hints. Unless it is
    `live`, it gets one batch, which follows those lines.
    """

    def __init__(self, write: Callable[[str], None], method: str, live: bool, many: bool) -> None:
        self._write, self._method, self._live, self._many = write, method, live, many
        self._widths: dict[str, int] = {}
        self._held: list[str] = []

    def add(self, rows: Sequence[Row]) -> None:
        lines = [
            {key: _cell(row, key) for key in _TEXT_FORMATS} | {"reason": row["reason"]}
            for row in rows
        ]
        if not self._widths:
            keys = [key for key in _TEXT_FORMATS if any(row[key] is not None for row in rows)]
            # These would only repeat the command, or another column.
            has_stamps = any(row["time_scale"] not in (None, "recording") for row in rows)
            hidden = {"file": not self._many, "arrival_s": not has_stamps}
            has_reasons = self._live or any(row["reason"] for row in rows)
            lines.insert(0, {key: key for key in keys} | {"reason": "reason" * has_reasons})
            self._widths = {
                key: max(self._live * _LIVE_WIDTHS.get(key, 0), *(len(line[key]) for line in lines))
                for key in keys
                if not hidden.get(key)
            }
        for line in lines:
            cells = (line[key].rjust(width) for key, width in self._widths.items())
            self._held.append("  ".join([*cells, line["reason"]]).rstrip())
        if self._live:
            self.finish([])

    def finish(self, outcomes: Sequence[FileResult]) -> None:
        read = [
            (f"{o.file}: " * self._many, o.summary) for o in outcomes if o.summary and not o.error
        ]
        lines = [name + headline(summary, self._method) for name, summary in read] + self._held
        lines += [name + hint for name, summary in read for hint in hints(summary)]
        self._held = []
        self._write("".join(f"{line}\n" for line in lines))


class JsonWriter:
    """One object: every arrival, the first burst, the settings, and an entry for each file."""

    def __init__(self, write: Callable[[str], None], method: str, live: bool, many: bool) -> None:
        self._write, self._method, self._many = write, method, many
        self._first: Row = {}

    def add(self, rows: Sequence[Row]) -> None:
        lines = ",\n".join(f"  {json.dumps(row)}" for row in rows)
        self._write((",\n" if self._first else _JSON_START) + lines + "\n")
        self._first = self._first or rows[0]

    def finish(self, outcomes: Sequence[FileResult]) -> None:
        files, first = [_file_entry(outcome) for outcome in outcomes], self._first
        summaries = [outcome.summary for outcome in outcomes if outcome.summary]
        settings = ("antennas", "sample_rate_hz", "false_alarm_rate", "time_scale")
        values = {key: {getattr(summary, key) for summary in summaries} for key in settings}
        content = {
            "detected": bool(first),
            "delay_samples": first.get("delay_samples"),
            "delay_seconds": first.get("delay_seconds"),
            "status": first.get("status", "no_signal"),
            "method": self._method,
            "samples": sum(summary.samples for summary in summaries),
            **{key: shared.pop() if len(shared) == 1 else None for key, shared in values.items()},
            "hints": [f"{f['file']}: " * self._many + h for f in files for h in f.get("hints", ())],
            "files": files,
        }
        rest = json.dumps(content, indent=1).removeprefix("{")
        self._write(f"{'' if first else _JSON_START} ],{rest}\n")


class CsvWriter:
    """One row an arrival, with every digit. An existing file stays until the first batch."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        self._path, self._overwrite, self._started = path, overwrite, False

    def add(self, rows: Sequence[Row]) -> None:
        text = io.StringIO()
        table = csv.DictWriter(text, COLUMNS, lineterminator="\n")
        if not self._started:
            table.writeheader()
        # The dash that stands for standard input is no formula, so it needs no apostrophe.
        table.writerows(r if r["file"] == "-" else r | {"file": as_cell(r["file"])} for r in rows)
        content = text.getvalue().encode(errors="backslashreplace")
        if self._started:
            with self._path.open("ab") as file:
                file.write(content)
        else:
            write_output(self._path, content, self._overwrite)
        self._started = True


def _cell(row: Row, key: str) -> str:
    return "-" if row[key] is None else format(row[key], _TEXT_FORMATS[key])


def _file_entry(outcome: FileResult) -> dict[str, Any]:
    entry: dict[str, Any] = {"file": outcome.file, "error": outcome.error}
    if summary := outcome.summary:
        keys = "antennas", "samples", "sample_rate_hz", "time_scale", "bursts"
        entry |= {key: getattr(summary, key) for key in keys}
        entry["hints"] = [] if outcome.error else hints(summary)
    return entry
