"""The first peak of a score, as a differentiable function of whatever the score depends on.

The peak satisfies dS/d(delay) = 0. By the implicit function theorem, a change of the inputs moves
it by minus the change of that slope over the curvature. The search is never differentiated.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float

from toa_cli.kernels.peak_search import SEARCH_SAMPLES, Score, first_peak

# Newton's method stays this many samples from the golden sections' answer, which is within 1e-3.
_BRACKET_RADIUS = 2e-3
_MAX_STEPS = 40

Scalar = Float[jax.Array, ""]


class _Newton(NamedTuple):
    """The state of Newton's method, with the bracket that safeguards it."""

    delay: Scalar
    low: Scalar
    high: Scalar
    converged: Bool[jax.Array, ""]
    steps: jax.Array


def smooth_peak(score: Callable[..., jax.Array], inputs: Any, partitions: int) -> Scalar:
    """The delay that `first_peak` finds, refined to rounding error.

    `score(inputs, delay, order=k)` is positive, and its derivatives are exact up to order k.
    Where the highest score is at an end of the interval and is no peak, the derivative is zero.
    """

    def log_slope(inputs: Any, delay: jax.Array, order: int) -> jax.Array:
        return _value_and_slope(lambda at: jnp.log(score(inputs, at, order=order)), delay)[1]

    fixed = lax.stop_gradient(inputs)
    start, _ = first_peak(Score.of(partial(score, fixed, order=1)), partitions, parabola=True)
    found = _zero_of_slope(partial(log_slope, fixed, order=2), start)

    def equation(delay: jax.Array) -> jax.Array:
        return jnp.where(found.converged, log_slope(inputs, delay, order=3), delay - found.delay)

    return lax.custom_root(
        equation,
        found.delay,
        solve=lambda _, delay: delay,
        tangent_solve=lambda linear, change: change / linear(jnp.ones_like(change)),
    )


def _zero_of_slope(slope: Callable[[jax.Array], jax.Array], start: Scalar) -> _Newton:
    """Newton's method near `start`. A step that would leave the bracket bisects it instead, as
    the peak of a clean signal is far narrower than the bracket.
    """
    eps = jnp.finfo(start.dtype).eps
    tolerance, resolution = eps**0.5 / 100, 8 * eps  # in peak widths, and in samples

    def step(state: _Newton) -> _Newton:
        value, curvature = _value_and_slope(slope, state.delay)
        low = jnp.where(value > 0, state.delay, state.low)
        high = jnp.where(value > 0, state.high, state.delay)
        move = -value / curvature
        # value * move is the squared step in peak widths, and so about the error that it leaves.
        small = (value * move < tolerance) | (jnp.abs(move) < resolution)
        converged = (curvature < 0) & small
        inside = (low < state.delay + move) & (state.delay + move < high)
        delay = jnp.where(inside | converged, state.delay + move, (low + high) / 2)
        return _Newton(jnp.clip(delay, 0, SEARCH_SAMPLES), low, high, converged, state.steps + 1)

    def unfinished(state: _Newton) -> jax.Array:
        return ~state.converged & (state.high - state.low > eps) & (state.steps < _MAX_STEPS)

    low, high = (
        jnp.maximum(start - _BRACKET_RADIUS, 0),
        jnp.minimum(start + _BRACKET_RADIUS, SEARCH_SAMPLES),
    )
    first = _Newton(start, low, high, converged=jnp.array(False), steps=jnp.array(0))
    return lax.while_loop(unfinished, step, first)


def _value_and_slope(function: Callable[[jax.Array], jax.Array], at: Scalar) -> tuple[Any, Any]:
    return jax.jvp(function, (at,), (jnp.ones_like(at),))
