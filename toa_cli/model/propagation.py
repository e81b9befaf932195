"""Delays, multipath and thermal noise."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import constants

# A waveform delayed by each fraction of a sample, and the column at which time is zero.
Copier = Callable[[np.ndarray], tuple[np.ndarray, int]]


class Multipath(NamedTuple):
    """One link, as its receiver sees it. Each field has one entry a path."""

    gain: np.ndarray
    delay: np.ndarray  # samples from the start of the capture
    azimuth: np.ndarray
    elevation: np.ndarray


def thermal_noise_w(sample_rate_hz: float, temperature_k: float, noise_figure_db: float) -> float:
    """N_0 = k_B f_s T 10^(F / 10)."""
    return constants.k * sample_rate_hz * temperature_k * 10 ** (noise_figure_db / 10)


def complex_noise(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Circular Gaussian samples of unit variance."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5)


def place(copies: np.ndarray, starts: np.ndarray, samples: int) -> np.ndarray:
    """(paths, samples): each copy from its whole-sample start. What falls outside is lost."""
    placed = np.zeros((len(copies), samples), dtype=complex)
    for row, copy, start in zip(placed, copies, starts, strict=True):
        low, high = max(start, 0), min(start + len(copy), samples)
        if low < high:
            row[low:high] = copy[low - start : high - start]
    return placed


def propagate(
    copies: np.ndarray, starts: np.ndarray, signatures: np.ndarray, samples: int
) -> tuple[np.ndarray, float]:
    """The noiseless (antennas, samples) capture, and the energy of the whole received burst.

    `signatures` is (antennas, paths): array response times gain. Paths that arrive after the
    capture has ended still count towards the energy.
    """
    # Copies further apart than their length do not overlap, so longer gaps can be closed.
    order = np.argsort(starts)
    offsets = np.cumsum(np.minimum(np.diff(starts[order], prepend=starts.min()), copies.shape[1]))
    whole = signatures[:, order] @ place(copies[order], offsets, offsets[-1] + copies.shape[1])
    return signatures @ place(copies, starts, samples), float(np.vdot(whole, whole).real)


def antenna_waveforms(
    copier: Copier,
    delays: Float[np.ndarray, "antennas paths"],
    gains: Complex[np.ndarray, "antennas paths"],
    samples: int,
) -> tuple[Complex[np.ndarray, "antennas length"], int]:
    """The whole burst at each antenna, and the sample of the capture at which the rows start.

    Long silences outside a capture of that many `samples` are shortened.
    """
    probe, origin = copier(np.zeros(1))
    whole, length = np.floor(delays).astype(int), probe.shape[1]
    starts, which = np.unique(np.append(whole, 0), return_inverse=True)
    gaps = np.minimum(np.diff(starts, prepend=starts[0]), samples + 4 * length)
    offsets = np.cumsum(gaps)[which]
    rows = [
        gain @ place(copier(fractions)[0], own, offsets.max() + length)
        for gain, fractions, own in zip(
            gains, delays - whole, offsets[:-1].reshape(whole.shape), strict=True
        )
    ]
    return np.stack(rows), -int(offsets[-1]) - origin
