"""The first delay's posterior over a search of any length, and its summary."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from toa_cli.estimators.posterior.features import (
    HOP,
    POSITIONS_PER_CELL,
    SOUGHT,
    FeatureMap,
    Instrument,
    output_count,
)
from toa_cli.estimators.posterior.network import Weights, forward

MAX_DOUBT = 0.25  # A time is ambiguous if more of the posterior lies over a cell from it.
TILE_CELLS = (SOUGHT.stop - SOUGHT.start) / POSITIONS_PER_CELL
_NEGLIGIBLE = 1e-4  # The search ends when the first path is less likely to be still to come.
_COMPONENTS = 12  # The likeliest are summarised, and the rest count as doubt.
_KNOTS = np.array([-9, -4, -2.4, -1.2, -0.4, 0.4, 1.2, 2.4, 4, 9])  # in each component's scale
# The posterior mass within two standard errors. It exceeds 95 % because real rooms differ from
# the simulated ones of the prior.
_HELD = 0.975


class FirstDelay(NamedTuple):
    """The posterior, given that the first path lies in the search. One value a row."""

    delay: np.ndarray  # the median
    std_error: np.ndarray  # half the distance from it that holds 97.5 % of the posterior
    doubt: np.ndarray  # the probability that the first path is over a cell from the median
    absent: np.ndarray  # the probability that it does not lie in the search at all

    @property
    def total_doubt(self) -> np.ndarray:
        """An upper bound on the probability that the first path is absent or over a cell away."""
        return self.doubt + self.absent


class Mixture(NamedTuple):
    """Logistic densities, each (B, components). What the weights lack of 1 means no path."""

    weights: np.ndarray
    centres: np.ndarray
    scales: np.ndarray

    def cdf(self, delays: Float[np.ndarray, "B n"]) -> Float[np.ndarray, "B n"]:
        steps = np.tanh((delays[:, :, None] - self.centres[:, None]) / (2 * self.scales[:, None]))
        return ((1 + steps) @ self.weights[:, :, None])[:, :, 0] / 2

    def summary(self, low: np.ndarray, high: np.ndarray, cell: np.ndarray) -> FirstDelay:
        """Of the part from `low` to `high`."""
        bounds = np.stack([low, high], 1).astype(np.float32)
        below, above = np.tanh((bounds.T[:, :, None] - self.centres) / (2 * self.scales))
        inside = self.weights * (above - below) / 2
        likeliest = np.argsort(inside, 1)[:, -_COMPONENTS:]
        kept = Mixture(*(np.take_along_axis(field, likeliest, 1) for field in self))
        ends = kept.cdf(bounds)
        mass = np.diff(ends) + 1e-30

        def share_below(delays: np.ndarray) -> np.ndarray:
            return (kept.cdf(delays.clip(bounds[:, :1], bounds[:, 1:])) - ends[:, :1]) / mass

        knots = (kept.centres[:, :, None] + kept.scales[:, :, None] * _KNOTS.astype("f")).reshape(
            len(low), -1
        )
        knots = np.sort(np.hstack([knots, bounds]).clip(bounds[:, :1], bounds[:, 1:]), 1)
        median = _crossing(knots, share_below(knots), 0.5)[:, None]
        radii = np.sort(np.abs(knots - median), 1)
        held = share_below(median + radii) - share_below(median - radii)
        near = np.diff(share_below(median + np.outer(cell, [-1, 1]))) * mass
        present = inside.sum(1)
        doubt = 1 - near[:, 0] / (present + 1e-30)
        return FirstDelay(median[:, 0], _crossing(radii, held, _HELD) / 2, doubt, 1 - present)


def posterior(
    weights: Weights,
    features: FeatureMap,
    outputs: Complex[np.ndarray, "B M outputs"],
    instrument: Instrument,
) -> Mixture:
    """From matched-filter outputs with noise of unit variance, in cells from the search's start."""
    survival, parts = np.ones(len(outputs), np.float32), []
    for tile in range(1 + (outputs.shape[2] - output_count(1)) // HOP):
        if not len(rows := np.flatnonzero(survival > _NEGLIGIBLE)):
            break
        found = forward(weights, *features(outputs[rows, :, HOP * tile :], instrument))
        part = np.zeros((3, len(outputs), *found.scales.shape[1:]), np.float32)
        part[2] = 1
        shares = np.exp(found.log_weights) * survival[rows, None, None]
        part[:, rows] = shares, found.centres + tile * TILE_CELLS, found.scales
        parts.append(part.reshape(3, len(outputs), -1))
        survival[rows] *= np.exp(found.log_survival[:, -1])
    return Mixture(*np.concatenate(parts, 2))


def _crossing(x: np.ndarray, y: np.ndarray, level: float) -> np.ndarray:
    """Where each row of a rising `y` passes the level, by linear interpolation."""
    after = (y < level).sum(1).clip(1, y.shape[1] - 1)[:, None] + [-1, 0]
    (x0, x1), (y0, y1) = np.take_along_axis(x, after, 1).T, np.take_along_axis(y, after, 1).T
    return x0 + (x1 - x0) * ((level - y0) / np.maximum(y1 - y0, 1e-9)).clip(0, 1)
