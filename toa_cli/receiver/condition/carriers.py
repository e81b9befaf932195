"""Whitening in time: turning down the frequencies at which something towers over the band."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Complex, Float
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import maximum_filter1d

from toa_cli.receiver.detect.bank import Bank
from toa_cli.signals.algebra import power

RESOLUTION = 1024  # The filter has so many frequencies, and needs as many samples to either side.
_MIN_RESOLUTION = 64
_MAX_SEGMENTS, _MAX_ANTENNAS = 32, 4  # These are enough to estimate a spectrum.
_CARRIER_EXCESS = 8.0  # A line that is so many times the band's level holds 2 % of the power.
_MOMENT_SAMPLES = 16
_PREDICTION_ORDER = 24
_TAPER = (0.35875, -0.48829, 0.14128, -0.01168)  # Blackman-Harris, whose sidelobes are 92 dB down


@dataclass(frozen=True)
class Notches:
    """A filter with no phase, so it moves no correlation peak."""

    gains: np.ndarray  # at the frequencies of a DFT

    def at(self, size: int) -> Float[np.ndarray, " size"]:
        """The gains for a transform of that size."""
        known = np.arange(len(self.gains) + 1) / len(self.gains)
        return np.interp(np.arange(size) / size, known, np.append(self.gains, self.gains[0]))

    def apply(self, samples: Complex[np.ndarray, "M n"], inside: slice) -> np.ndarray:
        """Filter samples that are zero outside the recording, where the carriers are continued:
        one that stopped dead would ring through the notch.
        """
        samples, reach = samples.copy(), len(self.gains)
        if inside.start > 0:
            before = min(inside.start, reach)
            ahead = _predicted(samples[:, inside][:, :reach][:, ::-1], before)
            samples[:, inside.start - before : inside.start] = ahead[:, ::-1]
        if after := min(samples.shape[1] - inside.stop, reach):
            behind = _predicted(samples[:, inside][:, -reach:], after)
            samples[:, inside.stop : inside.stop + after] = behind
        size = fft.next_fast_len(samples.shape[1])
        spectra = fft.fft(samples, size) * self.at(size).astype(np.float32)
        samples = fft.ifft(spectra, overwrite_x=True)[:, : samples.shape[1]]
        samples[:, : inside.start] = samples[:, inside.stop :] = 0
        return samples


class CarrierFinder:
    """Compares the spectrum with its level where the templates have their energy."""

    def __init__(self, bank: Bank, length: int) -> None:
        self._bank = bank
        self._size = size = min(RESOLUTION, 1 << max(length // 2, 1).bit_length() - 1)
        turns = 2 * np.pi * np.outer(np.arange(size), np.arange(len(_TAPER))) / size
        self._taper = (np.cos(turns) @ _TAPER).astype(np.float32)
        padded = np.pad(bank.templates, ((0, 0), (size, size))).astype(np.complex64)
        self._weights = power(self._spectra(padded, size // 4)).sum((0, 1))

    def __call__(self, samples: Complex[np.ndarray, "M n"]) -> Notches | None:
        """None if the samples can stay as they are."""
        size = self._size
        if size < _MIN_RESOLUTION or samples.shape[1] < size:
            return None
        some = samples[:: -(-len(samples) // _MAX_ANTENNAS)]
        hop = max(size // 2, (samples.shape[1] - size) * len(some) // _MAX_SEGMENTS)
        each = power(self._spectra(some, hop)).sum(0)
        # Every segment counts alike, so that a strong burst hides no carrier.
        spectrum = (each / (each.sum(1, keepdims=True) + 1e-30)).sum(0).astype(float)
        excess = _CARRIER_EXCESS * (1 + 3 / len(each))  # few segments scatter more
        if spectrum.max() <= excess * self._level(spectrum, 0):
            return None
        # A train of bursts has lines of its own, as has a template that repeats, at any offset.
        lines = maximum_filter1d(spectrum, 2 * size // self._bank.duration + 1, mode="wrap")
        reach = int((self._bank.search + self._bank.bin) * size) + 1
        limit = excess * max(self._level(lines, shift) for shift in range(-reach, reach + 1))
        if spectrum.max() <= limit:
            return None
        return Notches(limit / np.maximum(maximum_filter1d(spectrum, 3, mode="wrap"), limit))

    def _spectra(self, samples: np.ndarray, hop: int) -> np.ndarray:
        return fft.fft(sliding_window_view(samples, self._size, axis=1)[:, ::hop] * self._taper)

    def _level(self, spectrum: np.ndarray, shift: int) -> float:
        """The median, weighted by the templates' spectrum."""
        order = np.argsort(spectrum)
        summed = np.cumsum(self._weights[(order - shift) % self._size])
        return float(spectrum[order[np.searchsorted(summed, summed[-1] / 2)]]) + 1e-30


def rings(samples: Complex[np.ndarray, "M n"], notched: Complex[np.ndarray, "M n"]) -> bool:
    """Whether a notch has made the quiet moments louder. Its line was then no steady carrier,
    but that of the bursts themselves, as with on-off keying.
    """
    length = samples.shape[1] // _MOMENT_SAMPLES * _MOMENT_SAMPLES
    before, after = (
        power(rows[:_MAX_ANTENNAS, :length]).sum(0).reshape(-1, _MOMENT_SAMPLES).sum(1)
        for rows in (samples, notched)
    )
    is_quiet = (before > 0) & (before < 3 * np.quantile(before, 0.03))
    return bool(after[is_quiet].sum() > before[is_quiet].sum())


def _predicted(samples: np.ndarray, count: int) -> np.ndarray:
    """What follows the samples, by Burg's linear prediction, which cannot grow."""
    forward = backward = samples.astype(complex)
    taps = np.ones(1, complex)
    for _ in range(min(_PREDICTION_ORDER, samples.shape[1] // 4)):
        forward, backward = forward[:, 1:], backward[:, :-1]
        energy = np.vdot(forward, forward).real + np.vdot(backward, backward).real
        reflection = -2 * np.vdot(backward, forward) / (energy + 1e-300)
        forward, backward = (
            forward + reflection * backward,
            backward + reflection.conjugate() * forward,
        )
        taps = np.append(taps, 0)
        taps = taps + reflection * taps[::-1].conj()
    order, weights = len(taps) - 1, -taps[:0:-1]
    known = np.hstack([samples[:, -order:], np.zeros((len(samples), count), complex)])
    for at in range(count):
        known[:, order + at] = known[:, at : at + order] @ weights
    return known[:, order:]
