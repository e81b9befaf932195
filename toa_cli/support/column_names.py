"""Matching a table's header, however it is spelt, to the columns that a reader knows."""

import math
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from decimal import Decimal

# Each unit: the unit that it converts to, the factor, and its other spellings.
_UNITS = {
    "m": ("m", "1", "metre metres meter meters"),
    "km": ("m", "1e3", ""),
    "cm": ("m", "1e-2", ""),
    "mm": ("m", "1e-3", ""),
    "ft": ("m", "0.3048", "feet"),
    "s": ("s", "1", "sec secs second seconds"),
    "ms": ("s", "1e-3", ""),
    "us": ("s", "1e-6", ""),
    "ns": ("s", "1e-9", ""),
    "ps": ("s", "1e-12", ""),
    "deg": ("deg", "1", "degree degrees"),
    "rad": ("deg", repr(180 / math.pi), "radian radians"),
}
_SPELLINGS = {word: unit for unit, (*_, more) in _UNITS.items() for word in (unit, *more.split())}
_SHORT_FORMS = {"lat": "latitude", "lon": "longitude", "lng": "longitude"}
_ALWAYS_IN_DEGREES = ("latitude", "longitude")


@dataclass(frozen=True)
class Heading:
    """Where a known column is in a header, and how to convert its values."""

    index: int
    unit: str = ""  # as written; empty for a column of names
    scale: Decimal = Decimal(1)  # from that unit to the known column's
    problem: str = ""  # why the column cannot be used, if so


def plain_name(text: str) -> str:
    """A name as we spell it: "Delay (ns)" becomes "delay_ns"."""
    text = unicodedata.normalize("NFKC", text).lower()  # also makes the micro sign a Greek mu
    text = text.replace("°", " deg").replace("\N{GREEK SMALL LETTER MU}", "u")
    return re.sub(r"[\W_]+", "_", text).strip("_")


def unit_named(text: str) -> str | None:
    """The symbol of the unit that the text names, such as "m" for "[metres]"."""
    return _SPELLINGS.get(plain_name(text))


def match_headings(
    header: Sequence[str], columns: Collection[str], units: Sequence[str] | None = None
) -> dict[str, Heading]:
    """The known `columns` that the header has. `units` is a row of units below the header."""
    names = [_spelt_out(cell) for cell in header]
    for index, cell in enumerate((units or [])[: len(names)]):
        if (unit := unit_named(cell)) and _split_unit(names[index])[1] != unit:
            names[index] += f"_{unit}"
    found = {}
    for column in columns:
        matches = [
            Heading(index, _split_unit(name)[1])
            for index, name in enumerate(names)
            if name == column
        ] or _in_other_units(names, column)
        matches = [
            m for m in matches if not plain_name(header[m.index]).endswith("_name")
        ] or matches
        if len(matches) > 1:
            first, second = (header[match.index].strip() for match in matches[:2])
            problem = f"both '{first}' and '{second}' give {column}. Keep one."
            found[column] = Heading(matches[0].index, problem=problem)
        elif matches:
            found[column] = matches[0]
    return _without_unit(names, header, columns, found) | found


def _spelt_out(cell: str) -> str:
    first, mark, rest = re.sub("_(id|name)$", "", plain_name(cell)).partition("_")
    name = _SHORT_FORMS.get(first, first) + mark + rest
    return f"{name}_deg" if name in _ALWAYS_IN_DEGREES else name


def _split_unit(name: str) -> tuple[str, str]:
    """The quantity and the unit's symbol, which is empty if the name ends in no unit."""
    quantity, _, last = name.rpartition("_")
    if quantity and last in _SPELLINGS:
        return quantity.removesuffix("_in"), _SPELLINGS[last]
    return name, ""


def _in_other_units(names: list[str], column: str) -> list[Heading]:
    quantity, wanted = _split_unit(column)
    return [
        Heading(index, unit, Decimal(_UNITS[unit][1]) / Decimal(_UNITS[wanted][1]))
        for index, (stem, unit) in enumerate(map(_split_unit, names))
        if wanted and unit and stem == quantity and _UNITS[unit][0] == _UNITS[wanted][0]
    ]


def _without_unit(
    names: list[str], header: Sequence[str], columns: Collection[str], found: dict[str, Heading]
) -> dict[str, Heading]:
    """Known quantities that the header has only with no unit, or with one that cannot be right."""
    given = {_split_unit(column)[0] for column in found}
    unclear = {}
    for column in columns:
        quantity, wanted = _split_unit(column)
        for index, name in enumerate(names if wanted and quantity not in given else ()):
            if re.fullmatch(rf"{re.escape(quantity)}(_[a-z]{{1,2}}){{0,2}}", name):
                problem = (
                    f"the unit of the column '{header[index].strip()}' is unclear. "
                    f"Name it {column} if its values are in {wanted}."
                )
                unclear[column] = Heading(index, problem=problem)
    return unclear
