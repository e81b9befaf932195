"""Cutting a stream into overlapping blocks, at places that do not depend on its chunks."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Complex

from toa_cli.receiver.condition.carriers import RESOLUTION, notched
from toa_cli.receiver.condition.front_end import FrontEnd
from toa_cli.receiver.condition.noise import Noise
from toa_cli.receiver.detect.bank import Bank

_BLOCK_VALUES = 2**20  # of the recording, over all antennas
_LEAST_SAMPLES, _LEAST_WINDOWS = 2**15, 6  # in a block, so that its margins cost little


@dataclass(frozen=True)
class RawBlock:
    """A block before conditioning. Its ranges count working samples from the recording's start."""

    raw: np.ndarray  # (antennas, n) of the recording's own samples
    extent: range  # with the margins, which may reach beyond the recording
    own: range  # the lags whose bursts it reports
    length: int | None  # of the recording in its own samples, if it ends within the extent


@dataclass(frozen=True)
class Block:
    """Working samples. Column 0 is `source.extent.start`; outside `inside` they are zero."""

    source: RawBlock
    samples: Complex[np.ndarray, "M n"]
    inside: slice
    noise: Noise


class Conditioner:
    """Makes the blocks of one recording."""

    def __init__(self, front: FrontEnd, bank: Bank, antennas: int) -> None:
        self._front, self._bank, self._antennas = front, bank, antennas
        self._margin = bank.window + bank.segment_size + RESOLUTION

    def cut(self, chunks: Iterable[np.ndarray], most: int | None) -> Iterator[RawBlock]:
        """Each block as soon as its samples are there. `most` caps its length, in raw samples.

        Capped blocks also start short and double, so that the first bursts are reported soon.
        """
        front, bank, chunks = self._front, self._bank, iter(chunks)
        size = max(_BLOCK_VALUES // self._antennas, _LEAST_SAMPLES)
        held, first, read = [np.zeros((self._antennas, 0), np.int8)], 0, 0
        start = -bank.centre  # A burst may lie half outside the recording.
        while True:
            cap = min(most, max(start * front.factor, _LEAST_SAMPLES)) if most else size
            stop = start + max(min(size, cap) // front.factor, _LEAST_WINDOWS * bank.window)
            needed = front.needed(start - self._margin, stop + self._margin)
            while read < needed.stop and (chunk := next(chunks, None)) is not None:
                held.append(chunk)
                read += chunk.shape[1]
            if ended := read < needed.stop:
                stop = max(-(-read // front.factor) - bank.centre, start + 1)
            extent = range(start - self._margin, stop + self._margin)
            raw, needed = (
                np.hstack(held) if len(held) > 1 else held[0],
                front.needed(extent.start, extent.stop),
            )
            yield RawBlock(
                raw[:, : needed.stop - first], extent, range(start, stop), read if ended else None
            )
            if ended:
                return
            kept = max(front.needed(stop - self._margin, stop).start, 0)
            held, first, start = [raw[:, kept - first :]], kept, stop

    def condition(self, source: RawBlock) -> Block:
        """Mixed, decimated, and notched where a carrier towers over the band."""
        start, stop = source.extent.start, source.extent.stop
        samples = self._front.convert(source.raw, start, stop, self._bank.window)
        end = stop if source.length is None else -(-source.length // self._front.factor)
        inside = slice(max(-start, 0), min(end, stop) - start)
        samples[:, : inside.start] = samples[:, inside.stop :] = 0
        samples = notched(samples, inside, self._bank)
        return Block(source, samples, inside, Noise.of(samples[:, inside], self._bank))
