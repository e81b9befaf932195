"""From one window to its first path: fit each model, and weigh what they say."""

from typing import NamedTuple

import numpy as np

from toa_cli.estimators.base import Estimate, Status
from toa_cli.estimators.joint.background import Background
from toa_cli.estimators.joint.fit import Fit, energy
from toa_cli.estimators.joint.path_model import PathModel
from toa_cli.estimators.joint.posterior import Posterior, white_posterior
from toa_cli.estimators.joint.problem import Problem
from toa_cli.estimators.joint.search import find_paths, refine
from toa_cli.estimators.joint.single_path import single_path
from toa_cli.estimators.joint.tuning import Tuning
from toa_cli.estimators.joint.unresolved import DelayPosterior, with_scattering, without_scattering
from toa_cli.kernels.peak_search import SEARCH_SAMPLES

_ROUNDS = 2  # of choosing the hardware's priors and refitting
_STRONG_DB, _WEAK_DB = -10, -26  # beside the strongest early path
_CERTAIN = 0.15  # relative standard error of a weak path's gain
_EDGE = 0.1  # samples by which a path may lie outside [0, 2]
_TOO_EARLY = 0.3  # samples; behind a strong path so far before the search, none is the first
_TRUSTED_CELLS = 0.125  # largest standard error
_ABSURD_ERROR = 0.65  # RMS of the antennas' complex gains; 30 degrees and 2 dB give 0.55
_UNEXPLAINED = 0.01  # largest share of the early energy that may be left, beyond the noise
_SAME_DIRECTION = 0.05  # cosines
_TWO_DEVIATIONS = 0.9545  # the chance of a Gaussian to lie within them


class Hypothesis(NamedTuple):
    """One model of the room, and the first path under it."""

    delay: DelayPosterior
    cost: float  # minus the log of the model's evidence and its prior
    fit: Fit
    first: int  # the first path's index in the fit
    wall: bool
    scattering: bool


def first_path(
    model: PathModel, background: Background, tuning: Tuning, max_paths: int, window: np.ndarray
) -> Estimate | None:
    """None if no model fits the window, or none fixes the delay."""
    early = window @ model.basis
    whitener = background.whitener(window, early)
    plain, walled = (
        Problem(model, tuning, whitener, whitener @ early, wall) for wall in (False, True)
    )
    hypotheses, wall_cost = _hypotheses(plain, max_paths, 0)
    if wall_cost is not None and len(model.axes) < 3:  # with depth, an image has its own direction
        hypotheses += _hypotheses(walled, round(tuning.wall_paths * max_paths + 0.25), wall_cost)[0]
    if not hypotheses:
        return None

    best = min(hypotheses, key=lambda hypothesis: hypothesis.cost)
    delay, std_error = best.delay.mean, _std_error(hypotheses, best, tuning)
    single = single_path(plain, delay)
    ratio = tuning.single_path_ratio_with_wall if best.wall else tuning.single_path_ratio
    share = 1 / (1 + (single.variance / (ratio * best.delay.variance)) ** 2)
    if share > 0:
        delay += share * (single.delay - delay)
        # Both have the same noise, so their mean is no more certain than the better one.
        std_error = share * np.sqrt(single.variance) + (1 - share) * std_error
    if not std_error < _TRUSTED_CELLS * model.cell:
        return None
    angles = model.angles(best.fit.paths[best.first, 1:])
    return Estimate(np.clip(delay, 0, SEARCH_SAMPLES), Status.OK, std_error, *angles)


def _std_error(hypotheses: list[Hypothesis], best: Hypothesis, tuning: Tuning) -> float:
    """Half the distance from the best delay that holds the truth as often as two standard errors
    should, over all models. Evidence counts for less where scattering is in question, since that
    model is a rough one.
    """
    radii = np.sqrt(best.delay.variances.min()) * np.logspace(0, 3, 46)
    weights, chances = [], []
    for hypothesis in hypotheses:
        rough = best.scattering or hypothesis.scattering
        temperature = tuning.scattering_temperature if rough else tuning.wall_temperature
        weights.append(np.exp((best.cost - hypothesis.cost) / temperature))
        chances.append(hypothesis.delay.chance_within(radii, best.delay.mean))
    return np.interp(_TWO_DEVIATIONS, np.average(chances, 0, weights), radii) / 2


