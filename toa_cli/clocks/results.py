"""What a comparison of two clocks returns."""

from dataclasses import dataclass, field
from decimal import Decimal

import pandas as pd


@dataclass(frozen=True)
class ClockStep:
    """A jump in the time error, or a gap too long to count the beats across."""

    time_s: float  # of the first row after it, counted from the first row of the table
    size_s: float | None  # None for such a gap
    std_error_s: float | None


@dataclass(frozen=True, eq=False)
class BeaconClock:
    """A periodic beacon's clock against the receiver's."""

    drift_ppm: float  # the measured period over the nominal one, less 1
    drift_std_error_ppm: float
    period_s: float  # as measured
    jitter_s: float  # root mean square, from one beat to the next
    rows_used: int
    rows_left_out: int
    missed_beats: int
    steps: tuple[ClockStep, ...]
    deviations: pd.DataFrame  # tau_s, allan_deviation, time_deviation_s, terms
    series: pd.DataFrame = field(repr=False)  # time_s, time_error_s, residual_s of each row used
    sequence: str | None = None
    file: str | None = None
    others: tuple["BeaconClock", ...] = ()  # of the table's other sequences and files


@dataclass(frozen=True, eq=False)
class ExchangeClock:
    """B's clock against A's, and the distance between them. Standard errors need three rows."""

    offset_s: float  # B's clock less A's, at the first t1
    offset_std_error_s: float
    drift_ppm: float  # B's rate over A's, less 1
    drift_std_error_ppm: float
    range_m: float  # the mean over the exchanges
    range_std_error_m: float
    jitter_s: float  # of one exchange's offset
    rows_used: int
    rows_left_out: int
    steps: tuple[ClockStep, ...]
    exact_offset_s: Decimal  # with every digit, for clocks that are years apart
    series: pd.DataFrame = field(repr=False)  # time_s, time_error_s, residual_s, range_m
