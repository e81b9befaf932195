"""Files whose samples come in captures, each with its own time stamp and tuning.

SigMF's `captures` and the segments of a GNU Radio file-meta recording are both read this way.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

from toa_cli.recordings.pieces import Piece, can_shift, joined, zeros_before
from toa_cli.recordings.recording import Recording
from toa_cli.recordings.timeline import Span, Timeline, TimeScale

log = logging.getLogger(__name__)

# Two stamps that were cut to their last digit are off by less than that digit, and seldom by
# more than this share of it.
_MAX_ROUNDING_TICKS = Fraction(9, 10)


@dataclass(frozen=True)
class Capture:
    """Samples with no break between them. Each field describes the first of them."""

    stored: int  # how many samples come before it in the file
    time_s: Fraction | None
    tick_s: Fraction  # the last digit of the time
    frequency_hz: float | None = None  # that the radio was tuned to
    index: int | None = None  # by the radio's own count, which includes dropped samples
    header_bytes: int = 0

    def samples_after(self, other: "Capture", rate_hz: float) -> float:
        """By their time stamps, which both must have."""
        return float(((self.time_s or 0) - (other.time_s or 0)) * Fraction(rate_hz))


@dataclass(frozen=True)
class Keys:
    """A format's own names for the fields of a capture, for notices."""

    time: str
    frequency: str
    index: str = ""


def assembled(
    stored: Recording,
    captures: Sequence[Capture],
    keys: Keys,
    scale: TimeScale,
    first_number: int = 0,
) -> Recording:
    """The stored samples with their gaps filled, at one tuning, and with their absolute times."""
    dropped = _dropped_before(captures, stored.sample_rate_hz)
    filled = zeros_before(stored, dropped, keys.time if captures[0].index is None else keys.index)
    if len(captures) > 1 and not any(dropped):
        log.warning(
            "%s has %d captures; read them as one, with no gaps.", stored.name, len(captures)
        )
    centre_hz = next((c.frequency_hz for c in captures if c.frequency_hz), None)
    shifts = _shifts(stored, captures, centre_hz, keys)
    edges = [0, *(min(c.stored, stored.length) for c in captures[1:]), stored.length]
    pieces = [
        Piece(start + lost, start, stop - start, shift)
        for (start, stop), lost, shift in zip(pairwise(edges), filled, shifts, strict=True)
        if stop > start
    ]
    spans = _spans(stored, captures, dropped, filled, keys)
    return replace(
        joined(stored, pieces, pieces[-1].stop, first_number),
        timeline=Timeline(scale, spans) if spans else Timeline(),
        centre_frequency_hz=centre_hz,
    )


def _dropped_before(captures: Sequence[Capture], rate_hz: float | None) -> list[int]:
    """For each capture, the samples lost since the first one. An index outranks a clock."""
    first, dropped = captures[0], [0]
    stamped = first if first.time_s is not None else None
    for capture in captures[1:]:
        lost = dropped[-1]
        if first.index is not None:
            if capture.index is not None:
                lost = capture.index - first.index - (capture.stored - first.stored)
        elif rate_hz and capture.time_s is not None:
            stamped = stamped or capture
            late = capture.samples_after(stamped, rate_hz) - (capture.stored - stamped.stored)
            if abs(late - lost) >= max(min(stamped.tick_s, capture.tick_s) * rate_hz, 0.5):
                lost = round(late)
        dropped.append(lost)
    return dropped


def _spans(
    stored: Recording,
    captures: Sequence[Capture],
    dropped: list[int],
    filled: list[int],
    keys: Keys,
) -> tuple[Span, ...]:
    """A capture takes its own stamp, unless counting samples agrees with that and is finer."""
    stamped = [n for n, capture in enumerate(captures) if capture.time_s is not None]
    if not stamped:
        return ()
    rate_hz, by_index = stored.sample_rate_hz, captures[0].index is not None
    spans, base, worst_s = [], stamped[0], Fraction(0)
    for number, capture in enumerate(captures):
        origin, time_s = captures[base], capture.time_s
        if rate_hz and origin.time_s is not None:
            between = capture.stored + dropped[number] - origin.stored - dropped[base]
            counted_s = origin.time_s + between / Fraction(rate_hz)
            off_s = abs(counted_s - time_s) if time_s is not None else Fraction(0)
            if off_s > _MAX_ROUNDING_TICKS * min(origin.tick_s, capture.tick_s):
                base, worst_s = number, max(worst_s, off_s)
            else:
                time_s = counted_s
        if capture.time_s is None and dropped[number] < dropped[min(base, number)]:
            spans.append(Span(capture.stored + filled[number], None))  # the count ran backwards
        elif time_s is not None:
            spans.append(Span(capture.stored + filled[number], time_s))
    if rate_hz and worst_s * rate_hz > 1:
        log.warning(
            "In %s, %s is up to %.3g s off the count of samples. arrival_s follows the stamps.",
            stored.name,
            keys.time,
            worst_s,
        )
    if unstamped := sum(c.time_s is None and (c.index is None or not by_index) for c in captures):
        log.warning(
            "%d capture(s) of %s have no %s. Their arrival_s holds only if no samples were lost.",
            unstamped,
            stored.name,
            keys.time,
        )
    return tuple(spans)


def _shifts(
    stored: Recording, captures: Sequence[Capture], centre_hz: float | None, keys: Keys
) -> list[float]:
    """For each capture, the cycles a sample that undo a retune since the first one."""
    steps_hz, step_hz, rate_hz = [], 0.0, stored.sample_rate_hz
    for capture in captures:
        if capture.frequency_hz and centre_hz:
            step_hz = capture.frequency_hz - centre_hz
        steps_hz.append(step_hz)
    retunes = set(steps_hz) - {0.0}
    near = {step for step in retunes if rate_hz and can_shift(stored, step, rate_hz)}
    for steps, outcome in (
        (near, "Shifted those captures back, so a carrier offset counts from the first tuning."),
        (retunes - near, "That cannot be undone, so each is searched about its own centre."),
    ):
        if steps and centre_hz:
            log.warning(
                "By %s, %s was retuned from %.10g MHz by up to %s Hz. %s",
                keys.frequency,
                stored.name,
                centre_hz / 1e6,
                f"{max(steps, key=abs):+,.0f}",
                outcome,
            )
    return [step / rate_hz if rate_hz and step in near else 0.0 for step in steps_hz]
