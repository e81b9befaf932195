"""Changing a waveform's rate, and narrowing samples to a band."""

import math
from dataclasses import replace

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from toa_cli.signals.waveform import Waveform
from toa_cli.support.errors import require
from toa_cli.support.limits import MAX_WINDOW

_GUARD = 64  # samples either side, in which the interpolation's tails die away
REACH = 6  # of the decimation filter either side, in samples after decimation
_KAISER = 7.0  # 70 dB down from 0.69 of the new rate, flat to 0.31


def resample(samples: Complex[np.ndarray, " n"], ratio: float) -> Complex[np.ndarray, " m"]:
    """The band-limited waveform at `ratio` times its rate, from the same first instant.

    Any ratio serves. Frequencies that the new rate cannot hold are left out.
    """
    from scipy.signal import czt  # slow to import

    size = fft.next_fast_len(len(samples) + 2 * _GUARD)
    bins = np.arange(size) - size // 2
    spectrum = fft.fftshift(fft.fft(samples, size)) * (np.abs(bins) <= ratio * size / 2)
    times = np.arange(int(np.ceil(len(samples) * ratio - 1e-9))) / ratio
    summed = czt(spectrum, len(times), np.exp(2j * np.pi / (size * ratio)))
    return summed * np.exp(2j * np.pi * bins[0] * times / size) / size


def at_rate(waveform: Waveform, rate_hz: float | None) -> Waveform:
    """Resampled, where both rates are known and differ. It must keep most of its energy."""
    own_hz = waveform.sample_rate_hz
    if not rate_hz or not own_hz or math.isclose(rate_hz, own_hz, rel_tol=1e-9):
        return waveform
    ratio, rates = rate_hz / own_hz, f"from {own_hz / 1e6:g} to {rate_hz / 1e6:g} MS/s"
    require(
        len(waveform.samples) * ratio <= MAX_WINDOW,
        f"Resampled {rates}, the template has over {MAX_WINDOW:,} samples. Check both rates.",
    )
    require(
        len(waveform.samples) * ratio >= 2,
        f"Resampled {rates}, the template has under two samples. Check both rates.",
    )
    samples = resample(waveform.samples, ratio)
    kept = np.linalg.norm(samples) ** 2 / ratio / np.linalg.norm(waveform.samples) ** 2
    require(
        kept > 1 / 2,
        f"Resampled {rates}, the template loses {1 - kept:.0%} of its energy. Check both rates.",
    )
    return replace(waveform, samples=samples, sample_rate_hz=rate_hz)


def decimation_filter(factor: int) -> Float[np.ndarray, " taps"]:
    """A low-pass filter that cuts at half the new rate, with its centre at tap REACH * factor."""
    times = np.arange(-REACH * factor, REACH * factor + 1) / factor
    taps = np.sinc(times) * np.kaiser(len(times), _KAISER)
    return (taps / taps.sum())[:-1]


def decimate(
    samples: Complex[np.ndarray, "rows n"], taps: Complex[np.ndarray, " taps"], factor: int
) -> Complex[np.ndarray, "rows m"]:
    """y[k] = sum_i taps[i] samples[k factor + i], as one matrix product.

    The lengths of `samples` and `taps` are multiples of `factor`.
    """
    phases = taps.reshape(-1, factor)
    parts = phases @ samples.reshape(len(samples), -1, factor).transpose(0, 2, 1)
    count = parts.shape[2] - len(phases) + 1
    summed = parts[:, 0, :count].copy()
    for shift in range(1, len(phases)):
        summed += parts[:, shift, shift : shift + count]
    return summed
