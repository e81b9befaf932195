"""Joint diagonalisation by Jacobi angles (Cardoso and Souloumiac, 1996)."""

import itertools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Float

_MAX_SWEEPS = 30
_ANGLE_TOLERANCE = 1e-7  # radians; a set is done after a sweep with no larger rotation

Angles = Float[jax.Array, " sets"]


def joint_diagonalise(
    matrices: Float[jax.Array, "sets count size size"],
) -> Float[jax.Array, "sets count size size"]:
    """V^T A V for each set of real matrices A, with the rotation V that leaves the least energy
    off that set's diagonals. The sets are rotated side by side, in vector registers.
    """
    sets, _, size, _ = matrices.shape
    if size == 1:
        return matrices
    pairs = jnp.array(list(itertools.combinations(range(size), 2)), jnp.uint32)

    def sweep(state: tuple) -> tuple:
        start, largest_sine, sweeps = state

        def rotate(a: jax.Array, pair: jax.Array) -> tuple[jax.Array, jax.Array]:
            p, q = pair
            on, off = a[p, p] - a[q, q], a[p, q] + a[q, p]
            x, y = sum(on**2 - off**2), sum(2 * on * off)
            active = (largest_sine > _ANGLE_TOLERANCE) & (x**2 + y**2 > 0)
            cos, sin = _quarter_angle(jnp.where(active, x, 1), jnp.where(active, y, 0))
            for axis in (1, 0):
                first, second = (lax.dynamic_index_in_dim(a, i, axis) for i in (p, q))
                c, s = cos[None, None, None], sin[None, None, None]
                # The barrier has both computed before either is written, so `a` is not copied.
                rotated = lax.optimization_barrier((c * first + s * second, c * second - s * first))
                for index, line in zip((p, q), rotated, strict=True):
                    a = lax.dynamic_update_index_in_dim(a, line, index, axis)
            return a, sin

        rotated, sines = lax.scan(rotate, start, pairs)
        return rotated, jnp.abs(sines).max(0), sweeps + 1

    def unfinished(state: tuple) -> jax.Array:
        return (state[1] > _ANGLE_TOLERANCE).any() & (state[2] < _MAX_SWEEPS)

    start = matrices.transpose(2, 3, 1, 0), jnp.ones(sets), 0
    return lax.while_loop(unfinished, sweep, start)[0].transpose(3, 2, 0, 1)


def _quarter_angle(x: Angles, y: Angles) -> tuple[Angles, Angles]:
    """The cosine and sine of arctan2(y, x) / 4, by bisecting the angle twice. Square roots run
    in vector registers, and trigonometric functions do not.
    """
    radius = jnp.sqrt(x**2 + y**2)
    # Two forms of the bisector, each free of cancellation in its own half of the plane.
    x, y = (
        jnp.where(x >= 0, x + radius, jnp.abs(y)),
        jnp.where(x >= 0, y, jnp.where(y < 0, x - radius, radius - x)),
    )
    x += jnp.sqrt(x**2 + y**2)
    scale = 1 / jnp.sqrt(x**2 + y**2)
    return x * scale, y * scale
