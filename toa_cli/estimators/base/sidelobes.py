"""Keeping a later path's sidelobe from being taken for the first peak.

Near one sample a resolution cell, the two samples of the search hold more than a main lobe. A
peak is a sidelobe if the fit of all the window's paths has only later ones.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float, Inexact
from scipy import fft

from toa_cli.estimators.base.result import Estimate, Status
from toa_cli.estimators.base.setup import Setup
from toa_cli.estimators.base.window_fit import WindowFit
from toa_cli.fitting import PathFit
from toa_cli.fitting.algebra import power
from toa_cli.fitting.first_path import PRECURSOR
from toa_cli.kernels.peak_search import SEARCH_SAMPLES
from toa_cli.kernels.threads import one_blas_thread

_STEP = 0.1  # samples between the lags at which the autocorrelation is read
_WIDEST_LOBE = 1.75  # samples from its peak to its null; the paper's waveform has 2
_SAME_PATH_SHARE = 0.6  # of that distance, within which a peak belongs to a fitted path
_MAX_PATHS = 4
_FALSE_ALARM_PROBABILITY = 1e-4  # how often noise passes for a path
_MODEL_ERROR = 1e-3  # share of a path's energy that the template may fail to explain

Fine = Callable[[np.ndarray], Estimate]


def without_sidelobes(fine: Fine, setup: Setup, doubted: tuple[Status, ...]) -> Fine:
    """`fine`, searching again from the next main lobe where it took a sidelobe. Only answers of
    a `doubted` status are tested.
    """
    lobe = _first_null(setup.template)
    if lobe is None or len(setup.template) <= setup.array.antennas + 2 * _MAX_PATHS - 1:
        return fine
    fit = WindowFit(setup.template, setup.array.antennas, _MAX_PATHS)
    speeds = 2j * np.pi * fft.fftfreq(len(setup.template))

    def call(windows: np.ndarray) -> Estimate:
        found = Estimate(*np.array(fine(windows)))
        peaks = np.where(np.isin(found.status, doubted), found.delay, np.inf)
        starts = np.zeros(peaks.shape)
        with one_blas_thread():
            for at in range(0, len(windows), fit.batch_size):
                batch = slice(at, at + fit.batch_size)
                starts[batch] = _restarts(fit, windows[batch], peaks[batch], lobe)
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


def _restarts(
    fit: WindowFit,
    windows: Inexact[np.ndarray, "B M N"],
    peaks: Float[np.ndarray, "B variants"],
    lobe: float,
) -> Float[np.ndarray, "B variants"]:
    """0 for each peak that stands, or else a delay on the flank of the first fitted path."""
    reach, latest = peaks + _SAME_PATH_SHARE * lobe, SEARCH_SAMPLES + 1.5 * lobe
    first = fit.strongest(windows, latest)
    if len(rows := np.flatnonzero(first > reach.min(1))):  # the others need no fit
        paths = fit(windows[rows], first[rows], dynamic_range_db=np.inf)
        earliest = np.where(_are_real(paths, lobe), paths.delays, np.inf).min(1)
        first[rows] = np.where(earliest <= latest, earliest, 0)
    return np.where(first[:, None] > reach, first[:, None] - lobe / 2, 0)


def _are_real(paths: PathFit, lobe: float) -> Bool[np.ndarray, "B K"]:
    """Which paths are neither noise nor the strongest path's misfit. That misfit comes from the
    same direction, and fades with the distance as a filter's precursors do.
    """
    rows, powers = np.arange(len(paths.used)), power(paths.gains).sum(1)
    main = powers.argmax(1)
    strongest = powers[rows, main, None]
    overlaps = power((paths.gains[rows, :, main, None].conj() * paths.gains).sum(1))
    alike = overlaps / (strongest * powers + 1e-300)
    lobes_away = np.abs(paths.delays - paths.delays[rows, main, None]) / lobe
    least = np.maximum((PRECURSOR * alike / lobes_away.clip(1)) ** 2, _MODEL_ERROR)
    return paths.used & (paths.p_values < _FALSE_ALARM_PROBABILITY) & (powers > least * strongest)