def _hypotheses(
    problem: Problem, max_paths: int, prior_cost: float
) -> tuple[list[Hypothesis], float | None]:
    """The first path of one fit, without scattering and with. Also the nats that a wall would have
    to explain, or None if one is not worth trying.
    """
    fit, tuning = find_paths(problem, max_paths), problem.tuning
    if fit is None:
        return [], None
    for done in range(_ROUNDS + 1):
        fit = problem.reweighted(fit)
        jacobian = problem.jacobian(fit)
        white = white_posterior(problem, fit, jacobian)
        if done == _ROUNDS or (done and _same(white.variances, problem.variances)):
            break
        problem.variances = white.variances
        fit = refine(problem, problem.reweighted(fit), tolerance=0.2)

    first = _earliest_credible(fit, white)
    if not _explains_window(problem, fit):
        return [], None
    if first is None:
        return [], tuning.wall_nats
    delays = [without_scattering(problem, fit, jacobian, white, first)]
    if len(fit.paths) >= tuning.scattering_trial_paths:
        delays.append(with_scattering(problem, fit, jacobian, first))
    hypotheses = [
        Hypothesis(delay, delay.parameters.cost + prior_cost, fit, first, problem.wall, index > 0)
        for index, delay in enumerate(delays)
        if delay.variances.min() > 0 and np.isfinite(delay.variance + delay.parameters.cost)
    ]
    best = min(hypotheses, key=lambda hypothesis: hypothesis.cost, default=None)
    return hypotheses, best and _wall_cost(problem, best)


def _wall_cost(problem: Problem, found: Hypothesis) -> float | None:
    """The nats that a wall must explain, or None if nothing in this fit hints at one.

    A fit without a wall takes a path and its image for a filter, for two paths from one direction,
    or for one path of uncertain delay. Images can also mimic a plain droop or scattering. Those
    are commoner, so against them a wall must explain more.
    """
    tuning, cell, paths = problem.tuning, problem.model.cell, found.fit.paths
    droop, ripple = (found.delay.parameters.switched_on(problem, k) for k in ("droop", "ripple"))
    if found.scattering:
        return tuning.wall_nats + tuning.overfit_nats if droop or ripple else None
    apart = np.abs(paths - paths[found.first])
    paired = (apart[:, 0] < cell / 2) & (apart[:, 1:].max(1) < _SAME_DIRECTION)
    uncertain = found.delay.variance > (tuning.wall_trial_error * cell) ** 2
    if droop or ripple or paired.sum() > 1 or uncertain:
        return tuning.wall_nats + tuning.wall_over_droop_nats * (droop and not ripple)
    return None


def _explains_window(problem: Problem, fit: Fit) -> bool:
    """A wrong array leaves much unexplained, or is half explained by absurd gain errors."""
    excess, errors = fit.residual_energy - 2 * fit.residual.size, fit.antenna_errors
    absurd = errors is not None and np.mean(np.abs(errors[:-2]) ** 2) > _ABSURD_ERROR**2
    return excess < (0 if absurd else _UNEXPLAINED * energy(problem.early))


def _same(new: dict[str, float], old: dict[str, float]) -> bool:
    return all(1 / 2 < new[kind] / old[kind] < 2 for kind in new)


def _earliest_credible(fit: Fit, white: Posterior) -> int | None:
    """A path is credible if it is strong, or weak but certain."""
    delays, gains = fit.paths[:, 0], np.abs(fit.gains[: len(fit.paths)])
    variances = white.covariance.diagonal()[fit.paths.size :][: 2 * len(fit.gains)]
    certain = variances.reshape(2, -1).mean(0)[: len(gains)] < (_CERTAIN * gains) ** 2
    strongest = np.where(delays < SEARCH_SAMPLES + 0.5, gains, 0).max()
    strong, visible = (gains > 10 ** (db / 20) * strongest for db in (_STRONG_DB, _WEAK_DB))
    if (strong & (delays < -_TOO_EARLY)).any():
        return None
    credible = (strong | visible & certain) & (delays > -_EDGE) & (delays < SEARCH_SAMPLES + _EDGE)
    return int(np.where(credible, delays, np.inf).argmin()) if credible.any() else None
