"""The fit of delayed templates, on the windows that a fine method gets."""

from typing import Any

import numpy as np
from jaxtyping import Float, Inexact
from scipy import fft

from toa_cli.fitting import PathFit, Segments, TimePulse, fit_paths
from toa_cli.fitting.algebra import gram, power, whiteners
from toa_cli.kernels.peak_search import SEARCH_SAMPLES
from toa_cli.signals.waveform import cell_samples

_GUARD = 16  # samples of padding, in which the tails of a delayed template die away
_BATCH_VALUES = 2**18


class WindowFit:
    """For windows as long as the template. `batch_size` of them fit in the processor's cache."""

    def __init__(self, template: Inexact[np.ndarray, " N"], antennas: int, max_paths: int) -> None:
        template, samples = template / np.abs(template).max(), len(template)
        latest = max(samples // 2, SEARCH_SAMPLES + 1)
        size = fft.next_fast_len(int(samples + latest + _GUARD))
        self._pulse = TimePulse(template, size, cell_samples(template), (-1, latest))
        self._max_paths = max(min(max_paths, (samples - antennas) // 4), 1)
        self.batch_size = max(_BATCH_VALUES // (antennas * size), 1)

    def strongest(
        self, windows: Inexact[np.ndarray, "B M N"], latest: float
    ) -> Float[np.ndarray, " B"]:
        """The delay from 0 to `latest` at which each window matches best, after whitening."""
        padded, grid = self._padded(windows), self._pulse.grid
        white = whiteners(gram(padded), np.full(padded.shape[1], 1e-10)) @ padded
        searched = (grid >= 0) & (grid <= latest)
        return grid[(power(self._pulse.correlate(white)).sum(1) * searched).argmax(1)]

    def __call__(
        self, windows: Inexact[np.ndarray, "B M N"], starts: Float[np.ndarray, " B"], **options: Any
    ) -> PathFit:
        """Every path in each window, starting from one near its delay in `starts`. The options
        are those of `fit_paths`.
        """
        inside = np.tile(np.arange(self._pulse.size) < windows.shape[2], (len(windows), 1))
        segments = Segments(self._padded(windows), inside, inside)
        return fit_paths(segments, self._pulse, starts, max_paths=self._max_paths, **options)

    def _padded(self, windows: np.ndarray) -> np.ndarray:
        scale = np.maximum(np.abs(windows.real), np.abs(windows.imag)).max((1, 2), keepdims=True)
        padded = np.zeros((*windows.shape[:2], self._pulse.size), complex)
        padded[:, :, : windows.shape[2]] = windows / np.where(scale > 0, scale, 1)
        return padded
