"""Eigenvalues of diag(poles) - z z^H from the secular equation 1 = sum_k p_k / (pole_k - mu).

`poles` rise strictly and `weights` (p = |z|^2) are positive, so root i lies between poles i - 1
and i. Each root is held as a signed offset from the nearer of the two, which keeps its distance
to that pole accurate however small it is.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

_MAX_STEPS = 60
_MAX_UNROLLED = 32  # poles; more take too long to compile
_STEP_TOLERANCE = 1e-4  # convergence is quadratic, so the error left is about its square


class LowestSums(NamedTuple):
    """Over the lowest eigenpairs (mu, v) of diag(poles) - z z^H."""

    signal: Float[jax.Array, ""]  # the sum of |v^H z|^2
    noise: Float[jax.Array, ""]  # the sum of mu
    offsets: Float[jax.Array, " roots"]  # of each mu from its nearer pole


def first_guess(poles: Float[jax.Array, " poles"], count: int) -> Float[jax.Array, " {count}"]:
    """Offsets that put each of the `count` lowest roots midway between its poles."""
    left, right = _neighbours(poles, count)
    return (left - right) / 2


@jax.custom_jvp
def lowest_sums(
    poles: Float[jax.Array, " poles"],
    weights: Float[jax.Array, " poles"],
    guess: Float[jax.Array, " roots"],
) -> LowestSums:
    """Sums over the lowest eigenpairs, of which `guess` holds one starting offset each."""
    offsets, roots, inverse = _solve(poles, weights, guess)
    return LowestSums((1 / (inverse**2 @ weights)).sum(), roots.sum(), offsets)


@lowest_sums.defjvp
def _lowest_sums_jvp(primals: tuple, tangents: tuple) -> tuple[LowestSums, LowestSums]:
    """Differentiate the equation that the roots satisfy. Only the weights may vary."""
    (poles, weights, guess), change = primals, tangents[1]
    offsets, roots, inverse = _solve(poles, weights, guess)
    slope, half_curvature = inverse**2 @ weights, inverse**3 @ weights
    value_change, slope_change = inverse @ change, inverse**2 @ change
    overlaps, root_change = 1 / slope, -value_change / slope
    overlap_change = -(overlaps**2) * (slope_change + 2 * root_change * half_curvature)
    sums = LowestSums(overlaps.sum(), roots.sum(), offsets)
    return sums, LowestSums(overlap_change.sum(), root_change.sum(), root_change)


def _neighbours(
    poles: Float[jax.Array, " poles"], count: int
) -> tuple[Float[jax.Array, " {count}"], Float[jax.Array, " {count}"]]:
    """The poles either side of each root. No root is negative, which bounds the lowest."""
    return jnp.concatenate([-poles[:1], poles[: count - 1]]), poles[:count]


def _solve(
    poles: Float[jax.Array, " poles"],
    weights: Float[jax.Array, " poles"],
    guess: Float[jax.Array, " roots"],
) -> tuple[Float[jax.Array, " roots"], Float[jax.Array, " roots"], Float[jax.Array, "roots poles"]]:
    """The roots as offsets and as values, and 1 / (pole_k - root_i) as (roots, poles)."""
    count = len(guess)
    left, right = _neighbours(poles, count)
    gap = right - left

    def origin(offset: jax.Array) -> jax.Array:
        return jnp.where(offset > 0, left, right)

    def improve(state: tuple) -> tuple:
        """Solve c - s / a + t / b = 0, which matches the equation in value and slope.

        a and b are the distances to the left and right poles (Li's "middle way").
        """
        offset, _, steps = state
        value, slope_left, slope_right = _secular_sums(poles, weights, origin(offset), offset)
        a = jnp.where(offset > 0, offset, gap + offset)
        b = jnp.where(offset > 0, gap - offset, -offset)
        c = (value - 1 + slope_left * a - slope_right * b) * gap
        s, t = slope_left * a**2, slope_right * b**2
        from_left = c + 2 * (t - s) > 0
        c, near = jnp.where(from_left, c, -c), jnp.where(from_left, s, t)
        linear = c + s + t
        root = jnp.sqrt((linear - 2 * near) ** 2 + 4 * s * t)
        share = jnp.where(linear > 0, 2 * near, linear - root) / jnp.where(
            linear > 0, linear + root, 2 * c
        )
        return jnp.where(from_left, gap, -gap) * jnp.maximum(share, 1e-60), offset, steps + 1

    def unconverged(state: tuple) -> jax.Array:
        offset, previous, steps = state
        moved = jnp.abs(jnp.abs(offset) - jnp.abs(previous)) > _STEP_TOLERANCE * jnp.abs(offset)
        return moved.any() & (steps < _MAX_STEPS)

    offset = lax.while_loop(unconverged, improve, (guess, jnp.zeros(count), 0))[0]
    inverse = 1 / ((poles[None] - origin(offset)[:, None]) - offset[:, None])
    return offset, origin(offset) + offset, inverse


def _secular_sums(
    poles: Float[jax.Array, " poles"],
    weights: Float[jax.Array, " poles"],
    origins: Float[jax.Array, " roots"],
    offsets: Float[jax.Array, " roots"],
) -> list[Float[jax.Array, " roots"]]:
    """sum_k p_k / (pole_k - mu), and its slope from the poles below mu and from those above."""

    def terms(pole: jax.Array, weight: jax.Array) -> tuple:
        inverse = 1 / ((pole - origins) - offsets)
        slope = weight * inverse * inverse
        return weight * inverse, jnp.where(inverse < 0, slope, 0), jnp.where(inverse < 0, 0, slope)

    if len(poles) > _MAX_UNROLLED:
        return [each.sum(1) for each in jax.vmap(terms, out_axes=1)(poles, weights)]
    # Pole by pole, all roots stay side by side in vector registers.
    return [reduce(jnp.add, each) for each in zip(*map(terms, poles, weights), strict=True)]
