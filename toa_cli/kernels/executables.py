"""From a jitted function to machine code, by way of the cache on disk."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

from toa_cli.kernels import code_cache, jax_internals


def executable(kernel: Any, static: Any, *arguments: Any) -> Callable[..., Any]:
    """`kernel(static, ...)` for arguments of these shapes and types, on toa's device."""
    leaves, tree = jax.tree.flatten(arguments)
    types = tuple((t.shape, t.dtype, t.weak_type) for t in map(jax.typeof, leaves))
    return _executable(kernel, static, tree, types, jax_internals.device())


@lru_cache(maxsize=256)
def _executable(kernel: Any, static: Any, tree: Any, types: tuple, device: Any) -> Any:
    sharding = _single_device_sharding(device)
    shapes = [jax.ShapeDtypeStruct(*t[:2], weak_type=t[2], sharding=sharding) for t in types]
    if not jax_internals.stores_code():
        return partial(_through_jit, kernel, static)
    with jax_internals.embedded_constants():
        program = kernel.lower(static, *tree.unflatten(shapes))
    if not jax_internals.is_self_contained(program):
        return partial(_through_jit, kernel, static)
    path = _cache_entry(program, device)
    if path is None:
        return program.compile()
    if stored := code_cache.load(path):
        with suppress(Exception):  # JAX does not say what it raises; in any case, compile again
            return jax_internals.from_bytes(stored, device)
    code = program.compile()
    with suppress(Exception):  # some programs cannot be stored, such as those with callbacks
        code_cache.store(path, jax_internals.to_bytes(code))
    return code


def _through_jit(kernel: Any, static: Any, *arguments: Any) -> Any:
    """The plain way to call a kernel, which compiles it once in each process."""
    with jax_internals.outside_any_trace():
        return kernel(static, *arguments)


def _single_device_sharding(device: Any) -> jax.sharding.Sharding:
    if hasattr(jax.sharding, "make_single_device_sharding"):
        return jax.sharding.make_single_device_sharding(device)
    return jax.sharding.SingleDeviceSharding(device)  # its name in older versions


def _cache_entry(program: jax.stages.Lowered, device: Any) -> Path | None:
    """The program's file, named by its text so that a changed program never loads stale code."""
    # Code that JAX has loaded from its own cache can be stored again, but then fails when run.
    if jax.config.values["jax_compilation_cache_dir"]:
        return None
    compiler = jax.__version__, version("jaxlib"), jax_internals.COMPILER_OPTIONS
    signature = device.id, program.in_tree, program.out_tree, program.in_avals
    return code_cache.entry(
        repr((compiler, os.environ.get("XLA_FLAGS"), signature)), program.as_text()
    )
