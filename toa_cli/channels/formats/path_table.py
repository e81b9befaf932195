"""A CSV table with one path a row."""

import csv
import io
import logging
import re
import unicodedata
from pathlib import Path

import numpy as np

from toa_cli.channels import quantities
from toa_cli.channels.options import ImportOptions
from toa_cli.channels.rays import Rays
from toa_cli.support.column_names import plain_name
from toa_cli.support.errors import InputError, require
from toa_cli.support.text import read_text

log = logging.getLogger(__name__)

_NO_PROPAGATION = {f"interaction_{name}": name for name in quantities.PHASES}
_KNOWN = {*quantities.PER_PATH, *quantities.PER_LINK, *_NO_PROPAGATION, "carrier_hz"} - {"gain"}
_ALIASES = {"rx": "receiver", "tx": "transmitter", "los": "line_of_sight", "gain_db": "power_db"}
_FLAGS = {"true": 1, "yes": 1, "y": 1, "1": 1, "false": 0, "no": 0, "n": 0, "0": 0}
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_Row = tuple[int, list[str]]  # line number and cells


def takes(path: Path) -> bool:
    """A file with the suffix of a table."""
    return path.is_file() and path.suffix.lower() in (".csv", ".tsv", ".txt")


def read(path: Path, options: ImportOptions) -> Rays:
    """Read a table whose header names each quantity with its unit."""
    text = read_text(path)
    try:
        header, delimiter, body = _split(text)
    except csv.Error as error:
        raise InputError(f"not a readable CSV; is it cut off? ({error})") from error
    require(body, "it holds no paths.")
    require({"transmitter", "link"} & {*header}, "it needs a transmitter column or a link column.")
    if not text.rstrip(" \t").endswith("\n"):
        log.warning("%s has no final line end. Check that its last row is whole.", path.name)
    lines = [line for line, _ in body]
    cells = {name: [row[i] for _, row in body] for i, name in enumerate(header) if name in _KNOWN}
    columns = {
        name: _labels(name, cells.pop(name), lines) for name in quantities.PER_LINK if name in cells
    }
    _check_decimal_mark(cells, lines, delimiter)
    for name, column in cells.items():
        values = [_number(name, cell, line) for cell, line in zip(column, lines, strict=True)]
        columns[_NO_PROPAGATION.get(name, name)] = np.array(values)
    phases = [name for name in cells if "phase" in name]
    require(len(phases) < 2, f"it has both {' and '.join(phases[:2])}; keep one.")
    stated = columns.pop("carrier_hz", np.empty(0))
    carriers = np.unique(stated[~np.isnan(stated)]).tolist()
    require(len(carriers) < 2, "carrier_hz differs between rows. Keep one carrier in a file.")
    phase = "missing" if cells.keys() & _NO_PROPAGATION else "included"
    return Rays(columns, "CSV", carriers[0] if carriers else None, phase)


def _split(text: str) -> tuple[list[str], str, list[_Row]]:
    """Header, delimiter and data rows, without titles, comments and blank rows."""
    stream = io.StringIO(text)
    start, header, delimiter = _find_header(stream)
    for name in filter(None, header):
        require(name not in _KNOWN or header.count(name) == 1, f"it has two {name} columns.")
        if name not in _KNOWN:
            units = sorted(known for known in _KNOWN if known.startswith(f"{name}_"))
            require(
                not units or name in ("path", "interaction"),
                f"the column '{name}' needs its unit. Name it one of {', '.join(units)}.",
            )
    if ignored := [name for name in header if name and name not in _KNOWN]:
        log.warning("Ignored the columns %s.", ", ".join(ignored))
    width = max(i for i, name in enumerate(header, 1) if name)
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=True)
    body = []
    for raw in reader:
        line, row = start + reader.line_num, [cell.strip() for cell in raw]
        if any(row) and not row[0].startswith("#"):
            require(
                len(row) >= width and not any(row[len(header) :]),
                f"line {line} has {len(row)} cells and the header {width}. Is the file cut off, "
                "or does it use one mark for both decimals and columns?",
            )
            body.append((line, row))
    return header, delimiter, body


def _find_header(stream: io.StringIO) -> tuple[int, list[str], str]:
    for number in range(1, 101):
        line = stream.readline()
        for delimiter in ",;\t|":
            cells = next(csv.reader([line], delimiter=delimiter), [])
            names = (re.sub("_(id|idx|index)$", "", plain_name(cell)) for cell in cells)
            header = [_ALIASES.get(name, name) for name in names]
            if len(_KNOWN.intersection(header)) >= 2:
                return number, header, delimiter
    raise InputError(
        "its first 100 lines hold no header such as "
        "receiver,transmitter,delay_ns,power_db,phase_deg,azimuth_deg,elevation_deg"
    )


def _labels(name: str, cells: list[str], lines: list[int]) -> np.ndarray:
    """Flags, or a number for each distinct label."""
    is_flag = name == "line_of_sight"
    codes, values = dict(_FLAGS) if is_flag else {}, []
    for cell, line in zip(cells, lines, strict=True):
        words = unicodedata.normalize("NFKC", cell).lower().split()
        label = re.sub(r"^(\d+)[.,]0+$", r"\1", " ".join(words))
        require(label, f"line {line}: {name} is empty. Fill it in on every row.")
        require(not is_flag or label in codes, f"line {line}: {name} is 0 or 1, not {cell[:40]!r}.")
        values.append(codes.setdefault(label, len(codes)))
    return np.array(values)


def _check_decimal_mark(cells: dict[str, list[str]], lines: list[int], delimiter: str) -> None:
    """A comma is a decimal mark unless it could be grouping thousands."""
    commas = [(lines[i], c) for column in cells.values() for i, c in enumerate(column) if "," in c]
    if commas:
        points = any("." in cell for column in cells.values() for cell in column)
        grouped = delimiter != ";" and all(_GROUPED.fullmatch(cell) for _, cell in commas)
        require(
            not points and not grouped,
            f"line {commas[0][0]}: the comma in {commas[0][1][:40]!r} could mark decimals or "
            "thousands. Use one decimal mark throughout, and no thousands separator.",
        )


def _number(name: str, cell: str, line: int) -> float:
    if cell.lower() in ("", "na", "n/a", "#n/a", "null"):
        return np.nan
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise InputError(f"line {line}: {name} must be a number, not {cell[:40]!r}.") from None
