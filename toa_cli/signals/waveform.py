"""A known burst: its samples, their rate, and the band that it occupies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

SEARCH_SAMPLES = 2.0  # the fine stage looks for the arrival on [0, 2]
_OUTSIDE = 0.01  # share of the energy that the occupied band leaves out
# A spectrum's mean deviation over its RMS width: 0.87 for a flat band, and 1 for two tones.
_TWO_PARTS = 0.97
_HALF_POWER = 0.443  # cells from a flat band's correlation peak to its half-power point


@dataclass(frozen=True)
class Band:
    """An interval of frequencies, in cycles a sample. It may wrap round half the rate."""

    centre: float
    width: float


@dataclass(frozen=True, eq=False)
class Waveform:
    """An arrival is the time of `samples[0]`. `sequence` tells apart those of one family."""

    samples: np.ndarray
    sample_rate_hz: float | None = None
    sequence: int | None = None

    @cached_property
    def band(self) -> Band:
        return occupied_band(self.samples)


def occupied_band(samples: np.ndarray, outside: float = _OUTSIDE) -> Band:
    """The shortest interval that holds all but the share `outside` of the energy.

    It wraps round half the rate only if the spectrum is strong there and has a wide gap elsewhere.
    """
    size = fft.next_fast_len(max(2 * len(samples), 256))
    energy = fft.fftshift(np.abs(fft.fft(samples / np.abs(samples).max(), size)) ** 2)
    summed = np.concatenate([[0], np.cumsum(np.tile(energy / energy.sum(), 2))])
    starts = np.arange(size)
    widths = np.searchsorted(summed, summed[:size] + 1 - outside) - starts
    edge = size // 100
    at_half_the_rate = (summed[size + edge] - summed[size - edge]) / (2 * edge) * widths.min()
    if widths.min() > 0.7 * size or at_half_the_rate < 0.25:
        widths = np.where(starts + widths <= size, widths, size)
    start = int(widths.argmin())
    centre = (start - size // 2 + (widths[start] - 1) / 2) / size
    return Band(float((centre + 0.5) % 1 - 0.5), float(widths[start] / size))


def cell_samples(samples: np.ndarray) -> float:
    """The width of a resolution cell: the inverse of the flat band whose correlation peak has
    the same width at half power.
    """
    size = fft.next_fast_len(2 * len(samples))
    energy = np.abs(fft.fft(samples, size)) ** 2
    kept = energy > 1e-6 * energy.max()
    weights, turns = energy[kept] / energy[kept].sum(), 2j * np.pi * fft.fftfreq(size)[kept]
    # At half samples too: a spectrum in two parts can fall and rise again between whole ones.
    both = fft.ifft([energy, energy * np.exp(1j * np.pi * fft.fftfreq(size))])
    halves = np.abs(both.T.ravel()[: 2 * len(samples) + 1]) ** 2
    lags = (np.array([-1, 0]) + np.argmax(halves < halves[0] / 2)) / 2
    above, below = np.abs(np.exp(np.outer(lags, turns)) @ weights) ** 2
    return max(float(lags[0] + (above - 0.5) / (above - below) / 2) / _HALF_POWER, 1.0)


def one_sideband(template: np.ndarray) -> np.ndarray:
    """Of a spectrum in two distant parts, the upper one. Together they would give the correlation
    fringes of nearly equal height, and any filter could move its peak to another.
    """
    spectrum, frequencies = fft.fft(template, 2 * len(template)), fft.fftfreq(2 * len(template))
    shares = np.abs(spectrum / np.linalg.norm(spectrum)) ** 2
    offsets = frequencies - shares @ frequencies
    if shares @ np.abs(offsets) < _TWO_PARTS * np.sqrt(shares @ offsets**2):
        return template
    return fft.ifft(spectrum * (offsets > 0))[: len(template)]
