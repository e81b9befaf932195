"""The radius that holds a Gaussian horizontal error 95 % of the time."""

import numpy as np


def gaussian_radius(covariance: np.ndarray) -> np.ndarray:
    """For covariances (2 or 3, 2 or 3, ...), to within 1 %.

    It runs from 1.960 standard deviations for a flat ellipse to 2.448 for a circle.
    """
    mean = (covariance[0, 0] + covariance[1, 1]) / 2
    half_gap = np.hypot((covariance[0, 0] - covariance[1, 1]) / 2, covariance[0, 1])
    major = mean + half_gap
    ratio = np.maximum(mean - half_gap, 0) / np.maximum(major, 1e-30)
    return np.sqrt(major) * (1.960 + 0.26 * ratio + 0.228 * ratio**2)
