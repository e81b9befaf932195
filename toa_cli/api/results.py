"""What the public functions return."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from toa_cli.estimators.base import Status
from toa_cli.model.arrival import Arrival

_WORDS: dict[float, str] = {status: status.word for status in Status}
_REASONS: dict[float, str] = {status: status.reason for status in Status}


@dataclass(frozen=True)
class Detection:
    """The first burst's delay and status, and every burst in `arrivals`."""

    detected: bool
    delay: float | None
    status: str
    arrivals: tuple[Arrival, ...]


def arrival(found: Sequence[float]) -> Arrival:
    """The fields of one `Estimate` as users see them."""
    delay, status, *optional = found
    std_error, azimuth, elevation = [None if math.isnan(value) else value for value in optional]
    return Arrival(delay, _WORDS[status], std_error, azimuth, elevation, reason=_REASONS[status])


def detection(arrivals: list[Arrival]) -> Detection:
    """All bursts as users see them."""
    if not arrivals:
        return Detection(False, None, _WORDS[Status.NO_SIGNAL], ())
    return Detection(True, arrivals[0].delay, arrivals[0].status, tuple(arrivals))
