"""Writing a file so that it is whole or absent, and replaces another only when asked to."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from toa_cli.support.errors import InputError

PARTIAL_SUFFIX = ".toa-partial"


@contextmanager
def output_file(path: Path, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path, which becomes `path` if the block finishes. Every writer uses this.

    Without `overwrite`, a file at `path` is an `InputError`, also one that appears meanwhile.
    """
    taken = InputError(
        f"{path} exists. Choose another name, or give --overwrite (in Python, overwrite=True)."
    )
    if not overwrite and os.path.lexists(path):
        raise taken
    partial = _partial(path)
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        if not overwrite:
            try:
                path.touch(exist_ok=False)  # of several writers, exactly one succeeds
            except FileExistsError:
                raise taken from None
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_output(path: Path, content: str | bytes, overwrite: bool = False) -> None:
    """Write bytes, or text as UTF-8, through `output_file`."""
    with output_file(path, overwrite) as partial:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)


def require_writable(path: Path) -> None:
    """Find out before a long computation whether `output_file` can write this file."""
    try:
        _partial(path).touch()
        _partial(path).unlink()
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror or error}). Choose another folder or name."
        ) from error


def _partial(path: Path) -> Path:
    return path.with_name(f".{path.name}.{threading.get_native_id()}{PARTIAL_SUFFIX}")
