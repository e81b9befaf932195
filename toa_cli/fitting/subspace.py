"""The signal subspace of the early paths, and their waveform as a smooth function of the delay."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact
from numpy.polynomial import chebyshev
from scipy import fft

from toa_cli.signals.delay import linear_delay
from toa_cli.signals.waveform import SEARCH_SAMPLES

# Paths are fitted up to so many resolution cells after the search interval. Later ones are
# projected out, for so many more.
_EARLY_CELLS, _LATE_CELLS = 3.5, 10
# Each span keeps the singular vectors down to this relative singular value.
_EARLY_TOLERANCE, _LATE_TOLERANCE = 3e-4, 1e-2
# A path in the search interval must keep this share of its energy after that projection.
_MIN_KEPT_ENERGY = 0.8
_FILTER_ORDER = 6
_GUARD_SAMPLES = 128  # padding in which a filter's response dies away


class Subspace(NamedTuple):
    """About a dozen dimensions, which are a sufficient statistic for the early paths."""

    basis: Complex[np.ndarray, "N dimensions"]  # a window times this is its early part
    late_basis: Complex[np.ndarray, "N late"]  # the late paths' span, orthogonal to it
    series: Complex[np.ndarray, "terms dimensions"]  # Chebyshev series of the waveform by delay
    filters: Complex[np.ndarray, "filters terms dimensions"]  # what each term adds to `series`
    derivative: Float[np.ndarray, "terms terms"]  # takes a series to its derivative by delay
    cell: float  # samples in a resolution cell
    delay_range: tuple[float, float]
    grid: Float[np.ndarray, " delays"]  # where a new path is sought
    matched: Complex[np.ndarray, "dimensions delays"]  # the matched filter at each of those

    @classmethod
    def of(cls, template: Inexact[np.ndarray, " N"], cell: float, antennas: int) -> "Subspace":
        low, high = -cell / 2, SEARCH_SAMPLES + _EARLY_CELLS * cell
        half = (high - low) / 2
        terms = round(np.pi * half) + 12
        nodes = chebyshev.chebpts1(terms)
        unit, delays = template / np.linalg.norm(template), low + half * (nodes + 1)
        waves = linear_delay(unit, delays)
        late = _late_span(unit, high, cell, len(unit) - terms - 2 * antennas)
        basis = _span(waves - waves @ late @ late.conj().T, _EARLY_TOLERANCE)
        values = [wave @ basis for wave in _filtered_waves(unit, delays)]
        series = np.linalg.solve(chebyshev.chebvander(nodes, terms - 1), np.stack(values))
        # The droop, the rest of the gain, and the phase without its slope, which is a delay.
        filters = np.concatenate([series[[2, 1]], series[3:], 1j * series[2:]])
        derivative = np.pad(chebyshev.chebder(np.eye(terms)), ((0, 1), (0, 0))) / half
        grid = np.linspace(0, high, round(8 * high / cell), endpoint=False)
        waves = linear_delay(unit, grid) @ basis
        # A waveform that the projection has nearly emptied is not scaled up again.
        matched = waves.conj().T / np.maximum(np.linalg.norm(waves, axis=1), 0.3)
        return cls(basis, late, series[0], filters, derivative, cell, (low, high), grid, matched)

    def terms(self, delays: Float[np.ndarray, " paths"]) -> Float[np.ndarray, "paths terms"]:
        """The Chebyshev polynomials at these delays. Times `series`, they give the waveforms."""
        low, high = self.delay_range
        places = np.minimum(np.maximum((delays - low) * (2 / (high - low)) - 1, -1), 1)
        return np.cos(np.arccos(places)[:, None] * np.arange(len(self.series)))


def _span(waves: np.ndarray, tolerance: float) -> np.ndarray:
    _, strengths, rows = np.linalg.svd(waves, full_matrices=False)
    return rows[strengths > tolerance * strengths[0]].conj().T


def _late_span(unit: np.ndarray, start: float, cell: float, room: int) -> np.ndarray:
    """The span of the late paths, over as many cells as fit in `room` dimensions.

    A template that repeats itself gets fewer, lest its late copies take the early ones with them.
    """
    searched = linear_delay(unit, np.linspace(0, SEARCH_SAMPLES, 5))
    for cells in (_LATE_CELLS, _LATE_CELLS // 2, _LATE_CELLS // 4):
        waves = linear_delay(unit, start + cell * np.linspace(0, cells, 4 * cells + 1))
        span = _span(waves, _LATE_TOLERANCE)
        lost = np.linalg.norm(searched @ span, axis=1).max() ** 2
        if span.shape[1] <= room and lost < 1 - _MIN_KEPT_ENERGY:
            return span
    return np.zeros((len(unit), 0))


def _filtered_waves(unit: np.ndarray, delays: np.ndarray) -> Iterator[np.ndarray]:
    """The template at each delay, through one polynomial of the frequency after another. These
    are orthonormal under its spectrum, so only the linear one can move its correlation peak.
    """
    spectrum = fft.fft(np.pad(unit, _GUARD_SAMPLES), norm="ortho")
    powers = chebyshev.chebvander(2 * fft.fftfreq(len(spectrum)), _FILTER_ORDER)
    spectra, triangle = np.linalg.qr(powers * spectrum[:, None])
    for wave in fft.ifft((spectra * np.sign(np.diag(triangle))).T, norm="ortho"):
        yield linear_delay(wave, delays)[:, _GUARD_SAMPLES:-_GUARD_SAMPLES]
