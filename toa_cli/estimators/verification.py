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
from toa_cli.estimators.posterior import Posterior
from toa_cli.kernels.threads import one_blas_thread

_FALSE_ALARM_PROBABILITY = 1e-6
_SIDELOBE_SHARE = 0.3  # the most of a template that a sidelobe is taken to reproduce
_LOADING = 1e-13  # of the window's energy

Fine = Callable[[np.ndarray], Estimate]


def verified(fine: Fine, setup: Setup) -> Fine:
    """`fine`, with the status of `posterior` wherever its own peak is not plainly a path's."""
    antennas, samples = setup.array.antennas, len(setup.template)
    of_noise = betainccinv(antennas, max(samples - antennas, 1e-3), _FALSE_ALARM_PROBABILITY)
    plain = of_noise + _SIDELOBE_SHARE * (1 - of_noise)
    spectrum = fft.fft(setup.template / np.abs(setup.template).max())
    spectrum, turns = spectrum.conj() / np.linalg.norm(spectrum), 2j * np.pi * fft.fftfreq(samples)
    posterior = cache(lambda: Posterior().bind(setup, 1))

    def call(windows: np.ndarray) -> Estimate:
        found = fine(windows)
        templates = fft.fft(spectrum * np.exp(found.delay * turns), norm="ortho")
        with one_blas_thread():
            shares = np.array(list(map(_whitened_score, windows, templates)))
        if not len(rows := np.flatnonzero(~(shares > plain) & (found.status[:, 0] == Status.OK))):
            return found
        first, status = posterior()(windows[rows]), found.status.copy()
        is_far = np.abs(first.delay - found.delay[rows]) > setup.oversampling / 2 + first.std_error
        status[rows] = np.where(is_far & (first.status == Status.OK), Status.AMBIGUOUS, first.status)
        return found._replace(status=status)

    return call


def _whitened_score(
    window: Complex[np.ndarray, "M N"], conjugate: Complex[np.ndarray, " N"]
) -> float:
    """z^H R^-1 z, as the method `whitened` has it; NaN if the window is too faint or too loud."""
    gram, z = blas.zherk(1, window.T, trans=2).T, window @ conjugate
    gram.flat[:: len(gram) + 1] += _LOADING * gram.trace()
    _, solved, failed = lapack.zposv(gram, z, lower=True)
    return np.nan if failed else np.vdot(z, solved).real
