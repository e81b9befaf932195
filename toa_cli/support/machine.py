"""The CPU: its name, and which of its cores this process uses."""

import os
import platform
from contextlib import suppress
from functools import cache
from pathlib import Path

# Small matrices run slower on a threaded BLAS. These must be set before NumPy is imported.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# By default every process that starts JAX would claim three quarters of a GPU's memory.
SPARE_THE_GPU = {"JAX_PLATFORMS": "cpu", "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}


def usable_cpus() -> list[int]:
    """Those that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def pin(cpus: list[int]) -> None:
    """Confine this thread, and those that it starts, where the system allows that."""
    if hasattr(os, "sched_setaffinity"):
        with suppress(OSError):
            os.sched_setaffinity(0, cpus)


def cpu_name() -> str:
    """The model, as well as the system will tell."""
    try:
        lines = Path("/proc/cpuinfo").read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        lines = []
    facts = {key.strip(): value.strip() for key, _, value in (s.partition(":") for s in lines)}
    name = facts.get("model name") or platform.processor() or platform.machine()
    if "cpu family" in facts and "model" in facts:
        return f"{name} (family {facts['cpu family']}, model {facts['model']})"
    return name


@cache
def keep_freed_memory() -> None:
    """Allocate and free 32 MiB, which raises glibc's mmap threshold to its limit.

    Smaller blocks are then reused, and not mapped anew each time, for which threads would queue.
    """
    bytes(2**25 - 2**16)
