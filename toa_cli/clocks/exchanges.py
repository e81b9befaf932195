"""Offset, drift and range from two-way exchanges.

A sends at t1, B receives at t2 and answers at t3, and A receives at t4, each by its own clock.
With equal delays both ways, the middle of B's reply and of A's round trip are the same instant:

    offset = (t2 + t3) / 2 - (t1 + t4) / 2
    range  = c / 2 * ((t4 - t1) - (t3 - t2) / (1 + drift))

The drift is the offset's slope over the exchanges.
"""

import math
from decimal import Decimal

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.constants import speed_of_light

from toa_cli.clocks.outliers import Pairs, mode, runs_in_turn, tolerance
from toa_cli.clocks.phase_fit import fit_phase
from toa_cli.clocks.results import ClockStep, ExchangeClock
from toa_cli.support.errors import require
from toa_cli.support.table_reader import ExactTimes

LEAST_ROWS = 2
_ROWS_TO_TELL_OUTLIERS = 5


def exchange_clock(t1: ExactTimes, t2: ExactTimes, t3: ExactTimes, t4: ExactTimes) -> ExchangeClock:
    """Fit exchanges, in any order. Wrong and repeated rows are left out."""
    count = len(t1.whole_s)
    _, order = np.unique(t1 - t1[0] + (t4 - t1) / 2, return_index=True)
    require(len(order) >= LEAST_ROWS, "The drift needs exchanges at two or more different times.")
    t1, t2, t3, t4 = t1[order], t2[order], t3[order], t4[order]
    round_trip, reply = t4 - t1, t3 - t2
    times = (t1 - t1[0]) + round_trip / 2
    whole_offset = float(np.round(np.median(t2.whole_s - t1.whole_s)))
    outward = (t2.whole_s - t1.whole_s - whole_offset) + (t2.fraction_s - t1.fraction_s)
    offsets = outward + (reply - round_trip) / 2
    resolution = max(1e-15, *(stamps.resolution_s for stamps in (t1, t2, t3, t4)))

    run = _find_runs(times, offsets, round_trip, reply, resolution)
    rows = np.flatnonzero(run >= 0)
    require(
        len(rows) >= max(LEAST_ROWS, len(times) / 3),
        "The exchanges do not lie on one clock's line. Check the order of t1_s to t4_s.",
    )
    fit = fit_phase(times[rows], offsets[rows], np.diff(run[rows]) != 0, resolution)
    ranges = speed_of_light / 2 * (round_trip - reply / (1 + fit.rate))[rows]
    scatter = ranges.std(ddof=1) / math.sqrt(len(rows))
    from_drift = speed_of_light / 2 * reply[rows].mean() * fit.rate_std_error
    offset = fit.start_s - fit.rate * times[rows[0]]
    return ExchangeClock(
        offset_s=float(whole_offset + offset),
        offset_std_error_s=float(fit.start_std_error_s + fit.rate_std_error * times[rows[0]]),
        drift_ppm=1e6 * fit.rate,
        drift_std_error_ppm=1e6 * fit.rate_std_error,
        range_m=float(ranges.mean()),
        range_std_error_m=math.hypot(scatter, from_drift),
        jitter_s=fit.jitter_s,
        rows_used=len(rows),
        rows_left_out=count - len(rows),
        steps=tuple(
            ClockStep(float(times[rows[step.row]]), step.size_s, step.std_error_s)
            for step in fit.steps
        ),
        exact_offset_s=Decimal(int(whole_offset)) + Decimal(f"{offset:.13f}"),
        series=pd.DataFrame(
            {
                "time_s": times[rows],
                "time_error_s": offsets[rows] - offset,
                "residual_s": fit.residuals_s,
                "range_m": ranges,
            }
        ),
    )


def _find_runs(
    times: np.ndarray,
    offsets: np.ndarray,
    round_trip: np.ndarray,
    reply: np.ndarray,
    resolution: float,
) -> np.ndarray:
    """Each row's run (see `runs_in_turn`). A row must agree in both its offset and its range."""
    if len(times) < _ROWS_TO_TELL_OUTLIERS:
        return np.zeros(len(times), int)
    pairs = Pairs.of(len(times))
    rate = mode(pairs.differences(offsets) / pairs.differences(times))
    misfits = pairs.differences(offsets - rate * times)
    offsets_agree = np.abs(misfits) <= tolerance(misfits, len(times), resolution)
    flights = (round_trip - reply / (1 + rate)) / 2
    limit = tolerance(pairs.differences(flights), len(times), resolution)
    usual = np.abs(flights - ndimage.median_filter(flights, 9, mode="mirror")) <= limit
    links = pairs.where(offsets_agree & usual[pairs.earlier] & usual[pairs.later])
    return runs_in_turn(len(times), links)
