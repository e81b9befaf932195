"""The other delays, sequences and carrier offsets at which a template matches itself.

A template that repeats matches a period off, and a chirp or a Zadoff-Chu sequence at a wrong
carrier offset matches at a wrong delay. These are the high peaks of the ambiguity function.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from toa_cli.fitting.algebra import gram, phase_ramps
from toa_cli.receiver.detect.bank import Bank

# Carrier offsets are tried up to so many bins to either side. If the near ones show no peak, the
# others are first tried at whole bins alone.
_BINS, _NEAR_BINS, _STEPS_A_BIN = 50, 6, 4
_MIN_CORRELATION, _MAX_PEAKS = 0.5, 200
_SWEEP_CORRELATION = 0.75  # Only a sweep matches itself so well at another delay and offset.
_BATCH_VALUES = 2**20


@dataclass(frozen=True)
class Ambiguities:
    """The peaks of one template. Delays and offsets count from its own."""

    waveform: Int[np.ndarray, " n"]
    delay: Float[np.ndarray, " n"]
    offset: Float[np.ndarray, " n"]
    correlation: Float[np.ndarray, " n"]

    @property
    def sweeps(self) -> bool:
        """Whether the template passes through its frequencies in turn, as a chirp does. Echoes,
        which fade some frequencies, then fade some parts of it.
        """
        return bool(((self.correlation > _SWEEP_CORRELATION) & (np.abs(self.offset) > 0)).any())

    @classmethod
    def of(cls, bank: Bank, own: int) -> "Ambiguities":
        near, far = np.split(np.arange(_BINS * _STEPS_A_BIN), [_NEAR_BINS * _STEPS_A_BIN])
        per_sample = 2 if bank.cell < 3 else 1
        # A spectrum in two parts has fringes about a sample apart.
        peaks = _peaks(bank, own, near[:1], 8 if bank.cell < 1.5 else per_sample)
        peaks = np.hstack([peaks, _peaks(bank, own, near[1:], per_sample)])
        if peaks[2].any() or len(_peaks(bank, own, far[::_STEPS_A_BIN], per_sample).T):
            peaks = np.hstack([peaks, _peaks(bank, own, far, per_sample)])
        peaks = peaks[:, np.argsort(-peaks[3])[:_MAX_PEAKS]]
        waveform, delay, offset, correlation = np.hstack([peaks, _ridge(bank, own)])
        return cls(waveform.astype(int), delay, offset, correlation)


def _ridge(bank: Bank, own: int) -> Float[np.ndarray, "4 n"]:
    """If the offset is searched, the nearest places at which it makes up for a delay. A sweep with
    abrupt ends has a maximum of the likelihood at every sample along this line.
    """
    template = bank.templates[own]
    times = np.arange(len(template))
    later = -fft.ifft(fft.fft(template) * 2j * np.pi * fft.fftfreq(len(template)))
    changes = np.stack([later, 2j * np.pi * times * template])
    changes -= np.outer(changes @ template.conj(), template)
    (by_delay, both), (_, by_offset) = gram(changes).real
    if not bank.search or both**2 < _SWEEP_CORRELATION * by_delay * by_offset:
        return np.empty((4, 0))
    delays = np.outer([-1, 1], np.arange(1, 1 + 4 * bank.cell) / 2).ravel()
    correlations = 1 - np.abs(delays) / bank.duration
    return np.stack([np.full(len(delays), own), delays, -both / by_offset * delays, correlations])


def _peaks(bank: Bank, own: int, steps: np.ndarray, per_sample: int) -> Float[np.ndarray, "4 n"]:
    """The fields of `Ambiguities`: the maxima over delay at those offsets, of either sign."""
    length, reach = bank.templates.shape[1], int(bank.span)
    size = fft.next_fast_len(length + reach + 1)
    lags = np.arange(-reach * per_sample - 1, reach * per_sample + 2)
    fractions = np.exp(2j * np.pi * np.outer(np.arange(per_sample) / per_sample, fft.fftfreq(size)))
    filters = (fft.fft(bank.templates, size).conj()[:, None] * fractions).astype(np.complex64)
    offsets = steps * bank.bin / _STEPS_A_BIN
    offsets = offsets[offsets < 0.25]
    if len(filters) > 1:  # one template's ambiguity function is symmetric
        offsets = np.union1d(offsets, -offsets)
    found = [np.empty((4, 0))]
    for part in np.array_split(offsets, len(offsets) * filters.size // _BATCH_VALUES + 1):
        turned = phase_ramps(-part, 0, length, np.dtype(np.complex64))
        spectra = fft.fft(turned * bank.templates[own].astype(np.complex64), size)
        heights = np.abs(fft.ifft(spectra[:, None, None] * filters, overwrite_x=True))
        heights = heights.mT.reshape(len(part), len(filters), size * per_sample)[:, :, lags]
        before, here, after = np.moveaxis(sliding_window_view(heights, 3, axis=2), 3, 0)
        step, waveform, at = np.nonzero(
            (here > _MIN_CORRELATION) & (here > before) & (here >= after)
        )
        peaks = [waveform, lags[at + 1] / per_sample, part[step], here[step, waveform, at]]
        found.append(np.array(peaks)[:, (waveform != own) | (np.abs(peaks[1]) > 0.75 * bank.cell)])
    both = np.hstack(found)
    if len(filters) == 1:
        both = np.hstack([both, both[:, both[2] != 0] * np.array([[1], [-1], [-1], [1]])])
    return both
