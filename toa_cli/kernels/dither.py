"""A fixed stand-in for noise, for windows that have none."""

import jax
import jax.numpy as jnp
import numpy as np

from toa_cli.model.propagation import complex_noise

_PERIOD = 4096  # samples; one period is part of the compiled code


def dither(antennas: int, samples: int, amplitude: float) -> jax.Array:
    """The same white Gaussian samples on every call, of that RMS amplitude."""
    period = complex_noise(np.random.default_rng(0), antennas, min(samples, _PERIOD))
    return jnp.tile(amplitude * period, -(-samples // _PERIOD))[:, :samples]
