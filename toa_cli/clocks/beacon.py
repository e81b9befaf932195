"""A clock's drift and stability, from the arrival times of a periodic beacon."""

import numpy as np
import pandas as pd
from scipy import ndimage

from toa_cli.clocks.outliers import Pairs, mode, runs_in_turn, tolerance
from toa_cli.clocks.phase_fit import Step, fit_phase
from toa_cli.clocks.results import BeaconClock, ClockStep
from toa_cli.clocks.stability import deviations
from toa_cli.support.errors import InputError, require
from toa_cli.support.table_reader import ExactTimes

LEAST_ROWS = 3
_MAX_DRIFT = 1e-3  # ten times that of a poor crystal; more means a wrong period
_MAX_MISFIT = 0.25  # of a period; beyond it, a row could belong to either of two beats
_LEAST_SHARE_USED = 0.3
_LONGEST_LINK = 50  # times the usual gap; beats are counted across longer ones after a first fit


def beacon_clock(
    arrivals: ExactTimes, origin: ExactTimes, period_s: float, takes_turns: bool = False
) -> BeaconClock:
    """Fit one beacon's arrivals, in any order. Reported times count from `origin`.

    A beacon that `takes_turns` with others may be heard only once in several periods.
    """
    arrivals = arrivals[np.argsort(arrivals - origin, kind="stable")]
    times = arrivals - arrivals[0]
    resolution = max(arrivals.resolution_s, 4 * float(np.spacing(times[-1])))
    _check_spacing(times, period_s, takes_turns)
    run, rough_period = _find_runs(times, period_s, resolution)
    rows, beats = _count_beats(times, run, rough_period)
    if len(rows) < max(LEAST_ROWS, _LEAST_SHARE_USED * len(times)):
        raise _wrong_period(times, period_s)

    errors = _time_errors(arrivals[rows], beats, period_s)
    suspected = np.diff(run[rows]) != 0
    fit = fit_phase(beats * period_s, errors, suspected, arrivals.resolution_s, period_s)
    if abs(fit.rate) > _MAX_DRIFT + 3 * fit.rate_std_error:
        raise _wrong_period(times, period_s)
    elapsed = arrivals[rows] - origin
    return BeaconClock(
        drift_ppm=1e6 * fit.rate,
        drift_std_error_ppm=1e6 * fit.rate_std_error,
        period_s=period_s * (1 + fit.rate),
        jitter_s=fit.jitter_s,
        rows_used=len(rows),
        rows_left_out=len(times) - len(rows),
        missed_beats=int(beats[-1]) + 1 - len(rows),
        steps=tuple(_clock_step(step, elapsed) for step in fit.steps),
        deviations=deviations(beats, fit.residuals_s, period_s, [s.row for s in fit.steps]),
        series=pd.DataFrame(
            {"time_s": elapsed, "time_error_s": errors, "residual_s": fit.residuals_s}
        ),
    )


def _check_spacing(times: np.ndarray, period_s: float, takes_turns: bool) -> None:
    """Refuse a period that evenly spaced rows contradict, such as half or twice the true one."""
    gaps = np.diff(times)
    gaps = gaps[gaps > 0.01 * period_s]  # an echo of a beat is not another beat
    if len(gaps) < LEAST_ROWS - 1:
        raise _wrong_period(times, period_s)
    usual = np.quantile(gaps, 0.5, method="lower")
    evenly_spaced = len(gaps) >= 6 and np.mean(np.abs(gaps / usual - 1) < 0.01) > 0.7
    periods = max(round(usual / period_s), 1) if takes_turns else 1
    if evenly_spaced and abs(usual / (periods * period_s) - 1) > 0.01:
        raise _wrong_period(times, period_s)


def _find_runs(times: np.ndarray, period_s: float, resolution: float) -> tuple[np.ndarray, float]:
    """Each row's run (see `runs_in_turn`), and a first estimate of the period."""
    pairs = Pairs.of(len(times))
    pairs = pairs.where(pairs.differences(times) > period_s / 2)
    gaps = pairs.differences(times)
    if not len(gaps):
        raise _wrong_period(times, period_s)
    counts = np.round(gaps / period_s)
    usual = np.quantile(counts, 0.25, method="higher")
    near = counts <= 2 * usual
    period = mode(gaps[near] / counts[near])
    misfits = gaps - np.round(gaps / period) * period
    limit = tolerance(misfits[near], len(times), resolution)
    if np.quantile(np.abs(misfits[near]), 0.25) > _MAX_MISFIT / 4 * period_s:
        raise _wrong_period(times, period_s)
    agree = np.abs(misfits) <= min(limit, _MAX_MISFIT * period_s)
    return runs_in_turn(len(times), pairs.where(agree & (counts <= _LONGEST_LINK * usual))), period


def _count_beats(
    times: np.ndarray, run: np.ndarray, period: float
) -> tuple[np.ndarray, np.ndarray]:
    """The rows to use, one for each beat, and their beats counted from the first."""
    rows = np.flatnonzero(run >= 0)
    if not len(rows):
        return rows, rows
    gaps, within_run = np.diff(times[rows]), np.diff(run[rows]) == 0
    period = gaps[within_run].sum() / np.round(gaps[within_run] / period).sum()
    beats = np.concatenate([[0], np.cumsum(np.round(gaps / period))]).astype(np.int64)
    errors = times[rows] - beats * period
    misfits = np.abs(errors - ndimage.median_filter(errors, 9, mode="mirror"))
    order = np.lexsort((misfits, beats))
    best = order[np.unique(beats[order], return_index=True)[1]]
    return rows[best], beats[best]


def _time_errors(arrivals: ExactTimes, beats: np.ndarray, period_s: float) -> np.ndarray:
    """Each arrival less its nominal time, to a picosecond even after days."""
    coarse = float(np.float32(period_s))  # few enough digits that its multiples are exact
    whole = arrivals.whole_s - arrivals.whole_s[0] - beats * coarse
    return whole + (arrivals.fraction_s - arrivals.fraction_s[0]) - beats * (period_s - coarse)


def _clock_step(step: Step, elapsed: np.ndarray) -> ClockStep:
    measured = abs(step.size_s) > 4 * step.std_error_s
    size, std_error = (step.size_s, step.std_error_s) if measured else (None, None)
    return ClockStep(float(elapsed[step.row]), size, std_error)


def _wrong_period(times: np.ndarray, period_s: float) -> InputError:
    require(times[-1] > 0, "All the arrivals have the same time. Are their decimals cut off?")
    gaps = np.diff(np.unique(times))
    return InputError(
        f"The arrivals do not repeat every {period_s:.9g} s: successive rows are typically "
        f"{np.quantile(gaps, 0.5, method='lower'):.6g} s apart. Check the period, in seconds."
    )
