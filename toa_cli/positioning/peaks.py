"""The peaks of each epoch's posterior, found by damped Gauss-Newton steps from the best starts."""

from dataclasses import dataclass

import numpy as np

from toa_cli.positioning.likelihood import Likelihood, Slopes, Terms
from toa_cli.positioning.links import REAL, Geometry, Links
from toa_cli.positioning.small_matrices import cholesky, solve_lower, solve_upper

WEAK_PRIOR_PRECISION = 0.3  # a state is known to within about twice the network's size
_VALUES_AT_ONCE = 2**16  # keeps the likelihood's arrays in the processor's cache
_AMONG_ANCHORS = 0.6  # a radius, in units of the network's width
_BEYOND_ANCHORS = 0.05  # the density just outside it; a sixth of the probability lies there


@dataclass(frozen=True)
class Quadratic:
    """The log-likelihood near some states. Arrays are (..., points, epochs)."""

    gradient: np.ndarray  # (unknowns, ...)
    information: np.ndarray  # (unknowns, unknowns, ...)


@dataclass(frozen=True)
class Peaks:
    """Gaussian approximations of a posterior. Arrays are (..., peaks, epochs)."""

    state: np.ndarray  # (unknowns, ...)
    log_density: np.ndarray
    factor: np.ndarray  # (unknowns, unknowns, ...): the Cholesky factor of the information

    @property
    def log_determinant(self) -> np.ndarray:
        """That of `factor`."""
        return np.log(np.einsum("ii...->i...", self.factor)).sum(0)

    def squared_distance(self, state: np.ndarray) -> np.ndarray:
        """(peaks, points, epochs): Mahalanobis distances from each peak to each state."""
        apart = state[:, None] - self.state[:, :, None]
        total = np.zeros(apart.shape[1:], REAL)
        for column in range(len(apart)):
            whitened = apart[column] * self.factor[column, column, :, None]
            for row in range(column + 1, len(apart)):
                whitened += apart[row] * self.factor[row, column, :, None]
            total += whitened * whitened
        return total

    def joined(self, other: "Peaks") -> "Peaks":
        """Both sets of peaks."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Peaks(*(np.concatenate(pair, axis=-2) for pair in pairs))


def log_prior(links: Links, state: np.ndarray) -> np.ndarray:
    """Uniform within the bounds. Without any, the tag is probably among the anchors, but the
    density falls off only slowly beyond them.
    """
    squares = state * state
    density = -0.5 * (squares * ~links.is_unknown[:, None]).sum(0)  # keeps unused entries finite
    if links.bounds is None:
        radius_squared = (squares[: links.axes] * links.is_unknown[: links.axes, None]).sum(0)
        among = np.exp(-(np.minimum(radius_squared / _AMONG_ANCHORS**2, 3) ** 3))
        return density + np.log(among + _BEYOND_ANCHORS * (1 + radius_squared / 2) ** -2.5)
    return np.where((links.clipped(state) == state).all(0), density, -np.inf)


def log_likelihood(likelihood: Likelihood, state: np.ndarray) -> np.ndarray:
    """(points, epochs), computed a few points at a time."""
    step = max(1, _VALUES_AT_ONCE // likelihood.links.range.size)
    pieces = (state[:, start : start + step] for start in range(0, state.shape[1], step))
    return np.concatenate([likelihood.terms(piece).log_likelihood for piece in pieces])


def pick(array: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Take the given points (count, epochs) of an array (..., points, epochs)."""
    return array[..., points, np.arange(array.shape[-1])]


def best_distinct(
    state: np.ndarray, score: np.ndarray, apart: np.ndarray, count: int
) -> np.ndarray:
    """The best-scoring states that lie at least `apart` from each other."""
    score, chosen = score.copy(), []
    for _ in range(count):
        chosen.append(pick(state, score.argmax(0)[None]))
        score -= REAL(1e4) * (((state - chosen[-1]) ** 2).sum(0) < apart**2)
    return np.concatenate(chosen, axis=1)


def jacobians(links: Links, state: np.ndarray, geometry: Geometry) -> list[np.ndarray]:
    """The derivatives (unknowns, links, points, epochs) of the ranges by the state; then, with
    directions, those of the azimuths and of the elevations.
    """
    unit = geometry.towards / geometry.distance
    clocks = np.broadcast_to(links.on_clock, (len(links.on_clock), *unit.shape[1:]))
    found = [np.concatenate([links.along_state(unit, state), clocks])]
    if links.bearing is not None and geometry.bearing is not None:
        for axis, sine in zip(links.bearing[:2], geometry.bearing[:2], strict=True):
            across = (axis - sine * unit) / (geometry.distance + 1e-4)
            found.append(np.concatenate([links.along_state(across, state), 0 * clocks]))
    return found


def quadratic(links: Links, state: np.ndarray, geometry: Geometry, slopes: Slopes) -> Quadratic:
    """Sum the links' derivatives."""
    parts = list(zip(jacobians(links, state, geometry), slopes.score, slopes.weight, strict=True))
    gradient = [np.einsum("il...,l...->i...", rows, score) for rows, score, _ in parts]
    information = [
        np.einsum("il...,jl...->ij...", rows * weight, rows) for rows, _, weight in parts
    ]
    return Quadratic(sum(gradient[1:], gradient[0]), sum(information[1:], information[0]))


def expand(likelihood: Likelihood, state: np.ndarray, terms: Terms) -> Quadratic:
    """The quadratic approximation of a likelihood whose terms at the states are known."""
    return quadratic(likelihood.links, state, terms.geometry, likelihood.slopes(terms))


def with_prior(links: Links, information: np.ndarray) -> np.ndarray:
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
        local = expand(likelihood, trial, terms)
        factor = cholesky(with_prior(links, local.information))
        found = Peaks(trial, terms.log_likelihood + log_prior(links, trial), factor)
        better = found.log_density >= (-np.inf if best is None else best.log_density)
        pairs = zip(vars(found).values(), vars(best or found).values(), strict=True)
        best = Peaks(*(np.where(better, new, old) for new, old in pairs))
        if remaining:
            step = np.where(better, _step(links, trial, local, factor), 0.3 * step)
            trial = links.clipped(best.state + np.clip(step, -10, 10))
    assert best is not None
    return best


def _step(links: Links, state: np.ndarray, local: Quadratic, factor: np.ndarray) -> np.ndarray:
    """Newton's step, along the wall where it would otherwise push through one."""
    step = solve_upper(factor, solve_lower(factor, local.gradient))
    held = (links.clipped(state + step) == state) & (state + step != state)
    if not held.any():
        return step
    stiff = 1 + np.eye(len(state), dtype=REAL)[..., None, None] * held * 1e6
    factor = cholesky(with_prior(links, local.information) * stiff)
    return solve_upper(factor, solve_lower(factor, local.gradient))
