"""The likelihood ratio of a burst against noise and against any other transmission.

Without the burst, a window and the samples ahead of it hold the block's noise; or a steady
transmission of unknown power, such as a payload; or one that begins with the window. A burst adds
its template to any of the three. Unknown powers have a log-uniform prior, and are integrated out.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, gammaln

# The log prior densities of a steady transmission, and of one that begins at a given lag.
_STEADY, _ONSET = np.log(0.02), np.log(2e-4)
# The log prior odds against a gap in a burst, or a carrier offset just outside the search.
RARE_NATS = 7.0


class Level(NamedTuple):
    """The power in the template's band over that of the noise, and its degrees of freedom."""

    power: np.ndarray
    dof: np.ndarray

    @property
    def energy(self) -> np.ndarray:
        return self.power * self.dof


def log_ratio(energy: np.ndarray, residual: Level, ahead: Level | None = None) -> np.ndarray:
    """For a burst that explains `energy` and leaves `residual`. In plain noise it is `energy`."""
    left, before = residual.energy, ahead.energy if ahead else np.zeros(())

    def unknown_power(total: np.ndarray, count: np.ndarray) -> np.ndarray:
        return gammaln(count) - count * np.log(total + 1e-9)

    def log_likelihood(total: np.ndarray, onset: float | np.ndarray) -> np.ndarray:
        own = unknown_power(total, residual.dof)
        if ahead is None:
            return np.logaddexp(-total, _STEADY + own)
        steady = _STEADY + unknown_power(total + before, residual.dof + ahead.dof)
        after_quiet = onset + own - before
        after_other = _ONSET + own + _STEADY + unknown_power(before, ahead.dof)
        return np.logaddexp.reduce([-total - before, steady, after_quiet, after_other])

    # A burst is itself an onset. It may leave echoes that its fit has missed, but seldom most.
    with_burst = np.maximum(_ONSET, np.log(0.1) - 3 * np.log1p(left / (energy + 1e-9)))
    return log_likelihood(left, with_burst) - log_likelihood(left + energy, _ONSET)


def log_p_value(ratio: np.ndarray, gains: float) -> np.ndarray:
    """Of a log-likelihood ratio with so many free complex gains, by Wilks's theorem."""
    return np.log(gammaincc(gains, ratio.clip(0)) + 1e-300)
