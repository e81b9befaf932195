"""Paths with a free complex gain at every antenna.

The gains are projected out (variable projection, Golub and Pereyra, 1973), so the delays are the
only parameters.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.special import gammainccinv

from toa_cli.fitting.first_delay import earliest_credible
from toa_cli.fitting.laplace import Solved, solve
from toa_cli.fitting.problem import (
    RIDGE,
    Fit,
    Jacobian,
    Neighbours,
    Parameters,
    Problem,
    energy,
)
from toa_cli.fitting.solver import find_paths
from toa_cli.fitting.whitening import EarlyPart
from toa_cli.signals.algebra import power

MAX_PATHS = 12
_FALSE_ALARM = 1e-5  # the probability that noise at one delay passes for a further path
# The prior variance of a gain, over the early part's energy. A tighter prior would split a path.
_GAIN_VARIANCE = 8.0
_MIN_NOVELTY = 0.01  # share of a new path's waveform that counts as outside the others' span


def fit_free_paths(part: EarlyPart, max_paths: int = MAX_PATHS) -> tuple[Solved, int] | None:
    """The fit and the index of its first path, or None if no path stands out from the noise."""
    problem = FreeSignatures(part)
    if not (fit := find_paths(problem, max_paths)):
        return None
    solved = solve(problem, fit)
    return solved, earliest_credible(solved)


class FreeSignatures(Problem):
    """It needs no geometry, and no antenna's gain or phase matters to it."""

    def __init__(self, part: EarlyPart) -> None:
        super().__init__(part)
        self.new_path_nats = gammainccinv(len(self.early), _FALSE_ALARM)

    def evaluate(self, parameters: Parameters) -> Fit:
        terms, series = self.subspace.terms(parameters.paths[:, 0]), self.subspace.series
        waves = terms @ series
        gains = self.early @ (waves.conj().T @ self._inverse_gram(parameters, waves))
        residual, norms = self.early - gains @ waves, np.linalg.norm(gains, axis=0)
        left, penalty = energy(residual), parameters.noise * parameters.precisions @ norms**2
        return Fit(parameters, norms, gains / norms, terms, series, residual, left, left + penalty)

    def jacobian(self, fit: Fit) -> Jacobian:
        slopes, flat = fit.terms @ self.subspace.derivative @ fit.series, np.zeros(len(fit.paths))
        slopes, residual = np.split(
            self._projected(fit, np.vstack([slopes, self.early])), [len(flat)]
        )
        return Jacobian((fit.signatures * fit.gains).T, slopes, residual[None], flat, flat)

    def extended(self, fit: Fit | None) -> Parameters:
        delays, residual, novelty = np.zeros(0), self.early, np.ones(1)
        if fit:
            delays, residual = fit.paths[:, 0], fit.residual
            novelty = power(self._projected(fit, self.subspace.matched.conj().T)).sum(1)
        explained = power(residual @ self.subspace.matched).sum(0) / np.maximum(
            novelty, _MIN_NOVELTY
        )
        delays = np.append(delays, self.subspace.grid[explained.argmax()])
        precisions = np.full(len(delays), 1 / (_GAIN_VARIANCE * self.energy))
        return Parameters(delays[:, None], {}, precisions, self.noise(energy(residual)))

    def neighbours(self, fit: Fit, path: int, delays: np.ndarray) -> Neighbours:
        """Only the part of an echo that shares the path's signature moves its delay."""
        waves = self._projected(fit, self.subspace.terms(delays) @ fit.series)
        return Neighbours(fit.signatures[:, [path]], np.ones(1), waves)

    def gain_variances(self, fit: Fit, covariance: np.ndarray) -> np.ndarray:
        waves = fit.terms @ fit.series
        inverse = self._inverse_gram(fit.parameters, waves)
        # [moved, absorbing]: a delay's error is made up for by the other paths' gains.
        absorbed = fit.terms @ self.subspace.derivative @ fit.series @ waves.conj().T @ inverse
        shifts = absorbed[:, :, None] * (fit.signatures * fit.gains).T[:, None]
        by_delays = np.einsum("ikm,ij,jkm->k", shifts.conj(), covariance, shifts)
        return (fit.parameters.noise * inverse.diagonal() + by_delays).real

    def _projected(self, fit: Fit, rows: np.ndarray) -> np.ndarray:
        """Less what the paths' gains can make up for. One more column for each path holds what
        that costs under the prior.
        """
        waves, (_, _, precisions, noise) = fit.terms @ fit.series, fit.parameters
        gains = rows @ (waves.conj().T @ self._inverse_gram(fit.parameters, waves))
        return np.hstack([rows - gains @ waves, gains * np.sqrt(noise * precisions)])

    @staticmethod
    def _inverse_gram(parameters: Parameters, waves: np.ndarray) -> np.ndarray:
        gram = waves @ waves.conj().T
        gram.flat[:: len(gram) + 1] += parameters.noise * parameters.precisions + RIDGE
        return lapack.zposv(gram, np.eye(len(gram)))[1]
