"""The GLRT as pure JAX functions, for use under `jit`, `vmap` and `grad`.

They compute on the host program's device and in its precision, which is single unless it has
switched on `jax_enable_x64`. Delays are in samples from the window's first column.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from toa_cli.api.arguments import check_search, check_window_shape, checked_rank, numbers
from toa_cli.estimators.base import default_rank
from toa_cli.estimators.glrt import Glrt
from toa_cli.kernels.peak_search import SEARCH_SAMPLES, check_partitions
from toa_cli.kernels.smooth_peak import smooth_peak
from toa_cli.kernels.smooth_score import Scaled, scaled, smooth_score
from toa_cli.support.errors import require

__all__ = ["delay", "score"]


def score(
    window: ArrayLike, template: ArrayLike, delays: ArrayLike, rank: int | None = None
) -> jax.Array:
    """The paper's score of an (antennas, N) window, in the shape of `delays` (in samples).

    `rank` is the number of spatial dimensions removed: by default 16, or half the antennas if
    that is fewer. It must not be traced. The template may be shorter than the window, and its
    delay wraps round. Derivatives with respect to all three arrays are exact to the third order.

    >>> import jax, toa_cli
    >>> made = toa_cli.simulate("array=ula8", link=7, snr_db=10)
    >>> start = round(made.true_delays[0]) - 1
    >>> window = made.samples[:, start : start + 150]
    >>> slope = jax.grad(lambda delay: toa_cli.jax.score(window, made.template, delay))
    >>> bool(slope(0.2) > 0 > slope(1.8))
    True
    """
    window, template, rank = _checked(window, template, checked_rank(rank))
    delays = _array(delays, "delays", float)
    with _arithmetic():
        return _scores(window, template, delays, rank)


def delay(
    window: ArrayLike, template: ArrayLike, rank: int | None = None, partitions: int = 13
) -> jax.Array:
    """The first peak of `score` between 0 and 2 samples, or else the highest score there.

    `partitions` is the paper's J; it and `rank` must not be traced. Derivatives with respect to
    the window and the template follow from the peak's equation, that the score's slope is zero,
    and are exact to the second order. They are zero at either end of the interval.

    >>> import toa_cli
    >>> made = toa_cli.simulate("array=ula8", link=7, snr_db=10)
    >>> start = round(made.true_delays[0]) - 1
    >>> found = toa_cli.jax.delay(made.samples[:, start : start + 150], made.template)
    >>> bool(abs(start + found - made.true_delays[0]) < 0.2)
    True
    """
    rank, partitions = check_search(rank, partitions, None)
    check_partitions(partitions)
    window, template, rank = _checked(window, template, rank)
    with _arithmetic():
        return _delay(window, template, rank, partitions)


@partial(jax.jit, static_argnums=3)
def _scores(window: jax.Array, template: jax.Array, delays: jax.Array, rank: int) -> jax.Array:
    def scores(inputs: Scaled) -> jax.Array:
        at = partial(smooth_score, inputs, rank=rank, order=3)
        return jax.lax.map(at, delays.ravel()).reshape(delays.shape)

    return _guarded(scores, window, template, rank, if_silent=0)


@partial(jax.jit, static_argnums=(2, 3))
def _delay(window: jax.Array, template: jax.Array, rank: int, partitions: int) -> jax.Array:
    peak = partial(smooth_peak, partial(smooth_score, rank=rank), partitions=partitions)
    return _guarded(peak, window, template, rank, if_silent=SEARCH_SAMPLES / 2)


def _guarded(
    function: Callable[[Scaled], jax.Array],
    window: jax.Array,
    template: jax.Array,
    rank: int,
    if_silent: float,
) -> jax.Array:
    """The function's value; `if_silent` for a window of zeros; NaN for values that cannot be
    used. In the last two cases the gradient is zero, so that it spoils no batch.
    """
    valid = jnp.isfinite(window).all() & jnp.isfinite(template).all() & template.any()
    silent = ~window.any()
    template = jnp.pad(jnp.where(valid, template, 1), (0, window.shape[1] - len(template)))
    values = function(scaled(jnp.where(valid & ~silent, window, 1), template, rank))
    return jnp.where(valid, jnp.where(silent, if_silent, values), jnp.nan)


@contextmanager
def _arithmetic() -> Iterator[None]:
    """A scope in which real and complex numbers mix, and products keep all their digits."""
    with jax.numpy_dtype_promotion("standard"), jax.default_matmul_precision("highest"):
        yield


def _checked(
    window: ArrayLike, template: ArrayLike, rank: int | None
) -> tuple[jax.Array, jax.Array, int]:
    samples, waveform = _array(window, "window", complex), _array(template, "template", complex)
    require(
        samples.ndim == 2 and samples.size,
        f"The window must have shape (antennas, N), not {samples.shape}. "
        "For a batch, use jax.vmap.",
    )
    require(
        waveform.ndim == 1 and waveform.size,
        f"The template must be a vector, not of shape {waveform.shape}.",
    )
    require(_is_jax(template) or np.any(template), "The template is all zeros.")
    check_window_shape(len(samples), samples.shape[1], len(waveform))
    rank = default_rank(len(samples)) if rank is None else rank
    Glrt(rank).check_shape(*samples.shape)
    return samples, waveform, rank


def _array(values: Any, name: str, dtype: type) -> jax.Array:
    """In the host's precision. The values of JAX's own arrays may be traced, and go unchecked."""
    if not _is_jax(values):
        values = numbers(values, name, complex if dtype is complex else None)
        require(values.dtype.kind in "iufc", f"The {name} must be an array of numbers.")
        require(np.isfinite(values).all(), f"There is NaN or infinity in the {name}.")
    values = jnp.asarray(values)
    require(dtype is complex or not jnp.iscomplexobj(values), f"The {name} must be real.")
    return values.astype(dtype)


def _is_jax(values: Any) -> bool:
    """Whether this is one of JAX's arrays, or a list that holds one."""
    return any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values))
