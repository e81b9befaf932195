"""The baseline for detection: a normalised matched filter with a search for the first peak."""

import numpy as np
from scipy import fft, signal, stats

_UPSAMPLING = 8
_LOOK_BACK_CELLS = 16
_EARLY_SHARE = 0.1  # of the strongest peak's power, which an earlier peak must reach


def matched_filter(
    samples: np.ndarray, template: np.ndarray, cell: float, false_alarm_rate: float = 1e-6
) -> float | None:
    """The delay in samples of the one best burst in (antennas, length) samples, or None.

    The score is the share of a window's energy that the template explains, with a free gain at
    each antenna. In white noise it follows a beta distribution, which gives the threshold. The
    time is that of the earliest peak that stands above both the noise and the sidelobes of the
    strongest one, interpolated between the samples.
    """
    antennas, size, length = len(samples), len(template), samples.shape[1]
    spectrum = fft.fft(template / np.linalg.norm(template), length)
    lags = np.arange((length - size) * _UPSAMPLING + 1) / _UPSAMPLING
    power = _upsampled_power(fft.fft(samples) * spectrum.conj())[: len(lags)]
    energy = np.convolve(np.sum(np.abs(samples) ** 2, 0), np.ones(size), "valid")
    score = power / np.interp(lags, np.arange(len(energy)), energy)
    best = int(score.argmax())
    if score[best] < stats.beta.isf(false_alarm_rate, antennas, antennas * (size - 1)):
        return None
    peaks = signal.find_peaks(power)[0]
    near = peaks[np.abs(peaks - best) <= cell * _UPSAMPLING]
    best = near[power[near].argmax()] if len(near) else best
    early = peaks[(peaks < best) & (peaks >= best - _LOOK_BACK_CELLS * cell * _UPSAMPLING)]
    sidelobes = _upsampled_power(np.abs(spectrum[None]) ** 2)[best - early]
    noise_power = np.median(power) / stats.gamma.median(antennas)
    noise_peak = noise_power * stats.gamma.isf(1e-4, antennas)
    leak = (np.sqrt(2 * sidelobes * power[best]) + np.sqrt(noise_peak)) ** 2
    early = early[power[early] > np.maximum(leak, _EARLY_SHARE * power[best])]
    first = early[0] if len(early) else best
    before, top, after = power.take([first - 1, first, first + 1], mode="clip")
    return float(first + (after - before) / (4 * top - 2 * before - 2 * after)) / _UPSAMPLING


def _upsampled_power(spectra: np.ndarray) -> np.ndarray:
    """The power of each row's inverse DFT between the samples too, summed over the rows."""
    fine = signal.resample(spectra, _UPSAMPLING * spectra.shape[1], axis=1, domain="freq")
    return np.sum(np.abs(fine) ** 2, 0)
