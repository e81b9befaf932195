"""HDF5 files, and MAT v7.3, which is one."""

import math
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from toa_cli.support.containers.matlab_values import in_memory, struct_of
from toa_cli.support.containers.stored import (
    NUMERIC,
    StoredArray,
    as_complex,
    plain_array,
    require_size,
)
from toa_cli.support.errors import require

_MAX_CHUNK_CACHE_BYTES = 2**31


def hdf5_arrays(path: Path, matlab: bool) -> Iterator[StoredArray]:
    file = h5py.File(path, "r")  # which closes with the last of its arrays
    names = [""]
    file.visit(names.append)  # follows no link to another file
    for name in names:
        if name.startswith("#"):  # where MATLAB keeps the contents of cells and objects
            continue
        data = _with_chunk_cache(file, name or "/")
        if not matlab:
            yield from _attributes(path, name, data.attrs)
        if matlab and _holds_cells(data):
            yield from in_memory(path, name, _matlab_value(path, name, data))
        elif array := _dataset(path, name, data, matlab):
            yield array


def _holds_cells(data: Any) -> bool:
    return isinstance(data, h5py.Dataset) and h5py.check_ref_dtype(data.dtype) is not None


def _matlab_value(path: Path, name: str, data: Any) -> np.ndarray | None:
    """A cell array, or the contents of a cell, as SciPy would give it from MAT v5."""
    if isinstance(data, h5py.Group):
        members = {k: data[k] for k in data if isinstance(data.get(k, getlink=True), h5py.HardLink)}
        fields = {key: _matlab_value(path, name, member) for key, member in members.items()}
        # The fields of a struct array are cells that state no class.
        across = [m for m in members.values() if _holds_cells(m) and "MATLAB_class" not in m.attrs]
        return struct_of(fields, across[0].shape[::-1] if across else None)
    if _holds_cells(data):
        require_size(path, name, data.size)
        cells = np.empty(data.shape, object)
        for index, reference in np.ndenumerate(data[()]):
            cells[index] = _matlab_value(path, name, data.file[reference]) if reference else None
        return cells.T
    return array.read() if (array := _dataset(path, name, data, True)) else None


def _attributes(path: Path, owner: str, attributes: Any) -> Iterator[StoredArray]:
    for key in attributes:
        stored = attributes.get_id(key)
        if stored.shape in ((), (1,)) and stored.dtype.kind in NUMERIC:
            value = np.asarray(attributes[key])
            yield from in_memory(path, f"{owner}/{key}".lstrip("/"), value)


def _with_chunk_cache(file: h5py.File, name: str) -> Any:
    """Open an object so that reading along its longest axis decompresses each chunk once."""
    data = file[name]
    if not isinstance(data, h5py.Dataset) or not data.id.get_create_plist().get_nfilters():
        return data
    with suppress(ImportError):
        import_module("hdf5plugin")  # which registers more filters
    counts = np.ceil(np.divide(data.shape, data.chunks))
    across = np.delete(counts, np.argmax(data.shape)).prod()
    needed = 2 * across * math.prod(data.chunks) * data.dtype.itemsize
    access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    access.set_chunk_cache(10_007, int(min(needed, _MAX_CHUNK_CACHE_BYTES)), 0.0)
    data.id.close()  # the first open handle decides the cache
    return h5py.Dataset(h5py.h5d.open(file.id, name.encode(), access), readonly=True)


def _dataset(path: Path, name: str, data: Any, matlab: bool) -> StoredArray | None:
    """One HDF5 dataset, with MATLAB's reversed axes and (real, imaginary) records undone."""
    if not isinstance(data, h5py.Dataset) or data.shape is None:
        return None
    is_text = data.attrs.get("MATLAB_class") in (b"char", "char")
    if is_text or "MATLAB_empty" in data.attrs or "MATLAB_object_decode" in data.attrs:
        return None
    shape = data.shape[::-1] if matlab else data.shape
    if _is_plain(data):
        return as_complex(plain_array(path, name, shape, data.dtype, data.id.get_offset(), matlab))

    def fetch(key: tuple) -> np.ndarray:
        options = data.id.get_create_plist()
        for code, *_ in map(options.get_filter, range(options.get_nfilters())):
            require(
                h5py.h5z.filter_avail(code),
                f"'{name}' in {path} needs the HDF5 filter {code}. Try: pip install hdf5plugin.",
            )
        values = np.asarray(data[key[::-1] if matlab else key])
        return values.T if matlab else values

    return as_complex(StoredArray(path, name, shape, data.dtype, fetch))


def _is_plain(data: h5py.Dataset) -> bool:
    """Whether the file holds it in one piece, in a type that NumPy has."""
    return (
        data.size > 1
        and not data.dtype.hasobject
        and data.id.get_offset() is not None
        and not (data.chunks or data.external)
        and data.id.get_storage_size() == data.nbytes
        and data.id.get_type() == h5py.h5t.py_create(data.dtype)
    )
