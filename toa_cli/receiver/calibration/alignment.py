"""Lining up one recording of a burst with another, in delay, carrier offset and gain."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

# The correlation is interpolated by this factor before Newton's method refines its peak.
_UPSAMPLING = 4
_NEWTON_STEPS = 4


class Peaks(NamedTuple):
    """Where rows of samples best match a model, and the model's gain in each there."""

    delays: Float[np.ndarray, " rows"]
    gains: Complex[np.ndarray, " rows"]


def frequencies_about(centre: float, size: int) -> Float[np.ndarray, " size"]:
    """The bins of a DFT as distances from `centre`, in cycles a sample."""
    return (fft.fftfreq(size) - centre + 0.5) % 1 - 0.5


def advance(samples: np.ndarray, delays: np.ndarray | float, centre: float) -> np.ndarray:
    """The rows moved earlier by their `delays`, cyclically. The phase at `centre` stays."""
    ramps = 2j * np.pi * np.reshape(delays, (-1, 1)) * frequencies_about(centre, samples.shape[-1])
    return fft.ifft(fft.fft(samples) * np.exp(ramps))


def correlation_peaks(
    samples: Complex[np.ndarray, "rows n"],
    model: Complex[np.ndarray, " n"],
    centre: float,
    reach: float,
    together: bool = False,
) -> Peaks:
    """The highest peak of each row's correlation with the model, within `reach` samples of no
    delay. With `together`, the rows' powers are summed, and all get that sum's peak.
    """
    size = len(model)
    cross = fft.fft(samples) * fft.fft(model).conj() / (size * np.vdot(model, model).real)
    frequencies = frequencies_about(centre, size)
    padded = np.zeros((len(cross), _UPSAMPLING * size), complex)
    padded[:, np.rint((frequencies + centre) * size).astype(int)] = cross
    steps = np.arange(-int(reach * _UPSAMPLING), int(reach * _UPSAMPLING) + 1)

    def pooled(values: np.ndarray) -> np.ndarray:
        return values.sum(axis=0, keepdims=True) if together else values

    delays = steps[pooled(np.abs(fft.ifft(padded)[:, steps]) ** 2).argmax(axis=1)] / _UPSAMPLING
    slopes = 2j * np.pi * frequencies
    powers = np.stack([np.ones(size), slopes, slopes**2], axis=1)
    for _ in range(_NEWTON_STEPS):
        value, first, second = ((cross * np.exp(np.outer(delays, slopes))) @ powers).T
        gradient = pooled((value.conj() * first).real)
        curvature = pooled((value.conj() * second).real + np.abs(first) ** 2)
        step = -gradient / np.minimum(curvature, -1e-300)
        delays = delays + np.clip(step, -1 / _UPSAMPLING, 1 / _UPSAMPLING)
    gains = (cross * np.exp(np.outer(delays, slopes))).sum(axis=1)
    return Peaks(np.broadcast_to(delays, len(samples)), gains)
