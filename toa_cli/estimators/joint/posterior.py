"""The Gaussian posterior about a fit, and the evidence for its model (Laplace's method)."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg import lapack

from toa_cli.estimators.joint.fit import Fit, Jacobian
from toa_cli.estimators.joint.problem import RIDGE, Problem

# A kind of error that is switched off keeps this share of its typical variance.
_OFF_SCALE = 1e-8
# These multiples of the typical variance are tried as priors.
_PRIOR_SCALES = np.append(_OFF_SCALE, np.logspace(-2, 2, 17))
# The model is nearly linear over this change in a path's delay and direction.
_LINEAR_SAMPLES, _LINEAR_COSINES = 0.3, 0.15
# Each path costs the logarithm of the number of such regions that it could lie in.
_NATS_PER_PATH = 4.0


class Posterior(NamedTuple):
    """Of the parameters in the order of the fit's Jacobian."""

    step: Float[np.ndarray, " parameters"]  # from the fit's values to the posterior mean
    covariance: Float[np.ndarray, "parameters parameters"]
    variances: dict[str, float]  # the prior of highest evidence, for each kind of hardware error
    cost: float  # minus the log evidence, without the noise's determinant
    residual_energy: float  # at the mean
    # What each delay's variance gains from the other priors that the window leaves possible.
    prior_uncertainty: Float[np.ndarray, " paths"]

    def switched_on(self, problem: Problem, kind: str) -> bool:
        """Whether the window shows that kind of hardware error."""
        return self.variances[kind] > np.sqrt(_OFF_SCALE) * problem.typical_variances[kind]


def white_posterior(problem: Problem, fit: Fit, jacobian: Jacobian) -> Posterior:
    """The posterior if the residual is white noise."""
    tuning = problem.tuning
    temperature = tuning.mimicked_error_temperature if problem.wall else tuning.error_temperature
    found = posterior(problem, fit, jacobian, jacobian.gram() / problem.noise, temperature)
    return found._replace(cost=found.cost + fit.residual.size * np.log(problem.noise))


def posterior(
    problem: Problem, fit: Fit, jacobian: Jacobian, gram: np.ndarray, temperature: float
) -> Posterior:
    """The posterior from `gram`, the inner products of the Jacobian once the noise is whitened.

    Each kind of hardware error in turn takes the prior variance of highest evidence, or is
    switched off. So a good receiver does not pay for the freedom that a bad one needs. The other
    choices still widen the delays' variances, weighted by their evidence at that `temperature`.
    """
    count, variances = len(fit.paths), dict(problem.variances)
    precisions, values = jacobian.penalties / problem.noise, jacobian.values
    precisions[: fit.paths.size] = 1 / (2 * _LINEAR_COSINES**2)
    precisions[:count] = 1 / (2 * _LINEAR_SAMPLES**2)
    hessian, gradient = gram[:-1, :-1], gram[-1, :-1]
    factor = lapack.dpotrf(hessian + np.diag(precisions + RIDGE * hessian.diagonal()), lower=1)[0]
    cost = np.log(factor.diagonal()).sum() - np.log(precisions).sum() / 2 + _NATS_PER_PATH * count
    root = lapack.dtrtri(factor, lower=1)[0]
    inverse = root.T @ root
    mean = values + inverse @ (gradient - precisions * values)

    prior_uncertainty = np.zeros(count)
    for kind, columns in problem.hardware_columns(fit).items():
        # In these coordinates the prior is the identity, and the posterior is diagonal.
        units = np.sqrt(precisions[columns])
        spreads, axes = np.linalg.eigh(inverse[columns, columns] * np.outer(units, units))
        spreads, means = spreads.clip(1e-14, 1), axes.T @ (units * mean[columns])
        scales = _PRIOR_SCALES[:, None] * problem.typical_variances[kind] / variances[kind]
        snrs = scales * (1 / spreads - 1)
        evidence = ((means / spreads) ** 2 * scales / (1 + snrs) - np.log1p(snrs) / 2).sum(1)
        evidence[1:] -= problem.tuning.hardware_error_nats
        best = evidence.argmax()
        cost += (np.log1p(snrs[best]) + np.log(spreads)).sum() / 2
        cost += problem.tuning.hardware_error_nats * (best > 0)
        variances[kind] *= scales[best, 0]
        precisions[columns] /= scales[best, 0]

        # A change of this prior is a low-rank update of the whole posterior (Woodbury).
        cross = (inverse[:, columns] * units) @ axes
        updates = (1 / scales - 1) / (1 + (1 / scales - 1) * spreads)
        weights = np.exp((evidence - evidence[best]) / temperature)
        weights[1:] /= len(_PRIOR_SCALES) / 4
        others, to_delays = updates[best] - updates, cross[:count].T
        squares = ((others * means) @ to_delays) ** 2 + others @ to_delays**2 / 2
        prior_uncertainty += np.maximum(weights @ squares / weights.sum(), 0)
        update = cross * updates[best]
        mean, inverse = mean - update @ means, inverse - update @ cross.T

    step = mean - values
    left = gram[-1, -1] - 2 * step @ gradient + step @ hessian @ step
    cost += left + precisions @ mean**2
    return Posterior(step, inverse / 2, variances, cost, left, prior_uncertainty)
