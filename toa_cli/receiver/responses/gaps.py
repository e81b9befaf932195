"""From a sweep with gaps or uneven steps to a whole, even spectrum. Delays are in cells.

Gaps give every path sidelobes that would pass for further paths in the delay profile. So the
spectrum is continued from a sparse set of paths: a group lasso over the antennas, solved by FISTA
with a falling threshold, and debiased by adding its residual back. Only the profile is made from
this. The time comes from the measured values alone.
"""

import numpy as np
from jaxtyping import Complex
from scipy import fft, sparse

from toa_cli.receiver.responses.sweep import Sweep
from toa_cli.signals.algebra import power

_OVERSAMPLING = 4  # of the FFT for frequencies between the points, which leaves errors of 2 %
_ITERATIONS, _MAX_ITERATIONS = 20, 200  # for a sweep with few gaps, and for a sparse one
_LAST_THRESHOLD = 3e-3  # of the strongest path's amplitude
_THRESHOLD_OVER_MEDIAN = 1.8  # at one antenna; noise scatters less over several


def fill_gaps(sweep: Sweep, earliest: float) -> Complex[np.ndarray, "versions M size"]:
    """With paths in the unambiguous range that begins at `earliest`. Then, if there are gaps, with
    zeros in them: filling gathers noise into peaks, so only that one shows what is significant.
    """
    if sweep.is_complete:
        return sweep.values[None]
    size, fill = sweep.size, len(sweep.places) / sweep.size
    factor = _OVERSAMPLING if (sweep.places % 1).any() else 1
    sampling = _interpolation(factor * sweep.places, factor * size)
    half_cells, turn = np.arange(-size, size), 2j * np.pi * (earliest + size / 2) / size
    values = sweep.values * np.exp(turn * sweep.places)

    def spectrum(paths: np.ndarray) -> np.ndarray:
        padded = np.zeros((len(paths), 2 * factor * size), complex)
        padded[:, half_cells] = paths
        return fft.fft(padded)[:, : factor * size]

    def unexplained(paths: np.ndarray) -> np.ndarray:
        residual = sampling @ (values.T - sampling.T @ spectrum(paths).T)
        return factor * fft.ifft(residual.T, 2 * factor * size)[:, half_cells]

    circle = np.exp(1j * np.pi * half_cells / size)
    paths = ahead = np.zeros((len(values), 2 * size), complex)
    unfilled = unexplained(paths)
    highest = np.sqrt(power(unfilled).sum(0).max())
    count = int(min(_ITERATIONS / fill**2, _MAX_ITERATIONS))
    for iteration, share in enumerate(np.geomspace(0.8, _LAST_THRESHOLD, count)):
        gradient = unexplained(ahead)
        noise = np.sqrt(np.median(power(gradient).sum(0)))
        threshold = max(share * highest, noise * _THRESHOLD_OVER_MEDIAN ** len(values) ** -0.5)
        moved, before = ahead + gradient, paths
        paths = moved * (1 - threshold / np.sqrt(power(moved).sum(0) + 1e-300)).clip(0)
        if iteration >= count // 2:
            # n frequencies tell only n cells apart. Keep those about the centroid, not an alias.
            centroid = power(paths).sum(0) @ circle
            paths *= np.abs(np.angle(circle * centroid.conjugate())) <= np.pi * fill
        ahead = paths + iteration / (iteration + 3) * (paths - before)
    both = np.array([spectrum(paths + unexplained(paths) / fill), spectrum(unfilled)])
    return both[:, :, ::factor] * np.exp(-turn * np.arange(size))


def _interpolation(places: np.ndarray, size: int) -> sparse.csr_array:
    """(size, places): the linear weights of the two whole numbers around each place."""
    below = np.minimum(places.astype(int), size - 2)
    share, columns = places - below, np.tile(np.arange(len(below)), 2)
    entries = np.r_[1 - share, share], (np.r_[below, below + 1], columns)
    return sparse.csr_array(entries, (size, len(below)))
