"""The absolute time of a recording's samples.

Times are exact fractions of a second, because a float holds Unix time only to 0.2 microseconds.
"""

from bisect import bisect_right
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Literal

TimeScale = Literal["utc", "gps_week", "device", "recording"]
_PICOSECONDS = 10**12


@dataclass(frozen=True)
class Span:
    """Samples that are timed from one stamp. It lasts until the next span starts."""

    start: int  # its first sample
    time_s: Fraction | None  # of that sample; None where the stamps cannot be trusted
    rate_hz: float | None = None  # as measured from the stamps; None for the recording's rate


@dataclass(frozen=True)
class Timeline:
    """Spans in the order of their starts. By default time counts from the first sample."""

    scale: TimeScale = "recording"
    spans: tuple[Span, ...] = (Span(0, Fraction(0)),)

    def time_s(self, sample: float, rate_hz: float | None, length: int = 0) -> Decimal | None:
        """The time at which a burst of `length` samples starts, to a picosecond, if it is known.

        The span that holds the burst's middle gives the time, since the start may lie in a gap.
        """
        after = bisect_right(self.spans, sample + length / 2, key=lambda span: span.start)
        span = self.spans[max(after - 1, 0)]
        elapsed, rate_hz = Fraction(sample) - span.start, span.rate_hz or rate_hz
        if span.time_s is None or (elapsed and not rate_hz):
            return None
        seconds = span.time_s + elapsed / Fraction(rate_hz or 1)
        # From text, so that the precision of the host program's decimal context does not apply.
        return Decimal(f"{round(seconds * _PICOSECONDS)}e-12")
