"""A path's waveform and array response as smooth functions of its delay and direction."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from numpy.polynomial import chebyshev
from scipy import fft

from toa_cli.estimators.base import Setup
from toa_cli.kernels.peak_search import SEARCH_SAMPLES
from toa_cli.signals.delay import linear_delay

# Paths are fitted up to this many resolution cells after the search interval.
_EARLY_CELLS = 3.5
# Later ones are projected out, for up to this many more cells.
_LATE_CELLS = 10
# Each span keeps the singular vectors down to this relative singular value.
_EARLY_TOLERANCE, _LATE_TOLERANCE = 3e-4, 1e-2
# A path in the search interval must keep this share of its energy after that projection.
_MIN_KEPT_ENERGY = 0.8
_MAX_DIRECTIONS = 4096
_FILTER_ORDER = 6
# A filter's response dies away within this padding.
_GUARD_SAMPLES = 128
# This is added before rounding, so that floating-point error cannot change a count.
_ROUNDING_SLACK = 0.01


class PathModel(NamedTuple):
    """A path is a delay and a direction, the direction being its cosines along `axes`."""

    basis: Complex[np.ndarray, "N dimensions"]  # takes a window into the early waveforms' span
    late_basis: Complex[np.ndarray, "N late"]  # the span of the late ones, orthogonal to it
    series: Complex[np.ndarray, "terms dimensions"]  # Chebyshev series of the waveform by delay
    filters: Complex[np.ndarray, "filters terms dimensions"]  # what each term adds to `series`
    derivative: Float[np.ndarray, "terms terms"]  # takes a series to its derivative by delay
    cell: float  # samples in a resolution cell
    delay_range: tuple[float, float]
    axes: Float[np.ndarray, "cosines 3"]  # the one to three directions in which the array extends
    phases: Float[np.ndarray, "antennas cosines"]  # radians for a cosine of 1
    coupling_terms: Complex[np.ndarray, "2 antennas antennas"]
    start_delays: Float[np.ndarray, " delays"]  # the grid on which a new path is looked for
    start_directions: Float[np.ndarray, "directions cosines"]

    @classmethod
    def of(cls, setup: Setup) -> "PathModel":
        cell = min(setup.oversampling, 16)
        low, high = -cell / 2, SEARCH_SAMPLES + _EARLY_CELLS * cell
        half = (high - low) / 2
        terms = int(np.pi * half + _ROUNDING_SLACK) + 12
        nodes = chebyshev.chebpts1(terms)
        unit = setup.template / np.linalg.norm(setup.template)
        waves = linear_delay(unit, low + half * (nodes + 1))
        late = _late_span(unit, high, cell, len(unit) - terms - 2 * setup.array.antennas)
        basis = _span(waves - waves @ late @ late.conj().T, _EARLY_TOLERANCE)
        values = [wave @ basis for wave in _filtered_waves(unit, low + half * (nodes + 1))]
        series = np.linalg.solve(chebyshev.chebvander(nodes, terms - 1), np.stack(values))

        centred = setup.array.coordinates() - setup.array.coordinates().mean(axis=0)
        axes = _axes(centred)
        places = centred @ axes.T
        return cls(
            basis,
            late,
            series[0],
            # The droop, the rest of the gain, and the phase without its slope, which is a delay.
            np.concatenate([series[[2, 1]], series[3:], 1j * series[2:]]),
            np.pad(chebyshev.chebder(np.eye(terms)), ((0, 1), (0, 0))) / half,
            cell,
            (low, high),
            axes,
            2 * np.pi * places,
            _coupling_terms(centred),
            np.arange(0, high - _ROUNDING_SLACK, cell / 8),
            _directions(np.ptp(places, axis=0)),
        )

    def delay_terms(self, delays: np.ndarray) -> np.ndarray:
        """(paths, terms): the Chebyshev polynomials. Times `series`, they give the waveforms."""
        low, high = self.delay_range
        places = np.minimum(np.maximum(2 * (delays - low) / (high - low) - 1, -1), 1)
        return np.cos(np.arccos(places)[:, None] * np.arange(len(self.series)))

    def responses(self, directions: np.ndarray) -> np.ndarray:
        """(antennas, paths), with the phase taken at the array's centre."""
        return np.exp(1j * (self.phases @ directions.T))

    def leakage(self, coefficients: np.ndarray) -> np.ndarray:
        """(antennas, antennas): the coupling matrix, less the identity."""
        return coefficients[0] * self.coupling_terms[0] + coefficients[1] * self.coupling_terms[1]

    def angles(self, direction: np.ndarray) -> tuple[float, float]:
        """Azimuth and elevation in radians. Of the directions that the array cannot tell apart,
        this is the one in front and nearest the horizon: a line array reports its cone angle.
        """
        if not self.phases.any():  # a single antenna
            return np.nan, np.nan
        # At half a wavelength, cosines two apart look the same. The one that can exist is meant.
        aliased = np.abs(np.exp(2j * self.phases).mean(0)) > 1 - 1e-6
        seen = np.where(aliased, (direction + 1) % 2 - 1, direction) @ self.axes
        hints = np.eye(3) - self.axes.T @ self.axes  # the blind part of x, y and z
        hint = hints[np.argmax(np.linalg.norm(hints, axis=1) > 0.1)]
        x, y, z = seen + np.sqrt(max(1 - seen @ seen, 0) / max(hint @ hint, 1e-6)) * hint
        return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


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


def _axes(centred: np.ndarray) -> np.ndarray:
    """Orthonormal axes that span the array, as near to y, z and x as it allows.

    The singular vectors themselves would be arbitrary for a square array.
    """
    _, extents, vectors = np.linalg.svd(centred)
    spanned = vectors[: (extents > 1e-3).sum()]
    axes, left = [], spanned.T @ spanned
    for index in (1, 2, 0):
        if left[index, index] > 0.1 + _ROUNDING_SLACK:
            axes.append(left[index] / np.linalg.norm(left[index]))
            left = left - np.outer(axes[-1], axes[-1])
    return np.array(axes or [[0.0, 1.0, 0.0]])


def _coupling_terms(places: np.ndarray) -> np.ndarray:
    """Spherical waves between the elements that fall as 1/d and 1/d², from 1 at the nearest."""
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    apart = distances > 1e-9
    nearness = distances[apart].min(initial=1e9) / np.where(apart, distances, np.inf)
    return np.stack([nearness, nearness**2]) * np.exp(-2j * np.pi * distances)


def _directions(apertures: np.ndarray) -> np.ndarray:
    """A grid of a third of a beamwidth over the cosines that a real direction can have."""
    counts = 6 * apertures + 4
    counts *= min(1, _MAX_DIRECTIONS / counts.prod()) ** (1 / len(counts))
    counts = np.maximum(counts + _ROUNDING_SLACK, 3).astype(int)
    grid = np.meshgrid(*(np.linspace(-1, 1, count) for count in counts))
    points = np.stack(grid, axis=-1).reshape(-1, len(counts))
    lengths = np.linalg.norm(points, axis=1, keepdims=True)
    if len(counts) < 3:
        return points[lengths[:, 0] < 1.1 + 1e-9]
    near = np.abs(lengths[:, 0] - 1) < 1.5 / counts.max() + 1e-9
    return (points / np.maximum(lengths, 1e-9))[near]
