"""The eigenvalues of a Gram matrix, and a few columns expressed in its eigenvectors.

LAPACK spends three quarters of a small decomposition on the tridiagonal problem, one eigenvalue
after another, and on eigenvectors that are needed only to multiply by. Here all eigenvalues are
found side by side in vector registers. Each eigenvector then follows from a twisted
factorisation of L D L^T, and they are orthogonal to rounding error over the relative gaps.

I. S. Dhillon and B. N. Parlett, "Orthogonal Eigenvectors and Relative Gaps", SIAM Journal on
Matrix Analysis and Applications 25, 2004; also LAPACK Working Note 154.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Complex, Float

from toa_cli.kernels.delay_series import split
from toa_cli.kernels.jax_internals import fuses_loops, one_kernel
from toa_cli.kernels.products import product

# LAPACK is nearly as fast for smaller matrices, and larger ones take too long to compile.
_SIZES = range(24, 65)
_MIN_EIGENVALUE = 1e-13  # share of the trace down to which eigenvalues are sought
_BISECTIONS, _NEWTON_STEPS = 20, 3
_MIN_GAP = 3e-4  # relative, between neighbouring eigenvalues
_TOLERANCE = 1e-13  # largest relative error of an eigenvalue

Vector = Float[jax.Array, " rows"]
Pair = tuple[jax.Array, jax.Array]
Split = Float[jax.Array, "terms 2*rows"]


def in_eigenbasis(
    gram: Complex[jax.Array, "rows rows"], columns: Complex[jax.Array, "rows terms"]
) -> tuple[Vector, Split]:
    """The eigenvalues in ascending order, and `split(Q^H columns)` for the eigenvectors Q."""

    def by_lapack() -> tuple[jax.Array, jax.Array]:
        values, vectors = jnp.linalg.eigh(gram, symmetrize_input=False)
        return values, split(product(vectors.conj().T, columns))

    if len(gram) not in _SIZES or not fuses_loops():
        return by_lapack()
    *found, accurate = one_kernel(_from_tridiagonal)(*lax.linalg.tridiagonal(gram), columns)
    return lax.cond(accurate, lambda: tuple(found), by_lapack)


def _from_tridiagonal(
    reflectors: Complex[jax.Array, "rows rows"],
    diagonal: Vector,
    off_diagonal: Float[jax.Array, " rows-1"],
    scales: Complex[jax.Array, " rows-1"],
    columns: Complex[jax.Array, "rows terms"],
) -> tuple[Vector, Split, Bool[jax.Array, ""]]:
    """`in_eigenbasis` from LAPACK's tridiagonal form, and whether the result is accurate. It is
    not for a singular matrix, or for one whose eigenvalues are too close.
    """
    off_diagonal = jnp.pad(off_diagonal, (0, 1))

    def eliminate(removed: jax.Array, row: tuple) -> tuple[jax.Array, Pair]:
        entry, neighbour = row
        pivot = entry - removed
        return neighbour**2 / pivot, (pivot, neighbour**2 / pivot)

    pivots, couplings = lax.scan(eliminate, jnp.zeros(()), (diagonal, off_diagonal))[1]
    values = _eigenvalues(pivots, couplings, diagonal.sum())
    vectors, errors = _eigenvectors(pivots, couplings, off_diagonal, values)
    accurate = (pivots > 0) & (errors < _TOLERANCE * values)
    accurate &= jnp.pad(values[:-1], (1, 0)) < (1 - _MIN_GAP) * values
    reflected = _reflect(reflectors, scales, columns)
    parts = lax.map(lambda column: column @ vectors, reflected.T)
    return values, jnp.hstack(jnp.split(parts, 2)), accurate.all()


def _reflect(
    reflectors: Complex[jax.Array, "rows rows"],
    scales: Complex[jax.Array, " rows-1"],
    columns: Complex[jax.Array, "rows terms"],
) -> Float[jax.Array, "rows 2*terms"]:
    """H^H columns, with H as LAPACK stores it. Real parts stand next to imaginary ones."""
    below = jnp.arange(len(columns))[None] - jnp.arange(1, len(columns))[:, None]
    vectors = jnp.where(below > 0, reflectors.T[:-1], below == 0)

    def times_j(row: jax.Array) -> jax.Array:
        real, imag = jnp.split(row, 2)
        return jnp.concatenate([-imag, real])

    def step(parts: jax.Array, reflector: tuple) -> tuple:
        real, imag, scale = reflector
        overlap = real @ parts - times_j(imag @ parts)
        overlap = scale.real * overlap - scale.imag * times_j(overlap)
        # The barrier has these two computed once, not once a row.
        overlap, j_overlap = lax.optimization_barrier((overlap, times_j(overlap)))
        return parts - jnp.outer(real, overlap) - jnp.outer(imag, j_overlap), None

    start = jnp.hstack([columns.real, columns.imag])
    return lax.scan(step, start, (vectors.real, vectors.imag, scales))[0]


def _eigenvalues(pivots: Vector, couplings: Vector, trace: Float[jax.Array, ""]) -> Vector:
    """The eigenvalues of L D L^T, from D and D L^2, by bisection on a log scale and Newton steps.

    Both run the recurrence that factors L D L^T - x, whose pivots are D + shift. As many of them
    are negative as there are eigenvalues below x, and their product is the determinant.
    """
    indices = jnp.arange(len(pivots), dtype=jnp.float32)
    rows = jnp.stack([pivots, couplings], axis=1) / trace
    # The recurrence keeps relative accuracy, so single precision is enough for the bisection.
    single_rows = rows.astype(jnp.float32)

    def bisect(_: int, bracket: tuple) -> tuple:
        low, ratio = bracket[0], jnp.sqrt(bracket[1])
        x = low * ratio

        def eliminate_row(state: tuple, row: jax.Array) -> tuple:
            shift, below = state
            pivot = row[0] + shift
            return (shift * row[1] / pivot - x, jnp.where(pivot < 0, below + 1, below)), None

        (_, below), _ = lax.scan(eliminate_row, (-x, jnp.zeros_like(x)), single_rows, unroll=True)
        return jnp.where(below > indices, low, x), ratio

    def newton(_: int, x: jax.Array) -> jax.Array:
        def eliminate_row(state: tuple, row: jax.Array) -> tuple:
            (shift, slope, log_slope), (pivot, coupling) = state, row
            inverse = 1 / (pivot + shift)
            return (
                shift * coupling * inverse - x,
                slope * coupling * pivot * inverse**2 - 1,
                log_slope + slope * inverse,
            ), None

        start: tuple = -x, -jnp.ones(len(x)), jnp.zeros(len(x))
        (_, _, log_slope), _ = lax.scan(eliminate_row, start, rows, unroll=True)
        step = 1 / log_slope  # the determinant over its derivative
        return x - jnp.where(jnp.isfinite(step), step, 0)

    bracket = jnp.full_like(indices, _MIN_EIGENVALUE), jnp.float32(1 / _MIN_EIGENVALUE)
    low, ratio = lax.fori_loop(0, _BISECTIONS, bisect, bracket)
    return trace * lax.fori_loop(0, _NEWTON_STEPS, newton, (low * jnp.sqrt(ratio)).astype(float))


def _eigenvectors(
    pivots: Vector, couplings: Vector, off_diagonal: Vector, values: Vector
) -> tuple[Float[jax.Array, "rows rows"], Vector]:
    """The eigenvectors as unit columns, and a bound on each eigenvalue's error.

    L D L^T - x is factored from the top and from the bottom. The vector is 1 in the row where
    the two agree best, and each factor carries it outwards from there.
    """
    tiny = 1e-30 * values

    def nonzero(pivot: jax.Array) -> jax.Array:
        return jnp.where(pivot == 0, tiny, pivot)

    def down(shift: jax.Array, row: tuple) -> tuple[jax.Array, Pair]:
        pivot, coupling, neighbour = row
        inverse = 1 / nonzero(pivot + shift)
        return shift * coupling * inverse - values, (shift, -neighbour * inverse)

    def up(shift: jax.Array, row: tuple) -> tuple[jax.Array, Pair]:
        pivot, coupling, neighbour = row
        inverse = 1 / nonzero(coupling + shift)
        shift = shift * pivot * inverse - values
        return shift, (shift, -neighbour * inverse)

    rows = pivots, couplings, off_diagonal
    from_top, upwards = lax.scan(down, -values, rows)[1]
    from_bottom, downwards = lax.scan(up, values, rows, reverse=True)[1]
    residuals = jnp.abs(from_top + from_bottom + values[None])
    index = jnp.arange(len(values), dtype=float)[:, None]
    residual = residuals.min(0)
    twist = jnp.where(residuals == residual[None], index, -1).max(0)[None]

    def carry(entry: jax.Array, ratio: jax.Array) -> tuple:
        return entry * ratio, entry

    ones = jnp.ones(len(values))
    upwards = jnp.where(index < twist, upwards, 1)
    above = upwards * lax.scan(carry, ones, upwards, reverse=True)[1]
    vectors = above * lax.scan(carry, ones, jnp.where(index >= twist, downwards, 1))[1]
    length = jnp.sqrt(ones @ vectors**2)
    return vectors * (1 / length)[None], residual / length
