"""MAT and HDF5 files, whose C libraries run in a child process.

An array that lies in its file as plain bytes is read by this process, with no library.
"""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from toa_cli.support.containers.matlab_values import mat5_arrays
from toa_cli.support.containers.stored import StoredArray, reading
from toa_cli.support.errors import InputError, RunError
from toa_cli.support.isolation import contained


def guarded_arrays(path: Path, kind: str, stack: ExitStack) -> Iterator[StoredArray]:
    """The child keeps the file open until the stack closes."""
    stack.callback(_release, path)
    yield from contained(_describe, path, kind)


def _release(path: Path) -> None:
    with suppress(InputError, RunError):  # a dead child holds nothing
        contained(_close_all, path)


def _close_all(_: Path) -> None:
    _opened.cache_clear()


@cache
def _opened(path: Path, kind: str) -> dict[str, StoredArray]:
    """In the child, which opens the file again if it has been closed or an earlier child died."""
    with reading(path):
        if kind in ("mat4", "mat5"):
            return {array.name: array for array in mat5_arrays(path)}
        from toa_cli.support.containers.hdf5 import hdf5_arrays

        return {array.name: array for array in hdf5_arrays(path, kind == "mat73")}


def _describe(path: Path, kind: str) -> list[StoredArray]:
    return [
        array if array.plain else replace(array, fetch=partial(contained, _read, path, kind, name))
        for name, array in _opened(path, kind).items()
    ]


def _read(path: Path, kind: str, name: str, key: tuple) -> np.ndarray:
    with reading(path):
        return np.asarray(_opened(path, kind)[name].fetch(key))
