"""The bursts of one block: the best matches first, then whatever shows once they are subtracted.

Each round fits, in batches, every peak that is the highest within a window's length.
"""

from bisect import bisect, insort
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from toa_cli.receiver.condition.blocks import Block
from toa_cli.receiver.decision import BurstEvidence, MatchKind, in_payload, outcomes, p_values
from toa_cli.receiver.detect.bank import SPREAD_CELLS, Bank
from toa_cli.receiver.detect.screen import ALWAYS_FITTED, BATCH_VALUES, Screen, are_highest
from toa_cli.receiver.fit.channel import MAX_ECHO, MAX_LEFTOVER, Fits, Fitter
from toa_cli.receiver.fit.completeness import missing_share
from toa_cli.receiver.fit.rivals import Rivals
from toa_cli.signals.algebra import power

# An echo may have this share of a burst's power if it follows closely, or after so many paths.
_MAX_STRONG_ECHO, _REVERBERANT_PATHS = 0.5, 5
_PACKET_CELLS = 1024  # A payload may reach this far to either side of its preamble.


class BlockSearch:
    """With `fixed` there is no carrier offset."""

    def __init__(self, bank: Bank, false_alarm_rate: float, fixed: bool) -> None:
        self._bank, self._rate = bank, false_alarm_rate
        self._screen, self.fitter = Screen(bank, false_alarm_rate), Fitter(bank, fixed)
        self._rivals = Rivals(bank, self.fitter, fixed)

    def __call__(
        self, block: Block, trace: bool
    ) -> tuple[list[tuple[Fits, list[BurstEvidence]]], np.ndarray]:
        """Batches of matches, which are subtracted from the block; and the screen's trace."""
        bank, source, inside = self._bank, block.source, block.inside
        # Bursts just beyond the block's own lags must be subtracted too.
        low = max(source.own.start - source.extent.start - bank.window, inside.start - bank.centre)
        high = min(
            source.own.stop - source.extent.start + bank.window, inside.stop - bank.centre + 1
        )
        peaks, shown = self._screen(
            block.samples[:, low : high + bank.window - 1], block.noise, trace
        )
        for values in (peaks["lag"], peaks["delay"], shown[0]):
            values += low
        is_open = np.ones(block.samples.shape[1], bool)  # the lags that are not yet settled
        found, subtracted, span = [], _Subtracted(bank, self._rate), int(bank.span)
        while len(peaks):
            tried, new = peaks[are_highest(peaks, bank.window)], []
            for fits, evidence in self._matches(
                block, tried[np.argsort(-tried["score"])], subtracted
            ):
                kept, whole = [], []
                for row, burst in enumerate(subtracted.described(fits)):
                    if not subtracted.explain(burst):
                        kept.append(row)
                        if evidence[row].outcome != MatchKind.PARTIAL:
                            whole.append(row)
                            insort(subtracted.bursts, burst)
                            new.append(round(burst.delay) + bank.window_start)
                found.append((fits.take(kept), [evidence[row] for row in kept]))
                self.fitter.subtract(block, fits.take(whole))
            for lags, reach in ((new, span), (tried["lag"].tolist(), int(bank.cell))):
                for lag in lags:
                    is_open[max(lag - reach, 0) : lag + reach + 1] = False
            # The low peaks around one that was tried are its sidelobes.
            is_stale = _are_near(peaks["lag"], tried["lag"], span) & (
                peaks["score"] < 1.5 * ALWAYS_FITTED
            )
            is_stale |= _are_near(peaks["lag"], new, bank.window)
            peaks = np.sort(np.append(peaks[~is_stale], self._rescanned(block, new)), order="lag")
            peaks = peaks[(low <= peaks["lag"]) & (peaks["lag"] < high) & is_open[peaks["lag"]]]
        return found, shown

    def _matches(
        self, block: Block, peaks: np.ndarray, subtracted: "_Subtracted"
    ) -> Iterator[tuple[Fits, list[BurstEvidence]]]:
        """The significant fits, batch by batch."""
        bank, trials = self._bank, self._bank.trials(self._rate)
        size = max(BATCH_VALUES // (bank.segment_size * len(block.samples)), 1)

        def is_hopeful(fits: Fits) -> np.ndarray:
            """More taps gain little unless the residual is loud, and a better offset not much."""
            least = self._rate ** (2 / 3 if bank.search else 0.85)
            is_near = trials * p_values(fits, bank, block.noise) < least
            is_near |= fits.powers[:, 0] > 1 + 2 / np.sqrt(fits.counts[:, 0])
            is_near &= [not subtracted.explain(burst) for burst in subtracted.described(fits)]
            rows = np.flatnonzero(is_near & (in_payload(fits) > 0.5))
            is_near[rows] = missing_share(fits.model[rows], fits.residual[rows], bank) < 1 / 3
            return is_near

        for some in np.split(peaks, range(size, len(peaks), size)):
            origins = np.floor(some["delay"]).astype(int) - bank.lead
            place = origins, some["delay"] - origins, some["waveform"], some["offset"]
            fits = self.fitter(block, *place, is_hopeful)
            fits = fits.take(trials * p_values(fits, bank, block.noise) < self._rate)
            if not len(fits.main):
                continue
            doubts = self._rivals.settle(block, fits)
            missing = missing_share(fits.model, fits.residual, bank)
            columns = (
                outcomes(fits, missing, bank),
                fits.score(bank),
                trials * p_values(fits, bank, block.noise),
                missing,
                fits.recorded_share(bank, np.zeros(1))[:, 0],
                *doubts,
            )
            yield fits, [*map(BurstEvidence, *(column.tolist() for column in columns))]

    def _rescanned(self, block: Block, lags: list[int]) -> np.ndarray:
        """The peaks whose windows overlap those at `lags`. Those are screened end to end."""
        window, size = self._bank.window, block.samples.shape[1]
        starts = np.sort(np.array(lags, int)) - window
        stops = np.minimum(starts + 3 * window, np.append(starts[1:], size))
        columns = np.concatenate([np.arange(0), *map(np.arange, starts.clip(0), stops)])
        peaks = self._screen(block.samples.take(columns, axis=1), block.noise)[0]
        peaks["delay"] += columns[peaks["lag"]] - peaks["lag"]
        peaks["lag"] = columns[peaks["lag"]]
        return peaks[_are_near(peaks["lag"], lags, window)]


def _are_near(lags: np.ndarray, others: ArrayLike, distance: int) -> np.ndarray:
    before, after = np.searchsorted(np.sort(others), [lags - distance + 1, lags + distance])
    return before < after


class _Burst(NamedTuple):
    delay: float  # of its strongest tap
    power: float  # of that tap
    paths: int
    score: float  # of that tap alone
    reach: float  # from a better match, within which it would be a part of that one's payload


class _Subtracted:
    """The bursts so far, in the order of their delays."""

    def __init__(self, bank: Bank, false_alarm_rate: float) -> None:
        self._bank, self._rate, self.bursts = bank, false_alarm_rate, list[_Burst]()

    def described(self, fits: Fits) -> list[_Burst]:
        bank, levels = self._bank, power(fits.gains).sum(1)
        # Neighbouring taps stand for one path, or for a filter.
        gaps = np.diff(np.sort(np.where(levels > 0, fits.delays, fits.main[:, None])))
        paths = 1 + (gaps > 1.5 * bank.cell).sum(1)
        scores = fits.score(bank) * fits.energies.max(1) / (fits.energies.sum(1) + 1e-30)
        # n random bits reach the squared correlation s with a chance of about exp(-n s / 2).
        by_chance = bank.cells * scores / 2 < -np.log(self._rate)
        reach = by_chance * np.select(
            [in_payload(fits) > 0.5, fits.powers[:, 0] > 2],
            [_PACKET_CELLS * bank.cell, bank.duration + bank.quiet],
        )
        columns = fits.column(fits.main), levels.max(1), paths, scores, reach
        return [*map(_Burst, *(column.tolist() for column in columns))]

    def explain(self, other: _Burst) -> bool:
        """Whether it is an echo, a leftover or the payload of a burst next to it."""
        bank, at = self._bank, bisect(self.bursts, other)
        for burst in self.bursts[max(at - 1, 0) : at + 1]:
            distance = abs(other.delay - burst.delay)
            is_close = distance < 2 * SPREAD_CELLS * bank.cell
            echo = _MAX_STRONG_ECHO if is_close or burst.paths >= _REVERBERANT_PATHS else MAX_ECHO
            is_faint = other.power < burst.power * (echo if other > burst else MAX_LEFTOVER)
            is_worse = other.score < 0.85 * burst.score and other.power < 2 * burst.power
            if distance < max(bank.span, is_worse * other.reach) or (
                is_faint and (is_close or distance < 0.9 * bank.duration)
            ):
                return True
        return False
