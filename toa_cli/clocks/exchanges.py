"""Offset, drift and range from two-way exchanges.

A sends at t1, B receives at t2 and answers at t3, and A receives at t4, each by its own clock.
With equal delays both ways, the middle of B's reply and of A's round trip are the same instant:

    offset = (t2 + t3) / 2 - (t1 + t4) / 2
    flight = ((t4 - t1) - (t3 - t2) / (1 + drift)) / 2

The drift is the offset's slope at that exchange. A queue that lengthens the flight by e moves the
offset by up to e. So the offsets are also tried less their regression on e, with variances that
grow as 1 + (e / e0)^2. If that is likelier, the result is that of the shortest round trips.
"""

import math
from decimal import Decimal

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.constants import speed_of_light

from toa_cli.clocks.outliers import NEIGHBOURHOOD, local_rates, running_median, tolerance
from toa_cli.clocks.phase_fit import fit_phase
from toa_cli.clocks.results import ExchangeClock
from toa_cli.clocks.rounding import find_rounding
from toa_cli.support.errors import require
from toa_cli.support.table_reader import ExactTimes

LEAST_ROWS = 2
_ROWS_TO_TELL_OUTLIERS = 5
_QUEUE_QUANTILES = (0.05, 0.3, 1.0)  # of the flights' excess: the choices of e0
_QUEUE_LEFT = 0.2  # the quantile of that excess which stands for the least one's own error
_LEAST_SKEW = 2  # of a queue: the length of the flights' upper tail over that of the lower
_LEAST_SHARE_USED = 0.6
_MAX_JITTER = 1e-4  # of the time between exchanges, beyond what the flights explain


def exchange_clock(
    t1: ExactTimes,
    t2: ExactTimes,
    t3: ExactTimes,
    t4: ExactTimes,
    speed: float = speed_of_light,
    start_s: float = 0.0,
) -> ExchangeClock:
    """Fit one peer's exchanges, in any order. Reported times are `start_s` at the first t1."""
    round_trip, reply = t4 - t1, t3 - t2
    possible = np.flatnonzero((round_trip >= 0) & (reply >= 0) & (t4.rounded_s != 0))
    require(len(possible) > len(reply) / 2, "t4_s must come after t1_s, and t3_s after t2_s.")
    # By t4, since a device that fails to stamp a message may log a t1 of 0.
    origin = t1[int(possible[np.argmin(t4[possible] - t4[possible[-1:]])])]
    times, rows = np.unique((t1 - origin + round_trip / 2)[possible], return_index=True)
    require(len(rows) >= LEAST_ROWS, "The drift needs exchanges at two or more different times.")
    left_out = {"with stamps out of order": len(reply) - len(possible)}
    left_out["repeated"], rows = len(possible) - len(rows), possible[rows]
    t1, t2, t4, round_trip, reply = t1[rows], t2[rows], t4[rows], round_trip[rows], reply[rows]
    whole_offset = float(np.round(np.median(t2.whole_s - t1.whole_s)))
    outward = (t2.whole_s - t1.whole_s - whole_offset) + (t2.fraction_s - t1.fraction_s)
    offsets = outward + (reply - round_trip) / 2
    rounding = find_rounding((t2, outward), (t4, 2 * offsets - outward))

    flights, usual = _rough_flights(times, offsets, round_trip, reply, rounding.tick_s)
    left_out["with a stray round trip"] = int(np.sum(~usual))
    times, offsets, round_trip, reply = (v[usual] for v in (times, offsets, round_trip, reply))
    excess = flights[usual] - flights[usual].min()
    fit = fit_phase(
        times, offsets, rounding, _queue_models(times, offsets, excess, rounding.tick_s)
    )
    used, between = fit.rows, np.median(np.diff(times))
    explained = 10 * max(np.std(round_trip - reply), rounding.tick_s) + _MAX_JITTER * between
    require(
        len(used) >= _LEAST_SHARE_USED * len(times) and not fit.jitter_s > explained,
        "The exchanges do not follow one clock. If they are with several peers, name those in a "
        "column anchor. Otherwise check the order of t1_s to t4_s.",
    )
    ranges = speed / 2 * (round_trip[used] - reply[used] / (1 + fit.rates))
    # What is left of a queue in the shortest round trips may all lie in one direction.
    queued = max(np.quantile(excess, _QUEUE_LEFT), fit.jitter_s) if fit.is_alternative else 0.0
    scatter = max(ranges.var(ddof=1), speed**2 * rounding.variance / 2) / len(used)
    from_drift = speed / 2 * np.mean(reply[used] * fit.rate_std_errors)
    # A first row with a sound round trip, yet off the track, may precede a step.
    doubt = abs(offsets[0] - fit.start_s - fit.rate * times[0]) if used[0] else 0.0
    series = {"time_s": start_s + times[used], "time_error_s": offsets[used] - fit.start_s}
    return ExchangeClock(
        **fit.summary(start_s + times, left_out),
        offset_s=whole_offset + fit.start_s,
        offset_std_error_s=math.hypot(fit.start_std_error_s, queued, doubt),
        range_m=float(ranges.min() if fit.is_alternative else ranges.mean()),
        range_std_error_m=math.hypot(math.sqrt(scatter), from_drift, speed * queued),
        exact_offset_s=Decimal(int(whole_offset)) + Decimal(f"{fit.start_s:.13f}"),
        series=pd.DataFrame(series | {"residual_s": fit.residuals_s, "range_m": ranges}),
    )


def _queue_models(
    times: np.ndarray, offsets: np.ndarray, excess: np.ndarray, tick: float
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Offsets and their variances for each e0, if the flights have a one-sided tail."""
    lower_tail, _, upper_tail = np.diff(np.quantile(excess, [0.03, 0.2, 0.8, 0.97]))
    if len(times) <= NEIGHBOURHOOD or upper_tail <= _LEAST_SKEW * lower_tail + tick:
        return []
    design, changes = np.diff([excess, times]).T, np.diff(offsets)
    misfits = np.abs(changes - np.median(changes / design[:, 1]) * design[:, 1])
    sound = misfits <= 2 * excess.max() + np.median(misfits)  # no step
    slope = np.linalg.lstsq(design[sound], changes[sound])[0][0].clip(-1, 1)
    scales = np.unique(np.quantile(excess, _QUEUE_QUANTILES).clip(tick))
    return [(offsets - slope * excess, 1 + (excess / scale) ** 2) for scale in scales]


def _rough_flights(
    times: np.ndarray, offsets: np.ndarray, round_trip: np.ndarray, reply: np.ndarray, tick: float
) -> tuple[np.ndarray, np.ndarray]:
    """The times of flight, and whether each is like its neighbours or the shorter of them."""
    rates = np.pad(local_rates(times, offsets), 1, "edge").clip(-0.5, 0.5)
    flights = (round_trip - reply / (1 + (rates[1:] + rates[:-1]) / 2)) / 2
    if len(times) < _ROWS_TO_TELL_OUTLIERS:
        return flights, np.ones(len(times), bool)
    changes = np.concatenate([flights[lag:] - flights[:-lag] for lag in (1, 2, 4)])
    limit = (
        tolerance(changes, len(times), tick)
        + reply.clip(max=np.median(reply)) * ndimage.maximum_filter1d(np.abs(np.diff(rates)), 3) / 2
    )
    short = ndimage.rank_filter(flights, 2, NEIGHBOURHOOD, mode="mirror")
    return flights, (flights <= running_median(flights) + limit) & (flights >= short - limit)
