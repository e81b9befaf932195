"""Least squares and a robust loss, to compare the mixture likelihood with.

They get all that it gets: the same starts, bounds and heights, the directions, and the error sizes
and anchor offsets that it learned. Only the loss differs, and they report its best optimum.
"""

from dataclasses import dataclass, replace

import numpy as np

from toa_cli.positioning.likelihood import ErrorModel, Likelihood, Slopes, Terms
from toa_cli.positioning.links import REAL, Links
from toa_cli.positioning.peaks import climb, pick
from toa_cli.positioning.posterior import find_peaks
from toa_cli.positioning.small_matrices import inverse
from toa_cli.positioning.summaries import Summary, describe
from toa_cli.positioning.uncertainty import gaussian_radius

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

    def slopes(self, terms: Terms) -> Slopes:
        weight = self._weight((terms.residual / self.range_error) ** 2) / self.range_error**2
        slopes = Slopes([weight * terms.residual], [weight])
        if terms.angle_residual is None:
            return slopes
        squares = ((terms.angle_residual / self.angle_error) ** 2).sum(0)
        return slopes.with_angles(terms.angle_residual, self._weight(squares) / self.angle_error**2)

    def _loss(self, squares: np.ndarray) -> np.ndarray:
        return (
            _CAUCHY_SCALE**2 / 2 * np.log1p(squares / _CAUCHY_SCALE**2)
            if self.robust
            else squares / 2
        )

    def _weight(self, squares: np.ndarray) -> np.ndarray:
        return self.links.present / (1 + self.robust * squares / _CAUCHY_SCALE**2)


def fit(links: Links, model: ErrorModel, robust: bool) -> Summary:
    """The best optimum, with the radius that its curvature and its residuals give."""
    loss = _Loss(links, model, robust=robust)
    peaks, _ = find_peaks(loss, steps=15)
    best = climb(loss, pick(peaks.state, peaks.log_density.argmax(0)[None]), 15)
    misfit = -2 * loss.terms(best.state).log_likelihood[0] / np.maximum(links.spare, 1)
    covariance = np.zeros((3, 3, len(links)), REAL)
    axes = slice(links.axes)
    covariance[axes, axes] = inverse(best.factor)[axes, axes, 0] * np.maximum(misfit, 1)
    return replace(
        describe(loss, best.state), radius=gaussian_radius(covariance), covariance=covariance
    )
