"""What the scan of one recording found, as plain data for printing and drawing."""

from dataclasses import dataclass, field

import numpy as np

from toa_cli.recordings.timeline import TimeScale


@dataclass(frozen=True)
class NearMiss:
    """A match that was not reported as a burst. Samples, and cycles a sample."""

    delay: float
    score: float
    carrier_offset: float = 0.0
    threshold: float = 0.0


@dataclass(frozen=True)
class Retry:
    """The start of a recording without bursts, tried again in other ways."""

    samples: int
    carrier_search: float  # the widest that was tried, in cycles a sample
    match: NearMiss | None = None
    swapped: bool = False  # whether the match needs I and Q swapped
    other_offset: bool = False  # whether it needs a carrier offset that was not searched


@dataclass(frozen=True)
class Curve:
    """A score against delay in samples."""

    name: str
    delays: np.ndarray
    scores: np.ndarray


@dataclass
class ScanView:
    """Everything but the arrivals themselves. It is filled in as the scan goes."""

    name: str
    antennas: int
    sample_rate_hz: float | None
    time_scale: TimeScale
    false_alarm_rate: float
    decimation: int = 1  # samples for each chance of a false alarm
    samples: int = 0
    bursts: int = 0
    outside_search: int = 0  # matches at carrier offsets that were not searched
    best_outside_search: NearMiss | None = None
    partial: NearMiss | None = None  # the best match to a part of the template
    closest: NearMiss | None = None  # the score that came nearest to its threshold
    retry: Retry | None = None
    # For a plot only: rows of delays, scores and thresholds; and the first burst from close by.
    trace: np.ndarray = field(default_factory=lambda: np.empty((3, 0)))
    first_burst: Curve | None = None
