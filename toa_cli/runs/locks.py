"""Keeping two toa processes out of one folder, with or without the system's help."""

import errno
import logging
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLease, Timeout

from toa_cli.support.errors import InputError

log = logging.getLogger(__name__)

LOCK, LEASE = ".lock", ".lease"
LEASE_SECONDS = 20.0  # without a renewal, after which its holder counts as dead
_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder inside the block. A killed holder never blocks a later one."""
    lock = FileLock(folder / LOCK, timeout=0) if _has_locks(folder) else _lease(folder)
    try:
        held = lock.acquire()
    except Timeout:
        raise InputError(
            f"Another toa is using {folder}: it holds {lock.lock_file}. Wait for it, or set out=."
        ) from None
    with held:
        yield


def _has_locks(folder: Path) -> bool:
    """Asked directly, because versions of filelock take a refusal for contention, or fall back
    on a file that only its own host can clear.
    """
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            try:
                fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                return error.errno not in _UNSUPPORTED
    return True


def _lease(folder: Path) -> BaseFileLock:
    """A file that its holder keeps renewing. Others watch it, so clocks need not agree."""
    path, wait_s = folder / LEASE, 1.25 * LEASE_SECONDS
    if path.exists():
        log.info("This file system has no locks. Waiting up to %g s for %s to lapse.", wait_s, path)
    return SoftFileLease(
        path,
        timeout=wait_s,
        lease_duration=LEASE_SECONDS,
        on_compromise=lambda _: log.warning("Another toa took over %s during a pause.", folder),
    )
