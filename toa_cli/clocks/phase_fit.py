"""The clock model of `kalman`, fitted to time errors with outliers and steps.

One test decides both. The smoother gives the outlier, phase step and rate step that each row
implies, given all the others. The significant ones enter the model, and the rest leave it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage, special

from toa_cli.clocks import kalman
from toa_cli.clocks.kalman import LEFT_OUT, PHASE_STEP, RATE_STEP, NoiseFit, Record, State
from toa_cli.clocks.outliers import local_rates, tolerance
from toa_cli.clocks.results import ClockStep
from toa_cli.clocks.rounding import Rounding

_FALSE_ALARM_PROBABILITY = 1e-3  # of each kind, in a whole record
_LEAST_RUN = 3  # rows between steps; fewer cannot be told from outliers
_FEW_ROWS = 30
_MOST_ROUNDS = 12
_SETTLED_SHARE = 1e-4  # of the rows; so few more outliers do not move the fit
_WORTH_A_TRIAL = 3.0  # standard errors


@dataclass(frozen=True)
class PhaseFit:
    """Arrays hold the rows used. Standard errors are NaN if too few rows show the noise."""

    rows: np.ndarray
    steps: dict[int, ClockStep]  # by the row after each
    rate: float  # the mean, up to the first step of the rate
    rate_std_error: float  # twice this covers the wander about that mean
    start_s: float  # the phase at time 0
    start_std_error_s: float
    jitter_s: float
    is_alternative: bool
    rates: np.ndarray
    rate_std_errors: np.ndarray
    residuals_s: np.ndarray  # about straight lines between the steps
    white_s: np.ndarray  # about the smoothed phase

    def summary(self, times_s: np.ndarray, left_out: dict[str, int]) -> dict[str, Any]:
        """The fields that every `Clock` has. `times_s` are those to report, for all rows."""
        return {
            "drift_ppm": 1e6 * self.rate,
            "drift_std_error_ppm": 1e6 * self.rate_std_error,
            "jitter_s": self.jitter_s,
            "rows_used": len(self.rows),
            "left_out": left_out | {"off the clock's track": len(times_s) - len(self.rows)},
            "steps": tuple(replace(s, time_s=float(times_s[i])) for i, s in self.steps.items()),
        }


def fit_phase(
    times_s: np.ndarray,
    errors_s: np.ndarray,
    rounding: Rounding,
    alternatives: Sequence[tuple[np.ndarray, np.ndarray]] = (),
    ambiguity_s: float = math.inf,
) -> PhaseFit:
    """Fit errors at increasing times, or one of `alternatives` (errors and their variances) if
    that is much likelier or needs fewer steps.

    Errors are known only modulo `ambiguity_s`, so the phase is left free after a gap across which
    it cannot be predicted well within that.
    """
    used, steps = _screen(times_s, errors_s, rounding.tick_s)
    record, floor = Record(times_s, errors_s, np.where(used, 1, LEFT_OUT), steps), rounding.variance
    test = _settled(record, np.ones(len(used)), floor, ambiguity_s)
    if alternatives:
        used, steps = test.record.variances < LEFT_OUT, test.record.steps
        records = [Record(times_s, e, np.where(used, v, LEFT_OUT), steps) for e, v in alternatives]
        plain, *fits = (fit.deviance for fit in kalman.fit_noise([test.record, *records], floor))
        best = int(np.argmin(fits))
        likelier = fits[best] < plain + 2 * math.log(_FALSE_ALARM_PROBABILITY)
        if likelier or steps.any():
            other = _settled(records[best], alternatives[best][1], floor, ambiguity_s)
            if likelier or np.count_nonzero(other.record.steps) < np.count_nonzero(steps):
                return other.fit(ambiguity_s, is_alternative=True)
    return test.fit(ambiguity_s, is_alternative=False)


def _settled(
    record: Record, variances: np.ndarray, floor: float, ambiguity: float
) -> "_ResidualTest":
    """Revise a record until the test finds nothing more to change."""
    screened = record
    for _ in range(_MOST_ROUNDS):
        test = _ResidualTest(record, kalman.fit_noise([record], floor)[0], variances, floor)
        revised = test.revised(ambiguity) or test.with_hidden_step(ambiguity)
        if revised is None:
            break
        record = revised
    if not _are_crowded(test.record.steps, 1):
        return test
    gross = screened.steps * (test.record.steps > 0)
    record = screened._replace(steps=gross * (not _are_crowded(gross, _LEAST_RUN)))
    return _ResidualTest(record, kalman.fit_noise([record], floor)[0], variances, floor)


def _are_crowded(steps: np.ndarray, allowed: int) -> bool:
    """Steps on each other's heels, as of a settling servo, are better taken for wander."""
    runs = np.diff(np.flatnonzero(steps), prepend=0)
    return bool(np.sum(runs < 2 * _LEAST_RUN) > max(allowed, len(runs) / 4))


