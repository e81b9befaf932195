"""What the scan of one recording found, as plain data for printing and drawing."""

from dataclasses import dataclass, field

import numpy as np

from toa_cli.model.arrival import Arrival


@dataclass(frozen=True)
class Match:
    """A place at which a template matches, in the recording's samples and cycles a sample."""

    delay: float  # of the strongest tap
    score: float = 1.0
    offset: float = 0.0  # of the carrier
    waveform: int = 0  # an index into the templates
    arrivals: tuple[Arrival, ...] = ()  # of a burst, one for each method


@dataclass(frozen=True)
class Retry:
    """The start of a recording without bursts, tried again in other ways."""

    samples: int
    search: float  # the widest that was tried, in cycles a sample
    match: Match | None = None
    swapped: bool = False  # whether the match needs I and Q swapped
    other_offset: bool = False  # whether it needs a carrier offset that was not searched


@dataclass
class ScanSummary:
    """Everything but the arrivals themselves. It is filled in as the scan goes."""

    name: str
    antennas: int
    sample_rate_hz: float | None
    time_scale: str
    false_alarm_rate: float
    decimation: int = 1  # samples for each chance of a false alarm
    samples: int = 0
    bursts: int = 0
    outside_search: int = 0  # matches at carrier offsets that were not searched
    best_outside_search: Match | None = None
    partial: Match | None = None  # the best match to a part of the template
    retry: Retry | None = None
    # Rows of delays, scores and thresholds: of the highest peaks, or for a plot of all.
    trace: np.ndarray = field(default_factory=lambda: np.empty((3, 0)))
    profile: np.ndarray | None = None  # for a plot: delays around the first burst, and powers
