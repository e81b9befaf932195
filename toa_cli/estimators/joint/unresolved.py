"""The first path's delay in view of paths that the fit cannot resolve."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy.linalg import lapack

from toa_cli.estimators.joint.fit import Fit, Jacobian, energy
from toa_cli.estimators.joint.mixture import Mixture
from toa_cli.estimators.joint.posterior import Posterior, posterior
from toa_cli.estimators.joint.problem import Problem

# A hidden path is tried at these distances from the first path.
HIDDEN_DELAY_CELLS = np.array([0.03, 0.07, 0.12, 0.19, 0.3])
# It is also tried at these multiples of an angle, along each of the array's axes.
_HIDDEN_ANGLE_STEPS = np.arange(-2, 3)
# A cluster's rays lie at these quantiles of the exponential distribution.
_CLUSTER_DELAYS = -np.log1p(-(np.arange(8) + 0.5) / 8)
# To bound the work, scattering is modelled in only the strongest dimensions in time and space.
_DIFFUSE_DIMENSIONS = 9
_DIFFUSE_BEAMS = 32


class DelayPosterior(NamedTuple):
    """What one model says of the first path's delay."""

    delay: Mixture
    parameters: Posterior  # of the whole fit; its `cost` is minus the model's log evidence


class _HiddenPaths(NamedTuple):
    """A grid of paths that may lie close to the first, scaled to gains of unit variance.

    Such a path can explain too little to be added, and yet move the first one a long way.
    """

    signatures: Complex[np.ndarray, "antennas directions"]
    waveforms: Complex[np.ndarray, "delays dimensions"]
    chances: Float[np.ndarray, " hidden"]  # the prior probability of each, by direction then delay


def without_scattering(
    problem: Problem, fit: Fit, jacobian: Jacobian, white: Posterior, first: int
) -> DelayPosterior:
    """The delay of the path `first`, if the residual is white noise."""
    hidden = _hidden_echoes(problem, fit, first)
    return DelayPosterior(_in_white_noise(problem, fit, jacobian, white, first, hidden), white)


def earlier_path_evidence(
    problem: Problem, fit: Fit, jacobian: Jacobian, white: Posterior, first: int
) -> Float[np.ndarray, " delays"]:
    """The likelihood ratio of a weak path against none, at each `HIDDEN_DELAY_CELLS` ahead."""
    gain = problem.tuning.earlier_gain * np.abs(fit.gains[: len(fit.paths)]).max()
    hidden = _hidden_paths(problem, fit, first, -HIDDEN_DELAY_CELLS, gain, chance=0.5)
    weights = _in_white_noise(problem, fit, jacobian, white, first, hidden).weights
    by_delay = weights[:-1].reshape(-1, len(HIDDEN_DELAY_CELLS)).sum(0) * len(HIDDEN_DELAY_CELLS)
    return by_delay / max(weights[-1], 1e-300)


def with_scattering(problem: Problem, fit: Fit, jacobian: Jacobian, first: int) -> DelayPosterior:
    """The same if a diffuse cluster follows each echo, and counts as coloured Gaussian noise.

    A cluster has exponential delays and Laplacian directions, and none precedes the first path.
    """
    model, tuning, count = problem.model, problem.tuning, len(fit.paths)
    kept = min(_DIFFUSE_DIMENSIONS, fit.series.shape[1])
    rays = (fit.responses * fit.gains[:count]).T
    distances = ((model.phases[:, None] - model.phases) ** 2).sum(2)
    in_space = rays[:, :, None] * rays.conj()[:, None]
    in_space = fit.mixing @ (in_space / (1 + tuning.diffuse_angle**2 * distances / 2))
    in_space = in_space @ fit.mixing.conj().T
    hidden = _hidden_echoes(problem, fit, first)
    directions, lags = hidden.signatures.shape[1], len(hidden.waveforms)
    spatial = np.vstack([jacobian.spatial, np.repeat(hidden.signatures.T, lags, axis=0)])
    temporal = np.vstack([jacobian.temporal, np.tile(hidden.waveforms, (directions, 1))])
    dense = jacobian.dense[:, :, :kept]
    if len(fit.mixing) > _DIFFUSE_BEAMS:
        beams = np.linalg.eigh(in_space.sum(0))[1][:, -_DIFFUSE_BEAMS:].conj().T
        in_space = beams @ in_space @ beams.conj().T
        spatial, dense = spatial @ beams.T, beams @ dense

    starts = np.maximum(fit.paths[:, :1], fit.paths[first, 0])
    delays = starts + tuning.diffuse_delay * model.cell * _CLUSTER_DELAYS
    waves = (model.delay_terms(delays.ravel()) @ fit.series[:, :kept]).reshape(count, -1, kept)
    in_time = waves.mT @ waves.conj() * (tuning.diffuse_share / len(_CLUSTER_DELAYS))
    in_time[first] = 0
    size = in_space.shape[1]
    covariance = in_space.reshape(count, -1).T @ in_time.reshape(count, -1)
    covariance = covariance.reshape(size, size, kept, kept).transpose(0, 2, 1, 3)
    covariance = covariance.reshape(size * kept, -1)
    covariance.flat[:: len(covariance) + 1] += 1
    factor = lapack.zpotrf(covariance, lower=1)[0]

    split = [-len(hidden.chances)]
    separable, echoes = np.split(spatial[:, :, None] * temporal[:, None, :kept], split)
    columns = np.concatenate([separable, dense, echoes]).reshape(-1, size * kept)
    columns = lapack.ztrtrs(factor, columns.T, lower=1, overwrite_b=1)[0].T.view(float)
    columns, echoes = np.split(columns, split)
    gram = columns @ columns.T
    found = posterior(problem, fit, jacobian, gram, tuning.mimicked_error_temperature)
    left_out = fit.residual_energy - energy(dense[-1])
    cost = found.cost + 2 * np.log(factor.diagonal().real).sum() + left_out - tuning.overfit_nats
    overlaps = columns.view(complex).conj() @ echoes.view(complex).T
    delay = _averaged(fit, found, first, overlaps, (echoes**2).sum(1), hidden.chances)
    misfit = max(found.residual_energy / len(factor), 1)
    delay = Mixture(delay.weights, delay.means + found.step[first], delay.variances * misfit)
    return DelayPosterior(delay, found._replace(cost=cost))


