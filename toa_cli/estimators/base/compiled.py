"""Methods that are written in JAX, and how one is compiled for a setup."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Inexact

from toa_cli.estimators.base.baseband import Baseband
from toa_cli.estimators.base.method import FineMethod, Method
from toa_cli.estimators.base.result import Estimate, Status
from toa_cli.estimators.base.setup import Setup
from toa_cli.kernels.executables import executable
from toa_cli.kernels.jax_internals import compiled, device, outside_any_trace
from toa_cli.kernels.jax_settings import own_settings
from toa_cli.kernels.numerics import unit_scale
from toa_cli.kernels.peak_search import SEARCH_SAMPLES
from toa_cli.kernels.threads import one_blas_thread
from toa_cli.support.machine import keep_freed_memory

_ONE_AT_A_TIME = threading.Lock()
_SETTING_UP = threading.RLock()  # so that two threads do not each make a device


class JaxMethod(FineMethod):
    """A fine method written in JAX for one window. Scaling and batching are done for it, and so
    are mixing and decimation to `Baseband`.
    """

    @abstractmethod
    def estimate(self, constants: Any, window: jax.Array, partitions: jax.Array) -> Estimate:
        """From one (antennas, N) window of unit scale, one value a variant."""

    def bind(self, setup: Setup, partitions: int) -> Callable[[np.ndarray], Estimate]:
        baseband = Baseband.of(setup)
        if baseband is None:
            return self._bind_at_baseband(setup, partitions)
        fine = self._bind_at_baseband(baseband.setup(setup), partitions)
        return lambda windows: baseband.restore(fine(baseband.windows(windows)))

    def _bind_at_baseband(self, setup: Setup, partitions: int) -> Callable[[np.ndarray], Estimate]:
        call = bind_kernel(_estimate_each, self, setup, float(partitions))

        def fine(windows: np.ndarray) -> Estimate:
            rows = call(windows)  # indexed, as iterating over an array costs several times more
            return Estimate(rows[:, 0], rows[:, 1], rows[:, 2], rows[:, 3], rows[:, 4])

        return fine


class CoarseMethod(Method, ABC):
    """Scores every whole-sample lag of a capture."""

    @abstractmethod
    def lag_scores(self, constants: Any, capture: jax.Array) -> jax.Array:
        """JAX code from one (antennas, N + lags - 1) capture to (variants, lags) scores."""

    def bind_coarse(self, setup: Setup) -> Callable[[np.ndarray], np.ndarray]:
        """A function from (batch, antennas, samples) to (batch, variants, lags)."""
        return bind_kernel(_score_each, self, setup)


def bind_kernel(
    kernel: Callable[..., jax.Array],
    method: Method,
    setup: Setup,
    *fixed: Any,
    concurrent: bool = False,
) -> Callable[..., np.ndarray]:
    """`kernel(method, constants, *fixed, *arguments)` as a NumPy function of its arguments.

    jaxlib's LAPACK routines deadlock its thread pool if several batches of matrices are under way
    at once. So threads take turns, unless the kernel has no such batch and says so by `concurrent`.
    """
    method.check(setup)
    keep_freed_memory()  # JAX copies each batch
    turn = nullcontext() if concurrent else _ONE_AT_A_TIME
    with _SETTING_UP, own_settings(), outside_any_trace():
        held = jax.device_put((method.constants(setup), *fixed), device())
    ready: dict[tuple, Callable[..., jax.Array]] = {}

    def call(*arguments: np.ndarray) -> np.ndarray:
        kinds = tuple([(argument.shape, argument.dtype) for argument in arguments])
        with turn, own_settings(), one_blas_thread():
            if (code := ready.get(kinds)) is None:
                code = ready[kinds] = executable(kernel, method, *held, *arguments)
            return np.asarray(code(*held, *arguments))

    return call


# Windows go through one at a time: each stays in cache, each loop stops as soon as its own
# window is done, and no answer depends on what else is in the batch.
@partial(compiled, static_argnums=0)
def _estimate_each(
    method: JaxMethod,
    constants: Any,
    partitions: Float[jax.Array, ""],
    windows: Inexact[jax.Array, "batch antennas samples"],
) -> Float[jax.Array, "batch fields variants"]:
    def one(window: jax.Array) -> jax.Array:
        window, silent = unit_scale(window)
        fields, nothing = (
            jnp.stack([jnp.broadcast_to(field, (len(method.variants),)) for field in estimate])
            for estimate in (
                method.estimate(constants, window, partitions),
                Estimate(SEARCH_SAMPLES / 2, float(Status.NO_SIGNAL)),
            )
        )
        return jnp.where(silent, nothing, fields)

    return one(windows[0])[None] if len(windows) == 1 else jax.lax.map(one, windows)


@partial(compiled, static_argnums=0)
def _score_each(
    method: CoarseMethod, constants: Any, captures: Inexact[jax.Array, "batch antennas samples"]
) -> Float[jax.Array, "batch variants lags"]:
    return jax.lax.map(lambda capture: method.lag_scores(constants, capture), captures)
