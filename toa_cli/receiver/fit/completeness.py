"""Telling a burst from a signal that matches only part of the template."""

from functools import cache

import numpy as np
from jaxtyping import Complex, Float

from toa_cli.fitting.algebra import power

MAX_MISSING_SHARE = 0.2  # A match that lacks more of the template is no burst.
_MAX_PIECES, _CELLS_A_PIECE = 12, 6
# By how much a part must be likelier than the whole. Noise often mimics a small gap, seldom a
# large one.
_SMALL_GAP_NATS, _LARGE_GAP_NATS, _LARGE_GAP = 6.0, 3.0, 1 / 3
_FADED_POWER = 0.02  # Two equal paths fade a chirp below this share of its power 6 % of the time.
# A carrier offset may rotate the phase by these cycles over the burst, at this cost in nats.
_ROTATIONS, _ROTATION_NATS = np.linspace(-0.75, 0.75, 7), 2.0


def missing_share(
    received: Complex[np.ndarray, "B N"],
    expected: Complex[np.ndarray, "B N"],
    envelope: Float[np.ndarray, "B N"],
    cell: float,
) -> Float[np.ndarray, " B"]:
    """The share of the template that each stream lacks: 0 unless a part is likelier than the whole.

    The template, whose power is `envelope`, is cut into pieces of equal energy. The whole may turn
    in phase, so that a small carrier offset does no harm. Enough paths can cancel any part of a
    chirp, so the pieces in which `expected` itself is all but silent count as missing too.
    """
    summed = np.cumsum(envelope, axis=1)
    lengths = summed[:, -1] ** 2 / (np.vecdot(envelope, envelope) + 1e-30)
    pieces = min(int(lengths.max(initial=0) / (cell * _CELLS_A_PIECE)), _MAX_PIECES)
    if pieces < 2:
        return np.zeros(len(received))
    place = (summed / (summed[:, -1:] + 1e-30) - 0.002) / 0.996
    piece = (np.floor(place * pieces).clip(-1, pieces) + 1).astype(int)
    piece += (pieces + 2) * np.arange(len(piece))[:, None]

    def by_piece(values: np.ndarray | None) -> np.ndarray:
        flat = None if values is None else values.ravel()
        sums = np.bincount(piece.ravel(), flat, len(piece) * (pieces + 2))
        return sums.reshape(len(piece), -1)[:, 1:-1]

    products = received * expected.conj()
    match = by_piece(products.real) + 1j * by_piece(products.imag)
    expected_energy, received_energy = by_piece(power(expected)) + 1e-30, by_piece(power(received))
    faded = np.mean(expected_energy < _FADED_POWER * expected_energy.mean(1, keepdims=True), axis=1)
    noise = np.maximum(received_energy - power(match) / expected_energy, 0) / np.maximum(
        by_piece(None) - cell, 1
    )
    floor = 1e-9 * received_energy.mean(1, keepdims=True) + 1e-30
    weights = 2 / (cell * (noise + noise.mean(1, keepdims=True)) + floor)
    match, expected_energy = match * weights, expected_energy * weights
    rotated = match @ np.exp(2j * np.pi * np.outer(np.arange(pieces) / pieces, _ROTATIONS))
    whole = (
        power(rotated) / expected_energy.sum(1, keepdims=True) - _ROTATION_NATS * (_ROTATIONS != 0)
    ).max(1)
    parts, needed = _parts(pieces)
    odds = power(match @ parts.T) / (expected_energy @ parts.T) - whole[:, None]
    absent = np.where((odds > needed).any(1), 1 - parts.mean(1)[odds.argmax(1)], 0)
    return np.maximum(absent, faded * (faded > MAX_MISSING_SHARE))


@cache
def _parts(pieces: int) -> tuple[np.ndarray, np.ndarray]:
    """A row of ones for each run of pieces and for all but each run, and the nats it needs."""
    at = np.arange(pieces)
    runs = [(low <= at) & (at < low + n) for n in range(1, pieces) for low in range(pieces - n + 1)]
    parts = np.unique(np.vstack([runs, np.logical_not(runs)]), axis=0).astype(float)
    return parts, np.where(1 - parts.mean(1) > _LARGE_GAP, _LARGE_GAP_NATS, _SMALL_GAP_NATS)
