"""A quicker screen for a carrier search that is much wider than the template's band.

The matched filter's output is as narrow as the template, so a short inverse transform of that band
alone samples it finely enough. One stored spectrum, shifted by whole bins, serves every offset.
Only the segments and offsets whose coarse score could reach the threshold get the exact one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import uniform_filter1d

from toa_cli.fitting.algebra import power
from toa_cli.receiver.detect.bank import Bank
from toa_cli.receiver.detect.screen import Bounds

_MIN_OFFSETS = 64  # A narrower search gains too little.
_MIN_SAMPLES_PER_CELL = 1.3  # The coarse output keeps at least so many.
_BATCH_VALUES = 2**18
_ROUNDING = 1.001


class _Band(NamedTuple):
    """The bins of a transform that hold most of one template's energy."""

    first_bin: int
    matched_filter: Complex[np.ndarray, " bins"]
    least_share: float  # of a path's score that the coarse output keeps, at the worst delay


def is_wide(bank: Bank, antennas: int) -> bool:
    """Whether this screen serves. An array's scores need whitening, which it does not do."""
    return antennas == 1 and len(bank.offsets) >= _MIN_OFFSETS and _decimation(bank) > 1


def wide_bounds(
    samples: Complex[np.ndarray, "1 n"], bank: Bank, loading: Float[np.ndarray, " 1"], floor: float
) -> Iterator[Bounds]:
    """The scores in each segment, of its best template and of any that could exceed `floor`."""
    window, factor = bank.window, _decimation(bank)
    lags, size = samples.shape[1] - window + 1, max(1 << (4 * window).bit_length(), 512)
    step = (size - window + 1) // factor * factor
    segments = -(-lags // step)
    padded = np.pad(samples[0], (0, (segments - 1) * step + size - samples.shape[1]))
    scales = np.pad(_scales(samples[0], window, loading[0]), (0, segments * step - lags))
    scales = scales.reshape(segments, step)
    _, waveforms, offsets = bank.meaning(np.arange(bank.size))
    bands = [_band(bank, waveform, size, factor) for waveform in range(len(bank.templates))]
    least_roots = np.sqrt(floor * np.array([band.least_share for band in bands]))[waveforms]
    batch = max(_BATCH_VALUES // size, 1)
    for first in range(0, segments, batch):
        spectra = fft.fft(sliding_window_view(padded, size)[::step][first : first + batch])
        own_scales = scales[first : first + batch]
        coarse = _coarse_roots(spectra, own_scales[:, ::factor].copy(), bands, waveforms, offsets)
        chosen = coarse > least_roots[:, None]
        chosen[coarse.argmax(0), np.arange(len(spectra))] = True
        for hypothesis in np.flatnonzero(chosen.any(1)).tolist():
            rows = np.flatnonzero(chosen[hypothesis]).tolist()
            z = fft.ifft(spectra[rows] * bank.matched_filter(hypothesis, size), overwrite_x=True)
            for row, outputs in zip(rows, z[:, :step], strict=True):
                start, roots = (first + row) * step, np.abs(outputs) * own_scales[row]
                yield Bounds(start, hypothesis, roots[: lags - start], outputs[None, None])


def _decimation(bank: Bank) -> int:
    return 1 << max(int(bank.cell / _MIN_SAMPLES_PER_CELL), 1).bit_length() - 1


def _scales(samples: np.ndarray, window: int, loading: float) -> Float[np.ndarray, " lags"]:
    """One over the root of each window's energy about its mean."""
    exact, whole = samples.astype(complex), slice(window // 2, len(samples) - (window - 1) // 2)
    squares, means = (uniform_filter1d(values, window)[whole] for values in (power(exact), exact))
    energy = window * (squares - power(means)).clip(0)
    return (_ROUNDING / np.sqrt(energy + loading)).astype(np.float32)


def _band(bank: Bank, waveform: int, size: int, factor: int) -> _Band:
    at_no_offset = waveform * len(bank.offsets) + len(bank.offsets) // 2
    whole, bins = bank.matched_filter(at_no_offset, size), size // factor
    shares = power(whole).astype(float) / size
    first = int(uniform_filter1d(shares, bins, mode="wrap").argmax()) - bins // 2
    kept = np.arange(first, first + bins)
    # A path may lie half a coarse sample from the nearest, and its offset half a bin.
    by_delay = abs(shares[kept % size] @ np.exp(1j * np.pi * kept / bins))
    by_offset = np.sinc(bank.window / size / 2)
    return _Band(first, whole[kept % size] / factor, float(by_delay * by_offset) ** 2)


def _coarse_roots(
    spectra: Complex[np.ndarray, "segments size"],
    scales: Float[np.ndarray, "segments coarse_lags"],
    bands: list[_Band],
    waveforms: np.ndarray,
    offsets: np.ndarray,
) -> Float[np.ndarray, "hypotheses segments"]:
    """The square root of the highest coarse score."""
    size, twice = spectra.shape[1], np.hstack([spectra, spectra])
    highest = np.empty((len(offsets), len(spectra)))
    for hypothesis, (waveform, offset) in enumerate(zip(waveforms, offsets.tolist(), strict=True)):
        first_bin, matched_filter, _ = bands[waveform]
        low = (first_bin + round(offset * size)) % size
        z = fft.ifft(twice[:, low : low + len(matched_filter)] * matched_filter, overwrite_x=True)
        roots = np.abs(z[:, : scales.shape[1]])
        roots *= scales
        highest[hypothesis] = roots.max(1)
    return highest
