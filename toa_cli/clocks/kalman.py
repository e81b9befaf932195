"""The two-state clock model: its Kalman filter, smoother and restricted likelihood.

    time error = phase + white phase noise
    d phase    = rate dt + white frequency noise
    d rate     = random-walk frequency noise

Variances are in units of the white phase noise's. A covariance is kept in its UD factors, so that
a diffuse start, a step or a row left out is merely a huge variance, and costs no digits.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

PHASE_STEP, RATE_STEP = 1, 2  # a step of the rate frees the phase too
LEFT_OUT = 1e100  # the variance of such a row
_DIFFUSE = 1e60
_GRID_RATIO = 2
_PARSIMONY = 0.5  # the deviance that a kind of frequency noise must save
_BLOCK_GROUPS, _BLOCKS_IN_GROUP = 12, 48


class Record(NamedTuple):
    """A clock's time errors at increasing times. Each field has one value a row."""

    times: np.ndarray
    errors: np.ndarray
    variances: np.ndarray
    steps: np.ndarray  # just before the row: 0, PHASE_STEP or RATE_STEP

    def reversed(self) -> "Record":
        times, errors, variances, steps = (column[::-1] for column in self)
        return Record(times, errors, variances, np.roll(steps, 1))


class ProcessNoise(NamedTuple):
    """The variance that a second adds to each state."""

    white_frequency: Any
    random_walk_frequency: Any


class State(NamedTuple):
    """A Gaussian belief about the clock, in floats or arrays."""

    phase: Any
    rate: Any
    rate_variance: Any
    lever: Any  # the regression of the phase on the rate
    conditional_variance: Any  # of the phase, given the rate

    @property
    def phase_variance(self) -> Any:
        return self.conditional_variance + self.lever**2 * self.rate_variance


_UNKNOWN = (0.0, 0.0, _DIFFUSE, 0.0, _DIFFUSE)


def predict(state: tuple, interval: Any, noise: ProcessNoise, step: Any = 0) -> tuple:
    """The state `interval` later, or earlier. The rate's whole change may be put at half time."""
    phase, rate, rate_variance, lever, variance = state
    white, walk = noise
    length = abs(interval)
    change = walk * length + _DIFFUSE * (step == RATE_STEP)
    lever, total = lever + interval / 2, rate_variance + change
    share = rate_variance / total
    variance = variance + (white + walk * (length * length / 12)) * length + _DIFFUSE * (step > 0)
    variance = variance + lever * lever * share * change
    return phase + rate * interval, rate, total, lever * share + interval / 2, variance


def _update(state: tuple, error: Any, noise_variance: Any) -> tuple:
    phase, rate, rate_variance, lever, variance = state
    covariance, given_rate = lever * rate_variance, variance + noise_variance
    total = given_rate + lever * covariance
    innovation, share = (error - phase) / total, noise_variance / given_rate
    phase = phase + (variance + lever * covariance) * innovation
    rate = rate + covariance * innovation
    return phase, rate, rate_variance * given_rate / total, lever * share, variance * share


def fuse(past: State, future: State) -> tuple[State, np.ndarray, np.ndarray]:
    """Two independent beliefs in one; and the phase's jump between them, with its variance."""
    weight = future.rate_variance / (past.rate_variance + future.rate_variance)
    rate = future.rate + weight * (past.rate - future.rate)
    rate_variance, levers = weight * past.rate_variance, past.lever - future.lever
    before, after = (side.phase + side.lever * (rate - side.rate) for side in (past, future))
    variances = past.conditional_variance + future.conditional_variance
    jump, jump_variance = after - before, variances + levers**2 * rate_variance
    change = rate_variance * levers * jump / jump_variance
    of_future, of_past = (side.conditional_variance / variances for side in (past, future))
    lever = of_past * past.lever + of_future * future.lever
    phase = of_past * before + of_future * after + lever * change
    rate_variance = rate_variance * variances / jump_variance
    fused = State(phase, rate + change, rate_variance, lever, of_past * past.conditional_variance)
    return fused, jump, jump_variance


def _filter(record: Record, noise: ProcessNoise, start: tuple = _UNKNOWN) -> Iterator[tuple]:
    """The state at each row, from the rows before it."""
    intervals = np.diff(record.times, append=record.times[-1])
    columns = record.errors, record.variances, intervals, np.roll(record.steps, -1)
    state = start
    for error, variance, interval, step in zip(*(c.data for c in columns), strict=True):
        yield state
        state = predict(_update(state, error, variance), interval, noise, step)


