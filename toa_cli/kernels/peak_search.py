"""The paper's peak search: first sign change of the derivative, then golden sections."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Bool, Float

from toa_cli.signals.waveform import SEARCH_SAMPLES
from toa_cli.support.errors import require

TOLERANCE = 1e-4  # width of the final bracket, in samples
_GOLDEN = (math.sqrt(5) - 1) / 2


def check_partitions(partitions: int) -> None:
    """Refuse a number of sub-intervals that makes no search."""
    require(1 <= partitions <= 2000, f"partitions must be from 1 to 2,000, not {partitions}.")


class Score(NamedTuple):
    """A differentiable function of the delay. `evaluate(delay, guess)` returns the score and a
    new guess: whatever speeds up the next evaluation nearby, without changing its result.
    """

    evaluate: Callable[[jax.Array, Any], tuple[jax.Array, Any]]
    guess: Any = None

    @classmethod
    def of(cls, function: Callable[[jax.Array], jax.Array]) -> "Score":
        """A score that needs no guess."""
        return cls(lambda delay, _: (function(delay), None))


class _Walk(NamedTuple):
    """The state of the search along the sub-intervals' endpoints, which are numbered from 0."""

    next: Any  # the endpoint to evaluate next
    rising: Any  # whether the score's slope was positive at the last one
    found: Any  # whether the last two bracket a peak
    best_score: Any
    best: Any  # the endpoint with the highest score so far
    guess: Any


def first_peak(
    score: Score, partitions: Float[jax.Array, ""] | int, parabola: bool
) -> tuple[Float[jax.Array, ""], Bool[jax.Array, ""]]:
    """The first local maximum on [0, 2] that `partitions` sub-intervals (J) bracket.

    Without a bracket it is the highest score, refined around the best endpoint. The second
    result tells whether there was one.
    """
    step = SEARCH_SAMPLES / partitions

    def next_endpoint(walk: _Walk) -> _Walk:
        value, slope, guess = jax.jvp(
            lambda delay: score.evaluate(delay, walk.guess),
            (walk.next * step,),
            (1.0,),
            has_aux=True,
        )
        return _Walk(
            next=walk.next + 1,
            rising=slope > 0,
            found=walk.rising & (slope <= 0),
            best_score=jnp.fmax(walk.best_score, value),
            best=jnp.where(value > walk.best_score, walk.next, walk.best),
            guess=guess,
        )

    walk = lax.while_loop(
        lambda walk: ~walk.found & (walk.next <= partitions),
        next_endpoint,
        _Walk(0.0, False, False, -jnp.inf, 0.0, score.guess),
    )
    low = jnp.where(walk.found, walk.next - 2, jnp.maximum(walk.best - 1, 0))
    high = jnp.where(walk.found, walk.next - 1, jnp.minimum(walk.best + 1, partitions))
    delay = _golden_section(score._replace(guess=walk.guess), low * step, high * step, parabola)
    return jnp.clip(delay, 0, SEARCH_SAMPLES), jnp.asarray(walk.found)


def _golden_section(
    score: Score, low: Float[jax.Array, ""], high: Float[jax.Array, ""], parabola: bool
) -> Float[jax.Array, ""]:
    """The maximum of a unimodal score between two delays, at one evaluation a step.

    With `parabola`, the vertex through the last three points stands in for the last five steps.
    It lies in the same bracket as the point that they would reach.
    """
    width = 10 * TOLERANCE if parabola else TOLERANCE

    # Rows: one end of the bracket, the best point (which is nearer to it), the other end.
    def narrow(state: tuple) -> tuple:
        (near, best, far), guess = state
        delay = near[0] + _GOLDEN * (far[0] - near[0])
        value, guess = score.evaluate(delay, guess)
        probe = jnp.stack([delay, value])
        rows = [best, probe, far], [probe, best, near]
        return jnp.where(value > best[1], *map(jnp.stack, rows)), guess

    # Starting one step early lets the loop itself make the first evaluation.
    start = jnp.array([[high - (high - low) / _GOLDEN, low, high], [-jnp.inf] * 3]).T
    points, _ = lax.while_loop(
        lambda state: jnp.abs(state[0][2, 0] - state[0][0, 0]) > width, narrow, (start, score.guess)
    )
    (to_near, near_drop), _, (to_far, far_drop) = points - points[1:2]
    vertex = (near_drop * to_far**2 - far_drop * to_near**2) / (
        2 * (near_drop * to_far - far_drop * to_near)
    )
    return points[1, 0] + jnp.where(parabola & jnp.isfinite(vertex), vertex, 0)
