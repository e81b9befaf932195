"""The few leading eigenvalues of R - z z^H, and their overlaps with z, without eigenvectors.

In a basis that starts with z, R is a real tridiagonal matrix, and z z^H changes its first entry
alone. Lanczos's method finds the first rows of that matrix, which are often enough. Householder
reflections find all of it, for a quarter of the work of a full eigendecomposition.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Complex, Float

from toa_cli.kernels.gram import sliding_gram
from toa_cli.kernels.jax_internals import fuses_loops, one_kernel
from toa_cli.kernels.lanczos import sliding_lanczos
from toa_cli.kernels.numerics import power

_BISECTIONS = 54
_EXTRA_STEPS = 10  # Lanczos steps, beyond one for each wanted eigenvalue
_RESIDUAL_TOLERANCE = 1e-6  # relative to the eigenvalue, whose error is about its square
_MAX_NEWTON_STEP = 1e-12  # share of the trace; bisection leaves an error of about 1e-16
_MAX_HIDDEN = 0.8  # the trace that Lanczos has not reached, over the least wanted eigenvalue
_BREAKDOWN = 1e-10  # share of the trace below which an off-diagonal entry is rounding error


class Deflated(NamedTuple):
    """Row i is what is left once the i + 1 leading directions of R - z z^H are removed."""

    signal: Float[jax.Array, "count lags"]  # what is left of |z|^2
    noise: Float[jax.Array, "count lags"]  # what is left of the trace of R - z z^H


class _Eigenpairs(NamedTuple):
    """The leading eigenpairs of a matrix of unit trace, in descending order of eigenvalue."""

    values: Float[jax.Array, "count lags"]
    first: Float[jax.Array, "count lags"]  # the square of the eigenvector's first entry
    last: Float[jax.Array, "count lags"]  # the square of its last entry


def deflated_energies(
    capture: Complex[jax.Array, "rows samples"], z: Complex[jax.Array, "lags rows"], count: int
) -> Deflated:
    """The energies left at each lag after removing 1 to `count` directions. The window at a lag
    has the Gram matrix R, and the correlation z with the template.
    """
    by_householder = partial(_by_householder, capture, z, count)
    saves_work = 3 * (count + _EXTRA_STEPS) <= 2 * len(capture)  # up to two thirds of the rows
    if not (saves_work and len(z) > 1 and fuses_loops()):
        return by_householder()
    found, converged = _by_lanczos(capture, z, count)
    return lax.cond(converged, lambda: found, by_householder)


def _by_householder(
    capture: Complex[jax.Array, "rows samples"], z: Complex[jax.Array, "lags rows"], count: int
) -> Deflated:
    grams = sliding_gram(capture, capture.shape[1] - len(z) + 1)
    # The transpose has the same answer, and is already in LAPACK's column order.
    _, diagonal, off_diagonal, _ = lax.linalg.tridiagonal(_reflected(grams, z).mT)
    z_energy = power(z).sum(1)
    diagonal = diagonal.at[:, 0].add(-z_energy)
    trace = diagonal.sum(1, keepdims=True)
    pairs = _leading_eigenpairs(diagonal / trace, (off_diagonal / trace) ** 2, count)
    return _deflate(pairs, z_energy, trace[:, 0])


def _by_lanczos(
    capture: Complex[jax.Array, "rows samples"], z: Complex[jax.Array, "lags rows"], count: int
) -> tuple[Deflated, Bool[jax.Array, ""]]:
    """The second result is true if, at every lag, each eigenpair has a small residual and the
    rows left out hold too little of the trace to hide a larger eigenvalue.
    """
    z_energy, powers = power(z).sum(1), power(capture).sum(0)
    length = len(powers) - len(z) + 1
    changes = jnp.pad(powers[length:] - powers[: len(z) - 1], (1, 0))
    trace = powers[:length].sum() + jnp.cumsum(changes) - z_energy
    diagonal, coupling = sliding_lanczos(capture, z, count + _EXTRA_STEPS)
    diagonal = diagonal.at[:, 0].add(-z_energy) / trace[:, None]
    coupling /= trace[:, None] ** 2
    pairs = _leading_eigenpairs(diagonal, coupling[:, :-1], count)
    small_residuals = coupling[:, -1][None] * pairs.last < (_RESIDUAL_TOLERANCE * pairs.values) ** 2
    nothing_hidden = 1 - diagonal.sum(1) < _MAX_HIDDEN * pairs.values[-1]
    converged = small_residuals.all() & nothing_hidden.all() & (coupling > _BREAKDOWN**2).all()
    return _deflate(pairs, z_energy, trace), converged


def _deflate(
    pairs: _Eigenpairs, z_energy: Float[jax.Array, " lags"], trace: Float[jax.Array, " lags"]
) -> Deflated:
    return Deflated(
        z_energy[None] * (1 - jnp.cumsum(pairs.first, axis=0)),
        trace[None] * (1 - jnp.cumsum(pairs.values, axis=0)),
    )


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


def _leading_eigenpairs(
    diagonal: Float[jax.Array, "lags rows"], coupling: Float[jax.Array, "lags rows-1"], count: int
) -> _Eigenpairs:
    """`coupling` is the squared off-diagonal. All lags and eigenvalues are found side by side."""
    columns = jnp.tile(diagonal.T, count), jnp.tile(coupling.T, count)
    found = one_kernel(partial(_eigenpair_by_bisection, len(diagonal)))(*columns)
    return _Eigenpairs(*(part.reshape(count, -1) for part in found))


def _eigenpair_by_bisection(
    lags: int, diagonal: Float[jax.Array, "rows cases"], coupling: Float[jax.Array, "rows-1 cases"]
) -> tuple[jax.Array, ...]:
    """The largest eigenvalue for the first `lags` columns, the second for the next, and so on."""
    cases = diagonal.shape[1]
    larger_ones = (jnp.arange(cases) // lags).astype(float)

    def bisect(_: int, bracket: tuple) -> tuple:
        """As many pivots are positive as there are eigenvalues above the middle."""
        low, width = bracket
        middle = low + width / 2
        pivot = diagonal[-1] - middle
        above = jnp.where(pivot > 0, 1.0, 0.0)
        for row in reversed(range(len(coupling))):
            pivot = diagonal[row] - middle - coupling[row] / pivot
            above += jnp.where(pivot > 0, 1.0, 0.0)
        return jnp.where(above > larger_ones, middle, low), width / 2

    values, _ = lax.fori_loop(0, _BISECTIONS, bisect, (jnp.zeros(cases), 1.0))

    def one_row_up(state: tuple, row: tuple) -> tuple:
        """With the eigenvector scaled to 1 in this row, `energy` is its squared length from here
        down, and `last` the square of its last entry.
        """
        (pivot, energy, last), (entry, row_coupling) = state, row
        ratio = row_coupling / jnp.maximum(pivot**2, 1e-60)
        return (entry - values - row_coupling / pivot, 1 + energy * ratio, last * ratio), None

    start = diagonal[-1] - values, jnp.ones(cases), jnp.ones(cases)
    (pivot, energy, last), _ = lax.scan(one_row_up, start, (diagonal[:-1], coupling), reverse=True)
    # The top pivot is zero at an eigenvalue, and pivot / energy is Newton's step towards that. A
    # long step means that the eigenvector's first entry is lost in rounding error, and so is zero.
    # Its last entry is then unknown, and gets its upper bound.
    decoupled = jnp.abs(pivot) > _MAX_NEWTON_STEP * energy
    return values, jnp.where(decoupled, 0, 1 / energy), jnp.where(decoupled, 1, last / energy)