def _hidden_echoes(problem: Problem, fit: Fit, first: int) -> _HiddenPaths:
    gain = problem.tuning.hidden_gain * abs(fit.gains[first])
    return _hidden_paths(
        problem, fit, first, HIDDEN_DELAY_CELLS, gain, problem.tuning.hidden_chance
    )


def _hidden_paths(
    problem: Problem, fit: Fit, first: int, cells: np.ndarray, gain: float, chance: float
) -> _HiddenPaths:
    """At these delays after the path `first`, from directions around its own."""
    model, tuning, cosines = problem.model, problem.tuning, len(problem.model.axes)
    steps = np.stack(np.meshgrid(*[_HIDDEN_ANGLE_STEPS] * cosines), -1).reshape(-1, cosines)
    chances = np.repeat(np.exp(-np.abs(steps).sum(1) / 2), len(cells))
    return _HiddenPaths(
        gain * fit.mixing @ model.responses(fit.paths[first, 1:] + tuning.hidden_angle * steps),
        model.delay_terms(fit.paths[first, 0] + model.cell * cells) @ fit.series,
        chances * chance / chances.sum(),
    )


def _in_white_noise(
    problem: Problem,
    fit: Fit,
    jacobian: Jacobian,
    white: Posterior,
    first: int,
    hidden: _HiddenPaths,
) -> Mixture:
    signatures, waveforms, chances = hidden
    separable = jacobian.spatial.conj() @ signatures
    separable = separable[..., None] * (jacobian.temporal.conj() @ waveforms.T)[:, None]
    overlaps = np.concatenate([separable, signatures.T @ jacobian.dense.conj() @ waveforms.T])
    overlaps = overlaps.reshape(len(overlaps), -1) / problem.noise
    norms = np.outer(np.linalg.norm(signatures, axis=0), np.linalg.norm(waveforms, axis=1))
    return _averaged(fit, white, first, overlaps, norms.ravel() ** 2 / problem.noise, chances)


def _averaged(
    fit: Fit,
    found: Posterior,
    first: int,
    overlaps: Complex[np.ndarray, "columns echoes"],
    energies: Float[np.ndarray, " echoes"],
    chances: Float[np.ndarray, " echoes"],
) -> Mixture:
    """The delay of the path `first`, with each hidden echo in turn and, last, with none.

    `overlaps` are the echoes' inner products with the Jacobian's columns and the residual. An
    echo's complex gain is solved for with all of the fit's parameters free to follow it.
    """
    overlaps, gradients = overlaps[:-1], overlaps[-1] - found.step @ overlaps[:-1]
    following = (2 * found.covariance @ overlaps.view(float)).view(complex)
    # The 2 by 2 Hessian of each gain's real and imaginary parts.
    real, imaginary = (
        np.maximum(1 + energies - (part(overlaps) * part(following)).sum(0), 1)
        for part in (np.real, np.imag)
    )
    mixed = -(overlaps.real * following.imag).sum(0)
    determinants = np.maximum(real * imaginary - mixed**2, 1)

    def through_inverse(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        across = mixed * (a.real * b.imag + a.imag * b.real)
        return (imaginary * a.real * b.real + real * a.imag * b.imag - across) / determinants

    evidence = through_inverse(gradients, gradients) - np.log(determinants) / 2 + np.log(chances)
    evidence = np.append(evidence, np.log1p(-chances.sum()))
    weights = np.exp(evidence - evidence.max())
    shifts = np.append(-through_inverse(following[first], gradients), 0)
    added = np.append(np.abs(through_inverse(following[first], following[first])) / 2, 0)
    variances = found.covariance[first, first] + found.prior_uncertainty[first] + added
    return Mixture(weights / weights.sum(), fit.paths[first, 0] + shifts, variances)
