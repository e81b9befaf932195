"""Running shards in spawned processes on this machine."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType

from toa_cli.runs.job import Values, run_shard
from toa_cli.support.errors import RunError
from toa_cli.support.machine import ONE_THREAD
from toa_cli.support.one_core import start_jax_on_one_core

log = logging.getLogger(__name__)
_ATTEMPTS = 3  # in a row, without one finished shard
_MAX_WINDOWS_WORKERS = 61  # a process pool can wait for no more there
_STARTING = threading.Lock()
_packed = b""  # in a worker: its job


class _Worker(SpawnProcess):
    """A spawned process that does not run the host's script again, so it needs no main guard."""

    def start(self) -> None:
        with _STARTING:
            script = sys.modules["__main__"]
            sys.modules["__main__"] = ModuleType("__main__")
            try:
                super().start()
            finally:
                sys.modules["__main__"] = script


class _Context(SpawnContext):
    Process = _Worker


def allowed_workers(wanted: int) -> int:
    """As many of those wanted as this system lets one pool have."""
    return min(wanted, _MAX_WINDOWS_WORKERS) if sys.platform == "win32" else wanted


def run_locally(
    packed: bytes, ranges: list[tuple[int, int]], workers: int
) -> Generator[tuple[tuple[int, int], Values], None, None]:
    """Yield each range with its values, in any order. Dead workers are replaced."""
    waiting, failures = dict.fromkeys(ranges), 0
    while waiting:
        try:
            with _pool(packed, allowed_workers(min(workers, len(waiting)))) as pool:
                futures = {pool.submit(_run, *shard): shard for shard in waiting}
                for future in as_completed(futures):
                    shard = futures.pop(future)
                    yield shard, future.result()
                    del waiting[shard]
                    failures = 0
        except BrokenProcessPool:
            failures += 1
            if failures == _ATTEMPTS:
                raise RunError(
                    "Workers keep dying, perhaps for lack of memory. Finished trials are kept: "
                    "run the same command again, with fewer workers."
                ) from None
            log.warning("A worker died; starting new ones.")


@contextmanager
def _pool(packed: bytes, workers: int) -> Iterator[ProcessPoolExecutor]:
    before = set(multiprocessing.active_children())
    unset = {name: value for name, value in ONE_THREAD.items() if name not in os.environ}
    os.environ.update(unset)
    pool = ProcessPoolExecutor(workers, _Context(), _start, (packed,))
    try:
        yield pool
    finally:
        # Workers hold nothing worth saving, and Ctrl-C must not wait for their shards.
        for child in set(multiprocessing.active_children()) - before:
            if isinstance(child, _Worker):
                child.kill()
        pool.shutdown(cancel_futures=True)
        for name in unset:
            del os.environ[name]


def _start(packed: bytes) -> None:
    global _packed
    _packed = packed
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_follow_parent, daemon=True).start()
    start_jax_on_one_core(int(multiprocessing.current_process().name.rpartition("-")[2]))


def _follow_parent() -> None:
    """Leave no orphans when the parent is killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run(start: int, stop: int) -> Values:
    return run_shard(_packed, start, stop)
