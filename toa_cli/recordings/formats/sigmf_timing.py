"""When the captures and the streams of a SigMF recording start."""

import logging
import math
import re
from datetime import UTC, datetime
from fractions import Fraction
from pathlib import Path
from typing import Any

from toa_cli.recordings.captures import Capture
from toa_cli.support.errors import require

log = logging.getLogger(__name__)

_DATETIME = re.compile(r"(.+\d:\d\d:)([0-5]\d|60)(?:[.,](\d+))?(.*)")
_ZONE = re.compile(r"(Z|[+-]\d\d(:?\d\d)?)$")


def first_number(document: Any) -> int:
    """The `core:sample_start` of the data file's first sample. By the standard that is
    `core:offset`, but some programs count from 0 all the same.
    """
    offset = int(document["global"].get("core:offset", 0))
    starts = [int(part.get("core:sample_start", offset)) for part in document.get("captures") or ()]
    return offset if min(starts, default=offset) >= offset else 0


def captures_of(document: Any) -> list[Capture]:
    """In the order of the data file. There is always one."""
    first, captures = first_number(document), []
    for part in document.get("captures") or [{}]:
        index = part.get("core:global_index")
        time_s, tick_s = _time(part.get("core:datetime"))
        captures.append(
            Capture(
                int(part.get("core:sample_start", first)) - first,
                time_s,
                tick_s,
                _frequency(part.get("core:frequency")),
                None if index is None else int(index),
                int(part.get("core:header_bytes", 0)),
            )
        )
    return sorted(captures, key=lambda capture: capture.stored)


def check_datetimes(meta: Path, document: Any) -> None:
    """Give a notice of a `core:datetime` that cannot be read, names no time zone, or comes from
    a clock that was never set.
    """
    stamps = [part.get("core:datetime") for part in document.get("captures") or ()]
    readable = {str(stamp): _time(stamp)[0] is not None for stamp in stamps if stamp is not None}
    if bad := [stamp for stamp, good in readable.items() if not good]:
        log.warning(
            "Ignored core:datetime %r in %s, which is not a time such as 2024-03-01T12:00:00.25Z.",
            bad[0],
            meta,
        )
    if any(good and not _ZONE.search(stamp) for stamp, good in readable.items()):
        log.warning("core:datetime in %s names no time zone. Took it to be UTC.", meta)
    if any(good and stamp.startswith("1970") for stamp, good in readable.items()):
        log.warning("core:datetime in %s lies in 1970, as if the clock was never set.", meta)


def stream_starts(entry: Path, documents: list[Any], rate_hz: float | None) -> list[int]:
    """Each stream's first sample, counted from the earliest. An index outranks a clock."""
    firsts = [captures_of(document)[0] for document in documents]
    offsets = [int(document["global"].get("core:offset", 0)) for document in documents]
    indices = [
        offset if first.index is None else first.index - first.stored
        for first, offset in zip(firsts, offsets, strict=True)
    ]
    times = {first.time_s for first in firsts}
    key, starts = "core:global_index", [float(index - min(indices)) for index in indices]
    if all(first.index is None for first in firsts) or not any(starts):
        key, starts = "core:offset", [float(offset - min(offsets)) for offset in offsets]
    if len(times - {None}) > 1 and not any(starts):
        require(
            rate_hz and None not in times,
            f"The recordings of {entry} start at different times. To align them, each needs "
            "core:datetime and core:sample_rate.",
        )
    if rate_hz and None not in times:
        clock = [first.samples_after(firsts[0], rate_hz) - first.stored for first in firsts]
        clock = [start - min(clock) for start in clock]
        tick = max(first.tick_s for first in firsts) * rate_hz
        if len(times) > 1 and not any(starts):
            key, starts = "core:datetime", clock
        elif any(abs(a - b) > max(tick, 0.5) for a, b in zip(starts, clock, strict=True)):
            log.warning("In %s, core:datetime disagrees with %s; went by the latter.", entry, key)
    whole = [round(start) for start in starts]
    if any(whole):
        log.warning(
            "By %s the recordings of %s start at samples %s. Aligned them, with zeros where one "
            "has no samples; times count from the earliest.",
            key,
            entry,
            ", ".join(map(str, whole)),
        )
    if (left := max(abs(start - round(start)) for start in starts)) > 0.05:
        log.warning("The recordings of %s stay up to %.2f samples out of step.", entry, left)
    return whole


def _frequency(value: Any) -> float | None:
    """Some programs write the number as text, and some write 0 for a tuning that they lack."""
    try:
        hertz = float(value)
    except (TypeError, ValueError):
        return None
    return hertz if hertz and math.isfinite(hertz) else None


def _time(text: Any) -> tuple[Fraction | None, Fraction]:
    """Seconds since 1970 with every digit, where `datetime` would keep only six. As in Unix time,
    the leap second 23:59:60 has the number of the second after it.
    """
    match = _DATETIME.fullmatch(str(text))
    start, second, digits, zone = match.groups("") if match else [""] * 4
    try:
        minute = datetime.fromisoformat(f"{start}00{zone}")
    except ValueError:
        return None, Fraction(1)
    tick = Fraction(1, 10 ** len(digits))
    seconds = int(minute.replace(tzinfo=minute.tzinfo or UTC).timestamp()) + int(second)
    return seconds + int(digits or 0) * tick, tick
