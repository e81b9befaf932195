"""Reading a table of named columns, from a DataFrame or from a file as people save it.

`read_columns` finds the header and the columns that the caller knows. The `Table` that it returns
converts one column at a time to labels, numbers or exact times, and its messages name the line.
"""

import csv
import io
import logging
import os
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from toa_cli.support.column_names import Heading, match_headings, plain_name, unit_named
from toa_cli.support.errors import InputError, require
from toa_cli.support.text import read_text

log = logging.getLogger(__name__)

TableSource: TypeAlias = str | os.PathLike | pd.DataFrame

_TEXT = np.dtypes.StringDType()
_MISSING = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none")
_INFINITE = ("inf", "-inf", "Inf", "-Inf", "Infinity", "-Infinity")
_HEADER_WITHIN_LINES = 100
_ROWS_AT_ONCE = 20_000  # bounds the number of Python strings alive
_GROUPED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")
_NUMBER_AND_UNIT = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(\D*)")
_ESCAPED_FORMULA = re.compile(r"^'(?=[=+\-@\t\r'])")  # as `support.tables` writes text
_ISO_TIME = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:[.,](\d+))?(Z|[-+]\d\d:?\d\d)?")
_Row: TypeAlias = tuple[int, list[str]]  # a line's number and its cells


@dataclass(frozen=True)
class ExactTimes:
    """Times in two parts, since one float64 holds Unix time only to 0.2 microseconds."""

    whole_s: np.ndarray  # whole seconds, as floats; NaN for an empty cell
    fraction_s: np.ndarray  # the rest, below one second in size
    resolution_s: float = 0.0  # the finest digit written, or the spacing of a column of floats

    def __getitem__(self, rows: int | slice | np.ndarray) -> "ExactTimes":
        return replace(self, whole_s=self.whole_s[rows], fraction_s=self.fraction_s[rows])

    def __sub__(self, other: "ExactTimes") -> np.ndarray:
        """Differences in seconds, as in `times - times[0]`."""
        return (self.whole_s - other.whole_s) + (self.fraction_s - other.fraction_s)

    @property
    def rounded_s(self) -> np.ndarray:
        """Each time as one float."""
        return self.whole_s + self.fraction_s


