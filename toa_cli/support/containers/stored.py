"""An array in a file, whatever the format."""

import errno
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from toa_cli.support.errors import InputError, RunError, require

MAX_LOADED_VALUES = 2**28  # in one array of a MAT v5 or NPZ file
NUMERIC = "biufc"
_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))


@dataclass(frozen=True)
class StoredArray:
    """An array in a file. Index it with integers and slices to read that part."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[tuple], Any]
    plain: bool = False  # whether `fetch` needs no open file and no library, and so pickles

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, key: int | slice | tuple[int | slice, ...]) -> np.ndarray:
        key = key if isinstance(key, tuple) else (key,)
        with reading(self.path):
            return np.array(self.fetch(key + (slice(None),) * (self.ndim - len(key))))

    def read(self, max_values: int = MAX_LOADED_VALUES) -> np.ndarray:
        """The whole array, unless it is too large."""
        require_size(self.path, self.name, self.size, max_values)
        return self[()]

    def __str__(self) -> str:
        return f"{self.name} {self.shape} {self.dtype}"


def plain_array(
    path: Path, name: str, shape: tuple[int, ...], dtype: np.dtype, offset: int, fortran: bool
) -> StoredArray:
    """An array that lies in its file as it would in memory."""
    fetch = partial(_mapped, path, dtype, offset, shape, fortran)
    fetch(())  # fails now if the file is cut off
    return StoredArray(path, name, shape, dtype, fetch, plain=True)


def _mapped(
    path: Path, dtype: np.dtype, offset: int, shape: tuple[int, ...], fortran: bool, key: tuple
) -> np.ndarray:
    """A new map for each slice keeps the pages already read out of resident memory."""
    return np.memmap(path, dtype, "r", offset, shape, "F" if fortran else "C")[key]


def as_complex(array: StoredArray) -> StoredArray:
    """Records of a real and an imaginary part as complex numbers; any other array as it is."""
    fields = {field.lower(): field for field in array.dtype.names or ()}
    parts = next(([fields[p] for p in ps] for ps in _COMPLEX_FIELDS if set(ps) == set(fields)), [])
    if not parts or any(array.dtype[part].kind not in "iuf" for part in parts):
        return array
    dtype = np.result_type(np.complex64, *(array.dtype[part] for part in parts))
    return replace(array, dtype=dtype, fetch=partial(_joined, array.fetch, parts, dtype))


def _joined(fetch: Callable, parts: list[str], dtype: np.dtype, key: tuple) -> np.ndarray:
    records = np.asarray(fetch(key))
    values = np.empty(records.shape, dtype)
    values.real, values.imag = (records[part] for part in parts)
    if (stored := records.dtype[parts[0]]).kind == "u":
        values -= 2.0 ** (8 * stored.itemsize - 1) * (1 + 1j)
    return values


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, RunError):
        raise
    except PermissionError as error:
        raise InputError(f"{error.filename or path}: {error.strerror}.") from error
    except Exception as error:  # the libraries raise a dozen types on a damaged file
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise RunError(f"No room to unpack {path}. Set TMPDIR to a larger disk.") from error
        raise InputError(f"{path} cannot be read. Is it cut off or damaged? ({error})") from error


def require_size(path: Path, name: str, size: int, limit: int = MAX_LOADED_VALUES) -> None:
    require(size <= limit, f"{path}: '{name}' has {size:,} values, and the limit is {limit:,}.")
