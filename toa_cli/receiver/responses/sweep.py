"""One snapshot at the frequencies that were measured."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Complex, Float
from scipy.ndimage import median_filter

from toa_cli.signals.algebra import power

_SPUR_POWER_RATIO = 12.0  # over the median power; fading exceeds it once in 4,000


@dataclass(frozen=True, eq=False)
class Sweep:
    """Values at `places` on an even grid of `size` frequencies, which spans one cycle a cell."""

    values: Complex[np.ndarray, "M n"]
    places: Float[np.ndarray, " n"]  # rising
    size: int
    pulse: Float[np.ndarray, " n"]  # the spectrum of one path of no delay, as far as it is known

    @property
    def is_complete(self) -> bool:
        """Whether every point of the grid was measured."""
        return len(self.places) == self.size and not (self.places % 1).any()

    def without_nulls_and_spurs(self) -> "Sweep":
        """Without the frequencies that are zero at every antenna, or that tower over their
        neighbours as interference does.
        """
        energy = power(self.values).sum(0)
        kept = np.flatnonzero(energy)
        usual = median_filter(energy[kept], 9, mode="mirror")
        return self.at(kept[energy[kept] <= _SPUR_POWER_RATIO * usual])

    def at(self, kept: np.ndarray) -> "Sweep":
        """At the frequencies that an index or a mask selects."""
        names = ("values", "places", "pulse")
        return replace(self, **{name: getattr(self, name)[..., kept] for name in names})
