"""The generalised likelihood ratio test (GLRT), from one eigendecomposition a window.

    S(delay) = |P Y u|^2 / |P Y T|_F^2 (M - I)(N - 1),    T = 1 - u u^H

Y is the M by N window, u the conjugate template at the delay with unit norm, and P removes the
I leading spatial directions of Y T.

A. Barros and C. Studer, "Interference and Multipath Resilient ToA Estimation",
arXiv:2511.22629, 2025, section III.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from toa_cli.estimators.base import CoarseMethod, Ranked, ScoreMethod, Setup
from toa_cli.kernels.correlation import matched_filter, sliding_correlation
from toa_cli.kernels.delay_series import delay_basis, delay_series, power_at
from toa_cli.kernels.eigenbasis import in_eigenbasis
from toa_cli.kernels.gram import gram
from toa_cli.kernels.peak_search import Score
from toa_cli.kernels.secular import first_guess, lowest_sums
from toa_cli.kernels.tridiagonal import deflated_energies

# Floors just above rounding error, as shares of the window's energy. They stand in for the
# noise where there is none: in a noise-free window, or on a dead or duplicated antenna.
_POLE_FLOOR = 1e-14
_WEIGHT_FLOOR = 1e-26
_POLE_SPREAD = 1e-13  # relative; parts repeated eigenvalues


@dataclass(frozen=True)
class Glrt(Ranked, ScoreMethod, CoarseMethod):
    """The paper decomposes Y T Y^H at every delay. That matrix is R - z z^H, a rank-one change of
    R = Y Y^H, so its eigenpairs follow from those of R through the secular equation.
    """

    def constants(self, setup: Setup) -> tuple[np.ndarray, np.ndarray]:
        return delay_basis(setup.template), matched_filter(setup.template)

    def score_functions(
        self, constants: tuple, window: Complex[jax.Array, "antennas samples"]
    ) -> list[Score]:
        antennas, samples = window.shape
        poles, coefficients = in_eigenbasis(gram(window), delay_series(window, constants[0]))
        energy = jnp.maximum(poles.sum(), 1)
        poles = jnp.maximum(poles, _POLE_FLOOR * energy) * (1 + _POLE_SPREAD * np.arange(antennas))

        def score(delay: jax.Array, guess: jax.Array) -> tuple[jax.Array, jax.Array]:
            weights = power_at(coefficients, delay) + _WEIGHT_FLOOR * energy
            signal, noise, roots = lowest_sums(poles, weights, guess)
            return signal / jnp.maximum(noise, poles[0] * 1e-3) * len(roots) * (samples - 1), roots

        return [Score(score, first_guess(poles, antennas - rank)) for rank in self.ranks]

    def lag_scores(
        self, constants: tuple, capture: Complex[jax.Array, "antennas samples"]
    ) -> Float[jax.Array, "ranks lags"]:
        antennas, samples, ranks = len(capture), len(constants[1]), np.array(self.ranks)
        z = sliding_correlation(capture, constants[1])
        signal, noise = deflated_energies(capture, z, max(self.ranks))
        return (signal / noise)[ranks - 1] * (antennas - ranks[:, None]) * (samples - 1)