def _screen(times: np.ndarray, errors: np.ndarray, tick: float) -> tuple[np.ndarray, np.ndarray]:
    """The rows and steps to start from, so that gross faults cannot pass for noise."""
    used, steps = np.ones(len(times), bool), np.zeros(len(times), int)
    if len(times) < 2 * _LEAST_RUN:
        return used, steps
    gaps, changes = np.diff(times), np.diff(errors)
    limit = tolerance(np.diff(changes / gaps) * np.minimum(gaps[1:], gaps[:-1]), len(times), tick)
    level = errors - np.r_[0, np.cumsum(local_rates(times, errors) * gaps)]
    run = np.r_[0, np.cumsum(np.abs(np.diff(level)) > limit)]
    rows = np.flatnonzero(np.bincount(run)[run] >= _LEAST_RUN)
    if len(rows) > len(times) / 4:
        used[:], used[rows] = False, True
        steps[rows[1:]] = PHASE_STEP * (np.abs(np.diff(level[rows])) > limit)
    return used, steps


class _ResidualTest:
    """A smoothed record, and the sum of squares that each possible fault explains."""

    def __init__(self, record: Record, fit: NoiseFit, variances: np.ndarray, floor: float) -> None:
        self.record, self.variances, self.floor = record, variances, floor
        _, self.noise, self.widening = fit
        smoothed = kalman.smooth(record, self.noise)
        self.state, other, self.past, self.future, self.squares, self.freedom = smoothed
        self.scale = max(self.squares / self.freedom, floor) if self.freedom else math.nan
        self.rows = np.flatnonzero(record.variances < LEFT_OUT)
        _, self.jump, self.jump_variance = kalman.fuse(self.past, self.future)
        self.change = self.future.rate - self.past.rate
        self.change_variance = self.future.rate_variance + self.past.rate_variance
        self.by_outlier = (record.errors - other.phase) ** 2 / (other.phase_variance + variances)
        self.by_jump = self.jump**2 / self.jump_variance
        self.by_change = self.change**2 / self.change_variance
        tail = _FALSE_ALARM_PROBABILITY / len(variances) / 2
        limit = special.stdtrit(max(self.freedom - 1, 1), tail) ** 2
        self.to_stay = special.stdtrit(max(self.freedom, 1), tail) ** 2 * self.scale
        # A fault that is not yet in the model must be judged by the scale without it.
        self.to_enter = limit * max(self.squares / (self.freedom - 1 + limit), floor)

    def _step_gains(self, least: float) -> np.ndarray:
        """(2, rows used): what a new step of the phase, or of the rate, explains if significant."""
        steps = np.diff(np.cumsum(self.record.steps)[self.rows], prepend=0)
        edges = np.r_[True, steps[1:] > 0, True]
        free = ~ndimage.maximum_filter1d(edges, 2 * _LEAST_RUN - 1)[:-1]
        jump, change = self.by_jump[self.rows] * free, self.by_change[self.rows]
        change = change * (free | (self.record.steps[self.rows] == PHASE_STEP))
        return np.array([jump * (jump > least), (jump + change) * (change > least)])

    def revised(self, ambiguity: float) -> Record | None:
        """Without the faults that are not significant, and with the likeliest of each cluster of
        new ones. None if that changes next to nothing.
        """
        old = self.record
        uncounted = 4 * self.to_stay * self.jump_variance > ambiguity**2
        steps = PHASE_STEP * ((old.steps > 0) & ((self.by_jump > self.to_stay) | uncounted))
        steps[(old.steps == RATE_STEP) & (self.by_change > self.to_stay)] = RATE_STEP
        left_out = (old.variances == LEFT_OUT) & (self.by_outlier > self.to_stay)
        outlier = self.by_outlier[self.rows]
        gains = np.vstack([outlier * (outlier > self.to_enter), self._step_gains(self.to_enter)])
        clusters, _ = ndimage.label(gains.any(0) & (self.freedom > 1))
        for (cluster,) in ndimage.find_objects(clusters):
            kind, place = divmod(int(gains[:, cluster].argmax()), cluster.stop - cluster.start)
            row = self.rows[cluster][place]
            left_out[row], steps[row] = kind == 0, kind or steps[row]
        variances = np.where(left_out, LEFT_OUT, self.variances)
        if (steps == old.steps).all() and np.mean(variances != old.variances) <= _SETTLED_SHARE:
            return None
        return old._replace(variances=variances, steps=steps)

    def with_hidden_step(self, ambiguity: float) -> Record | None:
        """With a step that was taken for frequency noise, if its Bayes factor is large enough."""
        trials, penalties = [self.record], [0.0]
        for kind, gains in enumerate(self._step_gains(_WORTH_A_TRIAL**2 * self.scale), 1):
            if gains.any():
                row, steps = self.rows[gains.argmax()], self.record.steps.copy()
                sizes = (self.jump, self.jump_variance), (self.change, self.change_variance)
                priors = [size[row] ** 2 + self.scale * variance[row] for size, variance in sizes]
                odds = len(steps) / math.sqrt(_FALSE_ALARM_PROBABILITY)
                penalties.append(np.log(priors[steps[row] : kind]).sum() + 2 * math.log(odds))
                steps[row] = kind
                trials.append(self.record._replace(steps=steps))
        if len(trials) == 1:
            return None
        fits = kalman.fit_noise(trials, self.floor)
        if best := int(np.argmin(np.add([fit.deviance for fit in fits], penalties))):
            sharper = _ResidualTest(self.record, fits[best], self.variances, self.floor)
            return sharper.revised(ambiguity)
        return None

    def fit(self, ambiguity: float, is_alternative: bool) -> PhaseFit:
        rows, state, times = self.rows, self.state, self.record.times
        gaps, rates = np.gradient(times), state.rate
        stretch = np.cumsum(self.record.steps == RATE_STEP)
        means = (np.bincount(stretch, gaps * rates) / np.bincount(stretch, gaps))[stretch]
        segment = np.cumsum(self.record.steps > 0)[rows]
        residuals = (self.record.errors - means * times)[rows]
        residuals -= (np.bincount(segment, residuals) / np.bincount(segment).clip(1))[segment]
        start = State(*kalman.predict(tuple(part[0] for part in state), -times[0], self.noise))
        # With few rows, Student's t makes two standard errors hold as often as they usually do.
        few = self.freedom < _FEW_ROWS
        student = special.stdtrit(self.freedom, special.ndtr(2)) / 2 if few else 1
        variances = np.array([start.phase_variance, start.rate_variance])
        start_error, rate_error = student * self.widening * np.sqrt(self.scale * variances)
        start_error *= max(1, math.sqrt(self.by_outlier[rows[0]] / self.scale) / 2)  # a rough start
        wander = np.abs(rates - means)[stretch == 0].max()
        between_rows = 1 + self.noise.white_frequency * np.median(gaps) / 2
        return PhaseFit(
            rows,
            {i: self._step(i, ambiguity) for i in np.flatnonzero(self.record.steps).tolist()},
            float(means[0]),
            float(rate_error + wander / 2),
            float(start.phase),
            float(start_error),
            math.sqrt(self.squares / self.freedom * between_rows) if self.freedom else math.nan,
            is_alternative,
            rates[rows],
            np.sqrt(self.scale * state.rate_variance[rows]),
            residuals,
            (self.record.errors - state.phase)[rows],
        )

    def _step(self, row: int, ambiguity: float) -> ClockStep:
        time = self.record.times[row]
        if self.record.steps[row] == PHASE_STEP:
            if self.by_jump[row] <= self.to_stay and ambiguity < math.inf:
                return ClockStep(time, None, None)
            std_error = math.sqrt(self.scale * self.jump_variance[row])
            return ClockStep(time, float(self.jump[row]), std_error)
        past, future = (State(*(part[row] for part in side)) for side in (self.past, self.future))
        # The jump is whatever a change of rate, somewhere between the two rows, does not explain.
        change, gap = float(self.change[row]), time - self.record.times[row - 1]
        explained = abs(change) * gap / 2
        jump = float(future.phase - past.phase - change * gap / 2)
        variance = past.phase_variance + future.phase_variance
        stepped = abs(jump) > explained + math.sqrt(self.to_stay * variance)
        std_error = math.sqrt(self.scale * variance + stepped * explained**2 / 3)
        change_error_ppm = 1e6 * math.sqrt(self.scale * self.change_variance[row])
        return ClockStep(time, jump if stepped else 0.0, std_error, 1e6 * change, change_error_ppm)
