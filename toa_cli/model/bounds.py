"""Cramer-Rao and Ziv-Zakai bounds on a link's delay and direction.

The disturbance is taken as Gaussian and white in time with a known spatial covariance.
"""

from functools import cache

import numpy as np
from scipy import fft, special

from toa_cli.model.array import AntennaArray, unit_vectors
from toa_cli.model.propagation import Multipath

# Relative to the unit diagonal. Paths that cannot be told apart make the Fisher matrix
# singular; the ridge can only lower the bound, so it stays a bound.
_RIDGE = 1e-12
_SHIFTS = np.geomspace(1e-9, 1, 400)  # as shares of the prior's width


def first_path_bounds(
    paths: Multipath,
    signatures: np.ndarray,
    pulses: tuple[np.ndarray, np.ndarray],
    array: AntennaArray,
    covariance: np.ndarray,
) -> tuple[float, float]:
    """Standard deviations of the first path's delay in samples, with the array's response known
    and unknown. Every other path is unknown too.

    `signatures` (antennas, paths) are the responses times the gains. `pulses` are each path's
    waveform in the window and its derivative by delay, both (paths, N). Without the paths' angles
    the first bound is NaN, and without their gains both are.
    """
    if np.isnan(paths.gain).any():
        return np.nan, np.nan
    order = _in_window(paths, pulses[0])
    waves, slopes = (part[order] for part in pulses)

    # Unknown: each path has a free signature, which takes up whatever the waveforms span.
    span = np.linalg.svd(waves, full_matrices=False)
    basis = span.Vh[1e-6 * span.S[0] < span.S]
    free = slopes - slopes @ basis.conj().T @ basis
    unknown = _inverse_fisher(signatures[:, order], free, covariance, [0])
    known = first_path_covariance(paths, signatures, pulses, array, covariance)
    return float(np.sqrt(known[0, 0])), float(np.sqrt(unknown[0, 0]))


def first_path_covariance(
    paths: Multipath,
    signatures: np.ndarray,
    pulses: tuple[np.ndarray, np.ndarray],
    array: AntennaArray,
    covariance: np.ndarray,
) -> np.ndarray:
    """The (3, 3) bound on the first path's delay in samples, and on its direction in radians of
    arc, sideways and upwards. The arguments are those of `first_path_bounds`.

    The array is known, and each path has an unknown delay, complex gain and direction. Without
    the paths' angles the bound is NaN.
    """
    order = _in_window(paths, pulses[0])
    azimuth, elevation = paths.azimuth[order], paths.elevation[order]
    if np.isnan(azimuth).any():
        return np.full((3, 3), np.nan)
    signatures, waves, slopes = signatures[:, order], pulses[0][order], pulses[1][order]
    turns = [
        2j * np.pi * array.coordinates() @ tangent * signatures
        for tangent in (
            unit_vectors(azimuth + np.pi / 2, 0 * elevation),
            unit_vectors(azimuth, elevation + np.pi / 2),
        )
    ]
    spatial = np.hstack([signatures, signatures, 1j * signatures, *turns])
    wanted = [0, 3 * len(order), 4 * len(order)]
    return _inverse_fisher(spatial, np.vstack([slopes, *[waves] * 4]), covariance, wanted)


def common_delay_bound(received: np.ndarray, slope: np.ndarray, covariance: np.ndarray) -> float:
    """The standard deviation in samples of a delay that all paths share, if their sum is known
    but for one complex gain.

    `received` is that noiseless (antennas, samples) sum, and `slope` its derivative by the delay.
    """
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))
    wave, change = whitener @ received, whitener @ slope
    change = change - wave * np.vdot(wave, change) / np.vdot(wave, wave)
    return float(1 / (np.sqrt(2) * np.linalg.norm(change)))


def ziv_zakai_bound(received: np.ndarray, covariance: np.ndarray, width: float) -> float:
    """The least RMSE in samples of any estimator, biased or not, of a delay that is uniform over
    `width` samples, even if it knows the noiseless (antennas, samples) `received` but for that.

        MSE >= integral from 0 to width of h (1 - h / width) Q(d(h) / sqrt 2) dh

    d(h) is the whitened distance between two copies that are h apart, and Q(d / sqrt 2) the least
    probability of confusing them. J. Ziv and M. Zakai, "Some Lower Bounds on Signal Parameter
    Estimation", IEEE Transactions on Information Theory, 1969, in the form of D. Chazan, M. Zakai
    and J. Ziv, "Improved Lower Bounds on Signal Parameter Estimation", ibid., 1975.
    """
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), received)
    spectrum = np.sum(np.abs(fft.fft(whitened, norm="ortho")) ** 2, 0)
    confusion = special.ndtr(-np.sqrt(_shift_energies(len(spectrum), width) @ spectrum / 2))
    integrand = _SHIFTS**2 * (1 - _SHIFTS) * confusion  # against the logarithm of the shift
    return float(width * np.sqrt(np.trapezoid(integrand, np.log(_SHIFTS))))


@cache
def _shift_energies(samples: int, width: float) -> np.ndarray:
    """(shifts, bins): |1 - exp(-2j pi f h)|^2."""
    return 4 * np.sin(np.pi * np.outer(width * _SHIFTS, fft.fftfreq(samples))) ** 2


def _in_window(paths: Multipath, waves: np.ndarray) -> np.ndarray:
    """The indices of the paths that the window sees, earliest first."""
    seen = np.linalg.norm(waves, axis=1) > 1e-3 * np.linalg.norm(waves, axis=1).max()
    return np.flatnonzero(seen)[np.argsort(paths.delay[seen])]


def _inverse_fisher(
    spatial: np.ndarray, temporal: np.ndarray, covariance: np.ndarray, wanted: list[int]
) -> np.ndarray:
    """The bound on the covariance of the `wanted` parameters, if parameter k changes the window
    by the outer product of spatial[:, k] and temporal[k].
    """
    precision = np.linalg.inv(covariance)
    fisher = 2 * ((spatial.conj().T @ precision @ spatial) * (temporal.conj() @ temporal.T)).real
    scale = np.sqrt(np.diag(fisher))
    scale[scale == 0] = 1  # an angle to which the array is blind
    identity = np.eye(len(scale))
    scaled = fisher / np.outer(scale, scale) + _RIDGE * identity
    inverse = np.linalg.solve(scaled, identity[:, wanted])[wanted]
    return inverse / np.outer(scale[wanted], scale[wanted])
