"""What a comparison of two clocks returns."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class ClockStep:
    """A jump of the time error or of the drift, or a gap too long to count the beats across."""

    time_s: float  # of the first row after it, counted from the first row of the table
    size_s: float | None  # None for such a gap; 0 if only the drift changes
    std_error_s: float | None
    drift_change_ppm: float = 0.0
    drift_change_std_error_ppm: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Clock:
    """One clock against another. Standard errors need three rows."""

    drift_ppm: float  # the mean, up to the first step of the drift
    drift_std_error_ppm: float
    jitter_s: float  # root mean square, from one row to the next
    rows_used: int
    left_out: dict[str, int]  # rows, by reason
    steps: tuple[ClockStep, ...]
    series: pd.DataFrame = field(repr=False)  # time_s, time_error_s, residual_s of each row used
    anchor: str | None = None
    tag: str | None = None
    sequence: str | None = None
    file: str | None = None
    others: tuple[Any, ...] = ()  # the table's other peers, each of this class

    @property
    def rows_left_out(self) -> int:
        return sum(self.left_out.values())


@dataclass(frozen=True, eq=False, kw_only=True)
class BeaconClock(Clock):
    """A periodic beacon's clock. The drift is its measured period over the nominal one, less 1."""

    period_s: float  # as measured
    missed_beats: int
    deviations: pd.DataFrame  # tau_s, allan_deviation, time_deviation_s, terms


@dataclass(frozen=True, eq=False, kw_only=True)
class ExchangeClock(Clock):
    """B's clock against A's, and the distance between them. The series has `range_m` too."""

    offset_s: float  # B's clock less A's, at the first t1
    offset_std_error_s: float
    range_m: float  # the mean over the exchanges
    range_std_error_m: float
    exact_offset_s: Decimal  # with every digit, for clocks that are years apart
