"""Fitting many candidates at once: quickly near each, and in full where that leaves a doubt."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import fft

from toa_cli.fitting import PathFit, Segments, TimePulse, fit_paths
from toa_cli.fitting.search import widened
from toa_cli.receiver.condition.blocks import Block
from toa_cli.receiver.detect.bank import GUARD, Bank
from toa_cli.receiver.fit.ambiguities import Ambiguities
from toa_cli.receiver.fit.clock_error import stretch
from toa_cli.receiver.fit.hypothesis import Hypothesis, Start, Surroundings, describe
from toa_cli.receiver.fit.rivals import rival_starts
from toa_cli.signals.resampling import resample

_BATCH_VALUES = 2**16  # So many samples are fitted at once, which keeps them in the cache.
_MIN_CELLS_PER_PATH = 3  # A short template cannot support many paths.
_QUICK_REACH_CELLS = 12  # The quick fit seeks paths this far to either side of a candidate.
_QUICK_MAX_ANTENNAS = 4  # A larger array resolves faint and distant echoes, and gains by them.


@dataclass(frozen=True)
class _Shape:
    """The form in which a template arrives. Candidates are fitted together if they share it."""

    waveform: int
    stretch: float = 1.0  # by the transmitter's clock
    offset: float = 0.0  # of the carrier, at which it meets the block's notches


class Fitter:
    """With `thorough`, every candidate and its best rivals get the full search for paths."""

    def __init__(self, bank: Bank, real: bool, thorough: bool) -> None:
        self.bank, self.thorough, self._real = bank, thorough, real
        self.ambiguities = cache(lambda waveform: Ambiguities.of(bank, waveform))
        self._plain_pulse = cache(
            lambda waveform, reach=bank.reach: self._pulse(_Shape(waveform), reach)
        )

    def hypotheses(
        self, block: Block, around: Surroundings, starts: list[Start], max_paths: int
    ) -> list[list[Hypothesis]]:
        """For each start its own hypothesis, then those of the rivals that it leaves in doubt."""
        max_paths = int(np.clip(self.bank.cells / _MIN_CELLS_PER_PATH, 1, max_paths))
        found: list[list[Hypothesis]] = [[] for _ in starts]
        rivals, owners = [], []
        for indices, bursts, received in self._described(block, around, starts, max_paths):
            peaks = self.ambiguities(bursts[0].waveform)
            others = rival_starts(
                bursts, received, peaks, self.bank, self._plain_pulse, self.thorough
            )
            for at, burst, own_rivals in zip(indices, bursts, others, strict=True):
                found[at].append(burst)
                rivals += own_rivals
                owners += [at] * len(own_rivals)
        for indices, bursts, _ in self._described(block, around, rivals, max_paths):
            for at, burst in zip(indices, bursts, strict=True):
                found[owners[at]].append(burst)
        return found

    def _described(
        self, block: Block, around: Surroundings, starts: list[Start], max_paths: int
    ) -> Iterator[tuple[np.ndarray, list[Hypothesis], np.ndarray]]:
        """Batch by batch: indices into the starts, and what `describe` gives for those."""
        for indices, shape in self._batches(block, starts):
            delays, _, offsets, beams = zip(*(starts[at] for at in indices), strict=True)
            origins = np.floor(delays).astype(int) - self.bank.nominal_delay
            fits = self._fits(block, shape, origins, delays - origins, np.array(offsets), max_paths)
            for rows, fit in fits:
                given = None if beams[0] is None else np.stack(beams)[rows]
                yield (
                    indices[rows],
                    *describe(fit, self.bank, shape.waveform, origins[rows], given, around),
                )

    def _fits(
        self,
        block: Block,
        shape: _Shape,
        origins: np.ndarray,
        delays: np.ndarray,
        offsets: np.ndarray,
        max_paths: int,
    ) -> Iterator[tuple[np.ndarray, PathFit]]:
        """The rows that a quick fit settles, with that fit; then the rest, with a full one."""
        bank, segments, rows = self.bank, self._segments(block, origins), np.arange(len(origins))
        free = (offsets != 0) | (bank.search > 0)
        quick = not self.thorough and max_paths > 1 and len(block.samples) <= _QUICK_MAX_ANTENNAS
        is_plain = shape.stretch == 1 and not block.notches
        pulse = (
            self._plain_pulse(shape.waveform) if is_plain else self._pulse(shape, bank.reach, block)
        )
        reach = round(_QUICK_REACH_CELLS * bank.cell)
        if quick and is_plain and 3 * reach < bank.reach:
            short, skipped = self._plain_pulse(shape.waveform, reach), bank.reach - reach
            part = segments.columns(slice(skipped, skipped + short.size))
            fit = fit_paths(part, short, delays - skipped, offsets, free, max_paths, quick=True)
            fit, in_doubt = widened(fit, segments, pulse, skipped)
            if not in_doubt.all():
                yield rows[~in_doubt], fit.take(~in_doubt) if in_doubt.any() else fit
            rows, segments = rows[in_doubt], segments.take(in_doubt)
        if len(rows):
            start = delays[rows], offsets[rows], free[rows]
            yield rows, fit_paths(segments, pulse, *start, max_paths, quick=quick)

    def _pulse(self, shape: _Shape, reach: int, block: Block | None = None) -> TimePulse:
        """For segments with room for paths up to `reach` from the candidate."""
        template = self.bank.templates[shape.waveform]
        size = fft.next_fast_len(2 * (reach + GUARD) + len(template))
        if shape.stretch != 1:
            template = resample(template, shape.stretch)
        response = block.notches.at(size, shape.offset) if block and block.notches else None
        delay_range = GUARD, GUARD + 2 * reach
        return TimePulse(template, size, self.bank.cell, delay_range, response, np.complex64)

    def _batches(self, block: Block, starts: list[Start]) -> Iterator[tuple[np.ndarray, _Shape]]:
        bank, groups = self.bank, dict[_Shape, list[int]]()
        for at, (delay, waveform, offset, _) in enumerate(starts):
            low, template = max(int(delay) - GUARD, 0), bank.templates[waveform]
            samples = block.samples[:, low : low + len(template) + 2 * GUARD]
            shape = _Shape(waveform, stretch(samples, template, delay - low, offset, bank.cell))
            if block.notches:
                shape = replace(shape, offset=round(2 * offset / bank.bin) * bank.bin / 2)
            groups.setdefault(shape, []).append(at)
        size = max(_BATCH_VALUES // (bank.segment_size * len(block.samples)), 1)
        for shape, indices in groups.items():
            for at in range(0, len(indices), size):
                yield np.array(indices[at : at + size]), shape

    def _segments(self, block: Block, origins: np.ndarray) -> Segments:
        bank, inside = self.bank, block.inside
        columns = origins[:, None] + np.arange(bank.segment_size)
        valid = (inside.start <= columns) & (columns < inside.stop)
        samples = block.samples.take(columns, axis=1, mode="clip").transpose(1, 0, 2)
        # At a recording's end the window moves inside, to keep enough samples for the covariance.
        window = origins + bank.nominal_delay + bank.window_start
        window = np.maximum(np.minimum(window, inside.stop - bank.window), inside.start)[:, None]
        in_window = (window <= columns) & (columns < window + bank.window)
        return Segments(samples * valid[:, None], valid, in_window, real=self._real)