@dataclass(frozen=True)
class Table:
    """The known columns of a table, not yet converted."""

    name: str  # the file's path, or what the DataFrame holds
    lines: np.ndarray  # each row's line in the file, or its position in the DataFrame
    header_line: int | None  # None for a DataFrame
    header: list[str]  # as written
    headings: dict[str, Heading]
    cells: dict[str, np.ndarray]
    delimiter: str = ""
    converted: set[str] = field(default_factory=set)  # the columns read so far, in any selection

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, column: str) -> bool:
        """Whether the column is there with a value in it. An unclear unit is an error."""
        if column not in self.headings:
            return False
        if problem := self.headings[column].problem:
            raise self.header_error(problem)
        return _has_values(self.cells[column])

    def select(self, rows: np.ndarray) -> "Table":
        """The rows given by a mask or by indices."""
        cells = {name: column[rows] for name, column in self.cells.items()}
        return replace(self, lines=self.lines[rows], cells=cells)

    def keep(self, rows: np.ndarray, reason: str) -> "Table":
        """The rows of a mask. A warning counts the others, for a reason such as "with no time"."""
        if not rows.all():
            count, first = np.sum(~rows), self.line(int(np.argmin(rows)))
            log.warning("Left out %d row(s) %s (%s, from %s).", count, reason, self.name, first)
        return self.select(rows)

    def warn_of_unused_columns(self, expected: Collection[str] = ()) -> None:
        """Name the columns that have not been converted, other than `expected` and empty ones."""
        used = {
            at.index
            for name, at in self.headings.items()
            if name in self.converted or not _has_values(self.cells[name])
        }
        unused = [
            name
            for index, name in enumerate(self.header)
            if name and index not in used and plain_name(name) not in expected
        ]
        if unused:
            log.warning("%s: ignored the column(s) %s.", self.name, ", ".join(unused))

    def line(self, row: int) -> str:
        """Where a row is, such as "line 7"."""
        return f"{'line' if self.header_line else 'row'} {self.lines[row]}"

    def error(self, row: int, message: str) -> InputError:
        """An error that names the table and the row's line."""
        return InputError(f"{self.name}, {self.line(row)}: {message}")

    def header_error(self, message: str) -> InputError:
        """An error that names the table and its header's line."""
        line = f", line {self.header_line}" if self.header_line else ""
        return InputError(f"{self.name}{line}: {message}")

    def require(self, valid: np.ndarray, message: str) -> None:
        """Raise an error for the first row that is not valid."""
        if not valid.all():
            raise self.error(int(np.argmin(valid)), message)

    def require_distinct(self, keys: list[np.ndarray], message: str) -> None:
        """Raise an error for the first row whose keys an earlier one has. The message's `{}`
        becomes that earlier line.
        """
        repeated = pd.DataFrame(dict(enumerate(keys))).duplicated().to_numpy()
        if repeated.any():
            row = int(np.argmax(repeated))
            earlier = int(np.argmax(np.all([key == key[row] for key in keys], axis=0)))
            raise self.error(row, message.format(self.line(earlier)))

    def without_infinities(self, column: str) -> "Table":
        """With the infinite cells of a column emptied, as loggers write them for a failure."""
        cells = self._cells(column).copy()
        if cells.dtype == _TEXT:
            for spelling in _INFINITE:
                cells[cells == spelling] = ""
        elif cells.dtype.kind == "f":
            cells[np.isinf(cells)] = np.nan
        return replace(self, cells=self.cells | {column: cells})

    def labels(self, column: str, required: bool = False) -> np.ndarray:
        """Names, as an array of `str` objects, with "" for an empty cell. 12.0 is read as "12"."""
        cells = self._cells(column)
        codes, distinct = pd.factorize(cells.astype(object), use_na_sentinel=False)
        labels = np.array([_label(cell) for cell in distinct], dtype=object)[codes]
        if required:
            self.require(labels != "", f"{column} is empty. Fill it in on every row.")
        return labels

    def numbers(self, column: str, required: bool = False, finite: bool = True) -> np.ndarray:
        """Floats in the unit of the column's name, with NaN for an empty cell."""
        cells = self._cells(column)
        if cells.dtype == _TEXT and self._has_decimal_commas:
            self.require(
                np.array(
                    [not re.fullmatch(r"[-+]?[1-9]\d{0,2}\.\d{3}", c) for c in cells.tolist()]
                ),
                f"the point in {column} could mark decimals or thousands, as other numbers have a "
                "decimal comma. Use one decimal mark throughout, and no thousands separator.",
            )
        try:
            values = cells.astype(float)
        except ValueError:
            values = np.array(self._plain_numbers(column, cells.tolist()), dtype=float)
        if finite:
            self._check(column, values, required)
        return values * float(self.headings[column].scale)

    def optional_numbers(self, column: str) -> np.ndarray:
        """The same, but all NaN if the table lacks the column."""
        return self.numbers(column) if self.has(column) else np.full(len(self), np.nan)

    def times(self, column: str, required: bool = False) -> ExactTimes:
        """Seconds with every digit kept. ISO 8601 dates count from 1970, in UTC unless zoned."""
        cells, scale = self._cells(column), self.headings[column].scale
        if cells.dtype.kind == "f":
            seconds = self.numbers(column, required)
            spacing = np.spacing(np.nanmax(np.abs(cells), initial=0)) * float(scale)
            return ExactTimes(np.trunc(seconds), seconds - np.trunc(seconds), float(spacing))
        texts = self._plain_numbers(column, cells.astype(_TEXT).tolist(), dates=True)
        self._check(column, np.array(texts, dtype=float), required)
        whole, fraction, finest = np.full(len(self), np.nan), np.full(len(self), np.nan), 0
        for row, text in enumerate(texts):
            if text != "nan":
                exact = Decimal(text) * scale
                whole[row] = seconds_part = int(exact)
                fraction[row] = float(exact - seconds_part)
                finest = min(finest, int(exact.as_tuple().exponent))
        return ExactTimes(whole, fraction, 10.0**finest)

    def _cells(self, column: str) -> np.ndarray:
        if column not in self.headings:
            found = ", ".join(filter(None, self.header))[:300]
            raise self.header_error(f"it needs the column {column}. Its columns are: {found}.")
        if problem := self.headings[column].problem:
            raise self.header_error(problem)
        self.converted.add(column)
        return self.cells[column]

    def _check(self, column: str, values: np.ndarray, required: bool) -> None:
        self.require(~np.isinf(values), f"{column} must be finite.")
        if required:
            self.require(~np.isnan(values), f"{column} is empty. Fill it in on every row.")

    def _plain_numbers(self, column: str, texts: list[str], dates: bool = False) -> list[str]:
        """Each cell as Python spells a number, or "nan"."""
        numbers, unit = [], self.headings[column].unit
        for row, cell in enumerate(texts):
            text = cell if cell.isascii() else _ascii_digits(cell)
            parts = _NUMBER_AND_UNIT.fullmatch(text.removeprefix("'"))
            if parts and (not parts[2] or (unit and unit_named(parts[2]) == unit)):
                numbers.append(parts[1])
            elif text in _INFINITE:
                numbers.append(text)
            elif text.lower() in _MISSING:
                numbers.append("nan")
            elif dates and (seconds := _unix_seconds(text)):
                numbers.append(seconds)
            else:
                in_unit = f" in {unit}" if unit else ""
                raise self.error(row, f"{column} must be a number{in_unit}, not {cell[:40]!r}.")
        commas = [row for row, text in enumerate(numbers) if "," in text]
        if not commas:
            return numbers
        grouped = all(_GROUPED_THOUSANDS.fullmatch(numbers[row]) for row in commas)
        if (grouped and self.delimiter != ";" and not self._has_decimal_commas) or any(
            "." in text for text in numbers
        ):
            raise self.error(
                commas[0],
                f"the comma in {texts[commas[0]][:40]!r} could mark decimals or thousands. "
                "Use one decimal mark throughout, and no thousands separator.",
            )
        return [text.replace(",", ".") for text in numbers]

    @cached_property
    def _has_decimal_commas(self) -> bool:
        """Whether any number has a comma that cannot mark thousands."""
        columns = (cells for cells in self.cells.values() if cells.dtype == _TEXT)
        texts = (text for c in columns for text in c[np.strings.find(c, ",") >= 0].tolist())
        return any(
            _DECIMAL_COMMA.fullmatch(t) and not _GROUPED_THOUSANDS.fullmatch(t) for t in texts
        )


