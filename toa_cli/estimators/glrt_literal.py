"""The GLRT exactly as printed: the test oracle and the speed baseline.

    S(delay) = |P Y u|^2 / |P Y T|_F^2 (M - I)(N - 1),    T = 1 - u u^H

The symbols are those of `glrt`. Here P is found anew from Y T at every delay.

A. Barros and C. Studer, "Interference and Multipath Resilient ToA Estimation",
arXiv:2511.22629, 2025, section III.
"""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float, Inexact

from toa_cli.estimators.base import CoarseMethod, Ranked, ScoreMethod
from toa_cli.kernels.dither import dither
from toa_cli.kernels.gram import gram
from toa_cli.kernels.numerics import power
from toa_cli.kernels.peak_search import Score

_DITHER = 1e-5  # amplitude, relative to the window's largest sample


@dataclass(frozen=True)
class GlrtLiteral(Ranked, ScoreMethod, CoarseMethod):
    """One Gram matrix and one eigendecomposition for every delay, and for every lag."""

    light = False

    def score_functions(
        self,
        constants: Inexact[jax.Array, " samples"],
        window: Complex[jax.Array, "antennas samples"],
    ) -> list[Score]:
        spectrum = jnp.fft.fft(_with_some_noise(window, min(self.ranks)), norm="ortho")
        template = jnp.fft.fft(constants, norm="ortho")
        frequencies = np.fft.fftfreq(len(constants))

        def score(rank: int, delay: jax.Array) -> jax.Array:
            delayed = template * jnp.exp(-2j * np.pi * frequencies * delay)
            return _scores(spectrum, delayed, (rank,))[0]

        return [Score.of(partial(score, rank)) for rank in self.ranks]

    def lag_scores(
        self,
        constants: Inexact[jax.Array, " length"],
        capture: Complex[jax.Array, "antennas samples"],
    ) -> Float[jax.Array, "ranks samples-length+1"]:
        def at(lag: jax.Array) -> jax.Array:
            window = jax.lax.dynamic_slice_in_dim(capture, lag, len(constants), axis=1)
            return _scores(window, constants, self.ranks)

        return jax.lax.map(at, jnp.arange(capture.shape[1] - len(constants) + 1)).T


def _scores(
    window: Complex[jax.Array, "antennas samples"],
    template: Inexact[jax.Array, " samples"],
    ranks: tuple[int, ...],
) -> Float[jax.Array, " ranks"]:
    """S at each rank, for a template that is already delayed."""
    antennas, samples = window.shape
    u = template.conj() / jnp.linalg.norm(template)
    z = window @ u
    energies, directions = jnp.linalg.eigh(gram(window - jnp.outer(z, u.conj())))
    overlaps = power(directions.conj().T @ z)
    kept = [antennas - rank for rank in ranks]
    return jnp.stack([overlaps[:k].sum() / energies[:k].sum() * k * (samples - 1) for k in kept])


def _with_some_noise(
    window: Complex[jax.Array, "antennas samples"], rank: int
) -> Complex[jax.Array, "antennas samples"]:
    """The printed score is 0 / 0 without noise, so such a window gets a faint fixed dither."""
    energies = jnp.linalg.eigvalsh(gram(window))
    noise_free = energies[-rank - 2] <= 1e-14 * energies.sum()
    return window + jnp.where(noise_free, dither(len(window), window.shape[1], _DITHER), 0)
