"""The noise of stamps that are rounded to a tick.

While the clock drifts by less than a tick, every row has the same rounding error. So the rows
between two changes of the time error count as little more than one.
"""

from typing import NamedTuple

import numpy as np

from toa_cli.support.table_reader import ExactTimes

_FINEST_TICK_S = 1e-12
_LEAST_STILL_SHARE = 0.25  # of the rows; with fewer, the noise dithers the rounding
_LEAST_RECURRENCES = 3  # one outlier makes two equal slips


class Rounding(NamedTuple):
    """A tick, and the variance of white noise that leaves the clock as uncertain."""

    tick_s: float
    variance: float


def find_rounding(*legs: tuple[ExactTimes, np.ndarray]) -> Rounding:
    """From increasing stamps of arrival and their time errors, in one direction or both."""
    fractions = np.concatenate([stamps.fraction_s for stamps, _ in legs])
    arithmetic = 4 * np.spacing(np.median(np.abs(legs[0][1])))
    tick = max(_FINEST_TICK_S, float(arithmetic), *(stamps.resolution_s for stamps, _ in legs))
    for decimal in 10.0 ** np.arange(np.ceil(np.log10(100 * tick)), 0):  # trailing zeros
        if np.abs((fractions + decimal / 2) % decimal - decimal / 2).max() > decimal / 100:
            break
        tick = float(decimal)
    return max(_on_lattice(s[1:] - s[:-1], np.diff(errors), tick) for s, errors in legs)


def _on_lattice(gaps: np.ndarray, changes: np.ndarray, tick: float) -> Rounding:
    """The tick may be far coarser than the digits, as for whole samples given in seconds. It then
    shows as slips of one size in a time error that is otherwise exactly steady.
    """
    beats = np.maximum(np.round(gaps / (np.quantile(gaps, 0.25, method="lower") or 1)), 1)
    slips = np.abs(changes - np.quantile(changes[beats == 1], 0.5, method="lower") * beats)
    while _LEAST_STILL_SHARE < np.mean(still := slips < 3 * tick * beats) < 1:
        sizes = np.sort(slips[~still])
        alike = np.searchsorted(sizes, sizes + 3 * tick) - np.arange(len(sizes))
        recurs = alike >= _LEAST_RECURRENCES + 10 * len(sizes) * tick / sizes  # not by chance
        first = int(recurs.argmax())
        coarser = float(sizes[first : first + alike[first]].mean())
        ticks = gaps / coarser
        doubt = 2 * (ticks + 1) * tick / coarser
        whole = np.mean(np.abs(ticks - np.round(ticks)) < doubt) > 0.75
        if not (whole and (recurs[first] or np.median(doubt) < 0.1)):
            break
        tick = coarser
    rows_alike = len(slips) / (2 * np.sum(slips > tick / 2) + 1)
    return Rounding(tick, tick**2 / 12 * max(rows_alike, 1))
