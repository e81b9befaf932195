"""Laying stored samples out in time, with zeros where a radio dropped some."""

import logging
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from toa_cli.recordings.recording import Recording

log = logging.getLogger(__name__)
_MAX_GAPS = 2**27  # samples, or 4 times those stored if that is more: zeros take time to scan


@dataclass(frozen=True)
class Piece:
    """Stored samples with no break between them, and where they lie in time."""

    start: int  # in the recording, which counts dropped samples too
    stored: int  # in the file, which does not
    length: int
    shift: float = 0.0  # cycles a sample by which its spectrum is moved up

    @property
    def stop(self) -> int:
        return self.start + self.length


def zeros_before(stored: Recording, dropped: list[int], witness: str) -> list[int]:
    """For each part of a file, the zeros that stand before it: the samples `dropped` up to there,
    as `witness` tells, unless parts overlap or lie too far apart.
    """
    overlap = any(later < earlier for earlier, later in pairwise(dropped))
    if overlap or dropped[-1] > max(_MAX_GAPS, 4 * stored.length):
        log.warning(
            "By %s the captures of %s %s. Read them as one, with no gaps, so delays count the "
            "stored samples only. arrival_s follows the time stamps, if there are any.",
            witness,
            stored.name,
            "overlap" if overlap else f"lie {dropped[-1]:,} samples apart, too far to fill",
        )
        return [0] * len(dropped)
    if dropped[-1]:
        log.warning(
            "By %s, %s dropped %s samples in %d gap(s). Read those as zeros, so times allow for "
            "them.",
            witness,
            stored.name,
            f"{dropped[-1]:,}",
            len(set(dropped)) - 1,
        )
    return dropped


def can_shift(samples: Recording, step_hz: float, rate_hz: float) -> bool:
    """Whether complex samples that were tuned `step_hz` away still hold the old centre."""
    return abs(step_hz) < rate_hz / 2 and np.iscomplexobj(samples.fetch(0, 1))


def joined(
    stored: Recording, pieces: Sequence[Piece], length: int, first_number: int = 0
) -> Recording:
    """Zeros stand wherever no piece does. The file calls its first sample `first_number`."""
    stops, dtype = [piece.stop for piece in pieces], stored.fetch(0, 1).dtype

    def part(piece: Piece, start: int, stop: int) -> np.ndarray:
        lost = piece.start - piece.stored
        samples = stored.fetch(start - lost, stop - lost)
        if not piece.shift:
            return samples
        return samples * np.exp(2j * np.pi * piece.shift * np.arange(start, stop)).astype(dtype)

    def fetch(start: int, stop: int) -> np.ndarray:
        touched = pieces[bisect_right(stops, start) : bisect_right(stops, stop - 1) + 1]
        if touched and touched[0].start <= start and stop <= touched[0].stop:
            return part(touched[0], start, stop)
        block = np.zeros((stored.antennas, stop - start), dtype)
        for piece in touched:
            low, high = max(start, piece.start), min(stop, piece.stop)
            if low < high:
                block[:, low - start : high - start] = part(piece, low, high)
        return block

    def stored_index(sample: int) -> int:
        piece = pieces[min(bisect_right(stops, sample), len(pieces) - 1)]
        return first_number + piece.stored + max(sample - piece.start, 0)

    return replace(stored, length=length, fetch=fetch, stored_index=stored_index)
