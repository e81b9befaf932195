"""Cutting a stream into overlapping blocks, at places that do not depend on its chunks."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Complex

from toa_cli.receiver.condition.carriers import RESOLUTION, CarrierFinder, rings
from toa_cli.receiver.condition.front_end import FrontEnd
from toa_cli.receiver.condition.noise import Noise
from toa_cli.receiver.detect.bank import Bank
from toa_cli.support.errors import require

_WORKING_VALUES, _RAW_VALUES = 2**20, 2**21  # in a block, over all antennas
_LEAST_SAMPLES, _LEAST_WINDOWS = 2**14, 6  # in a block, so that its margins cost little
_FIRST_SAMPLES = 2**15  # of the recording, in the first capped block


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
        self._finders: dict[int, CarrierFinder] = {}

    def cut(self, chunks: Iterable[np.ndarray], most: int | None) -> Iterator[RawBlock]:
        """Each block as soon as its samples are there. `most` caps its length, in raw samples.

        Capped blocks also start short and double, so that the first bursts are reported soon.
        """
        front, bank, buffer = self._front, self._bank, _Buffer(chunks, self._antennas)
        size = min(_WORKING_VALUES, _RAW_VALUES // front.factor) // self._antennas
        size = max(size, _LEAST_SAMPLES // front.factor)
        # A burst may lie half outside the recording.
        start = overhang = -bank.centre
        while True:
            cap = min(most, max(start * front.factor, _FIRST_SAMPLES)) if most else np.inf
            stop = start + int(max(min(size, cap / front.factor), _LEAST_WINDOWS * bank.window))
            ended = not buffer.fill(front.needed(start, stop + self._margin).stop)
            if ended:
                stop = max(-(-buffer.stop // front.factor) + overhang, start + 1)
            extent = range(start - self._margin, stop + self._margin)
            needed = front.needed(extent.start, extent.stop)
            raw = buffer.take(max(needed.start, 0), needed.stop)
            yield RawBlock(raw, extent, range(start, stop), buffer.stop if ended else None)
            if ended:
                return
            start = stop

    def condition(self, source: RawBlock) -> Block:
        """Mixed, decimated, and notched where a carrier towers over the band."""
        start, stop = source.extent.start, source.extent.stop
        samples = self._front.convert(source.raw, start, stop, self._bank.window)
        end = stop if source.length is None else -(-source.length // self._front.factor)
        inside = slice(max(-start, 0), min(end, stop) - start)
        samples[:, : inside.start] = samples[:, inside.stop :] = 0
        length = 1 << min(inside.stop - inside.start, 2 * RESOLUTION).bit_length() - 1
        if length not in self._finders:
            self._finders[length] = CarrierFinder(self._bank, length)
        if notches := self._finders[length](samples[:, inside]):
            notched = notches.apply(samples, inside)
            samples = samples if rings(samples[:, inside], notched[:, inside]) else notched
        return Block(source, samples, inside, Noise.of(samples[:, inside], self._bank))


class _Buffer:
    """The chunks that are still needed. It holds the samples from `start` up to `stop`."""

    def __init__(self, chunks: Iterable[np.ndarray], antennas: int) -> None:
        self._chunks, self._antennas = iter(chunks), antennas
        self._held: deque[np.ndarray] = deque()
        self.start = self.stop = 0

    def fill(self, stop: int) -> bool:
        """Read up to that sample; False if the recording ends first."""
        while self.stop < stop:
            if (chunk := next(self._chunks, None)) is None:
                return False
            require(
                chunk.ndim == 2 and len(chunk) == self._antennas,
                f"A chunk must have the shape ({self._antennas}, samples), not {chunk.shape}.",
            )
            self._held.append(chunk)
            self.stop += chunk.shape[1]
        return True

    def take(self, start: int, stop: int) -> np.ndarray:
        """Those samples, as far as they exist. Earlier ones are forgotten."""
        while self._held and self.start + self._held[0].shape[1] <= start:
            self.start += self._held.popleft().shape[1]
        parts, at = [], self.start
        for chunk in self._held:
            if at < stop:
                parts.append(chunk[:, max(start - at, 0) : stop - at])
            at += chunk.shape[1]
        return parts[0] if len(parts) == 1 else np.hstack(parts or [np.zeros((self._antennas, 0))])
