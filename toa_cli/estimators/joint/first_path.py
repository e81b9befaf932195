"""From the fitted models to one delay, and a standard error that allows for their errors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from toa_cli.estimators.base import Estimate, Status
from toa_cli.estimators.joint.hypotheses import (
    WEAKEST_PATH_DB,
    Hypothesis,
    fit_hypotheses,
    likeliest,
)
from toa_cli.estimators.joint.mixture import Mixture
from toa_cli.estimators.joint.problem import Problem
from toa_cli.estimators.joint.single_path import single_path
from toa_cli.estimators.joint.unresolved import HIDDEN_DELAY_CELLS, earlier_path_evidence
from toa_cli.kernels.peak_search import SEARCH_SAMPLES

# With a larger standard error, the method falls back.
_MAX_STD_ERROR_CELLS = 0.25
# With a larger standard error, the single path does not tell where the pulse's centre is.
_MAX_CENTRE_ERROR_CELLS = 0.05
# A fitted path that is not credible may still be the first, if it is no further ahead than this.
_MAX_REJECTED_LEAD_CELLS = 0.5


class _Timing(NamedTuple):
    """In samples."""

    delay: float
    std_error: float


def first_path(plain: Problem, max_paths: int, by_paths: Callable[[], Estimate]) -> Estimate:
    """`plain` is the window's problem without a wall. `by_paths` runs the method `paths` on it."""
    hypotheses = fit_hypotheses(plain, max_paths)
    if isinstance(hypotheses, Status):
        return _fallback(by_paths(), hypotheses)
    model, tuning, best = plain.model, plain.tuning, likeliest(hypotheses)
    timing, other = _over_models(plain, hypotheses), None
    if best.scattering or timing.std_error > tuning.paths_from_error * model.cell:
        other = by_paths()
        timing = _with_paths(timing, other, best)
    if best.scattering:
        timing = _unless_resolved(timing, best)
    std_error = _with_earlier_paths(timing, best).std_error(timing.delay)
    if not std_error < _MAX_STD_ERROR_CELLS * model.cell:
        return _fallback(other or by_paths(), Status.UNCERTAIN)
    angles = model.angles(best.solution.fit.paths[best.solution.first, 1:])
    return Estimate(np.clip(timing.delay, 0, SEARCH_SAMPLES), Status.OK, std_error, *angles)


def _fallback(other: Estimate, cause: Status) -> Estimate:
    return Estimate(other.delay, cause, other.std_error if other.status == Status.OK else np.nan)


def _over_models(plain: Problem, hypotheses: list[Hypothesis]) -> _Timing:
    """The likeliest model's delay, with a standard error from all models and the single path.

    A wall and scattering widen the pulse behind the path, and a filter widens it on both sides.
    One window hardly tells which it was. If it was the filter, the truth is the pulse's centre,
    which is where the single path lies.
    """
    tuning, best = plain.tuning, likeliest(hypotheses)
    parts, widened = [], 0.0
    for hypothesis in hypotheses:
        scattering = best.scattering or hypothesis.scattering
        temperature = tuning.scattering_temperature if scattering else tuning.wall_temperature
        weight, part = np.exp((best.cost - hypothesis.cost) / temperature), hypothesis.delay
        if best.widens and hypothesis.widens:
            part = part._replace(variances=part.variances * tuning.approximate_model_error**2)
            widened += weight
        parts.append((weight, part))
    delay, mixture = best.delay.mean, Mixture.of(parts)
    single = single_path(plain, delay)
    if not np.isfinite(single.delay + single.variance):
        return _Timing(delay, mixture.std_error(delay))

    useful = 1 / (1 + (single.variance / (_MAX_CENTRE_ERROR_CELLS * plain.model.cell) ** 2) ** 2)
    by_filter = tuning.filter_chance * useful * widened / sum(weight for weight, _ in parts)
    mixture = Mixture.of([(1 - by_filter, mixture), (by_filter, Mixture.gaussian(*single))])
    if best.scattering:
        delay += by_filter * (single.delay - delay)
    ratio = tuning.single_path_ratio_with_wall if best.wall else tuning.single_path_ratio
    share = 1 / (1 + (single.variance / (ratio * best.delay.variance)) ** 2)
    # Both have the same noise, so their mean is no more certain than the better one.
    std_error = share * np.sqrt(single.variance) + (1 - share) * mixture.std_error(delay)
    return _Timing(delay + share * (single.delay - delay), std_error)


