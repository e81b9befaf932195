"""Finding the paths: add the one that best matches the residual, adjust all, and repeat."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from toa_cli.estimators.joint.fit import Fit, energy
from toa_cli.estimators.joint.problem import MAX_MOVE, RIDGE, Problem


class _GainErrors(NamedTuple):
    """What a fit would find if the antennas' gains were set free."""

    explained: float  # of the residual's energy
    variance: float  # of the gains' errors


def find_paths(problem: Problem, max_paths: int) -> Fit | None:
    """Add paths while each explains enough. None if not even one does.

    The antennas' gains are set free once that promises far more than another path.
    """
    model, tuning, size = problem.model, problem.tuning, problem.early.size
    beams = problem.whitener @ model.responses(model.start_directions)
    beam_norms = np.linalg.norm(beams, axis=0)
    beams = (beams / beam_norms).conj().T.astype(np.complex64)
    waves = model.delay_terms(model.start_delays) @ model.series
    waves = (waves.conj().T / np.maximum(np.linalg.norm(waves, axis=1), 0.3)).astype(np.complex64)

    fit, residual, errors = None, problem.early, None
    paths, gains = np.zeros((0, 1 + len(model.axes))), np.zeros(0)
    shape = np.zeros(1 + len(model.filters))
    while len(paths) < max_paths:
        before = energy(residual)
        problem.noise = max(1, before / size)
        match = np.abs(beams @ residual.astype(np.complex64) @ waves)
        direction, delay = np.unravel_index(match.argmax(), match.shape)
        by_new_path = max(match[direction, delay] ** 2, len(residual) * problem.noise)
        free = _gain_errors(problem, fit) if fit and errors is None else _GainErrors(0, 0)
        if fit and free.explained > tuning.gain_error_advantage * by_new_path:
            problem.variances["gains"] = max(free.variance, problem.typical_variances["gains"])
            fit = fit._replace(antenna_errors=np.zeros(len(residual) + 2, complex))
            fit = refine(problem, problem.reweighted(fit), tolerance=2)
        else:
            start = np.append(model.start_delays[delay], model.start_directions[direction])
            paths = np.vstack([paths, start])
            gains = np.append(gains, match[direction, delay] / beam_norms[direction])
            larger = problem.evaluate(paths, shape, errors, problem.prior_precisions(paths, gains))
            larger = refine(problem, larger, 2, tuning.relative_tolerance)
            needed = tuning.new_path_nats * np.sqrt(max(larger.residual_energy / size, 1))
            if not before - larger.residual_energy > needed:
                break
            fit = larger
        paths, shape, errors = fit.paths, fit.pulse_shape, fit.antenna_errors
        residual, gains = fit.residual, fit.gains[: len(paths)]
    return fit


def refine(problem: Problem, fit: Fit, tolerance: float, relative_tolerance: float = 0) -> Fit:
    """Levenberg-Marquardt. It stops when a step gains less than `tolerance` nats plus the share
    `relative_tolerance` of the residual's energy above the noise.
    """
    damping, gram, moving = 1e-3, None, fit.paths.size
    for _ in range(problem.tuning.steps):
        if gram is None:
            jacobian = problem.jacobian(fit)
            gram = jacobian.gram()
        hessian, diagonal = gram[:-1, :-1].copy(), gram.diagonal()[:-1]
        loading = jacobian.penalties + RIDGE * diagonal
        loading[:moving] += damping * diagonal[:moving] + problem.noise / (2 * MAX_MOVE**2)
        hessian.flat[:: len(hessian) + 1] += loading
        gradient = gram[-1, :-1] - jacobian.penalties * jacobian.values
        moved = problem.moved(fit, lapack.dposv(hessian.T, gradient, lower=1, overwrite_a=1)[1])
        if not moved.cost < fit.cost:
            damping = max(20 * damping, 1e-3)
            continue
        gained, fit, gram, damping = fit.cost - moved.cost, moved, None, 0.15 * damping
        above_noise = max(fit.residual_energy - fit.residual.size, 0)
        if gained < tolerance * problem.noise + relative_tolerance * above_noise:
            break
    return fit


def _gain_errors(problem: Problem, fit: Fit) -> _GainErrors:
    """One Gauss-Newton step in the antennas' gains alone."""
    ideal, adjoint = fit.responses @ fit.waveforms, problem.whitener.conj().T
    hessian = (adjoint @ problem.whitener) * (ideal.conj() @ ideal.T)
    hessian.flat[:: len(hessian) + 1] += problem.noise / problem.tuning.worst_antenna_error**2
    gradient = ((adjoint @ fit.residual) * ideal.conj()).sum(1)
    errors = lapack.zposv(hessian, gradient)[1]
    return _GainErrors(np.vdot(gradient, errors).real, energy(errors) / len(errors))
