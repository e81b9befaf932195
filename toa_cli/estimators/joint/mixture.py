"""A distribution of the first path's delay, as a mixture of Gaussians."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr

_TWO_SIGMA_PROBABILITY = 0.9545


class Mixture(NamedTuple):
    """In samples. The weights sum to 1."""

    weights: Float[np.ndarray, " components"]
    means: Float[np.ndarray, " components"]
    variances: Float[np.ndarray, " components"]

    @classmethod
    def gaussian(cls, mean: float, variance: float) -> "Mixture":
        return cls(np.ones(1), np.array([mean], float), np.array([variance], float))

    @classmethod
    def of(cls, parts: Iterable[tuple[float, "Mixture"]]) -> "Mixture":
        """From pairs of a relative weight and a mixture."""
        scaled = [part._replace(weights=weight * part.weights) for weight, part in parts]
        weights, means, variances = map(np.concatenate, zip(*scaled, strict=True))
        return cls(weights / weights.sum(), means, variances)

    @property
    def mean(self) -> float:
        return self.weights @ self.means

    @property
    def variance(self) -> float:
        return self.weights @ (self.variances + (self.means - self.mean) ** 2)

    def std_error(self, delay: float) -> float:
        """Half the distance from `delay` that holds the truth as often as two standard errors of
        a Gaussian do. Unlike the variance, it is not ruled by a remote and unlikely component.
        """
        away, deviations = self.means - delay, np.sqrt(self.variances)
        radii = np.geomspace(deviations.min(), (np.abs(away) + 3 * deviations).max(), 48)
        above, below = (ndtr((sign * radii[:, None] - away) / deviations) for sign in (1, -1))
        return np.interp(_TWO_SIGMA_PROBABILITY, (above - below) @ self.weights, radii) / 2
