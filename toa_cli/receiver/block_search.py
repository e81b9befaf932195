"""The bursts of one block: the best matches first, then whatever shows once they are subtracted.

Each round fits, in one batch, every peak that is the highest within a window's length.
"""

from bisect import bisect, insort
from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from toa_cli.fitting.algebra import power
from toa_cli.receiver.condition.blocks import Block
from toa_cli.receiver.decision import Context, Decision, Outcome, decide
from toa_cli.receiver.detect.candidates import Candidate, check_peaks
from toa_cli.receiver.detect.detector import Detector, Peaks
from toa_cli.receiver.fit.completeness import MAX_MISSING_SHARE, missing_share
from toa_cli.receiver.fit.fitter import Fitter
from toa_cli.receiver.fit.hypothesis import MAX_LATE_ECHO, Hypothesis, Start, Surroundings

_MAX_LEFTOVER = 0.1  # Subtracting a burst may leave this share of its amplitude ahead of it.
# An echo may have this share of a burst's amplitude if the burst has so many paths, or if the
# echo follows within so many cells.
_MAX_STRONG_ECHO, _REVERBERANT_PATHS, _STRONG_ECHO_CELLS = 0.7, 5, 32
_PACKET_CELLS = 1024  # A payload may reach this far to either side of its preamble.
_SIDELOBE_SCORE = 0.5  # Peaks beside a refused one go with it, below this share of its score.


