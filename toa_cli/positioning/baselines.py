"""Least squares and a robust loss, to compare the mixture likelihood with.

They get all that it gets: the same starts, bounds and heights, the directions, and the error sizes
and anchor offsets that it learned. Only the loss differs, and they report its best optimum.
"""

from dataclasses import dataclass, replace

import numpy as np

from toa_cli.positioning.likelihood import ErrorModel, Likelihood, Terms
from toa_cli.positioning.links import LinkTerms
from toa_cli.positioning.peaks import climb, pick
from toa_cli.positioning.posterior import find_peaks
from toa_cli.positioning.summaries import Summary, describe, gaussian_radius

_CAUCHY_SCALE = 2.385  # standard errors; 95 % efficient on Gaussian noise


@dataclass(frozen=True)
class _Loss(Likelihood):
    """A sum of squares, or of Cauchy losses, in the place of the log-likelihood."""

    robust: bool = False

    def terms(self, state: np.ndarray) -> Terms:
        geometry = self.links.geometry(state)
        residual, angles = self.residuals(geometry)
        loss = self._loss((residual / self.range_error) ** 2)
        if angles is not None:
            loss += self._loss(((angles / self.angle_error) ** 2).sum(0))
        ones = np.ones_like(residual)
        return Terms(
            geometry, residual, angles, -(loss * self.links.present).sum(0), ones, 0 * ones, ones
        )

    def slopes(self, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
        weight = self._weight((terms.residual / self.range_error) ** 2) / self.range_error**2
        if terms.angle_residual is None:
            return weight * terms.residual, weight
        squares = ((terms.angle_residual / self.angle_error) ** 2).sum(0)
        weight = np.r_[weight, *self._weight(squares) / self.angle_error**2]
        return weight * np.r_[terms.residual, *terms.angle_residual], weight

    def _loss(self, squares: np.ndarray) -> np.ndarray:
        cauchy = _CAUCHY_SCALE**2 * np.log1p(squares / _CAUCHY_SCALE**2)
        return (cauchy if self.robust else squares) / 2

    def _weight(self, squares: np.ndarray) -> np.ndarray:
        return self.links.present / (1 + self.robust * squares / _CAUCHY_SCALE**2)


def fit(links: LinkTerms, model: ErrorModel, robust: bool) -> Summary:
    """The best optimum, with the radius that its curvature and its residuals give."""
    loss = _Loss(links, model, with_doubt=True, robust=robust)
    peaks, _ = find_peaks(loss, steps=15)
    best = climb(loss, pick(peaks.state, peaks.log_density.argmax(0)[None]), 15)
    misfit = -2 * loss.terms(best.state).log_likelihood[0] / np.maximum(links.spare, 1)
    root = np.linalg.inv(best.factor[:, :, 0].T.astype(float))
    radius = gaussian_radius((root @ root.mT).T * np.maximum(misfit, 1))
    return replace(describe(loss, best.state), radius=radius)
