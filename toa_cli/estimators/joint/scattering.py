"""The first delay if a diffuse cluster follows each echo, and counts as coloured Gaussian noise.

A cluster has exponential delays and Laplacian directions, and none precedes the first path.
"""

import numpy as np
from scipy.linalg import lapack

from toa_cli.estimators.joint.plane_waves import PlaneWaves
from toa_cli.fitting.first_delay import Moments
from toa_cli.fitting.laplace import Solved, laplace
from toa_cli.fitting.problem import energy

# A cluster's share of its echo's power, its mean delay in cells, and its spread in a cosine.
_SHARE, _DELAY, _ANGLE = 0.4, 0.4, 0.12
_QUANTILES = -np.log1p(-(np.arange(8) + 0.5) / 8)  # of the exponential distribution
# To bound the work, only the strongest dimensions in time and in space are kept.
_DIMENSIONS, _BEAMS = 8, 24
# Among scattering a search for paths gains so many nats merely by picking its peaks, and this
# model understates its variance by that factor.
_OVERFIT_NATS, _UNDERSTATEMENT = 60.0, 4.0


def with_scattering(problem: PlaneWaves, solved: Solved, first: int) -> tuple[Moments, float]:
    """The delay of the path `first`, and minus the model's log evidence."""
    _, fit, jacobian, _ = solved
    manifold, count = problem.manifold, len(fit.paths)
    kept, ideal = min(_DIMENSIONS, fit.series.shape[1]), np.eye(len(fit.residual))
    mixing = problem.whitening @ problem.received(fit.parameters.nuisances, ideal)
    rays = (manifold.responses(fit.paths[:, 1:]) * fit.amplitudes).T
    distances = ((manifold.phases[:, None] - manifold.phases) ** 2).sum(2)
    in_space = rays[:, :, None] * rays.conj()[:, None] / (1 + _ANGLE**2 * distances / 2)
    in_space = mixing @ in_space @ mixing.conj().T
    spatial, dense = jacobian.spatial, jacobian.dense[:, :, :kept]
    if len(mixing) > _BEAMS:
        beams = np.linalg.eigh(in_space.sum(0))[1][:, -_BEAMS:].conj().T
        in_space = beams @ in_space @ beams.conj().T
        spatial, dense = spatial @ beams.T, beams @ dense

    starts = np.maximum(fit.paths[:, :1], fit.paths[first, 0])
    delays = starts + _DELAY * problem.subspace.cell * _QUANTILES
    waves = (problem.subspace.terms(delays.ravel()) @ fit.series[:, :kept]).reshape(count, -1, kept)
    in_time = waves.mT @ waves.conj() * (_SHARE / len(_QUANTILES))
    in_time[first] = 0
    size = in_space.shape[1]
    covariance = in_space.reshape(count, -1).T @ in_time.reshape(count, -1)
    covariance = covariance.reshape(size, size, kept, kept).transpose(0, 2, 1, 3)
    covariance = covariance.reshape(size * kept, -1)
    covariance.flat[:: len(covariance) + 1] += 1
    factor = lapack.zpotrf(covariance, lower=1)[0]

    separable = spatial[:, :, None] * jacobian.temporal[:, None, :kept]
    columns = np.concatenate([separable, dense]).reshape(-1, size * kept)
    columns = lapack.ztrtrs(factor, columns.T, lower=1, overwrite_b=1)[0].T.view(float)
    found = laplace(fit, jacobian, columns @ columns.T)
    # The dimensions that were not kept hold white noise, at a level of their own.
    left_out, others = fit.residual_energy - energy(dense[-1]), fit.residual.size - len(factor)
    level = max(left_out / max(others, 1), 1)
    cost = found.cost + 2 * np.log(factor.diagonal().real).sum()
    cost += left_out / level + others * np.log(level)
    misfit = max(found.residual_energy / len(factor), 1)
    variance = _UNDERSTATEMENT * misfit * found.delay_variances[first]
    return Moments(fit.paths[first, 0] + found.step[first], variance), cost - _OVERFIT_NATS