class Smoothed(NamedTuple):
    """What the rows say about the clock at each row's time."""

    state: State
    without_row: State
    past: State  # from the earlier rows, were there no step just before this one
    future: State  # from this row and the later ones
    squares: float  # of the standardised innovations
    degrees_of_freedom: int


def smooth(record: Record, noise: ProcessNoise) -> Smoothed:
    """The two-filter smoother."""
    times, errors, variances, _ = record
    before, after = (
        State(*np.fromiter(_filter(rows, noise), (float, 5), len(times))[::order].T.copy())
        for rows, order in ((record, 1), (record.reversed(), -1))
    )
    without_row, total = fuse(before, after)[0], before.phase_variance + variances
    latest = tuple(np.roll(part, 1) for part in _update(before, errors, variances))
    return Smoothed(
        State(*_update(without_row, errors, variances)),
        without_row,
        State(*predict(latest, np.diff(times, prepend=times[0]), noise)),
        State(*_update(after, errors, variances)),
        float(np.sum((errors - before.phase) ** 2 / total)),
        int(np.sum(total < math.sqrt(_DIFFUSE))),
    )


class NoiseFit(NamedTuple):
    """The likeliest noise of a record."""

    deviance: float
    noise: ProcessNoise
    widening: np.ndarray  # of the first phase's and rate's errors, by the doubt about that noise


def fit_noise(records: list[Record], least_scale: float) -> list[NoiseFit]:
    """The deviance and the noise of each of several readings of the same rows, from a grid.

    The white phase noise's variance is profiled out, but is at least `least_scale`. A long record
    is averaged in blocks of all lengths, which keeps every time scale at a fixed cost.
    """
    times = records[0].times
    count, span, gap = len(times), times[-1] - times[0], np.median(np.diff(times))
    axes = (
        np.r_[0, np.exp(np.arange(np.log(least / count), np.log(most), np.log(_GRID_RATIO)))]
        for least, most in ((1 / span, 1e2 / gap), (30 / span**3, 1e3 / gap**3))
    )
    grid = ProcessNoise(*(axis.ravel() for axis in np.meshgrid(*axes)))
    starts = np.arange(count)
    if count > _BLOCK_GROUPS * _BLOCKS_IN_GROUP:
        length = count // _BLOCK_GROUPS
        group = np.geomspace(1, length, _BLOCKS_IN_GROUP).astype(int) - 1
        starts = np.add.outer(length * np.arange(_BLOCK_GROUPS), group)
    starts = np.union1d(starts, np.flatnonzero(sum(record.steps for record in records)))
    return [_search(_averaged(record, starts).reversed(), grid, least_scale) for record in records]


def _averaged(record: Record, starts: np.ndarray) -> Record:
    weights = np.add.reduceat(1 / record.variances, starts)
    times, errors = (np.add.reduceat(v / record.variances, starts) / weights for v in record[:2])
    return Record(times, errors, 1 / weights, record.steps[starts])


def _search(record: Record, grid: ProcessNoise, least_scale: float) -> NoiseFit:
    squares, deviances, freedom = np.zeros_like(grid[0]), np.zeros_like(grid[0]), 0
    states = _filter(record, grid, tuple(np.full_like(grid[0], part) for part in _UNKNOWN))
    for error, variance, state in zip(record.errors, record.variances, states, strict=True):
        total = State(*state).phase_variance + variance
        is_proper = bool(total[0] < math.sqrt(_DIFFUSE))
        squares, freedom = squares + (error - state[0]) ** 2 / total, freedom + is_proper
        deviances += np.log(total if is_proper else total / _DIFFUSE)
    scales = np.maximum(squares / max(freedom, 1), least_scale)
    deviances += freedom * np.log(scales) + squares / scales
    best = int(np.argmin(deviances + _PARSIMONY * np.count_nonzero(grid, axis=0)))
    # Each kind of frequency noise is as likely to be absent as to have any of the other sizes.
    priors = np.prod([np.where(axis, np.mean(axis == 0), np.mean(axis > 0)) for axis in grid], 0)
    weights = priors * np.exp((deviances[best] - deviances) / 2)
    first = State(*_update(state, error, variance))
    means, variances = np.array(first[:2]), scales * [first.phase_variance, first.rate_variance]
    spread = np.average(variances + (means - means[:, [best]]) ** 2, 1, weights)
    if best == 0 and scales[0] > least_scale:  # a line with white noise, as far as the rows show
        spread[1] = variances[1, 0]
    noise = ProcessNoise(*(float(axis[best]) for axis in grid))
    return NoiseFit(float(deviances[best]), noise, np.sqrt(spread / variances[:, best]))
