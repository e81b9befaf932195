"""The GLRT's score in a form that JAX can differentiate with respect to everything.

    S(delay) = |P Y u|^2 / |P Y T|_F^2 (M - I)(N - 1),    T = 1 - u u^H

P removes the I leading left singular vectors of Y T. JAX's own derivative of a decomposition
divides by the gap between every two singular values, and so is NaN where any two are equal. But P
depends only on the gaps between those that it removes and those that it keeps. So the
decomposition is held constant here, and perturbation theory says how P changes with the inputs.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Complex, Float

from toa_cli.kernels.dither import dither
from toa_cli.kernels.numerics import power

_DITHER_AMPLITUDE = {
    "complex64": 1e-4,
    "complex128": 1e-5,
}  # relative to the window's RMS amplitude
_MIN_NOISE = 0.3  # noise below this share of the dither's amplitude counts as none
_MIN_GAP_ULPS = 100  # eigenvalues closer than this many rounding errors count as equal


class Scaled(NamedTuple):
    """A window and a template, ready for `smooth_score`."""

    window: jax.Array  # (antennas, N), at unit mean power
    spectrum: jax.Array  # (N,): the DFT of the template at unit norm


def scaled(
    window: Complex[jax.Array, "antennas samples"],
    template: Complex[jax.Array, " samples"],
    rank: int,
) -> Scaled:
    """Both at unit scale. The score is 0 / 0 for a window with nothing but the signal and `rank`
    other directions, so such a window also gets a faint fixed dither.
    """
    antennas, samples = window.shape
    window, amplitude = _unit_power(window), _DITHER_AMPLITUDE[window.dtype.name]
    singular_values = _constant_svd(window)[1]
    noise_free = singular_values[rank + 1] < _MIN_NOISE * amplitude * samples**0.5
    window += jnp.where(noise_free, dither(antennas, samples, amplitude), 0)
    return Scaled(window, jnp.fft.fft(_unit_power(template)) / samples**0.5)


def smooth_score(
    inputs: Scaled, delay: Float[jax.Array, ""], *, rank: int, order: int
) -> Float[jax.Array, ""]:
    """S at one delay in samples. Its derivatives are exact up to `order`, which is at most 3."""
    antennas, samples = inputs.window.shape
    ramp = jnp.exp(-2j * np.pi * np.fft.fftfreq(samples) * delay)
    delayed = jnp.fft.ifft(inputs.spectrum * ramp)
    z = inputs.window @ delayed.conj()
    residual = inputs.window - jnp.outer(z, delayed)
    # A Gram matrix would square the dynamic range, which single precision cannot afford.
    basis, singular_values = _constant_svd(residual)
    # Column 0 is the signal's correlation z, and the others are Y T.
    columns = basis.conj().T @ jnp.column_stack([z, residual])
    removed, kept = columns[:rank], columns[rank:]
    if order > 0:
        gram = columns[:, 1:] @ columns[:, 1:].conj().T
        rotation = _subspace_rotation(gram, singular_values**2, rank, order)
        kept -= rotation @ removed
    energies = power(kept).sum(0)
    if order > 1:
        # With the rotation X, the rows of [-X, 1] span what P keeps. Their Gram matrix is
        # 1 + X X^H, whose inverse is 1 - X X^H up to the third order.
        energies -= power(rotation.conj().T @ kept).sum(0)
    return energies[0] / energies[1:].sum() * (antennas - rank) * (samples - 1)


def _constant_svd(
    matrix: Complex[jax.Array, "rows columns"],
) -> tuple[Complex[jax.Array, "rows rows"], Float[jax.Array, " rows"]]:
    """The left singular vectors and the singular values of a wide matrix, with no derivative.

    The transpose is already in LAPACK's column order. XLA would otherwise choose that order for
    the host's window too, and then fail in any FFT that the host computes it with.
    """
    _, values, vectors = jnp.linalg.svd(lax.stop_gradient(matrix).T, full_matrices=False)
    return vectors.T, values


def _subspace_rotation(
    gram: Complex[jax.Array, "rows rows"],
    eigenvalues: Float[jax.Array, " rows"],
    rank: int,
    order: int,
) -> Complex[jax.Array, "rows-{rank} {rank}"]:
    """X such that the columns of [1; X] span the leading invariant subspace of `gram`.

    `gram` is diag(eigenvalues), so X is zero, and only its derivatives matter. Each step of the
    fixed-point iteration on X's Riccati equation makes one more order of them exact.
    """
    change = gram - lax.stop_gradient(gram)
    top, bottom = change[:rank], change[rank:]
    gaps = eigenvalues[None, :rank] - eigenvalues[rank:, None]
    # Where a removed and a kept eigenvalue are equal, P has no derivative, and is held constant.
    distinct = gaps > _MIN_GAP_ULPS * jnp.finfo(gaps.dtype).eps * eigenvalues[None, :rank]
    inverse_gaps = 1 / jnp.where(distinct, gaps, jnp.finfo(gaps.dtype).max)
    rotation = bottom[:, :rank] * inverse_gaps
    for _ in range(order - 1):
        upper, lower = (rows[:, :rank] + rows[:, rank:] @ rotation for rows in (top, bottom))
        rotation = (lower - rotation @ upper) * inverse_gaps
    return rotation


def _unit_power(values: Complex[jax.Array, "*shape"]) -> Complex[jax.Array, "*shape"]:
    """Scaled by the largest value first, so that squaring neither overflows nor underflows."""
    values *= lax.stop_gradient(1 / jnp.abs(values).max())
    return values * lax.rsqrt(power(values).mean())
