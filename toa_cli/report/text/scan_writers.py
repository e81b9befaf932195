"""The arrivals of `toa estimate` as text, JSON and CSV.

Each writer is given the rows in batches, and then an outcome for each recording. A `live` one
writes each batch at once and keeps nothing, so that it can follow an endless stream.
"""

import csv
import io
import json
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from toa_cli.receiver.summary import ScanSummary
from toa_cli.report.text.arrival_table import as_columns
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


@dataclass(frozen=True)
class Outcome:
    """Of one recording. There is no summary if it could not be opened."""

    file: str
    summary: ScanSummary | None
    error: str | None = None


class TextWriter:
    """A line on each recording, one table without its empty columns, and the hints."""

    def __init__(self, write: Callable[[str], None], method: str, live: bool, many: bool) -> None:
        self._write, self._method, self._live, self._many = write, method, live, many
        self._rows: list[Row] = []
        self._live_widths: dict[str, int] = {}

    def add(self, rows: Sequence[Row]) -> None:
        shown = [self._shown(row) for row in rows]
        if not self._live:
            self._rows += shown
            return
        if not self._live_widths:
            self._live_widths = {
                key: max(len(key), len(_cell(shown[0], key)), _LIVE_WIDTHS.get(key, 0))
                for key in _TEXT_FORMATS
                if key == "std_error_samples" or any(row[key] is not None for row in shown)
            }
            self._lines([self._live_line(str, "reason")])
        self._lines([self._live_line(lambda k, r=row: _cell(r, k), row["reason"]) for row in shown])

    def finish(self, outcomes: Sequence[Outcome]) -> None:
        summaries = [
            (f"{o.file}: " * self._many, o.summary) for o in outcomes if o.summary and not o.error
        ]
        table = as_columns(self._rows, _TEXT_FORMATS)
        reasons = [row["reason"] for row in self._rows]
        if any(reasons):
            pairs = zip(table, ["reason", *reasons], strict=True)
            table = [f"{line}  {reason}".rstrip() for line, reason in pairs]
        self._lines(
            [
                *(name + headline(summary, self._method) for name, summary in summaries),
                *table,
                *(name + hint for name, summary in summaries for hint in hints(summary)),
            ]
        )

    def _shown(self, row: Row) -> Row:
        """Without the values that only repeat the command or another column."""
        return row | {
            "file": row["file"] if self._many else None,
            "arrival_s": None if row["time_scale"] == "recording" else row["arrival_s"],
        }

    def _live_line(self, cell: Callable[..., str], reason: str) -> str:
        cells = (cell(key).rjust(width) for key, width in self._live_widths.items())
        return "  ".join([*cells, reason]).rstrip()

    def _lines(self, lines: list[str]) -> None:
        self._write("".join(f"{line}\n" for line in lines))


class JsonWriter:
    """One object: the first burst, the settings, every arrival, and an entry for each file."""

    def __init__(self, write: Callable[[str], None], method: str, live: bool, many: bool) -> None:
        self._write, self._method, self._live, self._many = write, method, live, many
        self._rows: list[Row] = []  # only the first, if live

    def add(self, rows: Sequence[Row]) -> None:
        if not self._live:
            self._rows += rows
            return
        lines = ",\n".join(textwrap.indent(json.dumps(row), "  ") for row in rows)
        self._write((",\n" if self._rows else '{\n "arrivals": [\n') + lines + "\n")
        self._rows = self._rows or [rows[0]]

    def finish(self, outcomes: Sequence[Outcome]) -> None:
        first = self._rows[0] if self._rows else {}
        files = [_file_entry(outcome) for outcome in outcomes]
        summaries = [outcome.summary for outcome in outcomes if outcome.summary]
        content = {
            "detected": bool(first),
            "delay_samples": first.get("delay_samples"),
            "delay_seconds": first.get("delay_seconds"),
            "status": first.get("status", "no_signal"),
            "method": self._method,
            "antennas": _common([summary.antennas for summary in summaries]),
            "samples": sum(summary.samples for summary in summaries),
            "sample_rate_hz": _common([summary.sample_rate_hz for summary in summaries]),
            "false_alarm_rate": _common([summary.false_alarm_rate for summary in summaries]),
            "arrivals": self._rows,
            "hints": [f"{f['file']}: " * self._many + h for f in files for h in f.get("hints", ())],
            "time_scale": _common([summary.time_scale for summary in summaries]),
            "files": files,
        }
        if self._live and self._rows:  # the object is open, and so is its list of arrivals
            del content["arrivals"]
            self._write(" ]," + json.dumps(content, indent=1).removeprefix("{") + "\n")
        else:
            self._write(json.dumps(content, indent=1) + "\n")


class CsvWriter:
    """One row an arrival, with every digit. An existing file stays until there is a new one."""

    def __init__(self, path: Path, live: bool, overwrite: bool) -> None:
        self._path, self._live, self._overwrite, self._started = path, live, overwrite, False
        self._pending = io.StringIO()
        self._table = csv.writer(self._pending, lineterminator="\n")
        self._table.writerow(COLUMNS)

    def add(self, rows: Sequence[Row]) -> None:
        self._table.writerows((row | {"file": _file_cell(row["file"])}).values() for row in rows)
        if self._live:
            self._flush()

    def finish(self, outcomes: Sequence[Outcome]) -> None:
        self._flush()

    def _flush(self) -> None:
        content = self._pending.getvalue().encode(errors="backslashreplace")
        if self._started:
            with self._path.open("ab") as file:
                file.write(content)
        else:
            write_output(self._path, content, self._overwrite)
        self._started = True
        self._pending.seek(0)
        self._pending.truncate()


def _cell(row: Row, key: str) -> str:
    return "-" if row[key] is None else format(row[key], _TEXT_FORMATS[key])


def _file_cell(name: str) -> str:
    """The dash that stands for standard input is no formula, so it needs no apostrophe."""
    return name if name == "-" else as_cell(name)


def _common(values: list[Any]) -> Any:
    """The value that all recordings share, or None."""
    return values[0] if len(set(values)) == 1 else None


def _file_entry(outcome: Outcome) -> dict[str, Any]:
    entry: dict[str, Any] = {"file": outcome.file, "error": outcome.error}
    if summary := outcome.summary:
        entry |= {
            "antennas": summary.antennas,
            "samples": summary.samples,
            "sample_rate_hz": summary.sample_rate_hz,
            "time_scale": summary.time_scale,
            "bursts": summary.bursts,
            "hints": [] if outcome.error else hints(summary),
        }
    return entry
