"""The greedy search for paths, and the Levenberg-Marquardt solver that adjusts them."""

import numpy as np
from scipy.linalg import lapack

from toa_cli.fitting.problem import RIDGE, Fit, Parameters, Problem

MAX_MOVE = 0.3  # of a delay in samples, or of a direction cosine, in one step
_STEPS = 5
# A step gains little if that is less than so many nats plus this share of the residual's energy
# above the noise.
_SEARCH_TOLERANCE, _FINAL_TOLERANCE = (2.0, 0.1), (0.2, 0.0)


def find_paths(problem: Problem, max_paths: int, fit: Fit | None = None) -> Fit | None:
    """Extend the fit and adjust it, while that explains enough. None if not even one path does."""
    while fit is None or len(fit.paths) < max_paths:
        larger = refine(problem, problem.extended(fit))
        explained = (fit.residual_energy if fit else problem.energy) - larger.residual_energy
        if not explained > problem.new_path_nats * problem.noise(larger.residual_energy) ** 0.5:
            break
        fit = larger
    return fit


def refine(problem: Problem, start: Parameters, final: bool = False) -> Fit:
    """A few steps from `start`, until the next would gain little."""
    nats, share = _FINAL_TOLERANCE if final else _SEARCH_TOLERANCE
    fit = problem.evaluate(start)
    damping, gram, moving = 1e-3, None, fit.paths.size
    for _ in range(_STEPS):
        if gram is None:
            jacobian = problem.jacobian(fit)
            gram, penalties = jacobian.gram(), start.noise * jacobian.precisions
        hessian, diagonal = gram[:-1, :-1].copy(), gram.diagonal()[:-1]
        loading = penalties + RIDGE * diagonal
        loading[:moving] += damping * diagonal[:moving] + start.noise / (2 * MAX_MOVE**2)
        hessian.flat[:: len(hessian) + 1] += loading
        gradient = gram[-1, :-1] - penalties * jacobian.values
        step = lapack.dposv(hessian.T, gradient, lower=1, overwrite_a=1)[1]
        tried = problem.evaluate(moved(problem, fit.parameters, step))
        if not tried.cost < fit.cost:
            damping = max(20 * damping, 1e-3)
            continue
        # Where the step gained what a linear model predicts, another would gain little.
        surprise = abs(fit.cost - tried.cost - step @ gradient)
        fit, gram, damping = tried, None, 0.15 * damping
        if surprise < nats * start.noise + share * max(fit.residual_energy - fit.residual.size, 0):
            break
    return fit


def moved(problem: Problem, parameters: Parameters, step: np.ndarray) -> Parameters:
    """After a step in the Jacobian's parameters. That of the gains is dropped."""
    paths, nuisances, _, _ = parameters
    paths = paths + step[: paths.size].reshape(-1, len(paths)).T.clip(-MAX_MOVE, MAX_MOVE)
    paths[:, 0] = paths[:, 0].clip(*problem.subspace.delay_range)
    nuisances = {
        kind: nuisances[kind]._replace(values=nuisances[kind].values + step[columns])
        for kind, columns in nuisance_columns(parameters, len(step)).items()
    }
    return parameters._replace(paths=paths, nuisances=nuisances)


def nuisance_columns(parameters: Parameters, count: int) -> dict[str, slice]:
    """Where each kind lies among the Jacobian's `count` parameters."""
    start = count - sum(len(nuisance.values) for nuisance in parameters.nuisances.values())
    return {
        kind: slice(start, start := start + len(nuisance.values))
        for kind, nuisance in parameters.nuisances.items()
    }
