"""MAT and HDF5 files, whose C libraries run in a child process.

An array that lies in its file as plain bytes is read by this process, with no library.
"""

import itertools
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from toa_cli.support.containers.matlab_values import mat5_arrays
from toa_cli.support.containers.stored import Entry, StoredArray, reading
from toa_cli.support.errors import InputError, RunError
from toa_cli.support.isolation import contained

_tickets = itertools.count()
_open_files: dict[int, tuple[ExitStack, dict[str, Entry]]] = {}  # in the child


def guarded_arrays(path: Path, kind: str, stack: ExitStack) -> Iterator[Entry]:
    ticket = next(_tickets)
    entries = contained(_describe, path, kind, ticket)
    stack.callback(_release, path, ticket)
    yield from entries


def _release(path: Path, ticket: int) -> None:
    with suppress(InputError, RunError):  # a dead child holds nothing
        contained(_close, path, ticket)


def _fetch(path: Path, kind: str, ticket: int, name: str, key: tuple) -> np.ndarray:
    return contained(_read, path, kind, ticket, name, key)


def _entries(path: Path, kind: str, ticket: int) -> dict[str, Entry]:
    """Opens the file again if an earlier child died."""
    if ticket not in _open_files:
        with reading(path), ExitStack() as stack:
            if kind in ("mat4", "mat5"):
                found = mat5_arrays(path)
            else:
                from toa_cli.support.containers.hdf5 import hdf5_arrays

                found = hdf5_arrays(path, kind == "mat73", stack)
            entries = {entry.name: entry for entry in found}
            _open_files[ticket] = stack.pop_all(), entries
    return _open_files[ticket][1]


def _describe(path: Path, kind: str, ticket: int) -> list[Entry]:
    return [
        replace(entry, fetch=partial(_fetch, path, kind, ticket, name))
        if isinstance(entry, StoredArray) and not entry.plain
        else entry
        for name, entry in _entries(path, kind, ticket).items()
    ]


def _read(path: Path, kind: str, ticket: int, name: str, key: tuple) -> np.ndarray:
    array = _entries(path, kind, ticket)[name]
    assert isinstance(array, StoredArray)
    with reading(path):
        return np.asarray(array.fetch(key))


def _close(path: Path, ticket: int) -> None:
    if ticket in _open_files:
        with reading(path):
            _open_files.pop(ticket)[0].close()
