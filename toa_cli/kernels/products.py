"""Complex matrix products, computed as real ones."""

from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Complex, Float, Inexact

from toa_cli.kernels.numerics import Array


def product(
    left: Inexact[Array, "rows inner"], right: Inexact[Array, "inner columns"]
) -> Complex[jax.Array, "rows columns"]:
    """left @ right as one real product, which XLA runs four times faster than a complex one."""
    return times_blocks(left, real_blocks(right, jnp))


def real_blocks(matrix: Inexact[Array, "rows columns"], xp: ModuleType) -> Any:
    """[[Re, Im], [-Im, Re]] of a matrix, made by `xp`, which is NumPy or JAX's NumPy."""
    return xp.block([[matrix.real, matrix.imag], [-matrix.imag, matrix.real]])


def times_blocks(
    left: Inexact[Array, "rows inner"], blocks: Float[Array, "2*inner parts"]
) -> Complex[jax.Array, "rows parts//2"]:
    """left @ right, from the `real_blocks` of right."""
    return lax.complex(*jnp.split(jnp.hstack([left.real, left.imag]) @ blocks, 2, axis=1))
