"""All use of the parts of JAX and XLA that are not a public, stable interface.

Each part changes speed alone and has a plain fallback. The fallback is taken on a version of JAX
on which the part has not been tested, and wherever the part cannot be imported.
`TOA_JAX_INTERNALS=off` takes every fallback, and `active_parts` says which parts are in use.
"""

import os
import pickle
import pkgutil
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, partial
from typing import Any

import jax

LAST_TESTED = (0, 12)  # the minor version of JAX at which pyproject.toml caps it
_POOL_SIZE = "PJRT_NPROC"  # the only way to set XLA's thread count; it is read as a client starts


def allows_internals(version: tuple[int, ...]) -> bool:
    """Whether anything non-public may be used on this version of JAX."""
    switched_off = os.environ.get("TOA_JAX_INTERNALS", "").lower() in ("off", "0", "false", "no")
    return version[:2] <= LAST_TESTED and not switched_off


def allows_tuning(version: tuple[int, ...]) -> bool:
    """Whether XLA has the options and the fused loops with which the kernels were tuned."""
    return allows_internals(version) and version >= (0, 10)


def allows_stored_code(version: tuple[int, ...]) -> bool:
    """JAX 0.9.2 to 0.10.1 print a false warning of SIGILL whenever they load machine code."""
    return allows_internals(version) and not (0, 9, 2) <= version[:3] <= (0, 10, 1)


def _find(name: str, allows: Callable[[tuple[int, ...]], bool]) -> Any:
    """The object called `module:attribute`, or None if it is missing or is not to be used."""
    try:
        return pkgutil.resolve_name(name) if allows(jax.__version_info__) else None
    except (ImportError, AttributeError):
        return None


_make_cpu_client = _find("jaxlib.xla_client:make_cpu_client", allows_tuning)
_metadata_call = _find("jax.experimental.scheduling_groups:xla_metadata_call", allows_tuning)
_serialization = _find("jax.experimental.serialize_executable", allows_stored_code)
_embedding_limit = _find("jax._src.config:embedded_constants_max_bytes", allows_stored_code)

COMPILER_OPTIONS = (
    {
        "xla_cpu_prefer_vector_width": 512,
        # At level 3, LLVM unrolls short loops into scalar code before it can vectorise them.
        # On JAX 0.12, level 1 gives code as fast as level 2's, and compiles a sixth faster.
        "xla_backend_optimization_level": 1 if jax.__version_info__ >= (0, 12) else 2,
        # toa's device has one thread, so code that is split for several only compiles more slowly.
        "xla_cpu_parallel_codegen_split_count": 1,
        # XLA would also hand large sums to its library, which cannot be called from `one_kernel`.
        "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    }
    if allows_tuning(jax.__version_info__)
    else None
)

compiled = partial(jax.jit, compiler_options=COMPILER_OPTIONS)


def active_parts() -> dict[str, bool]:
    """Each non-public part, and whether this process uses it and not its fallback."""
    return {
        "compiler options": COMPILER_OPTIONS is not None,
        "fused loops": fuses_loops(),
        "synchronous CPU client": _make_cpu_client is not None and _on_cpu(),
        "stored machine code": stores_code(),
    }


def describe_parts() -> str:
    """One line on `active_parts`, for a benchmark's heading."""
    parts = (f"{name} {'on' if active else 'off'}" for name, active in active_parts().items())
    return f"JAX {jax.__version__}; non-public parts: {', '.join(parts)}"


def _on_cpu() -> bool:
    return jax.default_backend() == "cpu"


@cache
def device() -> Any:
    """A CPU device that computes in the calling thread, or else JAX's first device.

    JAX's own hands every call to another thread, which adds a fifth to one GLRT estimate. That
    can be switched off only for the whole process, and the process may be the user's. It also
    shares products among threads, which then queue behind those of the user's BLAS.
    """
    if _make_cpu_client is None or not _on_cpu():
        return jax.local_devices()[0]
    before = os.environ.get(_POOL_SIZE)
    os.environ[_POOL_SIZE] = "1"
    try:
        client = _make_cpu_client(asynchronous=False)
    finally:
        os.environ.pop(_POOL_SIZE, None)
        os.environ.update({} if before is None else {_POOL_SIZE: before})
    return client.devices()[0]


def fuses_loops() -> bool:
    """Whether `one_kernel` has any effect."""
    return _metadata_call is not None and _on_cpu()


def one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop of elementwise steps as one piece of machine code. Use it under `compiled`.

    XLA otherwise dispatches each step of the loop apart, which costs more than the arithmetic.
    It aborts on a kernel with an input that optimisation leaves unused. So make constant arrays
    inside, with `jnp.arange`, and keep out loops of a single step.
    """
    if not fuses_loops():
        return function
    return _metadata_call(function, xla_cpu_small_call="true", inlineable="false")


def fused_scan(step: Callable[[Any, Any], tuple], start: Any, rows: Any) -> Any:
    """The outputs of `lax.scan`, from one kernel."""
    scan = partial(jax.lax.scan, step)
    return (one_kernel(scan) if len(jax.tree.leaves(rows)[0]) > 1 else scan)(start, rows)[1]


def stores_code() -> bool:
    """Whether `to_bytes` and `from_bytes` can be used."""
    return _serialization is not None and _on_cpu()


def embedded_constants() -> AbstractContextManager:
    """A scope in which JAX writes every constant into the program's text.

    Newer versions otherwise pass a constant of over 1 kB as a hidden argument.
    """
    return nullcontext() if _embedding_limit is None else _embedding_limit(2**62)


def is_self_contained(program: jax.stages.Lowered) -> bool:
    """Whether the program is known to have no hidden arguments, so that its text defines it."""
    hidden = getattr(getattr(program, "_lowering", None), "const_args", None)
    return hidden is not None and len(hidden) == 0


def to_bytes(code: jax.stages.Compiled) -> bytes:
    """The machine code of a self-contained program."""
    return pickle.dumps(_serialization.serialize(code))


def from_bytes(stored: bytes, target: Any) -> jax.stages.Compiled:
    """What `to_bytes` gave, loaded on the device `target`."""
    return _serialization.deserialize_and_load(*pickle.loads(stored), target.client, [target])


def outside_any_trace() -> AbstractContextManager:
    """A scope in which JAX computes at once, although the host program may be tracing."""
    return getattr(jax.core, "eval_context", jax.ensure_compile_time_eval)()
