"""The correlation z = Y u of a window with the template."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Inexact

from toa_cli.kernels.products import product


def matched_filter(template: Inexact[np.ndarray, " samples"]) -> Inexact[np.ndarray, " samples"]:
    """The paper's u: the conjugate template at unit norm."""
    return template.conj() / np.linalg.norm(template)


def sliding_correlation(
    capture: Inexact[jax.Array, "antennas samples"], weights: Inexact[jax.Array, " length"]
) -> Complex[jax.Array, "samples-length+1 antennas"]:
    """Y_l @ weights for the window at every lag l."""
    samples, length = capture.shape[1], len(weights)
    offsets = np.arange(samples)[:, None] - np.arange(samples - length + 1)[None, :]
    inside = (offsets >= 0) & (offsets < length)
    return product(capture, jnp.where(inside, weights[np.clip(offsets, 0, length - 1)], 0)).T
