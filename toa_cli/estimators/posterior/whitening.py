"""Matched-filter outputs of sampled bursts, whitened across the antennas."""

import numpy as np
from jaxtyping import Complex, Float, Inexact
from scipy import fft
from scipy.linalg import blas

from toa_cli.estimators.posterior.features import HOP, LOCAL, output_count, start_of_outputs
from toa_cli.estimators.posterior.matched_filter import MatchedFilter
from toa_cli.signals.waveform import cell_samples

_GUARD_CELLS = 24  # of padding, so that late outputs do not wrap round to the segment's start
_MAX_SIGNAL_OUTPUTS = 128  # the most over which the burst is projected out to measure the noise
_LOADING = 1e-14  # of the received energy: the rounding error of the noise's covariance


def filter_for(template: Inexact[np.ndarray, " N"], columns: int) -> MatchedFilter:
    """For segments of that many columns. Delays are in columns."""
    template = template / np.abs(template).max()
    size = fft.next_fast_len(
        max(columns, len(template)) + int(_GUARD_CELLS * cell_samples(template))
    )
    return MatchedFilter(fft.fft(template, size), np.rint(fft.fftfreq(size) * size), size)


def white_outputs(
    matched: MatchedFilter,
    segments: Inexact[np.ndarray, "B M P"],
    earliest: Float[np.ndarray, " B"],
    tiles: int,
) -> Complex[np.ndarray, "B M outputs"]:
    """The outputs for so many tiles from `earliest`, with noise and interference of unit variance.

    Their covariance is that of all in the band that no path at those delays could explain.
    """
    peak = np.abs(segments).max((1, 2), keepdims=True).astype(float)
    spectra = fft.fft(segments * (1 / peak.clip(np.finfo(float).tiny)), int(matched.period))
    spectra = spectra.take(matched.band, axis=2)
    outputs = matched(spectra, start_of_outputs(matched, earliest), output_count(tiles))
    samples = segments.any(1).sum(1) * len(matched.band) / matched.period

    # At most half of the samples' degrees of freedom go to the paths, and the latest come first.
    end = LOCAL.stop + HOP * (tiles - 1)
    most = min(_MAX_SIGNAL_OUTPUTS, len(matched.band) * segments.shape[2] / matched.period / 2)
    basis = matched.basis(max(min(end - LOCAL.start, int(most)), LOCAL.stop - LOCAL.start))
    paths = outputs[:, :, end - len(basis) : end] @ basis
    total = np.array([blas.zherk(1, rows.T, trans=2).T for rows in spectra])  # its lower triangle
    values, vectors = np.linalg.eigh(total - paths @ paths.conj().mT)
    samples = np.maximum(samples - basis.shape[1], 1)[:, None]
    floor = _LOADING * np.einsum("bmm->b", total).real[:, None] + 1e-30
    variances = _flattened(np.maximum(values, floor), samples) / samples
    # The symmetric root keeps each output at its own antenna, where skew can be seen.
    return (vectors * variances[:, None] ** -0.5) @ vectors.conj().mT @ outputs


def _flattened(
    values: Float[np.ndarray, "B M"], samples: Float[np.ndarray, "B 1"]
) -> Float[np.ndarray, "B M"]:
    """Rising eigenvalues of a sample covariance, with the Marchenko-Pastur bulk at its mean."""
    antennas = values.shape[1]
    ratio = antennas / samples
    middle = (antennas - np.minimum(antennas, samples) / 2).astype(int).clip(max=antennas - 1)
    median_over_mean = np.maximum(ratio, 1) - np.minimum(ratio, 1) / 3
    level = np.take_along_axis(values, middle, 1) / median_over_mean
    low, high = (level * (1 + side * np.sqrt(ratio)).clip(0) ** 2 for side in (-1, 1))
    bulk = (values >= low / 2) & (values <= high)
    return np.where(bulk, np.vecdot(values, bulk)[:, None] / bulk.sum(1, keepdims=True), values)
