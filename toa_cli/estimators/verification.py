"""Checking that a path lies where a fine method found its peak.

The paper's fine stage trusts the coarse one, and takes the first peak of noise or of a sidelobe as
readily as a path's. A user's window comes with no such promise.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from jaxtyping import Complex
from scipy import fft
from scipy.linalg import blas, lapack
from scipy.special import betainccinv

from toa_cli.estimators.base import Estimate, Setup, Status
from toa_cli.estimators.base.baseband import Baseband
from toa_cli.estimators.posterior import Posterior
from toa_cli.kernels.threads import one_blas_thread
from toa_cli.signals.waveform import SEARCH_SAMPLES

_FALSE_ALARM_PROBABILITY = 1e-6
_SIDELOBE_SHARE = 0.3  # the most of a template that a sidelobe is taken to reproduce
_LOADING = 1e-13  # of the window's energy

Fine = Callable[[np.ndarray], Estimate]


def verified(fine: Fine, setup: Setup) -> Fine:
    """`fine`, checked against `posterior` wherever its own peak is not plainly a path's."""
    antennas, samples = setup.array.antennas, len(setup.template)
    of_noise = betainccinv(antennas, max(samples - antennas, 1e-3), _FALSE_ALARM_PROBABILITY)
    plain = of_noise + _SIDELOBE_SHARE * (1 - of_noise)
    spectrum = fft.fft(setup.template / np.abs(setup.template).max())
    spectrum, turns = spectrum.conj() / np.linalg.norm(spectrum), 2j * np.pi * fft.fftfreq(samples)
    baseband, flank = Baseband.of(setup), setup.oversampling / 2
    low, high = SEARCH_SAMPLES / 2 * (1 + (baseband.step if baseband else 1) * np.array([-1, 1]))
    posterior = cache(lambda: Posterior().bind(setup, 1))

    def call(windows: np.ndarray) -> Estimate:
        found = fine(windows)
        templates = fft.fft(spectrum * np.exp(found.delay * turns), norm="ortho")
        with one_blas_thread():
            shares = np.array(list(map(_whitened_score, windows, templates)))
        if not len(rows := np.flatnonzero(~(shares > plain) & (found.status[:, 0] == Status.OK))):
            return found
        first, checked = posterior()(windows[rows]), Estimate(*np.array(found))
        is_near = np.abs(first.delay - found.delay[rows]) < flank + first.std_error
        checked.status[rows] = first.status
        missed = ~is_near & (first.status == Status.OK)
        for row, start in zip(rows[missed[:, 0]], first.delay[missed] - flank - low, strict=True):
            for field, value in zip(checked, search_from(windows[row], start), strict=True):
                field[row] = value[0]
        return checked

    def search_from(window: np.ndarray, start: float) -> Estimate:
        """The first peak was a sidelobe or noise. This is the first from the path's flank on."""
        again = fine(fft.ifft(fft.fft(window) * np.exp(start * turns))[None])
        status = np.where(again.delay < low + 2 * flank, again.status, Status.NO_PEAK)
        return again._replace(delay=(start + again.delay).clip(low, high), status=status)

    return call


def _whitened_score(
    window: Complex[np.ndarray, "M N"], conjugate: Complex[np.ndarray, " N"]
) -> float:
    """z^H R^-1 z, as the method `whitened` has it; NaN if the window is too faint or too loud."""
    gram, z = blas.zherk(1, window.T, trans=2).T, window @ conjugate
    gram.flat[:: len(gram) + 1] += _LOADING * gram.trace()
    _, solved, failed = lapack.zposv(gram, z, lower=True)
    return np.nan if failed else np.vdot(z, solved).real
