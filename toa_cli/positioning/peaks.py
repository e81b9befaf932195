"""The peaks of each epoch's posterior, found by damped Gauss-Newton steps from the best starts."""

from dataclasses import dataclass

import numpy as np

from toa_cli.positioning.likelihood import Likelihood, Terms
from toa_cli.positioning.links import REAL, LinkTerms

WEAK_PRIOR_PRECISION = 0.3  # a state is known to within about twice the network's size
_VALUES_AT_ONCE = 2**16  # keeps the likelihood's arrays in the processor's cache
# The tag is probably within an ellipse about the anchors: its squared semi-axes over the anchors'
# variances, and its least semi-axis over the network's size.
_AMONG_ANCHORS, _NARROWEST = 3.0, 0.15
_BEYOND_ANCHORS = 0.05  # the density just outside it, relative to that inside


@dataclass(frozen=True)
class Peaks:
    """Laplace approximations of a posterior. Arrays are (..., peaks, epochs)."""

    state: np.ndarray  # (unknowns, ...)
    log_density: np.ndarray
    factor: np.ndarray  # (unknowns, unknowns, ...): the Cholesky factor of the information

    @property
    def log_determinant(self) -> np.ndarray:
        """That of `factor`."""
        return np.log(np.einsum("ii...->i...", self.factor)).sum(0)

    def squared_distance(self, peak: int, state: np.ndarray) -> np.ndarray:
        """(points, epochs): the states' squared Mahalanobis distances from one peak."""
        whitened = np.einsum("ije,ipe->jpe", self.factor[:, :, peak], state - self.state[:, [peak]])
        return np.einsum("jpe,jpe->pe", whitened, whitened)

    def joined(self, other: "Peaks") -> "Peaks":
        """Both sets of peaks."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Peaks(*(np.concatenate(pair, axis=-2) for pair in pairs))


def log_prior(links: LinkTerms, state: np.ndarray) -> np.ndarray:
    """Uniform within the bounds. Without any, the tag is probably among the anchors, but the
    density falls off only slowly beyond them.
    """
    # Unused entries of the state get a standard normal density, which keeps them finite.
    density = -0.5 * np.einsum("ipe,ipe,ie->pe", state, state, REAL(~links.is_unknown))
    if links.bounds is None:
        variances, axes = links.spread
        squares = (
            np.einsum("ije,jpe->ipe", axes, state[: links.axes]) ** 2
            * links.is_unknown[: links.axes, None]
        )
        inside = np.minimum(
            (squares / (_AMONG_ANCHORS * variances + _NARROWEST**2)[:, None]).sum(0), 3
        )
        beyond = 1 / (1 + squares.sum(0) / 2)
        density += np.log(
            np.exp(-inside * inside * inside) + _BEYOND_ANCHORS * beyond**2 * np.sqrt(beyond)
        )
    return np.where((links.clipped(state) == state).all(0), density, -np.inf)


def log_likelihood(likelihood: Likelihood, state: np.ndarray) -> np.ndarray:
    """(points, epochs), computed a few points at a time."""
    step = max(1, _VALUES_AT_ONCE // likelihood.links.range.size)
    pieces = (state[:, start : start + step] for start in range(0, state.shape[1], step))
    return np.concatenate([likelihood.terms(piece).log_likelihood for piece in pieces])


def pick(array: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Take the given points (count, epochs) of an array (..., points, epochs)."""
    return array[..., points, np.arange(array.shape[-1])]


def expand(
    likelihood: Likelihood, state: np.ndarray, terms: Terms
) -> tuple[np.ndarray, np.ndarray]:
    """The log-likelihood's gradient (unknowns, points, epochs) and Gauss-Newton information."""
    jacobian = likelihood.links.jacobian(state, terms.geometry)
    score, weight = likelihood.slopes(terms)
    information = np.einsum("il...,jl...->ij...", jacobian * weight, jacobian)
    return np.einsum("il...,l...->i...", jacobian, score), information


def _with_prior(links: LinkTerms, information: np.ndarray) -> np.ndarray:
    """Add the little that the prior knows, so that the matrix has an inverse."""
    precision = np.where(links.is_unknown, REAL(WEAK_PRIOR_PRECISION), REAL(1))[:, None]
    if links.bounds is not None:
        precision[: links.axes] = 12 / (links.bounds[1] - links.bounds[0])[: links.axes] ** 2
        precision = np.where(links.is_unknown[:, None], precision, 1)
    return information + np.eye(len(precision), dtype=REAL)[..., None, None] * precision


def climb(likelihood: Likelihood, state: np.ndarray, steps: int) -> Peaks:
    """Go uphill within the bounds. A step that does not help is tried again shorter."""
    links = likelihood.links
    trial = links.clipped(state * links.is_unknown[:, None])
    best, step = None, np.zeros_like(state)
    for remaining in range(steps, -1, -1):
        terms = likelihood.terms(trial)
        gradient, information = expand(likelihood, trial, terms)
        factor = _cholesky(information := _with_prior(links, information))
        found = Peaks(trial, terms.log_likelihood + log_prior(links, trial), factor)
        better = found.log_density >= (-np.inf if best is None else best.log_density)
        pairs = zip(vars(found).values(), vars(best or found).values(), strict=True)
        best = Peaks(*(np.where(better, new, old) for new, old in pairs))
        if remaining:
            newton = solve_upper(factor, _solve_lower(factor, gradient))
            held = (links.clipped(trial + newton) == trial) & (trial + newton != trial)
            if held.any():  # go along the wall, and not through it
                stiff = 1 + np.eye(len(state), dtype=REAL)[..., None, None] * held * 1e6
                factor = _cholesky(information * stiff)
                newton = solve_upper(factor, _solve_lower(factor, gradient))
            step = np.where(better, newton, 0.3 * step)
            trial = links.clipped(best.state + np.clip(step, -10, 10))
    assert best is not None
    return best


def _cholesky(matrix: np.ndarray) -> np.ndarray:
    """The lower factors of tiny matrices (rows, columns, ...), with no pivot lost to rounding.

    Looping over the few entries and vectorising over the batch is ten times quicker than LAPACK.
    """
    lower = np.zeros_like(matrix)
    for column in range(len(matrix)):
        rest = matrix[column:, column] - (lower[column:, :column] * lower[column, :column]).sum(1)
        rest[0] = np.maximum(rest[0], 2e-6 * matrix[column, column] + 1e-20)
        lower[column:, column] = rest / np.sqrt(rest[0])
    return lower


def _solve_lower(lower: np.ndarray, vector: np.ndarray) -> np.ndarray:
    solution: list[np.ndarray] = []
    for row in range(len(lower)):
        known = sum(lower[row, column] * solution[column] for column in range(row))
        solution.append((vector[row] - known) / lower[row, row])
    return np.stack(solution)


def solve_upper(lower: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """x with L' x = vector, by back substitution."""
    return _solve_lower(lower.swapaxes(0, 1)[::-1, ::-1], vector[::-1])[::-1]
