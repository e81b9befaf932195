"""Telling a burst from a signal that holds only part of the template."""

from functools import cache

import numpy as np
from jaxtyping import Complex, Float

from toa_cli.receiver.detect.bank import Bank
from toa_cli.receiver.fit.likelihood import RARE_NATS
from toa_cli.receiver.fit.pursuit import LOCAL_CELLS
from toa_cli.signals.algebra import power

_MAX_PIECES = 12


def missing_share(
    model: Complex[np.ndarray, "B P"],
    residual: Complex[np.ndarray, "B P"],
    bank: Bank,
) -> Float[np.ndarray, " B"]:
    """The share of the model that was not received: 0 unless a part is likelier than the whole.

    The model is cut into pieces of equal energy, so what its response has faded does not count.
    """
    if (
        (pieces := min(int(bank.cells / LOCAL_CELLS), _MAX_PIECES)) < 2
        or bank.sweeps
        or not len(model)
    ):
        return np.zeros(len(model))
    received, envelope, cell = model + residual, power(model), bank.cell
    summed = np.cumsum(envelope, axis=1)
    place = (summed / (summed[:, -1:] + 1e-30) - 0.002) / 0.996  # without the faint ends
    piece = (np.floor(place * pieces).clip(-1, pieces) + 1).astype(int)
    piece += (pieces + 2) * np.arange(len(piece))[:, None]

    def by_piece(values: np.ndarray | None) -> np.ndarray:
        flat = None if values is None else values.ravel()
        sums = np.bincount(piece.ravel(), flat, len(piece) * (pieces + 2))
        return sums.reshape(len(piece), -1)[:, 1:-1]

    products = received * model.conj()
    match = by_piece(products.real) + 1j * by_piece(products.imag)
    expected, heard = by_piece(envelope) + 1e-30, by_piece(power(received))
    noise = (heard - power(match) / expected).clip(0) / (by_piece(None) - cell).clip(1)
    floor = 1e-9 * heard.mean(1, keepdims=True) + 1e-30
    weights = 2 / (cell * (noise + noise.mean(1, keepdims=True)) + floor)
    parts = _parts(pieces)
    odds = power(match * weights @ parts.T) / (expected * weights @ parts.T)
    odds[:, :-1] -= RARE_NATS
    return 1 - parts.mean(1)[odds.argmax(1)]


@cache
def _parts(pieces: int) -> np.ndarray:
    """A row of ones for each run of pieces and for all but each run. The last is the whole."""
    at = np.arange(pieces)
    runs = np.array([(low <= at) & (at <= high) for high in at for low in range(high + 1)])
    return np.unique(np.vstack([runs, ~runs]), axis=0)[1:].astype(float)