def read_columns(source: TableSource, columns: Collection[str], what: str = "table") -> Table:
    """Read those of `columns` that the table has; others are ignored.

    A column's name ends in its unit (`_m`, `_s`, `_deg`). Other spellings and units of it, such
    as "Range (cm)" for `range_m`, are converted. `what` names a DataFrame in messages.
    """
    if isinstance(source, pd.DataFrame):
        table = _from_frame(source, columns, what)
    else:
        require(
            isinstance(source, str | os.PathLike),
            f"The {what} must be a file's path or a DataFrame, not {type(source).__name__}.",
        )
        table = read_csv(Path(source), columns)
    require(len(table), f"{table.name} has no rows below its header.")
    return table


def _has_values(cells: np.ndarray) -> bool:
    return bool((cells != "").any() if cells.dtype == _TEXT else (~np.isnan(cells)).any())


def _from_frame(frame: pd.DataFrame, columns: Collection[str], what: str) -> Table:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    header = [str(name) for name in frame.columns]
    headings = match_headings(header, columns)
    filled = frame.notna().any(axis=1).to_numpy()
    cells = {name: _frame_cells(frame.iloc[filled, at.index]) for name, at in headings.items()}
    return Table(f"The {what}", np.flatnonzero(filled), None, header, headings, cells)


def _frame_cells(column: pd.Series) -> np.ndarray:
    """Floats and integers as they are, and all else, such as `Decimal`, as text."""
    if column.dtype.kind == "f" or (column.dtype.kind in "iu" and not column.hasnans):
        return column.to_numpy()
    texts = column.astype(object).where(column.notna(), "").tolist()
    return np.array([str(text).strip() for text in texts], dtype=_TEXT)


def read_csv(path: Path, columns: Collection[str] = ()) -> Table:
    """The one reader of CSV files. Without `columns` it takes the table as it stands: the first
    line is the header, and every row and column is read, under its name in lower case.
    """
    try:
        return _from_text(path, read_text(path), columns)
    except csv.Error as error:
        raise InputError(f"{path} is not a readable CSV; is it cut off? ({error})") from error


def _from_text(path: Path, text: str, columns: Collection[str]) -> Table:
    stream = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline="\n")
    header_line, header, delimiter = _find_header(path, stream, columns)
    rows = _data_rows(path, stream, header_line, header, delimiter)
    if not columns:
        reader, blanks = csv.reader(stream, delimiter=delimiter, strict=True), [""] * len(header)
        rows = ((header_line + reader.line_num, row + blanks) for row in reader if any(row))
    batch = list(islice(rows, _ROWS_AT_ONCE))
    headings = {name.lower(): Heading(index) for index, name in enumerate(header) if name}
    if columns:
        units = batch.pop(0)[1] if batch and _is_row_of_units(batch[0][1]) else None
        headings = match_headings(header, columns, units)
    lines: list[np.ndarray] = [np.empty(0, int)]
    first_cells: list[np.ndarray] = [np.empty(0, _TEXT)]
    parts: dict[str, list[np.ndarray]] = {name: [np.empty(0, _TEXT)] for name in headings}
    while batch:
        lines.append(np.array([line for line, _ in batch]))
        first_cells.append(np.array([row[0] for _, row in batch], dtype=_TEXT))
        for name, at in headings.items():
            parts[name].append(np.array([row[at.index] for _, row in batch], dtype=_TEXT))
        batch = list(islice(rows, _ROWS_AT_ONCE))
    if not text.rstrip(" \t").endswith("\n"):
        log.warning("%s has no final line end. Check that its last row is whole.", path.name)
    cells = {name: np.concatenate(part) for name, part in parts.items()}
    table = Table(str(path), np.concatenate(lines), header_line, header, headings, cells, delimiter)
    if not columns:
        return table
    table = replace(table, cells={name: np.strings.strip(column) for name, column in cells.items()})
    names_first = any(at.index == 0 and not at.unit for at in headings.values())
    firsts = np.concatenate(first_cells)
    left_out = _commented_out(firsts, names_first)
    left_out[-1:] |= np.strings.lower(firsts[-1:]) == "total"
    return table.keep(~left_out, "marked with # or as a total")


