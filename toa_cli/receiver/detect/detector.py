"""The whitened score's peaks, and the chance that noise would give each."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Complex, Float, Int
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d
from scipy.special import betainccinv

from toa_cli.fitting.algebra import gram, power, whiteners
from toa_cli.fitting.least_squares import Batch
from toa_cli.receiver.detect.bank import Bank
from toa_cli.receiver.detect.null_distribution import (
    NullDistribution,
    centred,
    diagonal_loading,
    score_with_null,
)
from toa_cli.receiver.detect.screen import bounds
from toa_cli.receiver.detect.wide_search import is_wide, wide_bounds
from toa_cli.support.errors import require

# No threshold is lower than this share of the way from white noise's mean score to its threshold.
_FLOOR = 0.9
# If this share of the lags exceeds that floor, the noise is not white, and so many are probed.
_COLOURED_SHARE, _PROBES = 0.02, 16
_QUIET_RUN_SAMPLES, _QUIET_RUNS_TRIED, _QUIET_RUNS_KEPT = 32, 512, 4
_BATCH_VALUES = 2**16  # Windows of so many samples in all are scored at once.
# To the score a burst's echoes are noise, and can keep a short template below the threshold. So a
# window this many times louder than the quiet is fitted from a score within these bounds.
LOUD_POWER_RATIO, _SCORES_IF_LOUD = 4.0, (0.25, 0.75)
_FEW_ANTENNAS = 2  # So few cannot null echoes, and get the lower bound.


def check_false_alarm_rate(rate: float) -> None:
    """Refuse a rate that no threshold can serve."""
    require(1e-30 <= rate <= 0.1, f"The false-alarm rate must be from 1e-30 to 0.1, not {rate}.")


@dataclass(frozen=True)
class Background:
    """What a block of samples sets for all its windows."""

    loading: Float[np.ndarray, " M"]  # of every Gram matrix's diagonal
    floor: float  # the least threshold
    quiet: Complex[np.ndarray, "M n"]  # samples of noise and steady interference alone

    @cached_property
    def whitener(self) -> Complex[np.ndarray, "M M"]:
        """Nulls the interference in the quiet samples, however few those are."""
        covariance = gram(self.quiet)
        return whiteners(covariance[None], 1e-3 * covariance.diagonal().real + self.loading)[0]

    def power_ratios(self, windows: Complex[np.ndarray, "n M window"]) -> Float[np.ndarray, " n"]:
        """Each window's power over that of the quiet samples, whitened if those are enough."""
        quiet = self.quiet
        if quiet.shape[1] >= 2 * len(quiet):
            windows, quiet = self.whitener @ windows, self.whitener @ quiet
        return power(windows).mean((1, 2)) / (power(quiet).mean() + 1e-30)


@dataclass(frozen=True)
class Peaks(Batch):
    """Maxima of the score, in the order of their lags."""

    lag: Int[np.ndarray, " n"]
    hypothesis: Int[np.ndarray, " n"]
    score: Float[np.ndarray, " n"]

    def joined(self, other: Self) -> Self:
        both = (
            np.append(a, b) for a, b in zip(vars(self).values(), vars(other).values(), strict=True)
        )
        peaks = type(self)(*both)
        return peaks.take(np.argsort(peaks.lag, kind="stable"))

    def are_highest(self, distance: int) -> np.ndarray:
        """Which peaks are the highest within that distance. Of equals, the earliest is."""
        ranks = np.empty(len(self.lag) + 1, int)
        ranks[np.argsort(-self.score, kind="stable")] = np.arange(len(self.lag))
        edges = np.searchsorted(self.lag, self.lag[:, None] + [1 - distance, distance])
        return np.minimum.reduceat(ranks, edges.ravel())[::2] == ranks[:-1]

    def are_near(self, lags: list[int], distance: int) -> np.ndarray:
        """Which peaks are closer than that to any of the rising lags."""
        before = np.searchsorted(lags, self.lag - distance, "right")
        return before < np.searchsorted(lags, self.lag + distance)

    def best_scores(self, lags: np.ndarray, distance: float) -> np.ndarray:
        """The highest score within that distance of each lag, or 0."""
        edges = np.searchsorted(self.lag, lags[:, None] + [-distance, distance])
        best = np.maximum.reduceat(np.append(self.score, 0), edges.ravel())[::2]
        return best * (edges[:, 0] < edges[:, 1])


