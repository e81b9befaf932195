"""Refining a delay: by a parabola, and by a Gauss-Newton step with the carrier offset."""

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from toa_cli.signals.algebra import gram

NEWTON_STEPS = 4  # From a correlation peak, so many reach the limit that noise sets.


def vertex(before: np.ndarray, top: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Of the parabola through three evenly spaced values, in steps from the middle one."""
    return ((before - after) / np.minimum(before - 2 * top + after, -1e-20) / 2).clip(-1, 1)


def normal_equations(
    residual: Complex[np.ndarray, "B M P"],
    model: Complex[np.ndarray, "B M P"],
    times: Float[np.ndarray, "B P"],
    free: Complex[np.ndarray, "B K MP"],
    frequencies: Float[np.ndarray, " P"],
    mask: np.ndarray,
) -> tuple[Float[np.ndarray, "B 3 3"], Float[np.ndarray, "B 3"]]:
    """The Fisher information and the log-likelihood's gradient, for noise of unit power.

    The parameters are the model's delay, the cycles by which it turns and the samples by which it
    grows, both in one unit of `times`. The gains of the orthonormal rows of `free` are fitted with
    them. Only the columns in `mask` count.
    """
    slope = fft.ifft(fft.fft(model) * (-2j * np.pi * frequencies).astype(model.dtype))
    times = times[:, None].astype(model.real.dtype)
    changes = np.stack([slope, 2j * np.pi * times * model, times * slope], axis=1)
    changes = (changes * mask[:, None, None]).reshape(len(model), 3, -1)
    changes -= (changes @ free.conj().mT) @ free
    gradient = np.vecdot(changes, residual.reshape(len(model), 1, -1))
    return 2 * gram(changes.astype(complex)).real, 2 * gradient.real
