"""Keeping a later path's sidelobe from being taken for the first peak.

Near one sample a resolution cell, the two samples of the search hold more than a main lobe. A
peak is a sidelobe if the fit of all the window's paths has only later ones.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from jaxtyping import Float, Inexact
from scipy import fft

from toa_cli.estimators.base.result import Estimate, Status
from toa_cli.estimators.base.setup import Setup
from toa_cli.fitting.free import fit_free_paths
from toa_cli.fitting.whitening import Whitener
from toa_cli.kernels.threads import one_blas_thread
from toa_cli.signals.algebra import gram, power, whiteners
from toa_cli.signals.delay import linear_delay
from toa_cli.signals.waveform import SEARCH_SAMPLES

_STEP = 0.1  # samples between the lags at which the autocorrelation is read
_WIDEST_LOBE = 1.75  # samples from its peak to its null; the paper's waveform has 2
_SAME_PATH_SHARE = 0.6  # of that distance, within which a peak belongs to a fitted path

Fine = Callable[[np.ndarray], Estimate]


def without_sidelobes(fine: Fine, setup: Setup, doubted: tuple[Status, ...]) -> Fine:
    """`fine`, searching again from the next main lobe where it took a sidelobe. Only answers of
    a `doubted` status are tested.
    """
    lobe = _first_null(setup.template)
    if lobe is None:
        return fine
    restarts = _Restarts(setup, lobe)
    speeds = 2j * np.pi * fft.fftfreq(len(setup.template))

    def call(windows: np.ndarray) -> Estimate:
        found = Estimate(*np.array(fine(windows)))
        peaks = np.where(np.isin(found.status, doubted), found.delay, np.inf)
        with one_blas_thread(), np.errstate(all="ignore"):
            starts = restarts(windows, peaks)
        for variant in np.flatnonzero(starts.any(0)):
            start, moved = starts[:, variant], starts[:, variant] > 0
            again = fine(fft.ifft(fft.fft(windows) * np.exp(np.outer(start, speeds))[:, None]))
            delay = again.delay + start[:, None]
            status = np.where(delay > SEARCH_SAMPLES, Status.NO_PEAK, again.status)
            again = again._replace(delay=np.minimum(delay, SEARCH_SAMPLES), status=status)
            for field, new in zip(found, again, strict=True):
                field[moved, variant] = new[moved, variant]
        return found

    return call


def _first_null(template: Inexact[np.ndarray, " samples"]) -> float | None:
    """Where the autocorrelation stops falling, if that is within `_WIDEST_LOBE`."""
    lags = np.arange(0, _WIDEST_LOBE + _STEP, _STEP)
    energy = np.abs(fft.fft(template / np.abs(template).max())) ** 2
    match = np.abs(np.exp(2j * np.pi * np.outer(lags, fft.fftfreq(len(template)))) @ energy)
    rises = np.flatnonzero(np.diff(match) > 0)
    return float(lags[rises[0]]) if len(rises) and match[rises[0]] < match[0] / 2 else None


class _Restarts:
    """0 for each peak that stands, or else a delay on the flank of the first fitted path."""

    def __init__(self, setup: Setup, lobe: float) -> None:
        self._setup, self._lobe = setup, lobe
        self._delays = np.arange(0, SEARCH_SAMPLES + 1.5 * lobe, 0.5)
        self._matched = linear_delay(setup.template / abs(setup.template).max(), self._delays)

    @cached_property
    def _whitener(self) -> Whitener:
        setup = self._setup
        return Whitener.of(setup.template, setup.oversampling, setup.array.antennas)

    def __call__(
        self, windows: Inexact[np.ndarray, "B M N"], peaks: Float[np.ndarray, "B variants"]
    ) -> Float[np.ndarray, "B variants"]:
        reach, first = peaks + _SAME_PATH_SHARE * self._lobe, self._strongest(windows)
        for row in np.flatnonzero(first > reach.min(1)):  # the others need no fit
            first[row] = self._first(windows[row])
        return np.where(first[:, None] > reach, first[:, None] - self._lobe / 2, 0)

    def _strongest(self, windows: np.ndarray) -> np.ndarray:
        """The delay at which each window matches best, after whitening."""
        scale = np.maximum(abs(windows.real), abs(windows.imag)).max((1, 2), keepdims=True)
        windows = windows.astype(complex) / np.where(scale > 0, scale, 1)
        whitening = whiteners(gram(windows), np.full(windows.shape[1], 1e-10))
        return self._delays[power(whitening @ (windows @ self._matched.conj().T)).sum(1).argmax(1)]

    def _first(self, window: np.ndarray) -> float:
        """The first fitted path's delay, or 0 if none can be found."""
        if window.shape[1] < self._whitener.needed_samples:
            return 0
        found = fit_free_paths(self._whitener(window))
        return found[0].fit.paths[found[1], 0] if found else 0
