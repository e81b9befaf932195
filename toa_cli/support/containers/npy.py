"""NumPy's NPY files, and NPZ archives of them."""

import math
import shutil
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock
from typing import Any

import numpy as np

from toa_cli.support.containers.stored import (
    StoredArray,
    as_complex,
    plain_array,
    require_size,
)
from toa_cli.support.errors import require

_NPZ_IN_MEMORY_BYTES = 2**24


def _npy_header(file: Any) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def npy_arrays(path: Path) -> Iterator[StoredArray]:
    yield as_complex(_plain(path))


def _plain(path: Path) -> StoredArray:
    with path.open("rb") as file:
        shape, fortran, dtype = _npy_header(file)
        require(not dtype.hasobject, f"{path} holds pickled objects, which are never loaded.")
        return plain_array(path, "data", shape, dtype, file.tell(), fortran)


def npz_arrays(path: Path, stack: ExitStack) -> Iterator[StoredArray]:
    archive = stack.enter_context(zipfile.ZipFile(path))
    unpacking = Lock()

    @cache
    def unpack(member: str) -> Callable[[tuple], np.ndarray]:
        with archive.open(member) as file:
            if archive.getinfo(member).file_size <= _NPZ_IN_MEMORY_BYTES:
                return np.lib.format.read_array(file, allow_pickle=False).__getitem__
            copy = Path(stack.enter_context(TemporaryDirectory(prefix="toa-")), "array.npy")
            with copy.open("wb") as target:
                shutil.copyfileobj(file, target)
            return _plain(copy).fetch

    def fetch(member: str, size: int, key: tuple) -> np.ndarray:
        require_size(path, member, size)
        with unpacking:
            read = unpack(member)
        return read(key)

    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as file:
                shape, _, dtype = _npy_header(file)
            read = partial(fetch, member, math.prod(shape))
            yield as_complex(StoredArray(path, member.removesuffix(".npy"), shape, dtype, read))
