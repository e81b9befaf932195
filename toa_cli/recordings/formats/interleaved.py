"""Samples stored a frame at a time, as raw, WAV and SigMF files hold them."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

import numpy as np

from toa_cli.recordings.recording import Recording
from toa_cli.support.errors import require


@dataclass(frozen=True)
class Encoding:
    """How a sample is stored. Integers are scaled to a full scale of 1."""

    kind: str  # "f", "i" or "u"
    width: int  # bytes in I, in Q or in a real sample
    iq: bool = True
    order: str = "<"
    zero: float | None = None  # the code for 0 in unsigned samples, if it is not 2^(bits - 1)
    copied: bool = False  # Q only repeats I, so the samples are real

    @property
    def size(self) -> int:
        """Bytes in one sample of one antenna."""
        return self.width * (1 + self.iq)

    def decode(self, data: np.ndarray) -> np.ndarray:
        """Bytes as samples, in single precision unless they were stored in double."""
        width = self.width
        if width == 3:  # NumPy has no such integer, so add a low byte of zeros
            ends = (1, 0) if self.order == "<" else (0, 1)
            data, width = np.pad(data.reshape(-1, 3), ((0, 0), ends)).ravel(), 4
        real = np.dtype("f8" if width == 8 else "f4")
        values = data.view(f"{self.order}{self.kind}{width}").astype(real, copy=False)
        if self.kind != "f":
            full_scale = 2.0 ** (8 * width - 1)
            if self.kind == "u":
                values -= self.zero or full_scale
            values *= 1 / full_scale
        if self.copied:
            return values[::2]
        return values.view(f"c{2 * real.itemsize}") if self.iq else values


@dataclass(frozen=True)
class Extent:
    """A range of bytes in a file that holds samples and nothing else."""

    offset: int
    size: int


def interleaved(
    path: Path,
    encoding: Encoding,
    antennas: int,
    extents: Sequence[Extent],
    sample_rate_hz: float | None = None,
) -> Recording:
    """The extents end to end hold sample 0 of every antenna, then sample 1, and so on."""
    frame = antennas * encoding.size
    ends = list(accumulate(extent.size for extent in extents))

    def fetch(start: int, stop: int) -> np.ndarray:
        data = np.empty((stop - start) * frame, np.uint8)
        first, done = start * frame, 0
        with path.open("rb") as file:
            while done < len(data):
                number = bisect_right(ends, first + done)
                extent, left = extents[number], ends[number] - first - done
                file.seek(extent.offset + extent.size - left)
                count = file.readinto(data[done : done + left].data)
                require(count, f"{path} became shorter while it was being read.")
                done += count
        return encoding.decode(data).reshape(-1, antennas).T

    length = ends[-1] // frame if ends else 0
    return Recording(antennas, length, sample_rate_hz, fetch, str(path))
