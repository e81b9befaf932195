"""The receiver's answer for one burst or one response."""

from dataclasses import dataclass, field
from decimal import Decimal

from scipy.constants import speed_of_light


@dataclass(frozen=True)
class Arrival:
    """`status` is "ok" only for a time that can be trusted; docs/conventions.md lists the others.

    `reason` says why a status is not "ok". `delay` and `std_error` are in samples. Only `joint`
    gives the direction, in radians. `estimate` gives the detector's score and, where they apply,
    the `sequence` found, the `carrier_offset` in cycles a sample, and the times in seconds.
    """

    delay: float
    status: str
    std_error: float | None = None
    azimuth: float | None = None
    elevation: float | None = None
    score: float | None = None
    sequence: int | None = None
    carrier_offset: float | None = None
    delay_seconds: float | None = None
    reason: str = field(default="", compare=False)  # its wording may change
    std_error_s: float | None = None
    arrival_s: Decimal | None = None  # the file's start time plus the delay, exactly
    speed_m_s: float | None = speed_of_light  # of the wave; None if it may be sound

    @property
    def range_metres(self) -> float | None:
        """How far the wave goes in `delay_seconds`."""
        if self.delay_seconds is None or self.speed_m_s is None:
            return None
        return self.delay_seconds * self.speed_m_s
