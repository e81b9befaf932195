"""Directions, and turning them into an array's frame. Angles are in radians."""

import numpy as np


def unit_vectors(azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    """(..., 3), for azimuth from +x towards +y and elevation above the horizon."""
    flat = np.cos(elevation)
    return np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)], axis=-1)


def angles(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Azimuth and elevation of vectors of any length. The zero vector points along +x."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def array_axes(azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    """(..., 3, 3): as rows, the boresight, left and up of an array that faces that way with its
    rows level.
    """
    left = unit_vectors(azimuth + np.pi / 2, np.zeros_like(azimuth))
    up = unit_vectors(azimuth, elevation + np.pi / 2)
    return np.stack([unit_vectors(azimuth, elevation), left, up], axis=-2)


def array_angles(directions: np.ndarray, boresight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Azimuth and elevation seen by an array that faces `boresight` with its rows level."""
    _, left, up = np.moveaxis(array_axes(*angles(boresight)), -2, 0)
    return angles(np.stack([(directions * axis).sum(-1) for axis in (boresight, left, up)], -1))
