"""The bursts of one block: the best matches first, then whatever shows once they are subtracted.

Each round fits, in batches, every peak that is the highest within a window's length.
"""

from bisect import bisect, insort
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from toa_cli.receiver.condition.blocks import Block
from toa_cli.receiver.decision import Evidence, Outcome, in_payload, outcomes, p_values
from toa_cli.receiver.detect.bank import SPREAD_CELLS, Bank
from toa_cli.receiver.detect.screen import BATCH_VALUES, Screen, are_highest
from toa_cli.receiver.fit.channel import MAX_ECHO, Fits, Fitter
from toa_cli.receiver.fit.completeness import missing_share
from toa_cli.receiver.fit.rivals import Rivals
from toa_cli.signals.algebra import power

_MAX_LEFTOVER = 0.01  # Subtracting a burst may leave this share of its power ahead of it.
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
    ) -> tuple[list[tuple[Fits, list[Evidence]]], np.ndarray]:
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
        is_open = np.zeros(block.samples.shape[1], bool)  # the lags that are not yet settled
        is_open[low:high] = True
        found, subtracted = [], _Subtracted(bank, self._rate)
        while len(peaks):
            tried, changed = peaks[are_highest(peaks, bank.window)], np.zeros_like(is_open)
            for fits, evidence in self._matches(block, tried[np.argsort(-tried["score"])]):
                is_new = subtracted.admit(fits, evidence)
                found.append((fits := fits.take(is_new), [evidence[row] for row in is_new]))
                whole = fits.take(
                    np.array([e.outcome != Outcome.PARTIAL for e in found[-1][1]], bool)
                )
                if len(whole.main):
                    self.fitter.subtract(block, whole)
                for lag in np.rint(whole.column(whole.main)).astype(int) + bank.window_start:
                    is_open[max(lag - int(bank.span), 0) : lag + int(bank.span) + 1] = False
                    changed[max(lag - bank.window, low) : min(lag + bank.window, high)] = True
            # A fit has weighed the lower peaks around it as taps.
            for lag in tried["lag"].tolist():
                is_open[max(lag - int(bank.cell), 0) : lag + int(bank.cell) + 1] = False
            edges = np.searchsorted(tried["lag"], peaks["lag"][:, None] + [-bank.span, bank.span])
            peaks = peaks[(edges[:, 0] == edges[:, 1]) & ~changed[peaks["lag"]]]
            peaks = np.sort(
                np.append(peaks, self._rescanned(block, changed & is_open)), order="lag"
            )
            peaks = peaks[is_open[peaks["lag"]]]
        return found, shown

    def _matches(self, block: Block, peaks: np.ndarray) -> Iterator[tuple[Fits, list[Evidence]]]:
        """The significant fits, batch by batch."""
        bank, trials = self._bank, self._bank.trials(self._rate)
        size = max(BATCH_VALUES // (bank.segment_size * len(block.samples)), 1)
        for some in np.split(peaks, range(size, len(peaks), size)):
            origins = np.floor(some["delay"]).astype(int) - bank.lead
            fits = self.fitter(
                block, origins, some["delay"] - origins, some["waveform"], some["offset"]
            )
            fits = fits.take(trials * p_values(fits, bank, block.noise) < self._rate)
            if not len(fits.main):
                continue
            doubts = self._rivals.settle(block, fits)
            missing = missing_share(fits.model, fits.residual, bank.cells, bank.cell)
            starts = np.rint(fits.main).astype(int)[:, None]
            recorded = np.take_along_axis(fits.valid, starts + np.arange(len(bank.envelope)), 1)
            left = np.take_along_axis(
                fits.residual, starts + bank.window_start + np.arange(bank.window), 1
            )
            columns = (
                outcomes(fits, missing, bank),
                fits.energies.sum(1) / (fits.energies.sum(1) + power(left).sum(1)),
                trials * p_values(fits, bank, block.noise),
                missing,
                recorded @ bank.envelope,
                *doubts,
            )
            yield fits, [*map(Evidence, *(column.tolist() for column in columns))]

    def _rescanned(self, block: Block, wanted: np.ndarray) -> np.ndarray:
        """The peaks at those lags, whose windows are screened end to end."""
        summed = np.cumsum(wanted)
        columns = np.flatnonzero(summed > np.pad(summed, (self._bank.window, 0))[: len(summed)])
        peaks = self._screen(block.samples.take(columns, axis=1), block.noise)[0]
        peaks["delay"] += columns[peaks["lag"]] - peaks["lag"]
        peaks["lag"] = columns[peaks["lag"]]
        return peaks[wanted[peaks["lag"]]]


class _Burst(NamedTuple):
    delay: float  # of its strongest tap
    power: float  # of that tap
    paths: int
    score: float  # of that tap alone


class _Subtracted:
    """The bursts so far, in the order of their delays."""

    def __init__(self, bank: Bank, false_alarm_rate: float) -> None:
        self._bank, self._rate, self._bursts = bank, false_alarm_rate, list[_Burst]()

    def admit(self, fits: Fits, evidence: list[Evidence]) -> np.ndarray:
        """The rows that are no echo, leftover or payload of a burst so far. They are added."""
        levels, rows, inside = power(fits.gains).sum(1), [], fits.levels[0]
        # Neighbouring taps stand for one path, or for a filter.
        gaps = np.diff(np.sort(np.where(levels > 0, fits.delays, fits.main[:, None])))
        paths = 1 + (gaps > 1.5 * self._bank.cell).sum(1)
        # A burst on top of another transmission adds to its power. A part of that one does not.
        adds_nothing = (in_payload(fits) > 0.5) & (fits.heard_ahead > 1.5 * inside.power)
        scores = [each.score for each in evidence] * fits.energies.max(1) / fits.energies.sum(1)
        # n random bits reach the squared correlation s with a chance of about exp(-n s / 2).
        may_be_payload = adds_nothing & (self._bank.cells * scores / 2 < -np.log(self._rate))
        for row, burst in enumerate(
            map(_Burst, fits.column(fits.main), levels.max(1), paths, scores)
        ):
            at = bisect(self._bursts, burst)
            neighbours = self._bursts[max(at - 1, 0) : at + 1]
            if not any(self._explains(near, burst, may_be_payload[row]) for near in neighbours):
                rows.append(row)
                if evidence[row].outcome != Outcome.PARTIAL:
                    insort(self._bursts, burst)
        return np.array(rows, int)

    def _explains(self, burst: _Burst, other: _Burst, may_be_payload: bool) -> bool:
        bank, distance = self._bank, abs(other.delay - burst.delay)
        is_worse = other.score < 0.85 * burst.score and other.power < 2 * burst.power
        if may_be_payload and is_worse and distance < _PACKET_CELLS * bank.cell:
            return True
        is_close = distance < 2 * SPREAD_CELLS * bank.cell
        echo = _MAX_STRONG_ECHO if is_close or burst.paths >= _REVERBERANT_PATHS else MAX_ECHO
        is_faint = (
            other.power < (echo if other.delay > burst.delay else _MAX_LEFTOVER) * burst.power
        )
        return distance < bank.span or (is_faint and (is_close or distance < 0.9 * bank.duration))