def _with_paths(timing: _Timing, other: Estimate, best: Hypothesis) -> _Timing:
    """Averaged with the delay of `paths`, whose errors have other causes.

    The weights are the inverse variances. Among scattering, neither model is exact and that is
    all. Otherwise the weight of `paths` fades where the joint fit is precise, or where the two lie
    far apart, as when `paths` takes a filter's precursor for a path. If it found an earlier path,
    two standard errors still reach that.
    """
    if other.status != Status.OK:
        return timing
    apart, variance = other.delay - timing.delay, timing.std_error**2
    weight = variance / (variance + other.std_error**2)
    if not best.scattering:
        tuning, cell = best.solution.problem.tuning, best.solution.problem.model.cell
        weight *= 1 - (tuning.paths_from_error * cell) ** 2 / variance
        weight /= 1 + (apart / (tuning.paths_reach * timing.std_error)) ** 4
    return _Timing(timing.delay + weight * apart, np.hypot(timing.std_error, min(apart, 0) / 2))


def _unless_resolved(averaged: _Timing, best: Hypothesis) -> _Timing:
    """The scattering model's own delay, as far as that model resolves the first path.

    Scattering well behind the first path hardly moves it. The estimates that were averaged in
    would then only add the bias of an echo that they cannot resolve.
    """
    problem = best.solution.problem
    limit = problem.tuning.resolved_error * problem.model.cell
    resolved = 1 / (1 + (best.delay.variance / limit**2) ** 3)
    return averaged._replace(delay=averaged.delay + resolved * (best.delay.mean - averaged.delay))


def _with_earlier_paths(timing: _Timing, best: Hypothesis) -> Mixture:
    """The first arrival, if a weak path may precede the one that was timed.

    A clear direct path is the shortest, and so as a rule the strongest. If another path is
    stronger, the link is likely obstructed, and what was timed may be the floor bounce.
    """
    problem, fit, first = best.solution.problem, best.solution.fit, best.solution.first
    tuning, cell = problem.tuning, problem.model.cell
    delays, gains = fit.paths[:, 0], np.abs(fit.gains[: len(fit.paths)])
    together = np.abs(delays - delays[first]) < HIDDEN_DELAY_CELLS[0] * cell
    excess_db = 20 * np.log10(gains[~together].max(initial=1e-300) / gains[together].max())
    prior = tuning.earlier_odds + tuning.obstructed_odds * expit(excess_db / tuning.obstructed_db)
    evidence = earlier_path_evidence(*best.solution) ** (1 / tuning.earlier_temperature)
    # That evidence assumes white noise, and so mistakes scattering for such a path.
    most = 1 if best.scattering else tuning.earlier_most_evidence
    hidden = prior * np.minimum(evidence, most) / len(evidence)

    ahead = (delays < delays[first]) & (delays > timing.delay - _MAX_REJECTED_LEAD_CELLS * cell)
    rejected = delays[ahead & (gains > 10 ** (WEAKEST_PATH_DB / 20) * gains.max())]
    odds = np.concatenate([[1], hidden, np.full(len(rejected), prior * tuning.rejected_evidence)])
    means = np.concatenate([[timing.delay], timing.delay - cell * HIDDEN_DELAY_CELLS, rejected])
    return Mixture(odds / odds.sum(), means, np.full(len(odds), timing.std_error**2))
