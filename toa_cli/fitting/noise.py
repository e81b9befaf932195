"""The noise of a recording, estimated from what a fit leaves.

Its covariance is taken to be a matrix between the antennas, which holds the interferers, times a
power that changes with time. So a payload, a neighbouring burst or an impulse counts for little,
and the quiet ahead of a burst counts for much: it shows that no path came earlier.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Complex, Float
from scipy.ndimage import uniform_filter1d
from scipy.special import betaincc, gammaincc

from toa_cli.fitting.algebra import gram, power, times, whiteners
from toa_cli.fitting.least_squares import Parameters, Segments, Solution, path_energies
from toa_cli.fitting.pulses import Pulse, TimePulse

# The power is averaged over so many cells or this share of the window, whichever is longer.
_SMOOTHING_CELLS, _SMOOTHING_SHARE = 8, 1 / 16
_STEADY_RATIO = 3.0  # Steady noise exceeds this multiple of its lower quartile 0.3 % of the time.
_MAX_WEIGHT = 30.0  # A quiet sample counts at most this many times a typical one in the window.
_TEMPLATE_ERROR = 1e-6  # No template describes a burst to better than this share of its power.
# With so many antennas and so few samples for each, the covariance's scatter costs over 1 dB.
_MANY_ANTENNAS, _FEW_SAMPLES = 8, 4
_LOADING = 1e-11  # This share of an antenna's power copes with dead or duplicated antennas.


def with_estimated_noise(
    segments: Segments, pulse: Pulse, parameters: Parameters, solution: Solution
) -> Parameters:
    """The parameters with the whitener and the weights that suit this solution's residual."""
    if segments.in_window is None or not isinstance(pulse, TimePulse):
        return parameters
    valid, in_window = segments.valid, segments.in_window * segments.valid
    count = in_window.sum(1, keepdims=True).clip(1)
    shares = parameters.weights * in_window
    shares /= shares.sum(1, keepdims=True) + 1e-30
    between = gram((solution.residual * np.sqrt(shares)[:, None]).astype(complex))
    main = path_energies(parameters, solution).argmax(1)
    signature = np.take_along_axis(solution.gains, main[:, None, None], 2)
    heard = np.einsum("bmm->bm", between).real + power(signature[:, :, 0]) / count
    floor = _TEMPLATE_ERROR / count[:, :, None] * gram(signature)
    loading = _LOADING * np.maximum(heard, 1e-12 * heard.max(1, keepdims=True)) + 1e-36
    whitener = whiteners(
        _flattened(between, 1 / np.vecdot(shares, shares).clip(1e-9)) + floor, loading
    )

    white = pulse.in_band(times(whitener, solution.residual) * valid[:, None])
    mean = power(white).mean(1)
    local = local_power(segments, pulse, mean)
    if white.shape[1] > 1:  # a payload comes from the burst's own direction
        in_beam = power(times(unit_beams(whitener @ signature), white))[:, 0]
        local = np.maximum(local, local_power(segments, pulse, in_beam))
    ranked = np.sort(np.where(valid > 0, local, np.inf), axis=1)
    quartile = np.take_along_axis(ranked, (valid > 0).sum(1, keepdims=True) // 4, 1)
    steady = (local <= _STEADY_RATIO * quartile) * valid
    local = np.where(steady > 0, _mean(local, steady), local)
    # Where the fit is exact, the floor alone remains; whitening has brought that to about 1.
    least = power(whitener @ signature).sum(1) * _TEMPLATE_ERROR / count + 1e-12
    weights = valid / np.maximum(local, np.maximum(_mean(local, shares) / _MAX_WEIGHT, least))
    weights /= _mean(weights * np.maximum(mean, least), in_window) + 1e-30
    # The whitener was fitted to the window's own noise, and leaves more of any other.
    weights *= np.where(segments.in_window, 1, 1 - (white.shape[1] - 1) / count).clip(0.25)
    return replace(parameters, weights=weights.astype(valid.dtype), whitener=whitener)


def _flattened(covariances: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """With one value for all the eigenvalues that white noise could have scattered so widely.

    From N samples at M antennas those lie within (1 +- sqrt(M / N))^2 of the true one (Marchenko
    and Pastur, 1967). Whitening with them as they are would lose a share M / N of the SNR.
    """
    antennas = covariances.shape[1]
    if antennas < _MANY_ANTENNAS or not (few := counts < _FEW_SAMPLES * antennas).any():
        return covariances
    values, vectors = np.linalg.eigh(covariances)
    ratio = np.minimum(antennas / counts, 1)[:, None]
    level = np.median(values, axis=1, keepdims=True) / (1 - ratio / 3)
    low, high = (level * (1 + side * np.sqrt(ratio)) ** 2 for side in (-1, 1))
    white = (values > low / 2) & (values < high) & few[:, None]
    change = (_mean(values, white) - values) * white
    return covariances + (vectors * change[:, None]) @ vectors.conj().mT


def local_power(
    segments: Segments, pulse: Pulse, powers: Float[np.ndarray, "B P"]
) -> Float[np.ndarray, "B P"]:
    """A moving average over the valid samples."""
    assert segments.in_window is not None
    length = max(_SMOOTHING_CELLS * pulse.cell, _SMOOTHING_SHARE * segments.in_window.sum(1).max())
    size = int(length) | 1
    if segments.valid.all():
        return uniform_filter1d(powers, size).clip(0)
    sums, counts = uniform_filter1d(np.stack([powers * segments.valid, segments.valid]), size)
    return sums.clip(0) / counts.clip(1 / size)


def unit_beams(signatures: Complex[np.ndarray, "B M 1"]) -> Complex[np.ndarray, "B 1 M"]:
    """The antenna weights of unit norm that match each whitened signature."""
    return signatures.conj().mT / (np.linalg.norm(signatures, axis=1, keepdims=True) + 1e-150)


def noise_p_value(segments: Segments, energies: np.ndarray, fitted: np.ndarray | int) -> np.ndarray:
    """The chance that noise at one delay explains so much energy, for (B, n) energies.

    `fitted` counts the paths if these are among them. With 0 they are still in the residual, and
    so in the estimate of the noise.
    """
    antennas = segments.samples.shape[1]
    if segments.in_window is None:
        return gammaincc(antennas, energies)
    count = (segments.in_window * segments.valid).sum(1, keepdims=True, dtype=float).clip(1)
    share = energies / (count + energies * (fitted > 0))
    rest, parts = np.maximum(count - antennas - 2 * fitted, 1), 1 + segments.real
    return betaincc(antennas / parts, rest / parts, share.clip(0, 1))


def _mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (np.vecdot(values, weights) / (weights.sum(1) + 1e-30))[:, None]
