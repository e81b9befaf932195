"""Delay-domain MUSIC, as used in Wi-Fi ranging.

    S(delay) = 1 / |V^H e(delay)|^2

e is one path's frequency response over a sub-band, and V spans the noise subspace of the window's
frequency response, averaged over antennas and sub-bands.

X. Li and K. Pahlavan, "Super-Resolution TOA Estimation With Diversity for Indoor Geolocation",
IEEE Transactions on Wireless Communications, 2004, doi:10.1109/TWC.2003.819035.
"""

import jax
import jax.numpy as jnp
import numpy as np

from toa_cli.estimators.base import Estimate, ScoreMethod
from toa_cli.estimators.base.response import ResponseMethod
from toa_cli.kernels.numerics import power
from toa_cli.kernels.peak_search import Score
from toa_cli.kernels.products import product

_PARTITIONS = 40  # its peaks are sharper than the GLRT's, and cheap to evaluate


class Music(ResponseMethod, ScoreMethod):
    """The first peak of the pseudo-spectrum."""

    name = "music"

    def score_functions(self, constants: tuple, window: jax.Array) -> list[Score]:
        to_response, taps, centre = constants
        vectors, order = self.subspace(product(window, to_response))
        width = len(vectors)
        noise = jnp.where(np.arange(width)[:, None] < width - order, vectors.T, 0)

        def score(delay: jax.Array) -> jax.Array:
            """Peaks where the pseudo-spectrum, its negative inverse, does."""
            steering = jnp.exp(-2j * np.pi * jnp.arange(width) * (delay - centre) / taps)
            # The barrier has it computed once, not once an eigenvector.
            steering = jax.lax.optimization_barrier(steering)
            return -power((noise.conj() * steering[None]).sum(1)).sum()

        return [Score.of(score)]

    def estimate(self, constants: tuple, window: jax.Array, partitions: jax.Array) -> Estimate:
        return super().estimate(constants, window, jnp.maximum(partitions, _PARTITIONS))
