"""The models of the room that one window is fitted with, and the first path under each."""

from typing import NamedTuple

import numpy as np

from toa_cli.estimators.base import Status
from toa_cli.estimators.joint.fit import Fit, Jacobian, energy
from toa_cli.estimators.joint.mixture import Mixture
from toa_cli.estimators.joint.posterior import Posterior, white_posterior
from toa_cli.estimators.joint.problem import Problem
from toa_cli.estimators.joint.search import find_paths, refine
from toa_cli.estimators.joint.unresolved import with_scattering, without_scattering
from toa_cli.kernels.peak_search import SEARCH_SAMPLES

# The hardware's priors are chosen, and the paths refitted, at most so many times.
_PRIOR_UPDATES = 2
# Both levels are relative to the strongest early path.
_STRONG_PATH_DB, WEAKEST_PATH_DB = -10, -26
# A weak path is credible if its gain has a smaller relative standard error than this.
_MAX_WEAK_GAIN_ERROR = 0.15
# The first path may lie so many samples outside the search interval.
_SEARCH_MARGIN = 0.1
# If a strong path lies more samples than this ahead of the search, no later one is the first.
_MAX_STRONG_PATH_LEAD = 0.3
# No real array has a larger RMS error in its complex gains; 30 degrees and 2 dB give 0.55.
_MAX_ANTENNA_ERROR = 0.65
# A fit may leave this share of the early energy, beyond the noise.
_MAX_UNEXPLAINED_SHARE = 0.01
# Paths whose direction cosines differ by less count as coming from one direction.
_SAME_DIRECTION = 0.05


class Solution(NamedTuple):
    """A finished fit, with its posterior in white noise and the index of its first path."""

    problem: Problem
    fit: Fit
    jacobian: Jacobian
    white: Posterior
    first: int


class Hypothesis(NamedTuple):
    """One model of the room: with a wall or without, and with scattering or without."""

    solution: Solution
    scattering: bool
    delay: Mixture  # of the first path
    parameters: Posterior
    cost: float  # minus the log of the model's evidence and its prior

    @property
    def wall(self) -> bool:
        return self.solution.problem.wall

    @property
    def widens(self) -> bool:
        """Whether the room widens the first path's pulse."""
        return self.wall or self.scattering


def fit_hypotheses(plain: Problem, max_paths: int) -> list[Hypothesis] | Status:
    """Those that explain the window, or the cause if none does. `plain` has no wall."""
    tuning, solution = plain.tuning, _solve(plain, max_paths)
    if solution is Status.ARRAY_MISMATCH:
        return solution
    found = _hypotheses(solution, 0)
    cost = _wall_cost(likeliest(found)) if found else tuning.wall_nats
    if cost is not None and len(plain.model.axes) < 3:  # with depth, an image has its own direction
        walled = Problem(plain.model, tuning, plain.whitener, plain.early, wall=True)
        found += _hypotheses(_solve(walled, round(tuning.wall_paths * max_paths + 0.25)), cost)
    return found or Status.FALLBACK


def likeliest(hypotheses: list[Hypothesis]) -> Hypothesis:
    """The one of least cost."""
    return min(hypotheses, key=lambda hypothesis: hypothesis.cost)


def _solve(problem: Problem, max_paths: int) -> Solution | Status:
    """Find the paths, then choose the hardware's priors and refit until those settle."""
    fit = find_paths(problem, max_paths)
    if fit is None:
        return Status.FALLBACK
    for done in range(_PRIOR_UPDATES + 1):
        fit = problem.reweighted(fit)
        jacobian = problem.jacobian(fit)
        white = white_posterior(problem, fit, jacobian)
        if done == _PRIOR_UPDATES or (done and _same(white.variances, problem.variances)):
            break
        problem.variances = white.variances
        fit = refine(problem, problem.reweighted(fit), tolerance=0.2)
    if not _explains_window(problem, fit):
        return Status.ARRAY_MISMATCH
    first = _earliest_credible(fit, white)
    return Status.FALLBACK if first is None else Solution(problem, fit, jacobian, white, first)


def _hypotheses(solution: Solution | Status, prior_cost: float) -> list[Hypothesis]:
    """That fit without scattering and, if it has many paths, with."""
    if isinstance(solution, Status):
        return []
    problem, fit, jacobian, _, first = solution
    posteriors = {False: without_scattering(*solution)}
    if len(fit.paths) >= problem.tuning.scattering_trial_paths:
        posteriors[True] = with_scattering(problem, fit, jacobian, first)
    return [
        Hypothesis(solution, scattering, delay, parameters, parameters.cost + prior_cost)
        for scattering, (delay, parameters) in posteriors.items()
        if delay.variances.min() > 0 and np.isfinite(delay.variance + parameters.cost)
    ]


def _wall_cost(found: Hypothesis) -> float | None:
    """The nats that a wall must explain, or None if nothing in this fit hints at one.

    A fit without a wall takes a path and its image for a filter, for two paths from one direction,
    or for one path of uncertain delay. Images can also mimic a plain droop or scattering. Those
    are commoner, so against them a wall must explain more.
    """
    problem, paths = found.solution.problem, found.solution.fit.paths
    tuning, cell = problem.tuning, problem.model.cell
    droop, ripple = (found.parameters.switched_on(problem, k) for k in ("droop", "ripple"))
    if found.scattering:
        return tuning.wall_nats + tuning.overfit_nats if droop or ripple else None
    apart = np.abs(paths - paths[found.solution.first])
    paired = (apart[:, 0] < cell / 2) & (apart[:, 1:].max(1) < _SAME_DIRECTION)
    uncertain = found.delay.variance > (tuning.wall_trial_error * cell) ** 2
    if droop or ripple or paired.sum() > 1 or uncertain:
        return tuning.wall_nats + tuning.wall_over_droop_nats * (droop and not ripple)
    return None


def _explains_window(problem: Problem, fit: Fit) -> bool:
    """A wrong array leaves much unexplained, or is half explained by absurd gain errors."""
    excess, errors = fit.residual_energy - 2 * fit.residual.size, fit.antenna_errors
    absurd = errors is not None and np.mean(np.abs(errors[:-2]) ** 2) > _MAX_ANTENNA_ERROR**2
    return excess < (0 if absurd else _MAX_UNEXPLAINED_SHARE * energy(problem.early))


def _same(new: dict[str, float], old: dict[str, float]) -> bool:
    return all(1 / 2 < new[kind] / old[kind] < 2 for kind in new)


def _earliest_credible(fit: Fit, white: Posterior) -> int | None:
    """A path is credible if it is strong, or weak but certain."""
    delays, gains = fit.paths[:, 0], np.abs(fit.gains[: len(fit.paths)])
    variances = white.covariance.diagonal()[fit.paths.size :][: 2 * len(fit.gains)]
    certain = variances.reshape(2, -1).mean(0)[: len(gains)] < (_MAX_WEAK_GAIN_ERROR * gains) ** 2
    strongest = np.where(delays < SEARCH_SAMPLES + 0.5, gains, 0).max()
    strong, visible = (
        gains > 10 ** (db / 20) * strongest for db in (_STRONG_PATH_DB, WEAKEST_PATH_DB)
    )
    if (strong & (delays < -_MAX_STRONG_PATH_LEAD)).any():
        return None
    credible = (
        (strong | visible & certain)
        & (delays > -_SEARCH_MARGIN)
        & (delays < SEARCH_SAMPLES + _SEARCH_MARGIN)
    )
    return int(np.where(credible, delays, np.inf).argmin()) if credible.any() else None
