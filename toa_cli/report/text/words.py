"""Numbers, lists, levels and the names of series, as a reader sees them."""

import math
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from toa_cli.report.options import method_label

MINUS = "\N{MINUS SIGN}"
_LABEL_PARTS = {
    "rank": "I = {:g}",
    "partitions": "J = {:g}",
    "snr_db": "SNR {:g} dB",
    "condition": "{}",
}


def number(value: Any, digits: int = 3) -> str:
    """To a few significant digits, without an exponent."""
    if pd.isna(value) or not math.isfinite(value) or value == 0:
        return "-" if pd.isna(value) else f"{value:g}"
    return f"{value:.{min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 9)}f}"


def span(values: pd.Series, digits: int = 2) -> str:
    """From the least to the greatest, or one number if they round alike."""
    return " to ".join(dict.fromkeys(number(v, digits) for v in (values.min(), values.max())))


def with_interval(value: float, low: float, high: float, digits: int = 3) -> str:
    """A value and its interval, to the same decimal place."""
    if pd.isna(low) or not math.isfinite(value):
        return number(value, digits)
    places = len(
        number(max(abs(value), high if math.isfinite(high) else 0), digits).partition(".")[2]
    )
    return f"{value:.{places}f} [{low:.{places}f}, {high:.{places}f}]"


def listed(words: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, (", ".join(words[:-1]), *words[-1:])))


def counted(count: int, thing: str) -> str:
    """As in "1 source" and "2 sources"."""
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def capitalised(text: str) -> str:
    """The text as the start of a sentence."""
    return text[:1].upper() + text[1:]


def decibels(value: float) -> str:
    """A level with its unit."""
    return "∞" if value == math.inf else f"{value:g} dB".replace("-", MINUS)


def at_sir(value: float, word: str = "at") -> str:
    """The interferer's level, as part of a sentence."""
    return "with no interferer" if value == math.inf else f"{word} SIR {decibels(value)}"


def levels(snr_db: float, sir_db: float) -> str:
    """Both levels, as the title of a panel."""
    sir = "no interferer" if sir_db == math.inf else f"SIR {decibels(sir_db)}"
    return f"SNR {decibels(snr_db)}, {sir}"


def series_label(row: Any, keys: Sequence[str] = ()) -> str:
    """The method, and whichever of `keys` the row has a value for. An oracle is always named."""
    name = row.get("label") or method_label(row["method"])
    if row.get("oracle", row["method"] == "jade") == 1:
        name += " (oracle order)"
    known = [key for key in keys if key in _LABEL_PARTS and pd.notna(row.get(key))]
    return ", ".join([name, *(_LABEL_PARTS[key].format(row[key]) for key in known)])


def method_in_sentence(row: Any) -> str:
    """A method's label, in code font if it is a lower-case name that reads as an ordinary word."""
    label, name = series_label(row), row["method"]
    is_name = label.split(" (")[0] == name and re.fullmatch(r"[\w.+-]+", name)
    return label.replace(name, f"`{name}`", 1) if is_name else literal(label)


def detector_label(row: Any) -> str:
    """The detector of a row of the chain's table. Folders that name none used `whitened`."""
    name, rank = method_label(row.get("detector", "whitened")), row.get("coarse_rank")
    return name if pd.isna(rank) else f"{name}, I = {rank:g}"


def literal(text: object) -> str:
    """A user's text for a sentence, in which a bare backtick would start code font."""
    return str(text).replace("`", "\N{MODIFIER LETTER GRAVE ACCENT}")
