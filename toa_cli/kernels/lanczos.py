"""The first rows of the tridiagonal form of a sliding Gram matrix, by Lanczos's method.

Started from z, a few steps hold all that the GLRT needs of the leading eigenvectors, provided
that the eigenvalues fall off. They do so where a few paths stand above the noise.

G. H. Golub and C. F. Van Loan, "Matrix Computations", 4th edition, 2013, sections 10.1 and 10.3.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Complex, Float

from toa_cli.kernels.gram import gram
from toa_cli.kernels.jax_internals import one_kernel

Rows = Float[jax.Array, "lags steps"]


def sliding_lanczos(
    capture: Complex[jax.Array, "rows samples"], z: Complex[jax.Array, "lags rows"], steps: int
) -> tuple[Rows, Rows]:
    """At each lag, the diagonal and the squared off-diagonal of the window's Gram matrix in the
    Krylov basis of z. The last off-diagonal entry couples to the part that is left out.
    """
    length = capture.shape[1] - len(z) + 1
    columns = jnp.pad(_side_by_side(capture.T), ((0, 1), (0, 0)))
    first = _side_by_side(gram(capture[:, :length]).conj())
    starts = _side_by_side(z / jnp.linalg.norm(z, axis=1, keepdims=True))

    def at_lag(matrix: jax.Array, lag: tuple) -> tuple:
        start, enters, leaves = lag
        return matrix + _outer(enters) - _outer(leaves), _lanczos(matrix, start, steps)

    def at_all_lags(first: jax.Array, *lags: jax.Array) -> tuple:
        return lax.scan(at_lag, first, lags)[1]

    return one_kernel(at_all_lags)(first, starts, columns[length:], columns[: len(z)])


# Below, a complex vector is its real parts followed by its imaginary parts, and a matrix is
# stored one such column a row. Every product is then a real one of a vector with a matrix.
def _side_by_side(rows: jax.Array) -> jax.Array:
    return jnp.hstack([rows.real, rows.imag])


def _times_j(vector: jax.Array) -> jax.Array:
    real, imag = jnp.split(vector, 2)
    return jnp.concatenate([-imag, real])


def _outer(vector: jax.Array) -> jax.Array:
    """v v^H."""
    real, imag = jnp.split(vector, 2)
    return jnp.outer(real, vector) - jnp.outer(imag, lax.optimization_barrier(_times_j(vector)))


def _lanczos(matrix: jax.Array, start: jax.Array, steps: int) -> tuple[jax.Array, jax.Array]:
    def step(state: tuple, index: jax.Array) -> tuple:
        basis, vector, previous = state  # the last is already scaled by its off-diagonal entry
        pair = lax.optimization_barrier(jnp.stack([vector, _times_j(vector)]))
        basis = lax.dynamic_update_slice_in_dim(basis, pair, 2 * index, axis=0)
        real, imag = jnp.split(vector, 2)
        image = real @ matrix + _times_j(imag @ matrix) - previous
        diagonal = vector @ image
        image -= diagonal * vector
        image -= (basis @ image) @ basis  # what rounding left along the earlier vectors
        energy = image @ image
        length = jnp.sqrt(energy)
        return (basis, image * (1 / length), length * vector), (diagonal, energy)

    state = jnp.zeros((2 * steps, len(start))), start, jnp.zeros_like(start)
    return lax.scan(step, state, jnp.arange(steps, dtype=jnp.uint32))[1]
