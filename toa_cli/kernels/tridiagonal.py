"""The few leading eigenvalues of R - z z^H, and their overlaps with z, without eigenvectors.

Householder reflections turn z into the first basis vector and R into a real tridiagonal
matrix. That is a quarter of the work of a full eigendecomposition, and exact.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Complex, Float, Int

from toa_cli.kernels.jax_internals import one_kernel
from toa_cli.kernels.numerics import power

_BISECTIONS = 54


def deflated_energies(
    grams: Complex[jax.Array, "lags rows rows"], z: Complex[jax.Array, "lags rows"], count: int
) -> tuple[Float[jax.Array, "{count} lags"], Float[jax.Array, "{count} lags"]]:
    """What is left of |z|^2 and of the trace of R - z z^H without its 1 to `count` leading
    directions.
    """
    # The transpose has the same answer, and is already in LAPACK's column order.
    _, diagonal, beside, _ = lax.linalg.tridiagonal(_reflected(grams, z).mT)
    z_energy, coupling = power(z).sum(1), beside**2
    diagonal = diagonal.at[:, 0].add(-z_energy)
    trace = diagonal.sum(1)
    rows = [
        jnp.tile((part / scale[:, None]).T, count)
        for part, scale in ((diagonal, trace), (coupling, trace**2))
    ]
    values, weights = (
        jnp.cumsum(part.reshape(count, -1), axis=0)
        for part in one_kernel(partial(_eigenpairs, np.arange(count).repeat(len(trace))))(*rows)
    )
    return z_energy[None] * (1 - weights), trace[None] * (1 - values)


def _reflected(
    grams: Complex[jax.Array, "lags rows rows"], z: Complex[jax.Array, "lags rows"]
) -> Complex[jax.Array, "lags rows rows"]:
    """H R H, where the reflection H = 1 - v v^H turns z along the first axis."""
    phase = jnp.exp(1j * jnp.angle(z[:, 0]))
    v = z.at[:, 0].add(phase * jnp.sqrt(power(z).sum(1)))
    v *= jnp.sqrt(2 / jnp.maximum(power(v).sum(1, keepdims=True), 1e-300))
    w = (grams * v.conj()[:, :, None]).sum(1).conj()
    w -= v * (v.conj() * w).real.sum(1, keepdims=True) / 2
    return grams - v[:, :, None] * w.conj()[:, None] - w[:, :, None] * v.conj()[:, None]


def _eigenpairs(
    places: Int[np.ndarray, " cases"],
    diagonal: Float[jax.Array, "rows cases"],
    coupling: Float[jax.Array, "rows-1 cases"],
) -> tuple[Float[jax.Array, " cases"], Float[jax.Array, " cases"]]:
    """For each column's matrix of unit trace: the eigenvalue with `places` others above it, and
    the square of its eigenvector's first entry.
    """

    def bisect(_: int, bracket: tuple) -> tuple:
        low, width = bracket
        middle = low + width / 2
        pivot = diagonal[-1] - middle
        above = jnp.where(pivot > 0, 1.0, 0.0)
        for row in reversed(range(len(coupling))):
            pivot = diagonal[row] - middle - coupling[row] / pivot
            above += jnp.where(pivot > 0, 1.0, 0.0)
        return jnp.where(above > places, middle, low), width / 2

    values, _ = lax.fori_loop(0, _BISECTIONS, bisect, (jnp.zeros(len(places)), 1.0))

    def climb(state: tuple, row: tuple) -> tuple:
        """`length` is that of the eigenvector from this row down, squared, with 1 in this row."""
        (pivot, length), (entry, strength) = state, row
        length = 1 + length * strength / jnp.maximum(pivot**2, 1e-60)
        return (entry - values - strength / pivot, length), None

    start = diagonal[-1] - values, jnp.ones(len(places))
    (_, length), _ = lax.scan(climb, start, (diagonal[:-1], coupling), reverse=True)
    return values, 1 / length
