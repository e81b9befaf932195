"""Timing a response's first path again with another fine method. Delays are in cells."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Complex

from toa_cli.estimators.base import Estimate, FineMethod, Setup
from toa_cli.model.array import AntennaArray
from toa_cli.receiver.responses.profile import in_time, taper
from toa_cli.signals.waveform import SEARCH_SAMPLES

MAX_BEAMS = 8  # the most that a fine method gets, unless it needs the array's own antennas
_SAMPLES_PER_CELL, _PARTITIONS = 2, 13
_WINDOW_CELLS, _LEAD_CELLS = 128, 8  # of the template, and ahead of the pulse's centre in it


@dataclass(frozen=True, eq=False)
class ResponseTimer:
    """A method that sees the tapered response around the first path as a recorded pulse."""

    method: FineMethod
    array: AntennaArray
    size: int  # of the spectra

    def __post_init__(self) -> None:
        self.method.check(self._setup)

    def __call__(self, spectrum: Complex[np.ndarray, "M size"], delay: float) -> Estimate:
        """Searches half a cell to each side of `delay`."""
        start = delay - SEARCH_SAMPLES / 2 / _SAMPLES_PER_CELL
        frequencies = (np.arange(self.size) - self.size // 2) / self.size
        window = self._pulses(spectrum * np.exp(2j * np.pi * start * frequencies))
        if len(window) > self.array.antennas:
            window = np.linalg.svd(window)[0][:, : self.array.antennas].conj().T @ window
        found = Estimate(*(float(f[0, 0]) for f in self._bound(np.ascontiguousarray(window[None]))))
        return found._replace(
            delay=start + found.delay / _SAMPLES_PER_CELL,
            std_error=found.std_error / _SAMPLES_PER_CELL,
        )

    def _pulses(self, spectra: np.ndarray) -> np.ndarray:
        """Tapered and in time, with the delay 0 at `_LEAD_CELLS`."""
        samples = np.arange(_SAMPLES_PER_CELL * min(self.size, _WINDOW_CELLS))
        whole = in_time(spectra * taper(self.size), _SAMPLES_PER_CELL)
        return whole.take(samples - _SAMPLES_PER_CELL * _LEAD_CELLS, -1, mode="wrap")

    @cached_property
    def _setup(self) -> Setup:
        template = self._pulses(np.ones(self.size))
        return Setup(template / np.linalg.norm(template), self.array)

    @cached_property
    def _bound(self) -> Callable[[np.ndarray], Estimate]:
        return self.method.bind(self._setup, _PARTITIONS)
