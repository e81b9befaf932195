"""What one path looks like at any delay: a template in time, or a pulse at given frequencies."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft
from scipy.ndimage import uniform_filter1d

from toa_cli.fitting.algebra import phase_ramps, power

_GRID_STEPS_A_CELL = 3


class Pulse(ABC):
    """A known shape of unit energy, observed at P points.

    `cell` is its resolution cell, and `grid` holds the rising delays at which paths are sought.
    """

    cell: float
    grid: Float[np.ndarray, " G"]

    @abstractmethod
    def waves(self, delays: Float[np.ndarray, " n"], slopes: bool = False) -> np.ndarray:
        """(n, 1, P): the pulse at each delay. With `slopes` (n, 2, P): its derivative too."""

    @abstractmethod
    def correlate(self, rows: Complex[np.ndarray, "*rows P"]) -> Complex[np.ndarray, "*rows G"]:
        """The inner product of each row with the pulse at every delay of the grid."""

    @abstractmethod
    def energies(self, weights: Float[np.ndarray, "B P"]) -> Float[np.ndarray, "B G"]:
        """The weighted energy of the pulse at every delay of the grid."""

    @cached_property
    def sidelobes(self) -> Float[np.ndarray, " G"]:
        """The highest autocorrelation within half a cell of each lag `grid - grid[0]`, or 0
        within the main lobe.
        """
        overlap = np.abs(self.correlate(self.waves(self.grid[:1])[0, 0]))
        overlap[self.grid - self.grid[0] < self.cell] = 0
        reach = int(self.cell / 2 / (self.grid[1] - self.grid[0]))
        padded = np.pad(overlap, reach)
        return np.max([padded[at : at + len(overlap)] for at in range(2 * reach + 1)], axis=0)


class TimePulse(Pulse):
    """A template within segments of `size` samples, delayed by a phase ramp on their DFT.

    A delay is the column of the template's first sample, and lies within `delay_range`. It wraps
    round, so leave room for the template after the latest. `response` is that of a filter which
    the samples went through, at the DFT's frequencies. `dtype` sets the precision.
    """

    def __init__(
        self,
        template: Complex[np.ndarray, " N"],
        size: int,
        cell: float,
        delay_range: tuple[float, float],
        response: Float[np.ndarray, " size"] | None = None,
        dtype: type = np.complex128,
    ) -> None:
        self.cell, self.size = cell, size
        spectrum = fft.fft(template, size) * (1 if response is None else response)
        self._spectrum = (spectrum / np.sqrt(power(spectrum).mean())).astype(dtype)
        self._slope = (-2j * np.pi * fft.fftfreq(size)).astype(dtype)
        fractions = np.array([0, 0.5] if cell < _GRID_STEPS_A_CELL else [0])
        first, stop = int(np.ceil(delay_range[0])), int(delay_range[1]) + 1
        columns = np.arange(first, stop)
        # A slice is far quicker to take, but cannot wrap round.
        self._columns = slice(first, stop) if first >= 0 and stop <= size else columns % size
        self.grid = (columns[:, None] + fractions).ravel()
        shifted = fft.fft(self.waves(fractions)[:, 0])
        self._filters = shifted.conj()
        self._envelope_filters = fft.rfft(power(fft.ifft(shifted))).conj()
        # Smoothed over frequency, so that the filter is only a few cells long.
        band = uniform_filter1d(power(self._spectrum), int(size / cell / 3) | 1, mode="wrap")
        self._band_filter = np.sqrt(band.clip(0))

    def waves(self, delays: Float[np.ndarray, " n"], slopes: bool = False) -> np.ndarray:
        size, half = self.size, self.size // 2
        ramps = phase_ramps(-delays / size, -half, size, self._spectrum.dtype)
        spectra = np.empty((len(delays), 1 + slopes, size), self._spectrum.dtype)
        np.multiply(
            ramps[:, half:], self._spectrum[: size - half], out=spectra[:, 0, : size - half]
        )
        np.multiply(
            ramps[:, :half], self._spectrum[size - half :], out=spectra[:, 0, size - half :]
        )
        if slopes:
            np.multiply(spectra[:, 0], self._slope, out=spectra[:, 1])
        if size % 2 == 0:  # The bin at half the rate is of both signs of frequency.
            angles = np.pi * delays[:, None]
            both = np.hstack([np.cos(angles), -np.pi * np.sin(angles)])
            spectra[:, :, half] = self._spectrum[half] * both[:, : 1 + slopes]
        return fft.ifft(spectra, overwrite_x=True)

    def correlate(self, rows: np.ndarray) -> np.ndarray:
        spectra = fft.fft(rows)[..., None, :] * self._filters
        return self._on_grid(fft.ifft(spectra, overwrite_x=True))

    def energies(self, weights: np.ndarray) -> np.ndarray:
        spectra = fft.rfft(weights)[:, None] * self._envelope_filters
        return self._on_grid(fft.irfft(spectra, self.size))

    def in_band(self, rows: Complex[np.ndarray, "*rows P"]) -> Complex[np.ndarray, "*rows P"]:
        """Filtered to the template's band, at a gain that keeps the power of white noise."""
        return fft.ifft(fft.fft(rows) * self._band_filter, overwrite_x=True)

    def _on_grid(self, values: np.ndarray) -> np.ndarray:
        """From (..., fractions of a sample, P) to (..., G)."""
        *rows, fractions, _ = values.shape
        on_grid = np.empty((*rows, len(self.grid)), values.dtype)
        for fraction in range(fractions):
            on_grid[..., fraction::fractions] = values[..., fraction, self._columns]
        return on_grid


class FrequencyPulse(Pulse):
    """A path at delay t is `spectrum * exp(-2 pi j frequencies t)`.

    The frequencies may be uneven and in any order. Delays and `cell` are in the inverse of their
    unit. Count the frequencies from the band's centre.
    """

    def __init__(
        self,
        spectrum: Complex[np.ndarray, " P"],
        frequencies: Float[np.ndarray, " P"],
        cell: float,
        delay_range: tuple[float, float],
    ) -> None:
        self.cell = cell
        steps = max(int(np.ceil((delay_range[1] - delay_range[0]) / cell * _GRID_STEPS_A_CELL)), 1)
        self.grid = np.linspace(*delay_range, steps + 1)
        self._spectrum = spectrum / np.linalg.norm(spectrum)
        self._slope = -2j * np.pi * frequencies
        self._filters = self.waves(self.grid)[:, 0].conj().T

    def waves(self, delays: Float[np.ndarray, " n"], slopes: bool = False) -> np.ndarray:
        waves = self._spectrum * np.exp(delays[:, None, None] * self._slope)
        return np.concatenate([waves, waves * self._slope], axis=1) if slopes else waves

    def correlate(self, rows: np.ndarray) -> np.ndarray:
        return rows @ self._filters

    def energies(self, weights: np.ndarray) -> np.ndarray:
        return np.repeat((weights @ power(self._spectrum))[:, None], len(self.grid), axis=1)
