"""Stamps from counters that wrap."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from toa_cli.clocks.outliers import mode, tolerance
from toa_cli.support.errors import require
from toa_cli.support.table_reader import ExactTimes

log = logging.getLogger(__name__)
WRAPS = (
    "The stamps jump back, as a counter does when it wraps. Give --tick-s and --counter-bits, and "
    "--period-s or a column time_s if it wraps between rows. Or else sort the rows by time."
)
_WRAPS_BETWEEN_ROWS = (
    "The counter seems to wrap between rows. Give the right --period-s, or a column time_s that "
    "is good to a quarter of a wrap."
)
_MOST_STRAYS = 0.15  # of the rows
_SHORT_WRAP_S = 1.0  # rows are often further apart
_MOST_TRIES = 100
_CHANCE_MATCH = 0.01


def shifted(stamps: ExactTimes, counts: np.ndarray, period_s: float) -> ExactTimes:
    """Later by whole periods, to a picosecond even after days."""
    coarse = float(np.float32(period_s))  # few enough digits that its multiples are exact
    whole, rest = counts * coarse, counts * (period_s - coarse)
    return replace(stamps, whole_s=stamps.whole_s + whole, fraction_s=stamps.fraction_s + rest)


def seems_to_wrap(stamps: ExactTimes) -> bool:
    """Whether stamps in the order of a log, and not just stray ones, fall from top to bottom."""
    values = stamps.rounded_s
    steps, shuffled = np.diff(values), np.diff(np.random.default_rng(0).permutation(values))
    spread, by_chance = (np.quantile(np.abs(s - mode(s)), 0.3) for s in (steps, shuffled))
    if not spread < by_chance / 5:  # the rows are in no order
        return False
    least_fall = np.ptp(np.quantile(values, [0.05, 0.95])) / 4

    def falls(series: np.ndarray, top: float) -> np.ndarray:
        low, high = np.minimum(series[1:], series[:-1]), np.maximum(series[1:], series[:-1])
        back = -np.diff(series) * np.sign(mode(steps)) > least_fall
        return back & (low < high / 2) & (high >= top)

    steady = _without_strays(values)
    for_good = falls(steady, steady.max() - least_fall / 2).any()
    return bool(for_good or falls(values, -np.inf).mean() > _MOST_STRAYS)


@dataclass(frozen=True)
class Counter:
    """Counts the wraps in one peer's rows, which are in the order of the log."""

    wrap_s: float
    period_s: float | None

    def unwrap(self, stamps: list[ExactTimes], time_s: np.ndarray | None) -> list[ExactTimes]:
        """An arrival, or t1 to t4, counted on from the first row. `time_s` is the host's."""
        for column in stamps:
            span = np.ptp(column.rounded_s)
            require(
                span <= self.wrap_s and (span > self.wrap_s / 2 or not seems_to_wrap(column)),
                f"The stamps span {span:.6g} s, but a counter of this tick and size wraps every "
                f"{self.wrap_s:.6g} s. Check --tick-s and --counter-bits.",
            )
        first, wrap = stamps[0], self.wrap_s
        if len(stamps) == 1:
            return [shifted(first, self._count(first, time_s, np.ones(1)), wrap)]
        t1, t2, t3, t4 = stamps
        outward = np.unwrap(t2 - t1, period=wrap)
        at_a = self._count(t1, time_s, _periods_between(np.diff(outward)))
        at_b = at_a + np.round((outward - (t2 - t1)) / wrap)
        gaps = np.diff(t1 - t1[0] + at_a * wrap)
        require(not _gaps_too_short(gaps, np.diff(outward)), _WRAPS_BETWEEN_ROWS)
        wraps = at_a, at_b, at_b - (t3 - t2) // wrap, at_a - (t4 - t1) // wrap
        return [shifted(*pair, wrap) for pair in zip(stamps, wraps, strict=True)]

    def _count(
        self, stamps: ExactTimes, time_s: np.ndarray | None, periods: np.ndarray
    ) -> np.ndarray:
        gaps, wrap = stamps[1:] - stamps[:-1], self.wrap_s
        if time_s is not None:
            wraps = (np.diff(time_s) - gaps) / wrap
            if np.quantile(np.abs(wraps - np.round(wraps)), 0.9) < 0.25:
                return np.r_[0, np.cumsum(np.round(wraps))]
        if self.period_s is None:
            usual = mode(gaps % wrap)
            require(usual < wrap / 2 and time_s is None, _WRAPS_BETWEEN_ROWS)
            if wrap < _SHORT_WRAP_S:
                log.warning("Rows are taken to be %.3g s apart. If not, give --period-s.", usual)
            wraps = np.round((usual - gaps) / wrap)
        else:
            wraps = self._to_whole_periods(gaps, self.period_s, periods)
        wraps = np.r_[0, np.cumsum(wraps)]
        # Where time would go back for good, the log paused for over half a wrap.
        paused = np.diff(_without_strays(stamps - stamps[0] + wraps * wrap)) < 0
        return wraps + np.r_[0, np.cumsum(paused)]

    def _to_whole_periods(self, gaps: np.ndarray, period: float, periods: np.ndarray) -> np.ndarray:
        """The wraps that make each gap about so many `periods`; or, if that is no whole number,
        the fewest more that make it one, unless they could do so by chance.
        """
        wrap, expected = self.wrap_s, period * periods
        wraps = np.round((expected - gaps) / wrap)
        late = mode(misfits := gaps + wraps * wrap - expected)
        require(late > -period and (period < wrap / 2 or abs(late) < wrap / 8), _WRAPS_BETWEEN_ROWS)
        limit, rows = tolerance(misfits - late, len(gaps), 1e-7 * period), np.arange(len(gaps))
        for tries in range(_MOST_TRIES):
            trial = np.round((period + tries * max(period, wrap) - gaps[rows]) / wrap)
            count = (gaps[rows] + trial * wrap) / (period + late)
            whole = np.abs(count - np.round(count)) * period <= limit * count
            sure = limit * count * (tries + 1) < _CHANCE_MATCH * min(period, wrap)
            wraps[rows[whole & sure]] = trial[whole & sure]
            rows = rows[sure & ~whole]
        return wraps


def _periods_between(offset_changes: np.ndarray) -> np.ndarray:
    """A steady drift counts the exchanges that were missed. Where it does not, the count is 1."""
    usual = mode(offset_changes)
    ratios = offset_changes / (usual or np.inf)
    counts, limit = np.round(ratios), tolerance(ratios - 1, len(ratios), 0.01)
    sure = (limit < 0.25) & (np.abs(ratios - counts) < limit) & (counts < _MOST_TRIES)
    return np.where(sure & (counts > 1), counts, 1)


def _without_strays(values: np.ndarray) -> np.ndarray:
    medians = ndimage.median_filter(values, 5, mode="mirror")
    return np.pad(medians[2:-2], 2, "edge") if len(values) > 4 else np.sort(values)


def _gaps_too_short(gaps: np.ndarray, offset_changes: np.ndarray) -> bool:
    """Whole wraps missed between rows make the drift seem a multiple of what the gaps' own jitter
    shows. This is a sign test for that.
    """
    drift = np.median(offset_changes[gaps > 0] / gaps[gaps > 0]) if (gaps > 0).any() else 0
    seen = np.diff(offset_changes)
    votes = np.sign(np.abs(seen - drift * np.diff(gaps)) - np.abs(seen - drift * np.diff(gaps) / 2))
    return bool(votes.sum() > max(3.5 * np.sqrt(len(votes)), len(votes) / 3))
