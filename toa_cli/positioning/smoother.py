"""A linear smoother for tags whose acceleration is white noise.

The whole track is one block-tridiagonal least-squares problem, which a banded Cholesky
factorisation solves in linear time. It gives what a Rauch-Tung-Striebel smoother would.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

_VAGUE = 1e-9  # of the measurements' mean information: keeps a track of one epoch solvable


@dataclass(frozen=True)
class SmoothedTrack:
    """Arrays are (epochs, ...)."""

    position: np.ndarray  # (epochs, axes)
    squared_acceleration: np.ndarray  # (epochs, axes): whitened, in the step before each epoch
    log_evidence: np.ndarray  # sums over a tag's epochs to its evidence, less a constant
    factor: np.ndarray  # LAPACK's lower banded form

    def covariance(self) -> np.ndarray:
        """(epochs, axes, axes), by Takahashi's recursion for the diagonal of an inverse."""
        epochs, axes = self.position.shape
        size = 2 * axes
        blocks = np.zeros((epochs, 2 * size, size))
        for column in range(size):
            blocks[:, column:, column] = self.factor[: 2 * size - column, column::size].T
        inverse = np.linalg.inv(blocks[:, :size])
        covariance, gain = inverse.mT @ inverse, blocks[:, size:] @ inverse
        for at in range(epochs - 2, -1, -1):
            covariance[at] += gain[at].T @ covariance[at + 1] @ gain[at]
        return covariance[:, :axes, :axes]


def smooth(
    step: np.ndarray,
    process_noise: np.ndarray,
    measured: np.ndarray,
    information: np.ndarray,
    weight: np.ndarray | float = 1.0,
) -> SmoothedTrack:
    """Smooth positions (epochs, axes), measured with this information (epochs, axes, axes).

    `step` is the time since the last epoch, or NaN at a tag's first. `process_noise`
    (epochs, axes) is the power spectral density of the acceleration during that step, and is
    divided by that step's `weight`.
    """
    epochs, axes = measured.shape
    size, joined = 2 * axes, np.isfinite(step)[:, None]
    step = np.nan_to_num(step, nan=1.0)[:, None]
    precision = joined * weight / process_noise
    band = np.zeros((2 * size, epochs, size))  # band[i, e, j] is the entry i rows below (e, j)
    position, velocity = slice(axes), slice(axes, size)
    # Each step's quadratic form in (x0, v0, x1, v1), from the inverse of q [[t^3/3, t^2/2], [., t]]
    cubic, square, linear = 12 * precision / step**3, 6 * precision / step**2, 2 * precision / step
    for ends, sign in ((slice(None, -1), 1), (slice(1, None), -1)):
        band[0, ends, position] += cubic[1:]
        band[0, ends, velocity] += 2 * linear[1:]
        band[axes, ends, position] += sign * square[1:]
    band[size, :-1, position], band[size + axes, :-1, position] = -cubic[1:], square[1:]
    band[axes, :-1, velocity], band[size, :-1, velocity] = -square[1:], linear[1:]
    for below in range(axes):
        band[below, :, : axes - below] += np.diagonal(information, -below, 1, 2)
    vague = _VAGUE * np.mean(information[:, 0, 0]) + 1e-14 * band[0]
    band[0] += vague
    target = np.zeros((epochs, size))
    target[:, position] = (
        np.einsum("eij,ej->ei", information, measured) + vague[:, position] * measured
    )
    factor = cholesky_banded(band.reshape(2 * size, -1), lower=True, check_finite=False)
    solution = cho_solve_banded((factor, True), target.ravel(), check_finite=False)
    state = solution.reshape(epochs, size)
    x, v = state[:, position], state[:, velocity]
    last_x, last_v = np.roll(x, 1, axis=0), np.roll(v, 1, axis=0)
    squared_acceleration = (
        cubic * (x - last_x - step * (v + last_v) / 2) ** 2 + precision * (v - last_v) ** 2 / step
    )
    misfit = np.einsum("ei,eij,ej->e", x - measured, information, x - measured)
    log_determinant = (joined * np.log(process_noise / weight)).sum(1)
    log_determinant += np.log(factor[0]).reshape(epochs, size).sum(1)
    log_evidence = -(squared_acceleration.sum(1) + misfit) / 2 - log_determinant
    return SmoothedTrack(x, squared_acceleration / weight, log_evidence, factor)
