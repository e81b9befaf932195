"""What a fine method returns."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np


class Status(IntEnum):
    """How a fine estimate came about. An integer, so that it survives batching and storage."""

    OK = 0
    NO_PEAK = 1  # nothing was found on [0, 2]; the delay is the method's best guess
    NO_SIGNAL = 2  # the window is all zeros; the delay is the middle of the interval
    # With each of these `paths` or `joint` gives the delay and the standard error of `posterior`.
    FALLBACK = 3
    ARRAY_MISMATCH = 4
    UNCERTAIN = 5
    AMBIGUOUS = 6  # the first path may well lie over a cell away

    @property
    def word(self) -> str:
        """The status as users see it."""
        return "fallback" if self in FALLBACKS else self.name.lower()

    @property
    def reason(self) -> str:
        """Why the status is not `ok`, or nothing."""
        return _REASONS.get(self, "")


FALLBACKS = (Status.FALLBACK, Status.ARRAY_MISMATCH, Status.UNCERTAIN)
_REASONS = {
    Status.NO_PEAK: "the method found no peak near the first path",
    Status.NO_SIGNAL: "the window is all zeros",
    Status.FALLBACK: "the fit found no credible first path",
    Status.ARRAY_MISMATCH: "plane waves at this array do not explain the burst",
    Status.UNCERTAIN: "a filter or skew has probably misled the fit",
    Status.AMBIGUOUS: "the first path may lie over a cell away",
}


class Estimate(NamedTuple):
    """A fine estimate. Delays are in samples, angles in radians; NaN where a method has none."""

    delay: Any
    status: Any
    std_error: Any = np.nan
    azimuth: Any = np.nan
    elevation: Any = np.nan

    def retimed(self, other: "Estimate") -> "Estimate":
        """This one, the posterior's, with the time of another method where that found one.

        A method with no standard error of its own gets this one, widened by their distance.
        """
        if other.status != Status.OK:
            return self._replace(status=other.status if self.status == Status.OK else self.status)
        widened = np.hypot(self.std_error, other.delay - self.delay)
        std_error = widened if np.isnan(other.std_error) else other.std_error
        return other._replace(status=self.status, std_error=std_error)
