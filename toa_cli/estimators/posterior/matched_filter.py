"""The matched filter's outputs at two points a cell, which are all that the posterior sees.

A cell here is the inverse width of the flat band that has the pulse's RMS bandwidth. In that unit
every pulse's correlation peak has the same curvature.
"""

from functools import cached_property

import numpy as np
from jaxtyping import Complex, Float, Inexact
from scipy import fft

FINE = 16  # points of the autocorrelation from one output to the next
_MAX_LAG = 160  # outputs, over which the autocorrelation is kept
_MIN_EIGENVALUE = 1e-6  # of the Gram matrix of the delayed pulses, as a share of the largest
_MAX_WIDENING = 2.5  # the narrowest filter of the prior; anything narrower is rather a tone
_CHUNK = 4096  # frequencies of an uneven sweep that are summed at once


class MatchedFilter:
    """For a pulse with that `spectrum` at the frequencies `bins / period`, which need not be whole.

    Delays are in the unit of `period`. `band` marks the bins within one cycle a cell of the
    spectrum's centroid; no others are used.
    """

    def __init__(
        self, spectrum: Inexact[np.ndarray, " F"], bins: Float[np.ndarray, " F"], period: float
    ) -> None:
        energy = np.abs(spectrum) ** 2
        centroid = np.average(bins, weights=energy)
        bins, self._off_centre = bins - np.rint(centroid), centroid - np.rint(centroid)
        width = np.sqrt(12 * np.average(bins**2, weights=energy) + 1)
        self.band = np.flatnonzero(np.abs(bins) < width)
        self.period, self.size = period, fft.next_fast_len(int(2 * width) + 2)
        self.step = period / self.size  # the delay from one output to the next
        self._bins = bins[self.band]
        self._conjugate = spectrum[self.band].conj() / np.sqrt(energy[self.band].sum())
        self._bases: dict[int, np.ndarray] = {}

    def __call__(
        self, spectra: Complex[np.ndarray, "B M band"], starts: Float[np.ndarray, " B"], count: int
    ) -> Complex[np.ndarray, "B M count"]:
        """The outputs from each delay in `starts` on. White noise keeps its variance."""
        ramps = np.exp(2j * np.pi / self.period * starts[:, None] * self._bins)
        return self._transform(spectra * (ramps * self._conjugate)[:, None], self.size, count)

    def correlation(self, lags: np.ndarray) -> np.ndarray:
        """The output so many `FINE` points after a path of unit gain."""
        values = self._autocorrelation[np.abs(lags)]
        return np.where(lags < 0, values.conj(), values)

    def lone_path(self, count: int) -> Complex[np.ndarray, " lags"]:
        """A path's outputs, to `count` on either side of its peak. Negative lags come last."""
        behind = self._transform(np.abs(self._conjugate) ** 2, self.size, count)
        return np.r_[behind, behind[:0:-1].conj()]

    def widening(self, outputs: Complex[np.ndarray, "B M n"]) -> Float[np.ndarray, " B"]:
        """How many times a filter has narrowed the RMS bandwidth, and so widened the cell."""
        flat = outputs[:, :, :-1].reshape(len(outputs), -1)
        later = outputs[:, :, 1:].reshape(len(outputs), -1)
        coherence = np.abs(np.vecdot(flat, later)) / (np.vecdot(flat, flat).real + 1e-30)
        own = np.abs(self._autocorrelation[FINE])
        return np.sqrt((1 - own) / (1 - coherence).clip(1e-9)).clip(1, _MAX_WIDENING)

    def basis(self, count: int) -> Complex[np.ndarray, "count D"]:
        """Takes so many consecutive outputs to coordinates in which white noise is white."""
        if count not in self._bases:
            points = FINE * np.arange(count)
            values, vectors = np.linalg.eigh(self.correlation(points - points[:, None]))
            kept = values > _MIN_EIGENVALUE * values[-1]
            self._bases[count] = vectors[:, kept] / np.sqrt(values[kept])
        return self._bases[count]

    @cached_property
    def _autocorrelation(self) -> Complex[np.ndarray, " lags"]:
        return self._transform(np.abs(self._conjugate) ** 2, FINE * self.size, FINE * _MAX_LAG)

    def _transform(self, values: np.ndarray, size: int, count: int) -> np.ndarray:
        """The first `count` points of an inverse DFT of `size`, about the spectrum's centroid."""
        turns = 2j * np.pi / size * np.arange(count)
        if (self._bins % 1).any():
            parts = (slice(at, at + _CHUNK) for at in range(0, len(self._bins), _CHUNK))
            sums = sum(values[..., p] @ np.exp(np.outer(self._bins[p], turns)) for p in parts)
        else:
            padded = np.zeros((*values.shape[:-1], size), complex)
            padded[..., self._bins.astype(int)] = values
            sums = fft.ifft(padded, norm="forward", overwrite_x=True)
            sums = sums.take(np.arange(count), -1, mode="wrap")
        return sums * np.exp(-self._off_centre * turns)
