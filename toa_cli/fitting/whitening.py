"""The spatial covariance of noise and interference, from the part of a window that holds no path.

O. Ledoit and S. Péché's nonlinear shrinkage corrects the eigenvalues of the sample covariance.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact
from scipy import fft

from toa_cli.fitting.subspace import Subspace

# The template's spectrum is averaged over this share of the sample rate.
_SPECTRUM_SMOOTHING = 0.06
# Frequencies that the template does not use get this weight.
_OUT_OF_BAND_WEIGHT = 0.05
# Eigenvalues within this relative distance count as one level.
_EIGENVALUE_SMOOTHING = 0.3
# An antenna below this share of the median power is left out, not taken for a quiet one.
_DEAD_ANTENNA_POWER = 1e-6
# The SNR of the whole burst is capped here, since the model is no more exact than that.
_MAX_SNR = 1e8
_SPARE_SAMPLES = 8  # beyond one for each antenna and each dimension of the subspace


class EarlyPart(NamedTuple):
    """One window in the subspace of its early paths, with noise of unit variance."""

    subspace: Subspace
    whitening: Complex[np.ndarray, "antennas antennas"]  # what the antennas were mixed by
    values: Complex[np.ndarray, "antennas dimensions"]


class Whitener(NamedTuple):
    """Estimates the covariance of noise and interference, within the template's band.

    What lies outside that band does not disturb a path.
    """

    subspace: Subspace
    needed_samples: int  # With a shorter window it cannot be used.
    spans: Complex[np.ndarray, "N dimensions"]  # of the early and the late paths
    weights: Float[np.ndarray, " N"]  # of each frequency in the sample covariance
    snapshots: float  # the number of independent samples that this covariance is worth

    @classmethod
    def of(cls, template: Inexact[np.ndarray, " N"], cell: float, antennas: int) -> "Whitener":
        template = template / np.abs(template).max()
        subspace = Subspace.of(template, min(cell, 16), antennas)
        spans = np.hstack([subspace.basis, subspace.late_basis])
        lags = fft.fftfreq(len(template)) * len(template)
        correlation = fft.ifft(np.abs(fft.fft(template)) ** 2)
        spectrum = fft.fft(correlation * np.exp(-((2 * _SPECTRUM_SMOOTHING * lags) ** 2))).real
        band = (
            np.clip(spectrum * spectrum.sum() / (spectrum @ spectrum), 0, 1) + _OUT_OF_BAND_WEIGHT
        )
        bins = fft.fft(spans.conj(), axis=0, norm="ortho")
        taken = np.linalg.norm(bins, axis=1) ** 2
        for weights in (band, np.ones(len(band))):  # a short window needs all of its samples
            overlaps = np.linalg.norm((bins.conj().T * weights) @ bins) ** 2
            total = weights @ (1 - taken)
            snapshots = total**2 / (weights**2 @ (1 - 2 * taken) + overlaps)
            if snapshots > 1.5 * antennas:
                break
        needed = antennas + subspace.basis.shape[1] + _SPARE_SAMPLES
        return cls(subspace, needed, spans, weights / total, snapshots)

    def __call__(self, window: Inexact[np.ndarray, "antennas N"]) -> EarlyPart:
        window = window.astype(complex) / max(abs(window.real).max(), abs(window.imag).max())
        early = window @ self.subspace.basis
        rest = fft.fft(window - window @ self.spans @ self.spans.conj().T, norm="ortho")
        levels, vectors = np.linalg.eigh((rest * self.weights) @ rest.conj().T)
        least = 1e-15 * np.vdot(window, window).real
        levels, load = np.maximum(levels, least), len(window) / self.snapshots
        near = levels * (1 + 1j * _EIGENVALUE_SMOOTHING)
        levels = (
            levels / np.abs(1 - load - load * near * (1 / (levels - near[:, None])).mean(1)) ** 2
        )

        energies = np.linalg.norm(vectors.conj().T @ early, axis=1) ** 2
        floors = least * np.logspace(0, 9, 37)
        snrs = (energies / (levels + floors[:, None])).sum(1)
        floor = np.interp(-_MAX_SNR, -snrs, floors)
        powers = np.linalg.norm(window, axis=1) ** 2
        alive = powers > _DEAD_ANTENNA_POWER * np.median(powers)
        whitening = vectors.conj().T / np.sqrt(levels + floor)[:, None] * alive
        return EarlyPart(self.subspace, whitening, whitening @ early)
