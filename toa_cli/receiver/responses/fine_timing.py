"""Timing a response's first path with one of the fine methods. Delays are in resolution cells."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Complex
from scipy import fft

from toa_cli.estimators.base import Estimate, FineMethod, Setup, Status
from toa_cli.kernels.peak_search import SEARCH_SAMPLES
from toa_cli.model.array import AntennaArray
from toa_cli.receiver.responses.local_fit import LocalFit
from toa_cli.receiver.responses.profile import in_time, taper

MAX_BEAMS = 8  # the most that a fine method gets, unless it needs the array's own antennas
_SAMPLES_PER_CELL, _PARTITIONS = 2, 13
_WINDOW_CELLS, _LEAD_CELLS = 128, 8  # of the template, and ahead of the pulse's centre in it
_KEPT_CELLS, _FADE_CELLS = 4, 5  # the window keeps this much on each side, then fades out
_RESOLVED_CELLS = 1.2  # a fitted echo so far behind the first path is subtracted


@dataclass(frozen=True, eq=False)
class FineTimer:
    """A method that sees the tapered response around the first path as a recorded pulse."""

    method: FineMethod
    array: AntennaArray
    size: int  # of the spectra

    def __post_init__(self) -> None:
        self.method.check(self._setup)

    def __call__(self, spectrum: np.ndarray, model: LocalFit, delay: float) -> Estimate:
        """Searches half a cell to each side of `delay`, then once more beyond the nearer end."""
        # A method that has the geometry fits the echoes itself.
        kept = (model.fit.delays[0] < delay + _RESOLVED_CELLS) | self.method.needs_geometry
        parts = np.stack([model.spectrum(kept), spectrum - model.spectrum(model.fit.used[0])])
        middle = SEARCH_SAMPLES / 2
        start = delay - middle / _SAMPLES_PER_CELL
        for _ in range(2):
            found = Estimate(*(float(f[0, 0]) for f in self._bound(self._window(parts, start))))
            if found.status != Status.NO_PEAK:
                return found._replace(
                    delay=start + found.delay / _SAMPLES_PER_CELL,
                    std_error=found.std_error / _SAMPLES_PER_CELL,
                )
            start += np.sign(found.delay - middle) / _SAMPLES_PER_CELL
        return Estimate(delay, Status.NO_PEAK)

    def _window(
        self, parts: Complex[np.ndarray, "2 M size"], start: float
    ) -> Complex[np.ndarray, "1 beams N"]:
        """The fitted paths, and as much of the rest as lies near them, from the delay `start`."""
        frequencies = (np.arange(self.size) - self.size // 2) / self.size
        paths, rest = self._pulses(parts * np.exp(2j * np.pi * start * frequencies))
        length = rest.shape[1]
        cells = np.roll(
            np.abs(fft.fftfreq(length)) * length / _SAMPLES_PER_CELL,
            _SAMPLES_PER_CELL * _LEAD_CELLS,
        )
        fade = np.cos(np.pi / 2 * np.clip((cells - _KEPT_CELLS) / _FADE_CELLS, 0, 1)) ** 2
        samples = paths + fade * rest
        if len(samples) > self.array.antennas:
            samples = np.linalg.svd(samples)[0][:, : self.array.antennas].conj().T @ samples
        return np.ascontiguousarray(samples[None])

    def _pulses(self, spectra: np.ndarray) -> np.ndarray:
        """Tapered and in time, with the delay 0 at `_LEAD_CELLS`."""
        length = _SAMPLES_PER_CELL * min(self.size, _WINDOW_CELLS)
        around_zero = np.arange(length) - length // 2
        part = in_time(spectra * taper(self.size), _SAMPLES_PER_CELL).take(
            around_zero, -1, mode="wrap"
        )
        return np.roll(part, _SAMPLES_PER_CELL * _LEAD_CELLS - length // 2, axis=-1)

    @cached_property
    def _setup(self) -> Setup:
        template = self._pulses(np.ones(self.size))
        return Setup(template / np.linalg.norm(template), self.array)

    @cached_property
    def _bound(self) -> Callable[[np.ndarray], Estimate]:
        return self.method.bind(self._setup, _PARTITIONS)


def beside_fit(fine: Estimate, delay: float, std_error: float) -> Estimate:
    """A method's answer, in view of the `delay` and `std_error` of the response's own fit.

    A method that states a standard error prevails where that is the smaller one: in a reverberant
    room the fit knows more. For any other, its distance from the fit counts as error.
    """
    if np.isnan(fine.std_error):
        return fine._replace(std_error=np.hypot(std_error, fine.delay - delay))
    weight = std_error**4 / (std_error**4 + fine.std_error**4)
    return fine._replace(
        delay=delay + weight * (fine.delay - delay),
        std_error=std_error + weight * (fine.std_error - std_error),
    )
