"""Named numeric arrays in MAT, Octave text, HDF5, NPZ and NPY files. Nothing is unpickled.

    with open_arrays(path) as arrays:
        block = arrays["capture/iq"][:, 1000:2000]

MAT v4, v5 and Octave files are read at once and the others a slice at a time, a large NPZ array
from a temporary copy. MATLAB arrays have the shape that MATLAB shows. Groups, structs and HDF5's
scalar attributes give names like "a/b". A cell array, or a field of a struct array, is one
array: the cells' axes, then the contents', padded with NaN. Threads may read at once.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from toa_cli.support.containers.guarded import guarded_arrays
from toa_cli.support.containers.npy import npy_arrays, npz_arrays
from toa_cli.support.containers.octave import is_octave_text, octave_arrays
from toa_cli.support.containers.stored import NUMERIC, StoredArray, reading
from toa_cli.support.errors import InputError, require, unknown

Arrays = dict[str, StoredArray]
NOT_READ = (
    "Text, pickled Python objects, MATLAB objects such as tables, links to other files, and "
    "records other than real and imaginary pairs are never read."
)
_STARTS = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    b"MATLAB 7.3": "mat73",
    b"MATLAB 5": "mat5",
    b"Octave-1-": "octave-binary",
}
# Five integers (type, rows, columns, complex or not, the name's length), then the name.
_MAT4 = re.compile(
    rb"(?:[\0-\x34]\0{3}.{8}[\0\1]\0{3}[\2-\x40]\0{3}|\0\0[\3\4].{9}\0{3}[\0\1]\0{3}[\2-\x40])"
    rb"[A-Za-z]\w*\0",
    re.DOTALL,
)


def container_kind(path: Path) -> str | None:
    """Judged by content: "npy", "npz", "mat4", "mat5", "mat73", "hdf5", "octave-text",
    "octave-binary", or None.
    """
    if not path.is_file():
        return None
    with reading(path), path.open("rb") as file:
        head = file.read(128)
        if kind := next((kind for start, kind in _STARTS.items() if head.startswith(start)), None):
            return kind
        if head[124:] in (b"\0\1IM", b"\1\0MI"):
            return "mat5"
        if _MAT4.match(head):
            return "mat4"
        if is_octave_text(head):
            return "octave-text"
        return "hdf5" if _is_hdf5(file, path.stat().st_size) else None


@contextmanager
def open_arrays(path: Path) -> Iterator[Arrays]:
    """The file's numeric arrays by name, valid inside the block. An NPY's one name is "data"."""
    require(path.exists(), f"{path}: no such file.")
    kind = container_kind(path)
    if kind is None:
        raise InputError(f"{path} is not a MAT, HDF5, NPZ or NPY file.")
    require(
        kind != "octave-binary", f"{path} is in Octave's binary format. Save it with `save -v7`."
    )
    with ExitStack() as stack:
        with reading(path), warnings.catch_warnings(action="ignore"):
            if kind == "npy":
                found = npy_arrays(path)
            elif kind == "npz":
                found = npz_arrays(path, stack)
            elif kind == "octave-text":
                found = octave_arrays(path)
            else:
                found = guarded_arrays(path, kind, stack)
            arrays = {array.name: array for array in found if array.dtype.kind in NUMERIC}
        require(arrays, f"{path} holds no numeric array. {NOT_READ}")
        yield arrays


def named_array(arrays: dict[str, StoredArray], name: str) -> StoredArray:
    """The array that a user names as "a/b", "/a/b" or, as in MATLAB, "a.b".

    Letter case counts only where it tells two arrays apart.
    """
    spellings = (name, name.strip("/").replace(".", "/"))
    for spelling in spellings:
        alike = [key for key in arrays if key.lower() == spelling.lower()]
        if spelling in alike or len(alike) == 1:
            return arrays[spelling if spelling in alike else alike[0]]
    raise InputError(f"{unknown('variable', name, arrays)} {NOT_READ}")


def _is_hdf5(file: BinaryIO, size: int) -> bool:
    """The signature stands at byte 0, or after a user block of 512, 1024, 2048, ... bytes."""
    for offset in (0, *(2**power for power in range(9, size.bit_length()))):
        file.seek(offset)
        if file.read(8) == b"\x89HDF\r\n\x1a\n":
            return True
    return False
