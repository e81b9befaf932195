"""Delay-domain MUSIC, as used in Wi-Fi ranging.

    S(delay) = 1 / |V^H e(delay)|^2

e is one path's frequency response over a sub-band, and V spans the noise subspace of the window's
frequency response, averaged over antennas and sub-bands.

X. Li and K. Pahlavan, "Super-Resolution TOA Estimation With Diversity for Indoor Geolocation",
IEEE Transactions on Wireless Communications, 2004, doi:10.1109/TWC.2003.819035.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from toa_cli.estimators.base import Estimate, ScoreMethod, Setup
from toa_cli.kernels.channel_estimate import check_taps, response_filter, tap_range
from toa_cli.kernels.gram import gram
from toa_cli.kernels.model_order import description_length_order
from toa_cli.kernels.numerics import power
from toa_cli.kernels.peak_search import Score
from toa_cli.kernels.products import product

_PARTITIONS = 40  # its peaks are sharper than the GLRT's, and cheap to evaluate


@dataclass(frozen=True)
class Music(ScoreMethod):
    """The first peak of the pseudo-spectrum. Antennas and sub-bands are the snapshots, forwards
    and backwards, and MDL gives the order.
    """

    cells: int = 10  # length of the channel estimate, in resolution cells

    def check(self, setup: Setup) -> None:
        check_taps(setup.template, setup.oversampling, self.cells, "music")

    def constants(self, setup: Setup) -> tuple:
        return response_filter(setup.template, setup.oversampling, self.cells), *map(
            float, tap_range(setup.oversampling, self.cells)
        )

    def score_functions(self, constants: tuple, window: jax.Array) -> list[Score]:
        response, taps, centre = constants
        # The widest sub-band that still leaves as many forward snapshots as it has bins.
        width = min(len(window) * (self.cells + 2) // (len(window) + 1), self.cells + 1)
        bins = np.lib.stride_tricks.sliding_window_view(np.arange(self.cells + 1), width)
        snapshots = product(window, response)[:, bins].reshape(-1, width).T
        forward = gram(snapshots)
        energies, vectors = jnp.linalg.eigh(forward + forward[::-1, ::-1].conj())
        order = description_length_order(energies[::-1], 2 * snapshots.shape[1], width - 2)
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
