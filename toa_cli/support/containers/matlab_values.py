"""MATLAB's structs and cells, in the form that SciPy gives them, as plain arrays."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from toa_cli.support.containers.stored import NUMERIC, StoredArray, require_size

_OBJECTS = ("MatlabOpaque", "MatlabFunction")  # SciPy's classes


def mat5_arrays(path: Path) -> Iterator[StoredArray]:
    """A MAT v5 file, which MATLAB's -v6 and -v7 also write, or MAT v4."""
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file:
        with suppress(TypeError):  # a string, datetime or table has no shape to list
            for name, shape, _ in whosmat(file):
                require_size(path, name, math.prod(shape))
        variables = loadmat(file)
    for name, value in variables.items():
        if not name.startswith("__"):
            yield from in_memory(path, name, value)


def struct_of(fields: dict[str, Any], shape: tuple[int, ...] | None = None) -> np.ndarray:
    """One struct or, given a shape, a struct array whose fields are cell arrays of that shape."""
    records = np.empty(shape or (1, 1), [(name, object) for name in fields])
    for name, value in fields.items():
        records[name][... if shape else (0, 0)] = value
    return records


def in_memory(path: Path, name: str, value: Any) -> Iterator[StoredArray]:
    """Walk a MATLAB value down to its numeric arrays."""
    if not isinstance(value, np.ndarray) or type(value).__name__ in _OBJECTS:
        return
    if value.dtype.names:
        for field in value.dtype.names:
            inner = value[field].item() if value.size == 1 else value[field]
            yield from in_memory(path, f"{name}/{field}", inner)
    elif value.dtype.hasobject:
        yield from in_memory(path, name, _stack_cells(path, name, value))
    else:
        yield StoredArray(path, name, value.shape, value.dtype, value.__getitem__)


def _stack_cells(path: Path, name: str, cells: np.ndarray) -> np.ndarray | None:
    """Numeric cells as one NaN-padded array, one-element structs as a struct array."""
    filled = {
        index: cell for index, cell in np.ndenumerate(cells) if np.size(cell) and cell is not None
    }
    items = list(filled.values())
    if not items or not all(isinstance(item, np.ndarray) for item in items):
        return None
    if all(item.dtype.names and item.size == 1 for item in items):
        if any(type(item).__name__ == "MatlabOpaque" for item in items):
            return None
        fields = dict.fromkeys(field for item in items for field in item.dtype.names)
        records = np.empty(cells.shape, [(field, object) for field in fields])
        for index, cell in filled.items():
            for field in cell.dtype.names:
                records[field][index] = cell[field].item()
        return records
    if any(item.dtype.kind not in NUMERIC or item.ndim != items[0].ndim for item in items):
        return None
    shape = (*cells.shape, *np.max([item.shape for item in items], axis=0).tolist())
    require_size(path, name, math.prod(shape))
    stacked = np.full(shape, np.nan, np.result_type(float, *{item.dtype for item in items}))
    for index, cell in filled.items():
        stacked[(*index, *map(slice, cell.shape))] = cell
    return stacked
