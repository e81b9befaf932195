"""Keeping the BLAS libraries to the calling thread."""

import threading
from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any

import scipy.linalg  # noqa: F401  (loads the BLAS that JAX calls, so that it is found below)
from threadpoolctl import ThreadpoolController

_CHANGING = threading.Lock()

Controls = tuple[Callable[[], int | None], Callable[[int], object]]  # get and set the threads


class one_blas_thread:
    """A scope in which NumPy, SciPy and LAPACK start no other thread. It costs microseconds.

    NumPy and SciPy each bring a pool whose threads spin after a product, and a small
    decomposition that waits for its own pool behind them takes tens of times longer. Only the
    scope that lowered a limit raises it again, so scopes may nest and overlap.
    """

    def __enter__(self) -> None:
        self._lowered = []
        with _CHANGING:
            for get_threads, set_threads in _pools():
                if (threads := get_threads() or 1) > 1:
                    set_threads(1)
                    self._lowered.append((set_threads, threads))

    def __exit__(self, *_: object) -> None:
        for set_threads, threads in self._lowered:
            set_threads(threads)


@cache
def _pools() -> list[Controls]:
    """The loaded BLAS libraries. Finding them takes milliseconds, so it is done once."""
    return list(map(_controls, ThreadpoolController().select(user_api="blas").lib_controllers))


def _controls(library: Any) -> Controls:
    """OpenBLAS's own functions where its pool is the process's. threadpoolctl's newer versions
    obey only the first thread that sets a limit, and toa may be called from any.
    """
    if library.internal_api == "openblas" and library.threading_layer == "pthreads":
        for prefix, suffix in product(("", "scipy_"), ("", "64_", "_64")):
            names = (f"{prefix}openblas_{verb}_num_threads{suffix}" for verb in ("get", "set"))
            get_threads, set_threads = (getattr(library.dynlib, name, None) for name in names)
            if get_threads and set_threads:
                return get_threads, set_threads
    return library.get_num_threads, library.set_num_threads
