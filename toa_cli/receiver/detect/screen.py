"""An upper bound on the score at every lag, at little more than the cost of the correlation.

The windows of a group of neighbouring lags share most of their columns. With C the Gram matrix
of those, R >= C, and so s = z^H R^-1 z <= z^H C^-1 z at every lag of the group. One
factorisation a group therefore rules most lags out, and rules none out wrongly.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from toa_cli.fitting.algebra import gram, power, whiteners
from toa_cli.receiver.detect.bank import Bank

_BATCH_VALUES = 2**18  # With fewer values in a transform, threads wait for each other.
# These factors cover the rounding of single precision, and of a difference that nearly cancels.
_ROUNDING, _CANCELLATION = 1.001, 0.99
_MAX_ROOT_TO_TIGHTEN = 2.0  # A higher bound stays above any threshold.


class Bounds(NamedTuple):
    """For one template and a stretch of lags from `start`."""

    start: int
    hypothesis: int
    roots: np.ndarray  # (lags,): the square root of the bound
    z: np.ndarray  # (antennas, segments, lags of a segment)


def bounds(
    samples: Complex[np.ndarray, "M n"], bank: Bank, loading: Float[np.ndarray, " M"], floor: float
) -> Iterator[Bounds]:
    """Every lag at which a whole window fits, for every template. They share one transform.

    With many antennas, the bounds that exceed `floor` are tightened.
    """
    (antennas, length), window = samples.shape, bank.window
    lags, (group, chunks) = length - window + 1, _grouping(window, antennas)
    size = max(1 << (4 * window).bit_length(), 512)
    if size >= length + group:
        size = fft.next_fast_len(length + group)
    step = (size - window + 1) // group * group
    batch = step * max(
        _BATCH_VALUES // (size * antennas), -(-4 // antennas) if size <= _BATCH_VALUES else 1
    )
    for start in range(0, lags, batch):
        count = min(batch, lags - start)
        segments = -(-count // step)
        part = samples[:, start : start + (segments - 1) * step + size]
        if missing := (segments - 1) * step + size - part.shape[1]:
            part = np.hstack([part, np.zeros((antennas, missing), part.dtype)])
        groups = segments * step // group
        shared = part[:, group : (groups + chunks) * group].reshape(antennas, -1, group)
        scale = _scales(shared, chunks, loading)
        spectra = fft.fft(sliding_window_view(part, size, axis=1)[:, ::step])
        for hypothesis in range(bank.size):
            z = fft.ifft(spectra * bank.matched_filter(hypothesis, size), overwrite_x=True)
            z = z[:, :, :step]
            grouped = z.reshape(antennas, segments, -1, group)
            if antennas == 1:
                roots = np.abs(grouped[0])
                roots *= scale.reshape(segments, -1, 1)
            else:
                white = scale.reshape(segments, -1, antennas, antennas) @ grouped.transpose(
                    1, 2, 0, 3
                )
                parts = white.view(np.float32)
                sums = np.einsum("sgmk,sgmk->sgk", parts, parts)
                roots = np.sqrt(sums[..., ::2] + sums[..., 1::2])
                if 20 * antennas >= window:
                    flat = white.reshape(-1, antennas, group)
                    _tighten(roots.reshape(-1, group), flat, scale, part, window, floor)
            yield Bounds(start, hypothesis, roots.ravel()[:count], z)


def _tighten(
    roots: np.ndarray,
    white: np.ndarray,
    scale: np.ndarray,
    samples: np.ndarray,
    window: int,
    floor: float,
) -> None:
    """Allow for the columns E that a window has beside its group's. After whitening by C, and
    with b = E^H z, Woodbury and Cauchy-Schwarz give s <= |z|^2 - |b|^4 / (|b|^2 + |E b|^2).
    """
    group = roots.shape[1]
    groups = np.flatnonzero(((roots > floor**0.5) & (roots < _MAX_ROOT_TO_TIGHTEN)).any(1))
    shared = (window // group - 1) * group
    around = np.r_[:group, group + shared : window + group - 1]  # the columns of any window
    columns = np.minimum(groups[:, None] * group + around, samples.shape[1] - 1)
    extra = scale[groups] @ samples[:, columns].transpose(1, 0, 2)
    lags = np.arange(group)
    own = ((around[:, None] >= lags) & (around[:, None] < lags + window)).astype(np.float32)
    with np.errstate(all="ignore"):
        b = (extra.conj().mT @ white[groups]) * own
        b -= own * (b.sum(1, keepdims=True) / own.sum(0))  # as E less its own mean would give
        size = power(b).sum(1)
        known = size * (size / (size + power(extra @ b).sum(1)))
        tight = np.sqrt(roots[groups] ** 2 - _CANCELLATION * known)
    roots[groups] = np.fmin(roots[groups], tight)


def _grouping(window: int, antennas: int) -> tuple[int, int]:
    """Lags a group, and how many runs of that length all its windows hold.

    Many antennas leave less room between the noise and the threshold, and need a tighter bound.
    """
    least = 4 if 20 * antennas < window else 7
    parts = min(range(least, least + 3), key=lambda parts: window % parts)
    group = max(window // parts, 1)
    return group, window // group - 1


def _scales(runs: np.ndarray, count: int, loading: np.ndarray) -> np.ndarray:
    """The whitener of every `count` neighbouring runs of (antennas, runs, samples)."""
    samples = count * runs.shape[2]
    if len(runs) == 1:
        parts = runs[0].view(np.float32)
        energy = np.convolve(np.einsum("kn,kn->k", parts, parts), np.ones(count), "valid")
        sums = np.convolve(runs[0] @ np.ones(runs.shape[2], runs.dtype), np.ones(count), "valid")
        rest = np.maximum(energy * (1 - 1e-4) - np.abs(sums) ** 2 / samples, 0)
        return (_ROUNDING / np.sqrt(rest + loading)).astype(np.float32)
    runs = runs.transpose(1, 0, 2).astype(complex, order="C")
    sums = _moving_sums(runs @ np.ones((runs.shape[2], 1), complex), count)
    grams = _moving_sums(gram(runs), count)
    grams -= sums * (sums.conj().mT / samples)
    return whiteners(grams, loading).astype(np.complex64) * np.float32(_ROUNDING)


def _moving_sums(values: np.ndarray, count: int) -> np.ndarray:
    """By doubling: a running sum would leave a strong burst's rounding in the silence after it."""
    total, length, done = None, len(values) - count + 1, 0
    for bit in range(count.bit_length()):
        if count >> bit & 1:
            part = values[done : done + length]
            total, done = part if total is None else total + part, done + (1 << bit)
        if count >> bit > 1:
            values = values[: -(1 << bit)] + values[1 << bit :]
    assert total is not None
    return total
