"""What the bytes of a raw file say about its sample type.

Any bytes are valid integers, so only a float type is ever ruled out. Where two readings are
equally natural, as with a noise-free constellation, no type is named.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

_PIECES, _PIECE_BYTES = 32, 4096
_FEW = 32  # values; fewer show nothing
_FAR = 50  # octaves from 1, or 300 dB: no signal has many values beyond that on both sides
_NAN = 0x7FC00000  # the one that arithmetic makes, without its sign


@dataclass(frozen=True)
class SampleTypeEvidence:
    likely: str | None = None
    ruled_out: tuple[str, ...] = ()


def examine(path: Path) -> SampleTypeEvidence:
    """Judge by pieces from all through the file, leaving out runs of zeros."""
    size = path.stat().st_size
    step = max(size // _PIECES // 16 * 16, _PIECE_BYTES)
    pieces = (np.fromfile(path, np.uint8, _PIECE_BYTES, offset=at) for at in range(0, size, step))
    return examine_bytes(b"".join(piece.tobytes() for piece in pieces))


def examine_bytes(data: bytes) -> SampleTypeEvidence:
    """Judge by bytes that start with a whole sample."""
    rows = np.frombuffer(data, np.uint8, len(data) // 8 * 8).reshape(-1, 8)
    rows = rows[rows.any(axis=1)]
    return _judge(rows) if len(rows) >= _FEW else SampleTypeEvidence()


def _judge(rows: np.ndarray) -> SampleTypeEvidence:
    """Eight bytes are two float32, or a float64's low digits and then its sign and exponent."""
    words = rows.view("<u4") & 0x7FFFFFFF
    first, second = (_octaves(lane) for lane in words.T)
    if _scattered(second):
        return SampleTypeEvidence(_integer_type(rows), ("cf32", "cf64"))
    if _scattered(first):
        return SampleTypeEvidence("cf64", ("cf32",)) if _ordinary(second) else SampleTypeEvidence()
    if not _ordinary(np.concatenate([first, second])):
        return SampleTypeEvidence(_integer_type(rows))
    if not _ordinary(second) or len(np.unique(words[:, 1])) < _FEW:
        return SampleTypeEvidence()
    if not len(first):  # doubles that were whole numbers have no low digits
        return SampleTypeEvidence("cf64")
    if not _ordinary(first) or abs(np.median(first) - np.median(second)) > 8:
        return SampleTypeEvidence()
    halves = rows.view("<u2").astype(np.uint32) << 16 & 0x7FFFFFFF
    if _ordinary(_octaves(halves[:, 0])):  # I and Q of integers that keep near half scale
        return SampleTypeEvidence(None, ("cf64",))
    return SampleTypeEvidence("cf32", ("cf64",))


def _octaves(words: np.ndarray) -> np.ndarray:
    """The exponents of float32 words, without zeros and true NaNs."""
    return (words[(words != 0) & (words != _NAN)] >> 23).astype(int) - 127


def _scattered(octaves: np.ndarray) -> bool:
    far = min(np.sum(octaves > _FAR), np.sum(octaves < -_FAR))
    return bool(far > max(0.05 * len(octaves), 4))


def _ordinary(octaves: np.ndarray) -> bool:
    return len(octaves) >= _FEW and bool(np.mean(np.abs(octaves) <= _FAR) > 0.95)


def _integer_type(rows: np.ndarray) -> str | None:
    """Two bytes are I and Q, which are spread alike, or a low and a high byte, which are not."""
    pairs = rows.view(np.int8).reshape(-1, 2).astype(int)
    values = rows.view("<i2").ravel().astype(int)
    loud = (np.abs(values) >= 256) & (np.abs(values) < 32767)
    low, high = pairs.T
    wider = np.abs(low + 0.5).mean() > 1.25 * np.abs(high + 0.5).mean()
    if loud.sum() < max(_FEW, 0.05 * len(values)):
        # The high byte of a small number repeats the low byte's sign.
        signed = np.mean((high < 0) == (low < 0)) > 0.65 and 0.2 < np.mean(high < 0) < 0.8
        return "cs16" if wider and signed else None
    if len(np.unique(values[loud])) < 8:
        return None
    # Bytes as angles: the mean is 1 if they gather at 0, -1 if at 128, and 0 if they are even.
    lean_low, lean_high = np.exp(2j * np.pi / 256 * pairs[loud]).mean(axis=0)
    if abs(lean_low) < 0.15:
        return "cs16" if wider and len(np.unique(low[loud])) >= 16 else None
    if abs(lean_low - lean_high) > 0.25:
        return None
    signed_bytes = pairs.ravel()
    for name, codes in (("cs8", signed_bytes), ("cu8", signed_bytes % 256 - 128)):
        if _peaks_at_zero(np.abs(codes + 0.5)):
            return name
    return None


def _peaks_at_zero(sizes: np.ndarray) -> bool:
    """Clipping at one 8-bit type's rails looks like silence in the other, so those codes do not
    count towards the tails.
    """
    inner = sizes[(sizes > 1) & (sizes < 127)]
    filled = np.mean(sizes <= max(np.median(sizes) / 2, 1.5)) > 0.1
    return len(inner) >= _FEW and bool(filled and np.mean(inner > 96) < 0.1)