class BlockSearch:
    """Subtracts the bursts from the block's samples as it finds them.

    `decimation` is the number of the recording's samples to a working one.
    """

    def __init__(
        self, block: Block, detector: Detector, fitter: Fitter, decimation: int, max_paths: int
    ) -> None:
        source, bank, inside = block.source, detector.bank, block.inside
        self._block, self._detector, self._fitter, self._bank = block, detector, fitter, bank
        self._decimation, self._max_paths = decimation, max_paths
        self._background = detector.background(block.samples[:, inside])
        self._context = Context(bank, detector.rate, source.own.stop + bank.centre)
        # Bursts just beyond its own lags must be subtracted too.
        low, high = source.own.start - source.extent.start, source.own.stop - source.extent.start
        self._lags = range(
            max(low - bank.window, inside.start - bank.centre),
            min(high + bank.window, inside.stop - bank.centre + 1),
        )
        self._subtracted: list[Hypothesis] = []  # in the order of their delays
        self._is_settled = np.zeros(block.samples.shape[1], bool)  # by lag
        self.partial_matches: list[Candidate] = []
        self._fill_the_ends()
        self._around = Surroundings(block.samples, self._background.quiet)

    def first_scan(self, every: int | None) -> tuple[Peaks, np.ndarray]:
        """The peaks, and rows of lags, scores and thresholds for the best lag of each `every`."""
        lags, detector = self._lags, self._detector
        scanned = self._block.samples[:, lags.start : lags.stop + self._bank.window - 1]
        peaks, shown = detector.peaks(scanned, self._background, every)
        null = detector.null(scanned, shown, self._background)
        trace = [lags.start + shown.lag, shown.score, detector.thresholds(null, self._background)]
        peaks.lag[:] += lags.start
        return peaks, np.array(trace)

    def decisions(self, first_peaks: Peaks) -> Iterator[tuple[Candidate, Decision]]:
        """Each burst, and each match at a carrier offset that was not searched."""
        peaks = first_peaks
        while len(peaks.lag):
            candidates, peaks = self._next_candidates(peaks, first_peaks)
            bursts = []
            for candidate, hypotheses in self._fitted(candidates):
                decision = decide(candidate, hypotheses, self._raw(candidate), self._context)
                best = decision.hypothesis
                if decision.outcome == Outcome.PARTIAL:
                    self.partial_matches.append(candidate)
                refused = decision.outcome in (Outcome.PARTIAL, Outcome.FALSE_ALARM)
                # A payload's match may reach back to the preamble with a path of its own.
                delays = [best.main_delay, best.delay][: 1 + candidate.is_outscored]
                if refused or any(self._is_an_echo(delay, _main_gains(best)) for delay in delays):
                    peaks = self._without_sidelobes(peaks, candidate)
                else:
                    self._subtract(best)
                    bursts.append(best)
                    yield candidate, decision
            peaks = self._rescanned(peaks, bursts) if bursts else peaks

    def _fitted(self, candidates: list[Candidate]) -> Iterator[tuple[Candidate, list[Hypothesis]]]:
        """One path will do for a candidate that is bound to be weak, as most are false alarms."""
        for weak, max_paths in ((False, self._max_paths), (True, 1)):
            some = [c for c in candidates if self._context.is_bound_to_be_weak(c) == weak]
            starts = [Start(c.delay, c.waveform, c.offset) for c in some]
            fitted = self._fitter.hypotheses(self._block, self._around, starts, max_paths)
            yield from zip(some, fitted, strict=True)

    def _fill_the_ends(self) -> None:
        """Continue the noise beyond the recording's ends, where zeros upset the covariance."""
        samples, inside, window = self._block.samples, self._block.inside, self._bank.window
        if inside == slice(0, samples.shape[1]):
            return
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random(window))
        noise = self._background.quiet.take(np.arange(window), axis=1, mode="wrap") * phases
        head, tail = samples[:, inside][:, :window], samples[:, inside][:, -window:]
        for low, edge in ((inside.start - window, head), (inside.stop, tail)):
            if 0 <= low <= samples.shape[1] - window:
                samples[:, low : low + window] = noise + edge.mean(1, keepdims=True)

    def _next_candidates(self, peaks: Peaks, first_peaks: Peaks) -> tuple[list[Candidate], Peaks]:
        """The peaks to fit next, best first and a window apart; and those that must wait."""
        chosen: list[Candidate] = []
        waiting = peaks.take(np.arange(0))
        while len(peaks.lag):
            highest = peaks.are_highest(self._bank.window)
            passed, peaks, tried = [], peaks.take(~highest), peaks.take(highest)
            for candidate, deserves_a_fit in self._screened(tried, first_peaks):
                if deserves_a_fit:
                    passed.append(candidate)
                else:
                    peaks = self._without_sidelobes(peaks, candidate)
            near = peaks.are_near([candidate.lag for candidate in passed], self._bank.window)
            waiting, peaks = waiting.joined(peaks.take(near)), peaks.take(~near)
            chosen += passed
        return sorted(chosen, key=lambda candidate: -candidate.score), waiting

    def _screened(self, peaks: Peaks, first_peaks: Peaks) -> Iterator[tuple[Candidate, bool]]:
        """Each peak as a candidate, and whether it passes the checks that need no fit."""
        bank, samples, count = self._bank, self._block.samples, len(peaks.lag)
        fractions, waveforms, offsets = bank.meaning(peaks.hypothesis)
        delays, templates = (
            peaks.lag - bank.window_start + fractions,
            bank.windowed(peaks.hypothesis),
        )
        gains = np.vecdot(templates[:, None], self._detector.windows(samples)[peaks.lag])
        new = ~np.array(list(map(self._is_an_echo, delays, gains)))
        p_values, (passed, loud, partial) = np.ones(count), np.zeros((3, count), bool)
        if new.any():
            tests = check_peaks(self._detector, samples, peaks.take(new), self._background)
            p_values[new], passed[new], loud[new] = tests.p_values, tests.passed, tests.are_loud
            if passed.any() and not self._fitter.thorough:
                partial[new] = self._are_partial(peaks.lag[new], tests.streams, templates[new])
                # Echoes fade some frequencies, and so some parts of a sweep. Only a fit can tell.
                partial &= [not self._fitter.ambiguities(w).sweeps for w in waveforms.tolist()]
        best = first_peaks.best_scores(peaks.lag, _PACKET_CELLS * bank.cell).clip(peaks.score)
        columns = peaks.lag, delays, waveforms, offsets, peaks.score, p_values, loud, best
        for at, values in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
            candidate = Candidate(*values)
            if partial[at] and candidate.p_value < 1:
                self.partial_matches.append(candidate)
            yield candidate, passed[at] and not partial[at] and not self._is_in_payload(candidate)

    def _are_partial(
        self, lags: np.ndarray, streams: np.ndarray, templates: np.ndarray
    ) -> np.ndarray:
        columns, inside = lags[:, None] + np.arange(self._bank.window), self._block.inside
        envelopes = power(templates) * ((inside.start <= columns) & (columns < inside.stop))
        return missing_share(streams, templates, envelopes, self._bank.cell) > MAX_MISSING_SHARE

    def _is_in_payload(self, candidate: Candidate) -> bool:
        """Whether a peak is below its threshold, near a better one, and within a transmission."""
        if self._fitter.thorough or candidate.p_value < 1 or not candidate.is_outscored:
            return False
        lag, window = candidate.lag, self._bank.window
        powers = power(self._around.original[:, max(lag - window // 2, 0) : lag + window])
        return powers[:, :-window].sum() > powers[:, -window:].sum() / 4

    def _raw(self, candidate: Candidate) -> np.ndarray:
        """The recording's own samples in the candidate's window."""
        source = self._block.source
        start = (source.extent.start + candidate.lag) * self._decimation - source.raw_start
        return source.raw[:, max(start, 0) : max(start + self._bank.window * self._decimation, 0)]

    def _is_an_echo(self, delay: float, gains: np.ndarray) -> bool:
        """Whether a path belongs to a burst that was subtracted, or is what remains of one."""
        bank, at = self._bank, bisect(self._subtracted, delay, key=attrgetter("main_delay"))
        for burst in self._subtracted[max(at - 1, 0) : at + 1]:
            distance = abs(delay - burst.main_delay)
            if distance < bank.span:
                return True
            is_close = distance < _STRONG_ECHO_CELLS * bank.cell
            if is_close or distance < 0.9 * bank.duration:
                both = self._background.whitener @ np.column_stack([gains, _main_gains(burst)])
                level, main_level = np.linalg.norm(both, axis=0)
                may_be_strong = is_close or burst.own.sum() >= _REVERBERANT_PATHS
                echo = _MAX_STRONG_ECHO if may_be_strong else MAX_LATE_ECHO
                if level < (echo if delay > burst.main_delay else _MAX_LEFTOVER) * main_level:
                    return True
        return False

    def _subtract(self, burst: Hypothesis) -> None:
        if not self._subtracted:
            self._around = self._around._replace(original=self._block.samples.copy())
        model, inside = burst.samples(), self._block.inside
        low, high = max(burst.origin, inside.start), min(burst.origin + model.shape[1], inside.stop)
        self._block.samples[:, low:high] -= model[:, low - burst.origin : high - burst.origin]
        insort(self._subtracted, burst, key=attrgetter("main_delay"))
        lag, span = round(burst.main_delay) + self._bank.window_start, int(self._bank.span)
        self._is_settled[max(lag - span, 0) : lag + span + 1] = True

    def _without_sidelobes(self, peaks: Peaks, refused: Candidate) -> Peaks:
        """Settle a refused peak's lags, and drop the lower peaks that go with it."""
        lag, cell, half = refused.lag, int(self._bank.cell), self._bank.window // 2
        self._is_settled[max(lag - cell, 0) : lag + cell + 1] = True
        near = slice(*np.searchsorted(peaks.lag, [lag - half, lag + half]))
        kept = np.ones(len(peaks.lag), bool)
        kept[near] = peaks.score[near] > _SIDELOBE_SCORE * refused.score
        kept[near] &= ~self._is_settled[peaks.lag[near]]
        return peaks if kept.all() else peaks.take(kept)

    def _rescanned(self, peaks: Peaks, bursts: list[Hypothesis]) -> Peaks:
        """With new peaks wherever a window overlaps one of these newly subtracted bursts."""
        window = self._bank.window
        changed, needed = np.zeros((2, len(self._is_settled)), bool)
        for burst in bursts:
            lag = round(burst.main_delay) + self._bank.window_start
            low, high = max(lag - window, self._lags.start), min(lag + window, self._lags.stop)
            changed[low:high] = needed[low : high + window - 1] = True
        columns = np.flatnonzero(needed)
        peaks = peaks.take(~changed[peaks.lag])
        if len(columns) < window:
            return peaks
        again = self._detector.peaks(self._block.samples.take(columns, axis=1), self._background)[0]
        again.lag[:] = columns[again.lag]
        return peaks.joined(again.take(changed[again.lag] & ~self._is_settled[again.lag]))


def _main_gains(burst: Hypothesis) -> np.ndarray:
    return burst.fit.gains[burst.row, :, burst.main]
