"""The Gaussian posterior about a fit, and the evidence for its model (Laplace's method)."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import lapack

from toa_cli.fitting.problem import ABSENT, RIDGE, Fit, Jacobian, Nuisance, Problem
from toa_cli.fitting.solver import MAX_MOVE, nuisance_columns, refine

# These multiples of a nuisance's typical variance are tried as its prior.
_PRIOR_SCALES = np.append(ABSENT, np.logspace(-2, 2, 17))
_NUISANCE_NATS = 5.0  # the prior log odds against each kind being present
_PATH_NATS = 4.0  # the logarithm of the number of distinct places at which a path could lie
# The search overstates the evidence for its own result, so rival models are tempered by this.
TEMPERATURE = 3.0
# Two paths as close as this in delay and in direction only imitate the template's own error.
_SAME_CELLS, _SAME_COSINES = 0.04, 0.02


class Laplace(NamedTuple):
    """Of the parameters in the order of the fit's Jacobian."""

    step: Float[np.ndarray, " parameters"]  # from the fit's values to the posterior mean
    covariance: Float[np.ndarray, "parameters parameters"]
    nuisances: dict[str, Nuisance]  # with the prior variances of highest evidence
    cost: float  # minus the log evidence, without the noise's determinant
    residual_energy: float  # at the mean
    delay_variances: Float[np.ndarray, " paths"]  # also over the priors that remain possible


class Solved(NamedTuple):
    """A finished fit, with its posterior in white noise."""

    problem: Problem
    fit: Fit
    jacobian: Jacobian
    posterior: Laplace


def solve(problem: Problem, fit: Fit) -> Solved:
    """Choose the nuisances' priors by their evidence, refit, and merge paths that coincide."""
    start = problem.reweighted(fit)
    if start.nuisances:
        start = start._replace(nuisances=_in_white_noise(problem, fit).posterior.nuisances)
    fit = refine(problem, start, final=True)
    kept = ~fit.has_stronger_neighbour(_SAME_CELLS * problem.subspace.cell, _SAME_COSINES)
    if not kept.all():
        precisions = start.precisions.reshape(-1, len(kept))[:, kept].ravel()
        start = fit.parameters._replace(paths=fit.paths[kept], precisions=precisions)
        fit = refine(problem, start, final=True)
    return _in_white_noise(problem, fit)


def _in_white_noise(problem: Problem, fit: Fit) -> Solved:
    fit = problem.evaluate(problem.reweighted(fit))
    jacobian, noise = problem.jacobian(fit), fit.parameters.noise
    found = laplace(fit, jacobian, jacobian.gram() / noise)
    cost = found.cost + fit.residual.size * np.log(noise)
    return Solved(problem, fit, jacobian, found._replace(cost=cost))


def laplace(fit: Fit, jacobian: Jacobian, gram: np.ndarray) -> Laplace:
    """The posterior from `gram`, the inner products of the Jacobian once the noise is whitened.

    Each nuisance in turn takes the prior variance of highest evidence (automatic relevance
    determination), so a good receiver does not pay for the freedom that a bad one needs.
    """
    count, nuisances = len(fit.paths), dict(fit.parameters.nuisances)
    precisions, values = jacobian.precisions.copy(), jacobian.values
    # The model is nearly linear over one move of a delay, and half that of a direction.
    precisions[: fit.paths.size] = 2 / MAX_MOVE**2
    precisions[:count] /= 4
    hessian, gradient = gram[:-1, :-1], gram[-1, :-1]
    factor = lapack.dpotrf(hessian + np.diag(precisions + RIDGE * hessian.diagonal()), lower=1)[0]
    cost = np.log(factor.diagonal()).sum() - np.log(precisions).sum() / 2 + _PATH_NATS * count
    root = lapack.dtrtri(factor, lower=1)[0]
    inverse = root.T @ root
    mean = values + inverse @ (gradient - precisions * values)

    by_priors = np.zeros(count)
    for kind, columns in nuisance_columns(fit.parameters, len(values)).items():
        # In these coordinates the prior is the identity, and the posterior is diagonal.
        nuisance, unit = nuisances[kind], np.sqrt(precisions[columns.start])
        spreads, axes = np.linalg.eigh(inverse[columns, columns] * unit**2)
        spreads, means = spreads.clip(1e-14, 1), axes.T @ (unit * mean[columns])
        scales = _PRIOR_SCALES[:, None] * nuisance.typical_variance / nuisance.variance
        snrs = scales * (1 / spreads - 1)
        evidence = ((means / spreads) ** 2 * scales / (1 + snrs) - np.log1p(snrs) / 2).sum(1)
        evidence[1:] -= _NUISANCE_NATS
        best = evidence.argmax()
        cost += (np.log1p(snrs[best]) + np.log(spreads)).sum() / 2 + _NUISANCE_NATS * (best > 0)
        nuisances[kind] = nuisance._replace(variance=nuisance.variance * scales[best, 0])
        precisions[columns] /= scales[best, 0]

        # A change of this prior is a low-rank update of the whole posterior (Woodbury).
        cross = (inverse[:, columns] * unit) @ axes
        updates = (1 / scales - 1) / (1 + (1 / scales - 1) * spreads)
        weights = np.exp((evidence - evidence[best]) / TEMPERATURE)
        weights[1:] /= len(_PRIOR_SCALES) / 4
        others, to_delays = updates[best] - updates, cross[:count].T
        squares = ((others * means) @ to_delays) ** 2 + others @ to_delays**2 / 2
        by_priors += np.maximum(weights @ squares / weights.sum(), 0)
        update = cross * updates[best]
        mean, inverse = mean - update @ means, inverse - update @ cross.T

    step = mean - values
    left = gram[-1, -1] - 2 * step @ gradient + step @ hessian @ step
    cost += left + precisions @ mean**2
    return Laplace(
        step, inverse / 2, nuisances, cost, left, inverse.diagonal()[:count] / 2 + by_priors
    )
