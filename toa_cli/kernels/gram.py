"""The Gram matrix R = Y Y^H, of one window and of a sliding one."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Complex, Inexact

from toa_cli.kernels.jax_internals import fused_scan


def gram(window: Inexact[jax.Array, "rows samples"]) -> Complex[jax.Array, "rows rows"]:
    """R = Y Y^H, from the symmetric and antisymmetric parts of one real product."""
    real, imag = window.real, window.imag
    mixed = (
        jnp.concatenate([real, imag], axis=1)
        @ jnp.concatenate([real - imag, real + imag], axis=1).T
    )
    return lax.complex(mixed + mixed.T, mixed - mixed.T) / 2


def sliding_gram(
    capture: Complex[jax.Array, "rows samples"], length: int
) -> Complex[jax.Array, "samples-{length}+1 rows rows"]:
    """R at every lag, by one column in and one column out."""

    def slide(matrix: jax.Array, columns: tuple[jax.Array, jax.Array]) -> tuple:
        enters, leaves = columns
        return matrix + jnp.outer(enters, enters.conj()) - jnp.outer(leaves, leaves.conj()), matrix

    entering = jnp.pad(capture[:, length:].T, ((0, 1), (0, 0)))
    leaving = capture[:, : len(entering)].T
    return fused_scan(slide, gram(capture[:, :length]), (entering, leaving))
