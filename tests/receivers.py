"""A receiver with a known response, written without any of the package's own filtering."""

from dataclasses import dataclass, field

import numpy as np
from scenes import noise
from scipy import signal

from toa_cli.receiver.calibration.measure import Reference
from toa_cli.receiver.summary import Match
from toa_cli.signals.zadoff_chu import Signal

WAVEFORM = Signal().waveform() / np.sqrt(np.mean(np.abs(Signal().waveform()) ** 2))
CHEBYSHEV = signal.cheby1(4, 1, 0.6)


@dataclass
class Radio:
    design: tuple = CHEBYSHEV
    gains: np.ndarray = field(default_factory=lambda: np.array([1, 0.7j, -1.3, 0.9 - 0.5j]))
    skews: np.ndarray = field(default_factory=lambda: np.array([0.3, -0.2, 0.9, -1.0]))

    def response(self, frequencies):
        common = signal.freqz(*self.design, worN=frequencies, fs=1)[1]
        return (
            self.gains[:, None] * common * np.exp(-2j * np.pi * np.outer(self.skews, frequencies))
        )

    def __call__(self, sent, snr_db=60, seed=0):
        size, length = 4 * sent.shape[-1], sent.shape[-1]
        heard = np.fft.ifft(np.fft.fft(sent, size) * self.response(np.fft.fftfreq(size)))
        return heard[:, :length] + 10 ** (-snr_db / 20) * noise(seed, len(heard), length)


def bursts(delays, length, waveform=WAVEFORM, offsets=0.0, gains=1.0):
    """Copies of the waveform at fractional delays, each with its carrier offset and gain."""
    ramps = np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(2 * length)))
    copies = np.fft.ifft(np.fft.fft(waveform, 2 * length) * ramps)[:, :length]
    turns = np.exp(2j * np.pi * np.reshape(offsets, (-1, 1)) * np.arange(length))
    return (np.reshape(gains, (-1, 1)) * copies * turns).sum(0)


def reference(samples, delays, true_delay=None, direction=None):
    """As a detector would hand it over: with arrivals to the nearest sample."""
    found = [Match(round(delay)) for delay in delays]
    return Reference(lambda a, b: samples[:, a:b], samples.shape[1], found, true_delay, direction)
