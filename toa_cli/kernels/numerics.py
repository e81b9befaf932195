"""Precision and scale."""

from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Complex, Float, Inexact

Array = jax.Array | np.ndarray


def float64() -> Any:
    """A scope with double precision, which leaves the host program's JAX settings alone."""
    return jax.enable_x64(True)


def power(values: Inexact[jax.Array, "*shape"]) -> Float[jax.Array, "*shape"]:
    """|values|^2, without the square root."""
    return values.real**2 + values.imag**2


def unit_scale(
    samples: Inexact[jax.Array, "*shape"],
) -> tuple[Complex[jax.Array, "*shape"], Bool[jax.Array, ""]]:
    """The samples with their largest component near 1, and whether they are all zero."""
    peak = _largest(jnp.abs(samples.real).ravel(), jnp.abs(samples.imag).ravel())
    gain = 1 / jnp.where(peak > 0, peak, 1)
    return jax.lax.complex(samples.real * gain, samples.imag * gain), peak == 0


def _largest(*rows: Float[jax.Array, " size"]) -> Float[jax.Array, ""]:
    """The maximum, by repeated elementwise maxima of quarters. XLA's own is not vectorised."""
    best = reduce(lambda a, b: jnp.where(a > b, a, b), rows)
    if len(best) <= 32:
        return best.max()
    best, part = jax.lax.optimization_barrier(best), -(-len(best) // 4)
    return _largest(*(best[i : i + part] for i in (0, part, 2 * part, len(best) - part)))