def _commented_out(first_cells: np.ndarray, are_names: bool) -> np.ndarray:
    """Which rows a leading # disables. It is part of a name, such as the tag "#1", unless a space
    follows it, other rows have that name without it, or the column holds numbers.
    """
    marked = np.strings.startswith(first_cells, "#")
    if marked.all() or not marked.any():
        return np.zeros_like(marked)
    others = set(first_cells[~marked].tolist())
    if not are_names and all(re.match(r"[-+.\d]|$", cell) for cell in others):
        return marked
    rests = [cell[1:] for cell in first_cells.tolist()]
    return marked & [rest.startswith(" ") or rest in others for rest in rests]


def _find_header(
    path: Path, stream: io.TextIOWrapper, columns: Collection[str]
) -> tuple[int, list[str], str]:
    """The early line, and the delimiter, that name the most known columns."""
    lines = [stream.readline() for _ in range(_HEADER_WITHIN_LINES)]
    best, most = None, 0.0
    for number, line in enumerate(lines, 1):
        if best and not columns:
            break
        for delimiter in ",;\t| " if columns else ",;\t":
            text = line.strip().lstrip("# ") if delimiter == " " else line
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            found = match_headings(cells, columns).values()
            count = sum(0.5 if heading.problem else 1 for heading in found)
            count = count if columns else sum(map(bool, cells))
            count -= 0.75 * (delimiter == " ")  # or one word of a title would do
            if count > most:
                best, most = (number, [cell.strip() for cell in cells], delimiter), count
    if best is None:
        require(any(line.strip() for line in lines), f"{path} is empty.")
        raise InputError(f"{path} has no header with any of the columns {', '.join(columns)}.")
    stream.seek(0)
    for _ in range(best[0]):
        stream.readline()
    return best


def _data_rows(
    path: Path, stream: io.TextIOWrapper, header_line: int, header: list[str], delimiter: str
) -> Iterator[_Row]:
    """Rows as wide as the header, without blank rows, remarks and repeats of the header."""
    width = max(index for index, name in enumerate(header, 1) if name)
    lines = (line.strip() for line in stream) if delimiter == " " else stream
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    for row in reader:
        if not "".join(row).strip(" \t-:") or row == header or row[0].startswith("```"):
            continue
        if width > 1 and row[0].startswith("#") and not "".join(row[1:]).strip():
            continue
        if len(row) >= width and not "".join(row[len(header) :]).strip():
            yield header_line + reader.line_num, row
        elif not row[0].startswith("#"):
            raise InputError(
                f"{path}, line {header_line + reader.line_num} has {len(row)} cells and the header "
                f"{width}. Is the file cut off, or does it use one mark for decimals and columns?"
            )


def _is_row_of_units(row: list[str]) -> bool:
    """Such as ", m, m, deg": units, and no digit anywhere."""
    filled = [cell for cell in row if plain_name(cell)]
    return any(map(unit_named, filled)) and not any(re.search(r"\d", cell) for cell in filled)


def _label(cell: object) -> str:
    if isinstance(cell, float) and np.isnan(cell):
        return ""
    text = _ESCAPED_FORMULA.sub("", unicodedata.normalize("NFC", str(cell)))
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", text)


def _ascii_digits(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").strip()


def _unix_seconds(text: str) -> str | None:
    """An ISO 8601 date and time as decimal seconds since 1970."""
    if not (parts := _ISO_TIME.fullmatch(text)):
        return None
    try:
        whole = int(pd.Timestamp(parts[1] + (parts[3] or "Z")).timestamp())
    except ValueError:
        return None
    return str(whole + Decimal(f"0.{parts[2] or 0}"))
