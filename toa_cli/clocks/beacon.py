"""A clock's drift and stability, from the arrival times of a periodic beacon."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from toa_cli.clocks.counters import shifted
from toa_cli.clocks.outliers import NEIGHBOURHOOD, mode, running_median, tolerance
from toa_cli.clocks.phase_fit import fit_phase
from toa_cli.clocks.results import BeaconClock
from toa_cli.clocks.rounding import find_rounding
from toa_cli.clocks.stability import deviations
from toa_cli.support.errors import InputError, require
from toa_cli.support.table_reader import ExactTimes

log = logging.getLogger(__name__)
LEAST_ROWS = 3
_MAX_DRIFT = 1e-3  # ten times that of a poor crystal; more means a wrong period
_MAX_MISFIT = 0.25  # of a period; beyond it, a row could belong to either of two beats
_LEAST_SHARE_USED = 0.3
_LONGEST_LINK = 50  # times the usual gap; beats are counted across longer ones after a first fit


def beacon_clock(
    arrivals: ExactTimes, period_s: float, start_s: float = 0.0, takes_turns: bool = False
) -> BeaconClock:
    """Fit one beacon's arrivals, in any order. Reported times are `start_s` at the first.

    A beacon that `takes_turns` with others may be heard only once in several periods.
    """
    arrivals = arrivals[np.argsort(arrivals - arrivals[0], kind="stable")]
    times = arrivals - arrivals[0]
    _check_spacing(times, period_s, takes_turns)
    rows, beats = _count_beats(times, *_find_runs(times, period_s, arrivals.resolution_s))
    least = max(LEAST_ROWS, _LEAST_SHARE_USED * len(times))
    if len(rows) < least:
        raise _wrong_period(times, period_s)

    arrivals = arrivals[rows]
    errors, elapsed = shifted(arrivals, -beats, period_s) - arrivals[0], start_s + times[rows]
    if np.ptp(errors) <= 4 * np.spacing(times[-1]) and arrivals.resolution_s <= 1e-9:
        log.warning("The time error never changes. If the times are rounded, give --tick-s.")
        arrivals = replace(arrivals, resolution_s=period_s)  # all that the stamps can tell
    fit = fit_phase(beats * period_s, errors, find_rounding((arrivals, errors)), (), period_s)
    if len(fit.rows) < least or abs(fit.rate) > _MAX_DRIFT + 3 * fit.rate_std_error:
        raise _wrong_period(times, period_s)
    used, steps = fit.rows, beats[list(fit.steps)]
    return BeaconClock(
        **fit.summary(elapsed, {"on no beat of their own": len(times) - len(rows)}),
        period_s=period_s * (1 + fit.rate),
        missed_beats=int(np.ptp(beats[used])) + 1 - len(used),
        deviations=deviations(beats[used], fit.residuals_s, fit.white_s, period_s, steps),
        series=pd.DataFrame(
            {"time_s": elapsed[used], "time_error_s": errors[used], "residual_s": fit.residuals_s}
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
    """Each row's run, or -1 if it is left out; and a first estimate of the period.

    Near rows that lie whole periods apart are linked, and linked rows form a run. A false alarm
    links to nothing. Another transmitter has a run at the same time, and the longer one stays.
    """
    lags = range(1, min(NEIGHBOURHOOD, len(times)))
    earlier = np.concatenate([np.arange(len(times) - lag) for lag in lags])
    later = np.concatenate([np.arange(lag, len(times)) for lag in lags])
    gaps = times[later] - times[earlier]
    counts = np.round(gaps / period_s)
    if not counts.any():
        raise _wrong_period(times, period_s)
    usual = np.quantile(counts[counts > 0], 0.25, method="higher")
    near = (counts > 0) & (counts <= 2 * usual)
    period = mode(gaps[near] / counts[near])
    misfits = np.abs(gaps - np.round(gaps / period) * period)
    if np.quantile(misfits[near], 0.25) > _MAX_MISFIT / 4 * period_s:
        raise _wrong_period(times, period_s)
    limit = max(tolerance(misfits[near], len(times), resolution), _MAX_DRIFT * period_s)
    linked = (misfits <= min(limit, _MAX_MISFIT * period_s)) & (counts > 0)
    linked &= counts <= _LONGEST_LINK * usual
    links = sparse.coo_array((linked[linked], (earlier[linked], later[linked])), (len(times),) * 2)
    _, run = sparse.csgraph.connected_components(links, directed=False)
    _, first, sizes = np.unique(run, return_index=True, return_counts=True)
    last = len(run) - 1 - np.unique(run[::-1], return_index=True)[1]
    kept, taken = np.zeros(len(run), bool), np.zeros(len(run), bool)
    for index in np.argsort(-sizes, kind="stable")[: np.sum(sizes >= LEAST_ROWS)]:
        span = slice(first[index], last[index] + 1)
        if taken[span].mean() < 0.25:
            kept[span] |= (run[span] == index) & ~taken[span]
            taken[span] = True
    return np.where(kept, run, -1), period


def _count_beats(
    times: np.ndarray, run: np.ndarray, period: float
) -> tuple[np.ndarray, np.ndarray]:
    """The rows to use, one for each beat, and their beats counted from the first."""
    rows = np.flatnonzero(run >= 0)
    gaps, within_run = np.diff(times[rows]), np.diff(run[rows]) == 0
    counts = np.round(gaps / period)
    if not counts[within_run].any():
        return rows[:0], rows[:0]
    period = gaps[within_run].sum() / counts[within_run].sum()
    beats = np.concatenate([[0], np.cumsum(np.round(gaps / period))]).astype(np.int64)
    errors = times[rows] - beats * period
    _, earliest, beat = np.unique(beats, return_index=True, return_inverse=True)
    best = np.lexsort((np.abs(errors - running_median(errors[earliest])[beat]), beats))[earliest]
    return rows[best], beats[best]


def _wrong_period(times: np.ndarray, period_s: float) -> InputError:
    require(times[-1] > 0, "All the arrivals have the same time. Are their decimals cut off?")
    gaps = np.diff(np.unique(times))
    return InputError(
        f"The arrivals do not repeat every {period_s:.9g} s: successive rows are typically "
        f"{np.quantile(gaps, 0.5, method='lower'):.6g} s apart. Check the period, in seconds."
    )
