"""One snapshot at the frequencies that were measured. Delays are in resolution cells."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Complex, Float, Inexact
from scipy import sparse
from scipy.ndimage import median_filter

from toa_cli.fitting.algebra import power

_SPUR_POWER_RATIO = 12.0  # over the median power; fading exceeds it once in 4,000


@dataclass(frozen=True, eq=False)
class Sweep:
    """Values at `places` on an even grid of `size` frequencies, which spans one cycle a cell."""

    values: Complex[np.ndarray, "M n"]
    places: Float[np.ndarray, " n"]  # rising
    size: int
    widths: Float[np.ndarray, " n"]  # the steps of the grid that each value stands for
    pulse: Inexact[np.ndarray, " n"]  # the spectrum of one path of no delay, as far as it is known

    @cached_property
    def frequencies(self) -> Float[np.ndarray, " n"]:
        """In cycles a cell, from the centre of the band."""
        return (self.places - (self.size - 1) / 2) / self.size

    @cached_property
    def weights(self) -> Float[np.ndarray, " n"]:
        """A Hann window over the band, which keeps distant paths from disturbing each other."""
        return self.widths * np.cos(np.pi * self.frequencies) ** 2

    @property
    def is_on_points(self) -> bool:
        """Whether no frequency lies between the points of the grid."""
        return not (self.places % 1).any()

    @property
    def is_complete(self) -> bool:
        """Whether every point of the grid was measured."""
        return len(self.places) == self.size and self.is_on_points

    def waves(self, delays: Float[np.ndarray, " K"]) -> Complex[np.ndarray, "K n"]:
        """A path of unit gain at each delay."""
        return self.pulse * np.exp(-2j * np.pi * np.outer(delays, self.frequencies))

    def whole(self) -> "Sweep":
        """At every point of the grid, with the pulse interpolated and no values."""
        points = np.arange(self.size, dtype=float)
        pulse = np.interp(points, self.places, self.pulse)
        return Sweep(np.zeros((0, self.size), complex), points, self.size, points**0, pulse)

    def on_grid(self, rows: Complex[np.ndarray, "R n"], about: float = 0.0) -> np.ndarray:
        """(R, size), with zeros in the gaps. A value between two points is shared between them,
        which is accurate for the delays near `about`.
        """
        turn = 2j * np.pi * about / self.size
        shared = sharing_matrix(self.places, self.size) @ (rows * np.exp(turn * self.places)).T
        return shared.T * np.exp(-turn * np.arange(self.size))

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
        names = ("values", "places", "widths", "pulse")
        return replace(self, **{name: getattr(self, name)[..., kept] for name in names})


def sharing_matrix(places: Float[np.ndarray, " n"], size: int) -> sparse.csr_array:
    """(size, n): shares each value between the two whole numbers around its place."""
    below = np.minimum(places.astype(int), size - 2)
    share, columns = places - below, np.tile(np.arange(len(below)), 2)
    entries = np.r_[1 - share, share], (np.r_[below, below + 1], columns)
    return sparse.csr_array(entries, (size, len(below)))
