"""Band-limited delays of a sampled waveform."""

import numpy as np
from jaxtyping import Complex, Inexact, Real
from scipy import fft

_GUARD = 128  # samples either side of a delayed waveform, in which its sinc tails die away


def circular_delay(
    template: Inexact[np.ndarray, " samples"],
    delays: Real[np.ndarray, " delays"],
    derivative: int = 0,
) -> Complex[np.ndarray, "delays samples"]:
    """The estimators' model of a delay, a phase ramp on the window's own DFT."""
    slope = -2j * np.pi * fft.fftfreq(len(template))
    return fft.ifft(fft.fft(template) * slope**derivative * np.exp(np.outer(delays, slope)))


def band_limited_copies(
    waveform: Inexact[np.ndarray, " samples"], fractions: Real[np.ndarray, " delays"]
) -> tuple[Complex[np.ndarray, "delays padded"], int]:
    """The waveform delayed by each fraction of a sample, and the column at which time is zero."""
    size = fft.next_fast_len(len(waveform) + 2 * _GUARD)
    padded = np.zeros(size, complex)
    padded[_GUARD : _GUARD + len(waveform)] = waveform
    # `circular_delay`'s ramp as powers of its first step, which cost a fifth of exponentials.
    ramps = np.vander(np.exp(-2j * np.pi * fractions / size), size, increasing=True)
    ramps[:, (size + 1) // 2 :] *= np.exp(2j * np.pi * fractions)[:, None]
    return fft.ifft(ramps * fft.fft(padded), overwrite_x=True), _GUARD


def linear_delay(
    template: Inexact[np.ndarray, " samples"],
    delays: Real[np.ndarray, " delays"],
    derivative: int = 0,
) -> Complex[np.ndarray, "delays samples"]:
    """A band-limited delay in which what leaves the window is lost."""
    guard = _GUARD + int(np.abs(delays).max())
    padded = np.pad(template, guard)
    return circular_delay(padded, delays, derivative)[:, guard:-guard]
