"""Timing a burst again by another fine method, in a window that the posterior places."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft

from toa_cli.estimators.base import Estimate, FineMethod, Setup, Status
from toa_cli.estimators.paths import Paths
from toa_cli.kernels.peak_search import check_partitions
from toa_cli.model.array import AntennaArray
from toa_cli.receiver.condition.noise import Noise
from toa_cli.receiver.detect.bank import GUARD, Bank
from toa_cli.receiver.first_path import Timed
from toa_cli.signals.waveform import SEARCH_SAMPLES


class FineTimer:
    """One fine method, ready for each waveform. It compiles at its first burst."""

    def __init__(
        self, method: FineMethod, bank: Bank, array: AntennaArray, partitions: int
    ) -> None:
        check_partitions(partitions)
        self._method, self._partitions, self._bank = method, partitions, bank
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
        return [self._method.bind(setup, self._partitions) for setup in self._setups]

    def __call__(self, timed: Timed, row: int, noise: Noise) -> Estimate:
        """The posterior's delay stands, flagged, if the method finds no peak within a cell."""
        first, bank = Estimate(timed.delay[row], Status.OK, timed.std_error[row]), self._bank
        spectra, fine = self._spectra(timed, row, noise), self._bound[timed.fits.waveform[row]]
        step, tried = 0, set()
        while step not in tried and abs(step) <= bank.cell:
            tried.add(step)
            # With the path mid-interval, no sidelobe of it can be the interval's first peak.
            start = first.delay + step - SEARCH_SAMPLES / 2
            moved = fft.ifft(spectra * bank.delay_ramps(np.array(self._lead - start)))
            window = moved.take(np.arange(len(self._setups[0].template)), axis=1, mode="wrap")
            found = Estimate(*(float(field[0, 0]) for field in fine(window[None])))
            if found.status != Status.NO_PEAK:
                break
            step += 1 if found.delay > SEARCH_SAMPLES / 2 else -1  # the peak may lie just outside
        return first.retimed(found._replace(delay=start + found.delay))

    def _spectra(self, timed: Timed, row: int, noise: Noise) -> np.ndarray:
        """Of the segment; without the resolved echoes, unless the method fits echoes itself."""
        spectra, fits, bank = fft.fft(timed.segments[row].astype(complex)), timed.fits, self._bank
        if self._method.needs_geometry or isinstance(self._method, Paths):
            return spectra
        delays, gains = fits.delays[row], noise.coloured(fits.gains[row])
        last = timed.delay[row] + bank.cell / 2
        for delay in np.sort(delays[gains.any(0)]):
            last = max(last, delay) if delay < last + 0.9 * bank.cell else last
        echoes = (gains * (delays > last)) @ bank.delay_ramps(delays)
        return spectra - echoes * bank.spectra[fits.waveform[row]]
