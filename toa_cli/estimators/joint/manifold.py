"""The array manifold: the response to a plane wave, and the coupling between the elements."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from toa_cli.model.array import AntennaArray

_MAX_DIRECTIONS = 4096
_ROUNDING_SLACK = 0.01  # added before rounding, so that floating-point error cannot change a count


class Manifold(NamedTuple):
    """A direction is its cosines along `axes`."""

    axes: Float[np.ndarray, "cosines 3"]  # the one to three directions in which the array extends
    phases: Float[np.ndarray, "antennas cosines"]  # radians for a cosine of 1
    coupling_terms: Complex[np.ndarray, "2 antennas antennas"]
    grid: Float[np.ndarray, "directions cosines"]  # where a new path is sought
    grid_responses: Complex[np.ndarray, "antennas directions"]

    @classmethod
    @lru_cache(maxsize=8)
    def of(cls, array: AntennaArray) -> "Manifold":
        centred = array.coordinates() - array.coordinates().mean(axis=0)
        axes = _axes(centred)
        places = centred @ axes.T
        phases, grid = 2 * np.pi * places, _directions(np.ptp(places, axis=0))
        return cls(axes, phases, _coupling_terms(centred), grid, np.exp(1j * phases @ grid.T))

    def responses(self, directions: np.ndarray) -> np.ndarray:
        """(antennas, paths), with the phase taken at the array's centre."""
        return np.exp(1j * (self.phases @ directions.T))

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
