"""The bursts of one block: the best matches first, then whatever shows once they are taken away.

Each round fits, in one batch, every peak that is the highest within a window's length.
"""

from bisect import bisect, insort
from collections.abc import Iterator

import numpy as np

from toa_cli.fitting.algebra import gram, power, whiteners
from toa_cli.receiver.completeness import MOST_MISSING, missing_share
from toa_cli.receiver.condition.blocks import Block
from toa_cli.receiver.decision import Candidate, Context, Decision, Outcome, decide
from toa_cli.receiver.detect.detector import LOUD, Detector, Peaks
from toa_cli.receiver.detect.null_distribution import centred
from toa_cli.receiver.hypotheses import ECHO, Fitter, Hypothesis, Start, Surroundings

_LEFTOVER = 0.1  # amplitude, beside a burst, of what its subtraction may leave ahead of it
# An echo may be nearly as strong as its burst if that has so many paths, or within so many cells.
_STRONG_ECHO, _MANY_PATHS, _ECHO_CELLS = 0.7, 5, 32
_NEARBY_CELLS = 1024  # to either side of a burst, which its payload may fill
_SIDELOBE = 0.5  # of a refused peak's score, below which the peaks around it go with it


class BlockSearch:
    """Subtracts the bursts from the block's samples as it finds them.

    `factor` is the recording's samples to a working one. With `thorough`, nothing is spared a
    fit: the slow search that the quick one must agree with.
    """

    def __init__(
        self,
        block: Block,
        detector: Detector,
        fitter: Fitter,
        factor: int,
        max_paths: int,
        thorough: bool,
    ) -> None:
        self._block, self._detector, self._fitter, self._factor = block, detector, fitter, factor
        self._bank, self._max_paths, self._thorough = detector.bank, max_paths, thorough
        self._background = detector.background(block.samples[:, block.inside])
        source, bank = block.source, detector.bank
        self._context = Context(bank, detector.rate, source.own.stop + bank.centre)
        # Bursts just beyond its own lags must be subtracted too.
        self._lags = range(
            max(
                source.own.start - source.extent.start - bank.window,
                block.inside.start - bank.centre,
            ),
            min(
                source.own.stop - source.extent.start + bank.window,
                block.inside.stop - bank.centre + 1,
            ),
        )
        self._taken: list[Hypothesis] = []  # in the order of their delays
        self._closed = np.zeros(block.samples.shape[1], bool)
        self.partials: list[Candidate] = []
        self._fill_the_ends()
        self._heard = block.samples  # as they were before any burst was subtracted

    def first_scan(self, every: int | None) -> tuple[Peaks, np.ndarray]:
        """The peaks, and rows of lags, scores and thresholds for the best lag of each `every`."""
        lags, detector = self._lags, self._detector
        scanned = self._block.samples[:, lags.start : lags.stop + self._bank.window - 1]
        peaks, shown = detector.peaks(scanned, self._background, every)
        null = detector.null(scanned, shown, self._background)
        trace = [lags.start + shown.lag, shown.score, detector.thresholds(null, self._background)]
        peaks.lag[:] += lags.start
        return peaks, np.array(trace)

    def decisions(self, peaks: Peaks) -> Iterator[tuple[Candidate, Decision]]:
        """Each burst, and each match at a carrier offset that was not searched."""
        self._first_peaks = peaks
        while len(peaks.lag):
            candidates, peaks = self._next_candidates(peaks)
            subtracted = []
            candidates.sort(key=lambda candidate: -candidate.score)
            for candidate, hypotheses in zip(candidates, self._fitted(candidates), strict=True):
                decision = decide(candidate, hypotheses, self._raw(candidate), self._context)
                best = decision.hypothesis
                if decision.outcome == Outcome.PARTIAL:
                    self.partials.append(candidate)
                elif decision.outcome != Outcome.CHANCE and not self._is_an_echo(
                    best.main_delay, best.fit.gains[best.row, :, _main(best)]
                ):
                    self._subtract(best)
                    subtracted.append(best)
                    yield candidate, decision
                    continue
                peaks = self._without_sidelobes(peaks, candidate.lag, candidate.score)
            peaks = self._rescanned(peaks, subtracted)

    def _fill_the_ends(self) -> None:
        """Continue the noise beyond the recording's ends, where zeros upset the covariance."""
        samples, inside, quiet = self._block.samples, self._block.inside, self._background.quiet
        window, rng = self._bank.window, np.random.default_rng(0)
        recorded = samples[:, inside]
        for low, edge in (
            (inside.start - window, recorded[:, :window]),
            (inside.stop, recorded[:, -window:]),
        ):
            high = low + window
            if low >= 0 and high <= samples.shape[1]:
                turns = np.exp(2j * np.pi * rng.random(window))
                samples[:, low:high] = quiet.take(np.arange(window), axis=1, mode="wrap") * turns
                samples[:, low:high] += edge.mean(1, keepdims=True)

    def _next_candidates(self, peaks: Peaks) -> tuple[list[Candidate], Peaks]:
        """The peaks to fit next, no two within a window of each other; and those that remain."""
        chosen: list[Candidate] = []
        waiting = peaks.take(np.arange(0))
        while len(peaks.lag):
            highest = _highest(peaks, self._bank.window)
            passed, peaks, tried = [], peaks.take(~highest), peaks.take(highest)
            for candidate, worth_a_fit in self._screened(tried):
                if worth_a_fit:
                    passed.append(candidate)
                else:
                    peaks = self._without_sidelobes(peaks, candidate.lag, candidate.score)
            near = _within(peaks.lag, [candidate.lag for candidate in passed], self._bank.window)
            waiting, peaks = waiting.joined(peaks.take(near)), peaks.take(~near)
            chosen += passed
        return chosen, waiting

    def _screened(self, peaks: Peaks) -> Iterator[tuple[Candidate, bool]]:
        """Each peak, and whether it passes the checks that need no fit."""
        bank, detector = self._bank, self._detector
        windows = detector.windows(self._block.samples)[peaks.lag]
        templates = bank.windowed(peaks.hypothesis)
        gains = windows @ templates.conj()[:, :, None]
        fractions, waveforms, offsets = bank.meaning(peaks.hypothesis)
        delays = peaks.lag - bank.window_start + fractions
        new = np.array(
            [not self._is_an_echo(*path) for path in zip(delays, gains[:, :, 0], strict=True)]
        )
        chances, passed, partial = np.ones(len(new)), new.copy(), np.zeros(len(new), bool)
        if new.any():
            checked = self._checked(peaks.take(new), centred(windows[new]), templates[new])
            chances[new], passed[new], partial[new] = checked
        first, reach = self._first_peaks, _NEARBY_CELLS * bank.cell
        nearby = np.searchsorted(first.lag, peaks.lag[:, None] + [-reach, reach]).tolist()
        for at, (lag, score) in enumerate(
            zip(peaks.lag.tolist(), peaks.score.tolist(), strict=True)
        ):
            start = Start(float(delays[at]), int(waveforms[at]), float(offsets[at]))
            best = first.score[slice(*nearby[at])].max(initial=score)
            candidate = Candidate(lag, score, float(chances[at]), float(best), start)
            if partial[at] and chances[at] < 1:
                self.partials.append(candidate)
            hopeless = chances[at] == 1 and candidate.is_outscored and self._is_under_way(lag)
            yield candidate, passed[at] and not partial[at] and (self._thorough or not hopeless)

    def _is_under_way(self, lag: int) -> bool:
        """Whether the samples just ahead of a window are about as loud as those within it."""
        window = self._bank.window
        heard = power(self._heard[:, max(lag - window // 2, 0) : lag + window])
        return heard[:, :-window].sum() > heard[:, -window:].sum() / 4

    def _checked(
        self, peaks: Peaks, windows: np.ndarray, templates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each peak's chance in noise, which is 1 below the threshold; whether it is high or loud
        enough for a fit; and whether it plainly matches only a part of the template.
        """
        bank, detector, background = self._bank, self._detector, self._background
        null = detector.null(self._block.samples, peaks, background)
        above = peaks.score > detector.thresholds(null, background)
        rows = whiteners(gram(windows), background.loading)
        beams = (rows @ (windows @ templates.conj()[:, :, None])).conj().mT @ rows
        streams = (beams @ windows)[:, 0]
        loud = power(streams).mean(1) > LOUD * power(beams @ background.quiet).mean((1, 2))
        passed = above | (loud & (peaks.score > detector.least_score_if_loud(background)))
        partial = np.zeros(len(passed), bool)
        if passed.any() and not self._thorough:
            columns = peaks.lag[:, None] + np.arange(bank.window)
            inside = (self._block.inside.start <= columns) & (columns < self._block.inside.stop)
            missing = missing_share(streams, templates, power(templates) * inside, bank.cell)
            sweeps = [self._fitter.ambiguities(w).sweeps for w in bank.meaning(peaks.hypothesis)[1]]
            partial = (missing > MOST_MISSING) & ~np.array(sweeps)
        return np.where(above, null.chance(peaks.score), 1), passed, partial

    def _fitted(self, candidates: list[Candidate]) -> list[list[Hypothesis]]:
        """Each candidate's own hypothesis, then those of the rivals that it leaves in doubt."""

        def fit(starts: list[Start]) -> list[Hypothesis]:
            around = Surroundings(self._heard, self._background.quiet)
            return self._fitter.fit(self._block, around, starts, self._max_paths, self._thorough)

        firsts = fit([candidate.start for candidate in candidates])
        rivals = iter(fit([start for first in firsts for start in first.rivals]))
        return [[first, *(next(rivals) for _ in first.rivals)] for first in firsts]

    def _raw(self, candidate: Candidate) -> np.ndarray:
        source = self._block.source
        start = (source.extent.start + candidate.lag) * self._factor - source.raw_start
        return source.raw[:, max(start, 0) : max(start + self._bank.window * self._factor, 0)]

    def _is_an_echo(self, delay: float, gains: np.ndarray) -> bool:
        """Whether a path belongs to a burst that was subtracted, or is what remains of one."""
        at = bisect(self._taken, delay, key=_main_delay)
        for other in self._taken[max(at - 1, 0) : at + 1]:
            distance = abs(delay - other.main_delay)
            if distance < self._bank.span:
                return True
            near = distance < _ECHO_CELLS * self._bank.cell
            if near or distance < 0.9 * self._bank.duration:
                both = np.column_stack([gains, other.fit.gains[other.row, :, _main(other)]])
                level, main_level = np.linalg.norm(self._background.whitener @ both, axis=0)
                echo = _STRONG_ECHO if near or other.own.sum() >= _MANY_PATHS else ECHO
                share = echo if delay > other.main_delay else _LEFTOVER
                if level < share * main_level:
                    return True
        return False

    def _subtract(self, burst: Hypothesis) -> None:
        if not self._taken:
            self._heard = self._heard.copy()
        model, inside = burst.samples(), self._block.inside
        low, high = max(burst.origin, inside.start), min(burst.origin + model.shape[1], inside.stop)
        self._block.samples[:, low:high] -= model[:, low - burst.origin : high - burst.origin]
        insort(self._taken, burst, key=_main_delay)
        lag, span = round(burst.main_delay) + self._bank.window_start, int(self._bank.span)
        self._closed[max(lag - span, 0) : lag + span + 1] = True

    def _without_sidelobes(self, peaks: Peaks, lag: int, score: float) -> Peaks:
        """Close a refused peak, and drop the lower ones that go with it."""
        cell, half = int(self._bank.cell), self._bank.window // 2
        self._closed[max(lag - cell, 0) : lag + cell + 1] = True
        near = slice(*np.searchsorted(peaks.lag, [lag - half, lag + half]))
        if near.start == near.stop:
            return peaks
        kept = np.ones(len(peaks.lag), bool)
        kept[near] = (peaks.score[near] > _SIDELOBE * score) & ~self._closed[peaks.lag[near]]
        return peaks if kept.all() else peaks.take(kept)

    def _rescanned(self, peaks: Peaks, subtracted: list[Hypothesis]) -> Peaks:
        """With new peaks wherever a window overlaps a burst that was just subtracted."""
        if not subtracted:
            return peaks
        window = self._bank.window
        changed = np.zeros(len(self._closed), bool)
        needed = changed.copy()
        for burst in subtracted:
            lag = round(burst.main_delay) + self._bank.window_start
            low, high = max(lag - window, self._lags.start), min(lag + window, self._lags.stop)
            changed[low:high] = needed[low : high + window - 1] = True
        columns = np.flatnonzero(needed)
        peaks = peaks.take(~changed[peaks.lag])
        if len(columns) < window:
            return peaks
        again = self._detector.peaks(self._block.samples.take(columns, axis=1), self._background)[0]
        again.lag[:] = columns[again.lag]
        return peaks.joined(again.take(changed[again.lag] & ~self._closed[again.lag]))


def _highest(peaks: Peaks, distance: int) -> np.ndarray:
    """Which peaks are the highest within that distance. Of equals, the earliest is."""
    ranks = np.empty(len(peaks.lag) + 1, int)
    ranks[np.argsort(-peaks.score, kind="stable")] = np.arange(len(peaks.lag))
    edges = np.searchsorted(peaks.lag, peaks.lag[:, None] + [1 - distance, distance])
    return np.minimum.reduceat(ranks, edges.ravel())[::2] == ranks[:-1]


def _within(lags: np.ndarray, centres: list[int], distance: int) -> np.ndarray:
    """Which lags are closer than that to any of the rising centres."""
    return np.searchsorted(centres, lags - distance, "right") < np.searchsorted(
        centres, lags + distance
    )


def _main(burst: Hypothesis) -> int:
    return int(np.argmax(burst.fit.levels[burst.row] * burst.own))


def _main_delay(burst: Hypothesis) -> float:
    return burst.main_delay
