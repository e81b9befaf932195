"""toa's JAX settings, as a scope of one thread that leaves a host program's own alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

from toa_cli.kernels.jax_internals import outside_any_trace

# The kernels mix real and complex numbers, mark what a method does not estimate by NaN, and take
# NumPy arrays. A host may have forbidden each of those.
WANTED: dict[Any, Any] = {
    jax.enable_x64: True,
    jax.debug_nans: False,
    jax.debug_infs: False,
    jax.numpy_dtype_promotion: "standard",
    jax.numpy_rank_promotion: "allow",  # the tests make it "raise"
    jax.default_matmul_precision: None,
}
_GUARDS = (
    jax.transfer_guard_host_to_device,
    jax.transfer_guard_device_to_device,
    jax.transfer_guard_device_to_host,
)


class own_settings:
    """The scope of every estimate. To be cheap, it touches only the settings that differ."""

    def __enter__(self) -> None:
        self._scopes = [scope(value) for scope, value in WANTED.items() if scope.value != value]
        self._scopes += [guard("allow") for guard in _GUARDS if guard.value]
        if getattr(jax.config, "jax_disable_jit", False):
            self._scopes.append(jax.disable_jit(False))
        if not jax.sharding.get_abstract_mesh().empty:
            self._scopes.append(_without_mesh())
        for scope in self._scopes:
            scope.__enter__()

    def __exit__(self, *_: object) -> None:
        for scope in self._scopes:
            scope.__exit__(None, None, None)


@contextmanager
def _without_mesh() -> Iterator[None]:
    """Inside a host's `jax.set_mesh`, JAX refuses to compute on any other device."""
    no_mesh = jax.sharding.Mesh(np.empty((), object), ())
    with outside_any_trace(), jax.set_mesh(no_mesh):
        yield
