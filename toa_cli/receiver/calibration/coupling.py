"""The coupling between antennas, from plane waves that arrive from several known directions.

    signature of wave d = amplitude_d * diag(gains) (I + leakage) response_d

Pairs of antennas at the same displacement share one value of the leakage, which a few directions
can fix. What each pair has of its own is fitted too, as far as the directions show it.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex

from toa_cli.model.array import AntennaArray
from toa_cli.receiver.fit.newton import NEWTON_STEPS

# This is the prior's standard deviation between nearest neighbours. It falls as 1/distance.
_PRIOR_LEAKAGE = 0.2
# These shares of it are tried as the prior of what each pair has of its own.
_PAIR_SHARES = np.append(0, np.logspace(-3, 0, 7))
# Only so many of the shortest displacements get a shared value.
_MAX_DISPLACEMENTS = 64


def fit_coupling(
    array: AntennaArray,
    responses: Complex[np.ndarray, "antennas directions"],
    signatures: Complex[np.ndarray, "antennas directions"],
    noise: float,
) -> tuple[Complex[np.ndarray, " antennas"], Complex[np.ndarray, "antennas antennas"]]:
    """Gains and coupling. `responses` are ideal; `noise` is the signatures' relative variance."""
    nearness, classes = _displacements(array)
    # (antennas, directions, classes): what a shared leakage of unit variance adds to each wave.
    shared = np.einsum("kmn,nd->mdk", classes * (_PRIOR_LEAKAGE * nearness), responses)
    # (antennas, directions, directions): the covariance of what the pairs' own leakage adds.
    own = np.einsum("mn,nd,ne->mde", (_PRIOR_LEAKAGE * nearness) ** 2, responses, responses.conj())
    levels, axes = np.linalg.eigh(own)
    noise, levels = max(noise, 1e-9), np.maximum(levels, 0)

    left, _, right = np.linalg.svd(signatures / responses, full_matrices=False)
    inverse_gains, inverse_amplitudes = 1 / left[:, 0], 1 / right[0]
    start = signatures * np.outer(inverse_gains, inverse_amplitudes)
    inverse_gains *= np.vdot(start, responses) / np.vdot(start, start)
    start = signatures * np.outer(inverse_gains, inverse_amplitudes)

    fits = []
    for share in _PAIR_SHARES:
        variances = noise + share**2 * levels
        whitener = axes.conj().transpose(0, 2, 1) / np.sqrt(variances)[:, :, None]
        fit = _fit(start, responses, shared, whitener)
        fits.append((fit.cost + np.log(variances).sum(), share, whitener, fit))
    _, share, whitener, fit = min(fits, key=lambda entry: entry[0])

    weights = np.einsum("mde,md->me", whitener.conj(), fit.residual)
    leakage = np.einsum("k,kmn->mn", fit.values, classes) * _PRIOR_LEAKAGE * nearness
    leakage += (share * _PRIOR_LEAKAGE * nearness) ** 2 * (weights @ responses.conj().T)
    return 1 / (inverse_gains * fit.scales), np.eye(array.antennas) + leakage


class _Scaling(NamedTuple):
    scales: Complex[np.ndarray, " antennas"]  # by which the signatures' rows were multiplied
    values: Complex[np.ndarray, " classes"]  # of the shared leakage, over its prior's deviation
    residual: Complex[np.ndarray, "antennas directions"]  # whitened
    cost: float  # minus the log evidence, without the whitener's determinant


def _fit(
    signatures: np.ndarray, responses: np.ndarray, shared: np.ndarray, whitener: np.ndarray
) -> _Scaling:
    """Scale the signatures' rows and columns until they are `responses + shared @ values`."""
    antennas, directions, count = shared.shape
    scales, values = np.ones(antennas, complex), np.zeros(count, complex)
    precisions = np.append(np.ones(count), np.full(directions, 1e-2))

    def whitened_residual() -> np.ndarray:
        return np.einsum("mde,me->md", whitener, signatures - responses - shared @ values)

    for _ in range(NEWTON_STEPS):
        residual = whitened_residual()
        columns = whitener @ np.dstack([shared, -signatures[:, :, None] * np.eye(directions)])
        # An antenna's own scale is eliminated first, as it touches that antenna's row alone.
        by_scale = -np.einsum("mde,me->md", whitener, signatures)
        sizes = (np.abs(by_scale) ** 2).sum(axis=1) + 1e-2
        overlaps = np.einsum("md,mdk->mk", by_scale.conj(), columns)
        along = (by_scale.conj() * residual).sum(axis=1) / sizes
        flat = columns.reshape(antennas * directions, -1)
        hessian = flat.conj().T @ flat - (overlaps.conj().T / sizes) @ overlaps
        hessian += np.diag(precisions)
        gradient = flat.conj().T @ residual.ravel() - overlaps.conj().T @ along
        gradient[:count] -= values
        step = np.linalg.solve(hessian, gradient)
        rows = np.exp(along - overlaps @ step / sizes)
        signatures = signatures * np.outer(rows, np.exp(step[count:]))
        scales, values = scales * rows, values + step[:count]
    residual = whitened_residual()
    cost = np.vdot(residual, residual).real + np.vdot(values, values).real
    return _Scaling(
        scales, values, residual, cost + np.linalg.slogdet(hessian)[1] + np.log(sizes).sum()
    )


def _displacements(array: AntennaArray) -> tuple[np.ndarray, np.ndarray]:
    """For each pair, the shortest distance over its own, and 0 on the diagonal. Also, as
    (classes, antennas, antennas), which pairs have the same displacement but for its signs.
    """
    points = array.coordinates()
    apart = np.abs(points[:, None] - points).round(2)
    distances = np.linalg.norm(apart, axis=2)
    nearness = distances[distances > 0].min(initial=1e9) / np.where(distances, distances, np.inf)
    kinds, which = np.unique(apart.reshape(-1, 3), axis=0, return_inverse=True)
    shortest = np.argsort(np.linalg.norm(kinds, axis=1))[1 : 1 + _MAX_DISPLACEMENTS]
    return nearness, which.reshape(distances.shape) == shortest[:, None, None]
