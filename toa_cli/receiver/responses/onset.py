"""Where a response begins, when its echoes are too dense to fit one by one.

The response around its first peak is modelled as Gaussian: a direct path at the onset, diffuse
echoes from the onset on, and white noise. Nothing lies ahead of the onset, and the data shows that
far more sharply than it resolves two paths. The likelihood is summed over every shape of channel
listed below, which leaves a posterior distribution of the onset. Delays are in resolution cells.
"""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np
from jaxtyping import Complex, Float

from toa_cli.receiver.responses.profile import MAIN_LOBE_CELLS, taper

_STEP = 0.05  # cells between the delays of the model
_MIN_PULSE_MAGNITUDE = 0.1  # the band ends where the pulse falls below this share of its greatest
_SAMPLED_DELAYS = np.arange(-5, 3)  # where the tapered response is read, from its first peak
_ONSETS = np.arange(-2.5, 0.75 + _STEP / 2, _STEP)  # that are tried, from that peak
_MAX_ONSET_LAG = 0.6  # a later onset is at the end of those tried
# The prior gives the same probability to every combination of the following.
_DIRECT_TO_DIFFUSE = (1, 3, 10, 30, 100, 1000)  # the direct path's power over a cell of echoes
_SLOPES_DB = (-6, 0, 6)  # the change in the echoes' power over each of the first four cells
_POWER_SCALES = np.array([0.1, 0.3, 1, 3])  # the first peak's mean power over its measured one
# The pulse is never quite the ideal one. These shares of each path's power are taken to be
# smeared to both of its sides, with this standard deviation.
_MODEL_ERRORS, _SMEAR_CELLS = (1e-4, 1e-3, 1e-2), 0.7


@dataclass(frozen=True)
class Onset:
    """The posterior's mean and standard deviation."""

    delay: float
    std_error: float


def estimate_onset(
    spectrum: Complex[np.ndarray, "M size"],
    pulse: Float[np.ndarray, " size"],
    peak: float,
    noise: float,
) -> Onset:
    """`peak` is the delay of the first peak, and `noise` the variance of one of the values."""
    onset = _onset_near(spectrum, pulse, peak, noise)
    if onset.delay > peak + _MAX_ONSET_LAG:  # the peak was a sidelobe, raised by ripple
        onset = _onset_near(spectrum, pulse, peak + MAIN_LOBE_CELLS, noise)
    return onset


def _onset_near(spectrum: np.ndarray, pulse: np.ndarray, peak: float, noise: float) -> Onset:
    """The pulse's magnitude is divided out, and the band is cut to where that is possible."""
    low, high = np.flatnonzero(pulse >= _MIN_PULSE_MAGNITUDE * pulse.max())[[0, -1]]
    band, antennas = slice(low, high + 1), len(spectrum)
    weights = taper(high + 1 - low) ** 2 / np.maximum(
        pulse[band], _MIN_PULSE_MAGNITUDE * pulse.max()
    )
    cell = len(pulse) / len(weights)  # of the band that is left
    frequencies = (np.arange(len(weights)) - (len(weights) - 1) / 2) / len(pulse)
    phases = np.outer(frequencies, peak + cell * _SAMPLED_DELAYS)
    samples = (spectrum[:, band] * weights) @ np.exp(2j * np.pi * phases)
    level = np.mean(np.abs(samples[:, _SAMPLED_DELAYS == 0]) ** 2)
    covariance = (samples.T @ samples.conj()).real / antennas / level
    eigenvalues, bases = _channel_models()
    measured = np.sum((bases @ covariance) * bases, axis=-1)
    expected = (
        np.multiply.outer(_POWER_SCALES, eigenvalues) + noise * (weights @ weights) / level + 1e-7
    )
    # Neighbouring antennas see much the same echoes, so M of them count as the root of M.
    log_likelihood = -np.sqrt(antennas) * np.sum(np.log(expected) + measured / expected, axis=-1)
    posterior = np.exp(log_likelihood - log_likelihood.max()).sum(axis=(0, 1))
    mean = np.average(_ONSETS, weights=posterior)
    variance = np.average((_ONSETS - mean) ** 2, weights=posterior) + _STEP**2 / 12
    return Onset(float(peak + cell * mean), float(cell * np.sqrt(variance)))


@cache
def _channel_models() -> tuple[
    Float[np.ndarray, "shapes onsets modes"], Float[np.ndarray, "shapes onsets modes samples"]
]:
    """Each model's covariance as eigenvalues, and the bases in which it and white noise are both
    diagonal. Each is scaled to a power of 1 at the first peak.
    """
    delays = np.arange(_SAMPLED_DELAYS[0] - 1, _SAMPLED_DELAYS[-1] + 5, _STEP)
    pulses = _tapered_pulse(_SAMPLED_DELAYS[:, None] - delays)
    noise = pulses @ pulses.T
    whitener = np.linalg.inv(np.linalg.cholesky(noise / noise.diagonal().max()))
    one_path = np.einsum("it,jt->tij", whitener @ pulses, whitener @ pulses)
    smearing = np.exp(-0.5 * ((delays[:, None] - delays) / _SMEAR_CELLS) ** 2)
    smeared = np.tensordot(smearing / smearing.sum(axis=1, keepdims=True), one_path, 1)
    behind = delays - _ONSETS[:, None]
    covariances = []
    for error, direct, slope in itertools.product(_MODEL_ERRORS, _DIRECT_TO_DIFFUSE, _SLOPES_DB):
        powers = (behind > 0) * 10 ** (slope / 10 * np.clip(behind, 0, 4)) * _STEP
        powers[np.abs(behind) < _STEP / 2] = direct + _STEP / 2
        powers /= (powers @ _tapered_pulse(delays) ** 2)[:, None]
        covariances.append(np.tensordot(powers, one_path + error * smeared, 1))
    eigenvalues, vectors = np.linalg.eigh(covariances)
    return np.maximum(eigenvalues, 0), vectors.mT @ whitener


def _tapered_pulse(delays: np.ndarray) -> np.ndarray:
    """The Fourier transform of a Hann window."""
    return np.sinc(delays) + (np.sinc(delays - 1) + np.sinc(delays + 1)) / 2
