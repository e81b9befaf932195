"""Handing a burst's first path to a fine method."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft

from toa_cli.estimators.base import Estimate, FineMethod, Setup, Status
from toa_cli.estimators.base.result import FALLBACKS
from toa_cli.estimators.glrt import Glrt
from toa_cli.estimators.paths import Paths
from toa_cli.estimators.whitened import Whitened
from toa_cli.fitting import TimePulse
from toa_cli.kernels.peak_search import SEARCH_SAMPLES
from toa_cli.model.array import AntennaArray
from toa_cli.receiver.detect.bank import GUARD, Bank
from toa_cli.receiver.fit.hypothesis import Hypothesis

_RESOLVED = 0.9  # cells between two paths, from which the later one is subtracted
_CURVE_POINTS = 100  # in each search interval


class Timer:
    """One fine method, ready for each waveform. It compiles at its first burst."""

    def __init__(
        self, method: FineMethod, bank: Bank, array: AntennaArray, partitions: int
    ) -> None:
        self.method, self._partitions, self._bank = method, partitions, bank
        length = bank.templates.shape[1]
        # Room ahead for the tail of a delayed template, and behind for its delay.
        self._lead = GUARD // 2 if bank.cell < 1.5 else 0
        behind = max(GUARD - 1, 3 * array.antennas - length) - self._lead
        templates = np.pad(bank.templates, ((0, 0), (self._lead, behind)))
        self._setups = [Setup(template, array) for template in templates]
        for setup in self._setups:
            method.check(setup)

    @cached_property
    def _bound(self) -> list[Callable[[np.ndarray], Estimate]]:
        return [self.method.bind(setup, self._partitions) for setup in self._setups]

    @cached_property
    def _pulses(self) -> list[TimePulse]:
        bank = self._bank
        return [TimePulse(shape, bank.segment_size, bank.cell, (0, 1)) for shape in bank.templates]

    def __call__(self, burst: Hypothesis) -> Estimate:
        """The delay in the block's columns. If the method finds no peak within a cell of the
        fitted first path, that path's delay stands, flagged.

        A method with no standard error of its own gets the fit's, widened by their disagreement.
        """
        if isinstance(self.method, Paths):
            return Estimate(burst.delay, Status.OK, burst.std_error)
        spectra = self._isolated_spectra(burst, self.method.needs_geometry)
        step, tried = 0, set()
        while step not in tried and abs(step) <= self._bank.cell:
            tried.add(step)
            # With the path mid-interval, no sidelobe of it can be the interval's first peak.
            start = burst.delay + step - SEARCH_SAMPLES / 2
            window = self._windows(burst, spectra, np.array([start]))
            found = Estimate(*(float(f[0, 0]) for f in self._bound[burst.waveform](window)))
            if found.status in FALLBACKS:
                return Estimate(burst.delay, Status(int(found.status)), burst.std_error)
            if found.status != Status.NO_PEAK:
                delay, error = start + found.delay, found.std_error
                if math.isnan(error):
                    error = math.hypot(burst.std_error, delay - burst.delay)
                return found._replace(
                    delay=delay, status=Status(int(found.status)), std_error=error
                )
            step += 1 if found.delay > SEARCH_SAMPLES / 2 else -1  # the peak may lie just outside
        return Estimate(burst.delay, Status.NO_PEAK, burst.std_error)

    def score_curve(self, burst: Hypothesis) -> tuple[str, np.ndarray, np.ndarray]:
        """A score's name, delays around the first path in block columns, and its values there."""
        method = self.method if isinstance(self.method, Glrt) else Whitened()
        starts = burst.delay + SEARCH_SAMPLES * np.array([-1.5, -0.5, 0.5])
        windows = self._windows(burst, self._isolated_spectra(burst, echoes=False), starts)
        grid = np.tile(np.linspace(0, SEARCH_SAMPLES, _CURVE_POINTS, endpoint=False), (3, 1))
        values = method.bind_scores(self._setups[burst.waveform])(windows, grid)
        name = "GLRT score" if isinstance(method, Glrt) else "Whitened score"
        return name, (starts[:, None] + grid).ravel(), values.ravel()

    def _windows(self, burst: Hypothesis, spectra: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """The method's windows, in which a template at each of `starts` has the delay 0."""
        shifts = np.outer(starts - burst.origin - self._lead, fft.fftfreq(spectra.shape[1]))
        moved = fft.ifft(spectra * np.exp(2j * np.pi * shifts)[:, None])
        return moved.take(np.arange(len(self._setups[0].template)), axis=2, mode="wrap")

    def _isolated_spectra(self, burst: Hypothesis, echoes: bool) -> np.ndarray:
        """Of the segment without other bursts, its DC offset or its carrier offset; and without
        the echoes that were resolved, unless the method fits `echoes` itself.
        """
        fit, bank, row = burst.fit, self._bank, burst.row
        own = np.flatnonzero(burst.own)
        kept = own[np.argsort(fit.delays[row, own])]
        if not echoes:
            runs = np.cumsum(np.diff(fit.delays[row, kept], prepend=0) > _RESOLVED * bank.cell)
            kept = kept[runs == runs[kept == burst.first]]
        # As they were before any notch, and beyond the recording's ends too.
        clean = self._pulses[burst.waveform]
        paths = fit.gains[row][:, kept] @ clean.waves(fit.delays[row, kept])[:, 0]
        return fft.fft(fit.solution.residual[row] * fit.segments.valid[row] + paths)
