"""A folder of compiled code that outlives the process. Whatever fails here costs only time.

JAX's own cache is a setting of the whole process, which may be the user's, and it keeps an entry
that a kill has cut short.
"""

import hashlib
import os
import platform
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from toa_cli.support.files import PARTIAL_SUFFIX, write_output
from toa_cli.support.machine import cpu_name

MAX_BYTES = 256 * 2**20
_SUFFIX = ".toa-code"
_DIGEST_BYTES = 32


def folder() -> Path | None:
    """Where entries go; None if that is switched off, or if another user could write there."""
    chosen = os.environ.get("TOA_CACHE", "")
    if chosen.lower() in ("off", "0", "false", "no"):
        return None
    try:
        path = (Path(chosen).expanduser() if chosen else _user_cache() / "toa") / "compiled"
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
    except (OSError, RuntimeError):  # RuntimeError means that there is no home folder
        return None
    # An entry is code, so anyone who can write one can act as this user.
    shared = hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022)
    return None if shared else path


def entry(*description: str) -> Path | None:
    """The file for the code with this description, compiled for this type of CPU."""
    place = folder()
    name = hashlib.sha256("\0".join((_cpu_type(), *description)).encode()).hexdigest()
    return place and place / f"{name}{_SUFFIX}"


def load(path: Path) -> bytes | None:
    """The entry's content, or None if it is missing or fails its checksum."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)
    digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    return content if hashlib.sha256(content).digest() == digest else None


def store(path: Path, content: bytes) -> None:
    """Write an entry, and drop those used longest ago until the rest fit in `MAX_BYTES`."""
    with suppress(OSError):
        write_output(path, hashlib.sha256(content).digest() + content, overwrite=True)
    files = []
    for pattern in (f"*{_SUFFIX}", f".*{_SUFFIX}.*{PARTIAL_SUFFIX}"):
        for file in path.parent.glob(pattern):
            with suppress(OSError):  # another process may have dropped it
                status = file.stat()
                files.append((status.st_mtime_ns, status.st_size, file))
    total = 0
    for _, size, file in sorted(files, reverse=True):
        total += size
        if total > MAX_BYTES:
            with suppress(OSError):
                file.unlink()


def _user_cache() -> Path:
    chosen = Path(os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME", ""))
    if chosen.is_absolute():
        return chosen
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


@cache
def _cpu_type() -> str:
    """The model and its instruction sets, as a cluster's nodes may share one home folder."""
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text("utf-8", errors="replace").splitlines():
            if line.startswith(("flags", "Features")):
                return f"{cpu_name()} {line}"
    return f"{cpu_name()} {platform.node()}"
