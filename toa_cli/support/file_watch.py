"""Which files a user's code has read in this process, so that a change to one is noticed."""

import glob
import hashlib
import os
import re
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path

_LIBRARIES = {"site-packages", "dist-packages"}
_SYSTEM = (sysconfig.get_path("stdlib"), str(Path(__file__).parents[1]), "/proc", "/sys", "/dev")
_QUOTED_FILE_NAME = re.compile(r"""["']([^"'\n]*\.\w+)["']""")

_digests: dict[Path, str] = {}
_readers: dict[int, set[str]] = {}  # by thread
_watches: list[list[tuple]] = []


def file_digest(path: Path) -> str:
    """A hash of the file's contents, which is empty if there is no such file."""
    if not path.is_file():
        return ""
    status = path.stat()
    return _digest(path.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@cache
def _digest(path: Path, *_status: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def files_read() -> dict[str, dict[str, str]]:
    """The digests by path, for each reader that this thread has run since the last call.

    Readers may share modules, so each gets them all. Paths start from the current folder, so that
    a copy of a project is judged by its own files.
    """
    digests = {_relative(path): digest for path, digest in list(_digests.items())}
    return dict.fromkeys(_readers.pop(threading.get_ident(), ()), digests)


def _relative(path: Path) -> str:
    return os.path.relpath(path) if path.anchor == Path.cwd().anchor else str(path)


@contextmanager
def watching(reader: str) -> Iterator[None]:
    """Record the files that Python opens inside the block, apart from installed packages."""
    _listen()
    _readers.setdefault(threading.get_ident(), set()).add(reader)
    opened: list[tuple] = []
    _watches.append(opened)
    try:
        yield
    finally:
        _watches[:] = [watch for watch in _watches if watch is not opened]
        for name, _, flags in opened:
            path = Path(os.fsdecode(name)).absolute()
            if flags & (os.O_WRONLY | os.O_APPEND | os.O_TRUNC):
                _digests.pop(path, None)  # a log, not an input
            else:
                record(path)


@cache
def _listen() -> None:
    def hear(event: str, arguments: tuple) -> None:
        if event == "open" and not isinstance(arguments[0], int):
            for opened in _watches:
                opened.append(arguments)

    sys.addaudithook(hear)


def record(path: Path) -> None:
    """Count a file as read. A module brings the files that it names."""
    if path.parent.name == "__pycache__" and path.suffix == ".pyc":
        path = Path(source_from_cache(str(path)))
    path = path.absolute()
    if _LIBRARIES & set(path.parts) or any(map(path.is_relative_to, _SYSTEM)):
        return
    with suppress(OSError):
        if _digests.get(path) != (digest := file_digest(path)):
            _digests[path] = digest
            if path.suffix == ".py":
                record_named(path.read_text("utf-8", "replace"), path.parent)


def record_named(source: str, folder: Path) -> None:
    """Count the files that code names in quotes, since a compiled library such as HDF5 opens them
    unseen. The fields of an f-string, and what precedes a bare suffix, stand for any text.
    """
    for name in _QUOTED_FILE_NAME.findall(source):
        pattern = re.sub(r"\{.*?\}|^(?=\.\w+$)", "*", glob.escape(name))
        for root in (folder, Path()):
            for found in glob.glob(pattern, root_dir=root):  # noqa: PTH207, it may be absolute
                record(root / found)


def forget_modules() -> None:
    """Have the modules that were read imported anew, as they may have changed since."""
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__") or ""
        if name != "__main__" and str(file).endswith(".py") and Path(file).absolute() in _digests:
            del sys.modules[name]