class Detector:
    """Ignores each antenna's scale and DC offset. The rate is for a lag and all the templates."""

    def __init__(self, bank: Bank, antennas: int, false_alarm_rate: float, real: bool) -> None:
        check_false_alarm_rate(false_alarm_rate)
        self.bank, self.real, self.rate = bank, real, false_alarm_rate
        self._antennas = antennas

    def background(self, samples: Complex[np.ndarray, "M n"]) -> Background:
        """Dead and duplicated antennas do not count towards the floor."""
        window, loading = self.bank.window, diagonal_loading(samples, self.bank.window)
        some = centred(samples[:, :: max(samples.shape[1] // window, 1)])
        whitener = whiteners(gram(some)[None], loading)[0]
        rank = max(round(power(whitener @ some).sum()), 1)
        mean, rest = rank / window, max(window - 1 - rank, 1)
        threshold = float(betainccinv(rank, rest, self.rate / self.bank.size))
        floor = mean + _FLOOR * (threshold - mean)
        return Background(loading, floor, _quiet_samples(samples, whitener))

    def windows(self, samples: np.ndarray) -> Complex[np.ndarray, "lags M window"]:
        """A view of every window."""
        return sliding_window_view(samples, self.bank.window, axis=1).transpose(1, 0, 2)

    def peaks(
        self, samples: Complex[np.ndarray, "M n"], background: Background, every: int | None = None
    ) -> tuple[Peaks, Peaks]:
        """The maxima that could be bursts; and the best lag of each `every`, however low."""
        lag, hypothesis, z, shown, floor = self._screened(samples, background, every)
        is_new = np.diff(lag, prepend=-1) > 0
        starts, owner = np.flatnonzero(is_new), np.cumsum(is_new) - 1
        lags = lag[starts]
        score, energy = self._scores(samples, lags, owner, z, background.loading)
        tops = np.flatnonzero(~(score < np.maximum.reduceat(score, starts)[owner]))
        best = tops[np.searchsorted(tops, starts)]  # each lag's first hypothesis of that score
        found = Peaks(lags, hypothesis[best], score[best])
        score, apart = found.score, np.diff(lags) > 1
        top = np.r_[True, apart | (score[1:] >= score[:-1])]
        top &= np.r_[apart | (score[:-1] > score[1:]), True]
        loud = energy > LOUD_POWER_RATIO * power(background.quiet).mean(1).sum() * self.bank.window
        top &= (score > floor) | (loud & (score > self.least_score_if_loud(background)))
        return found.take(top), found.take(np.isin(lags, lag[shown]))

    def least_score_if_loud(self, background: Background) -> float:
        """The score from which a loud window deserves a fit, even below its threshold."""
        floor = 0 if self._antennas <= _FEW_ANTENNAS else background.floor
        return float(np.clip(floor, *_SCORES_IF_LOUD))

    def null(self, samples: np.ndarray, peaks: Peaks, background: Background) -> NullDistribution:
        """The distribution of each peak's score, were its window noise of the same spectrum."""
        windows, shapes = self.windows(samples), np.empty((2, len(peaks.lag)))
        for part in self._parts(len(peaks.lag)):
            templates = self.bank.windowed(peaks.hypothesis[part])
            some = centred(windows[peaks.lag[part]])
            shapes[:, part] = score_with_null(some, templates, background.loading, self.real)[1]
        return NullDistribution(*shapes)

    def thresholds(self, null: NullDistribution, background: Background) -> np.ndarray:
        """The scores that noise exceeds at the false-alarm rate."""
        return np.maximum(null.threshold(self.rate / self.bank.size), background.floor)

    def _screened(
        self, samples: np.ndarray, background: Background, every: int | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
        """What the bound leaves, by lag: lags, hypotheses, z, which are only shown, the floor."""
        count = samples.shape[1] - self.bank.window + 1
        found, probed, every, floor = [], self._antennas == 1, every or count, background.floor
        ceiling = self.least_score_if_loud(background)
        if ceiling == floor:
            ceiling = 1  # so that it rises with the floor, if the noise is not white
        highest: dict[int, tuple] = {}
        if is_wide(self.bank, self._antennas):
            screened = wide_bounds(samples, self.bank, background.loading, min(floor, ceiling))
        else:
            screened = bounds(samples, self.bank, background.loading, floor)
        for start, hypothesis, roots, z in screened:
            passed = np.flatnonzero(roots > min(floor, ceiling) ** 0.5)
            if not probed and len(passed) > max(_COLOURED_SHARE * len(roots), 4 * self.bank.window):
                spread = np.linspace(0, count - 1, _PROBES + 2)[1:-1].astype(int)
                probes = Peaks(spread, np.full(_PROBES, hypothesis), np.zeros(_PROBES))
                least = self.thresholds(self.null(samples, probes, background), background).min()
                floor, probed = max(floor, _FLOOR * least), True
                passed = passed[roots[passed] > min(floor, ceiling) ** 0.5]
            if len(passed):
                picked = z[:, *np.divmod(passed, z.shape[2])].T
                found.append((start + passed, np.full(len(passed), hypothesis), picked))
            for run in range(start // every, (start + len(roots) - 1) // every + 1):
                low = max(run * every - start, 0)
                at = low + int(roots[low : (run + 1) * every - start].argmax())
                if roots[at] > highest.get(run, (-1,))[0]:
                    picked = z[:, *divmod(at, z.shape[2])][None].copy()
                    highest[run] = (roots[at], [start + at], [hypothesis], picked)
        found += [entry[1:] for entry in highest.values()]
        lag, hypotheses, z = (np.concatenate(field) for field in zip(*found, strict=True))
        order = np.argsort(lag, kind="stable")
        return lag[order], hypotheses[order], z[order], order >= len(lag) - len(highest), floor

    def _scores(
        self,
        samples: np.ndarray,
        lags: np.ndarray,
        owner: np.ndarray,
        z: np.ndarray,
        loading: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The exact score of each z, whose lag is `lags[owner]`, and each lag's window's energy."""
        window = self.bank.window
        if self._antennas == 1 and len(lags) * window > 2 * samples.shape[1]:
            pairs = samples[0].view(np.float32).reshape(-1, 2)
            squares, means = (
                uniform_filter1d(values, window, axis=0)[lags + window // 2].astype(float)
                for values in (np.abs(samples[0]) ** 2, pairs)
            )
            energy = window * np.maximum(squares - (means**2).sum(1), 1e-6 * squares)
            return (power(z[:, 0]) / (energy + loading)[owner]).clip(0, 1), energy
        windows, score, energy = self.windows(samples), np.empty(len(z)), np.empty(len(lags))
        for part in self._parts(len(lags)):
            pairs = slice(*np.searchsorted(owner, [part.start, part.stop]))
            grams = gram(centred(windows[lags[part]]))
            rows = whiteners(grams, loading)[owner[pairs] - part.start]
            score[pairs] = power(rows @ z[pairs, :, None]).sum((1, 2))
            energy[part] = np.einsum("bmm->b", grams).real
        return score.clip(0, 1), energy

    def _parts(self, count: int) -> list[slice]:
        step = max(_BATCH_VALUES // (self._antennas * self.bank.window), min(self._antennas, 32))
        return [slice(start, start + step) for start in range(0, count, step)]


def _quiet_samples(samples: Complex[np.ndarray, "M n"], whitener: np.ndarray) -> np.ndarray:
    """Samples of the noise and steady interference alone, from the quietest short runs.

    The even samples choose the runs and the odd ones are returned, which avoids selection bias.
    """
    size = min(_QUIET_RUN_SAMPLES, samples.shape[1])
    runs = sliding_window_view(samples, size, axis=1).transpose(1, 0, 2)
    wanted = max(_QUIET_RUNS_KEPT, 4 * len(samples) // size)  # two samples for each antenna
    tried = max(_QUIET_RUNS_TRIED * 4 // max(len(samples), 4), 4 * wanted)
    runs = runs[:: max(len(runs) // tried, size)]
    levels = power(whitener @ centred(runs[:, :, ::2])).sum((1, 2))
    levels[levels < 1e-9 * levels.max()] = np.inf  # nothing was recorded there
    count = min(wanted, max(len(runs) // 3, len(samples) // 10, 1))
    return np.hstack(list(centred(runs[np.argsort(levels)[:count], :, 1::2])))
