"""Running shards in worker processes on this machine, which later jobs use again."""

import atexit
import gc
import logging
import multiprocessing
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Generator
from concurrent.futures import as_completed
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory

from loky import BrokenProcessPool, get_reusable_executor

from toa_cli.runs.job import Values, run_shard
from toa_cli.support.errors import RunError
from toa_cli.support.machine import ONE_THREAD, SPARE_THE_GPU, pin, usable_cpus

log = logging.getLogger(__name__)
_ATTEMPTS = 3  # in a row, without one finished shard
_IDLE_SECONDS = 10  # after which a worker leaves
_POLL_SECONDS = 0.2


def run_locally(
    packed: bytes, ranges: list[tuple[int, int]], workers: int
) -> Generator[tuple[tuple[int, int], Values], None, None]:
    """Yield each range with its values, in any order. Dead workers are replaced."""
    waiting, failures = dict.fromkeys(ranges), 0
    with TemporaryDirectory(prefix="toa-") as folder:
        job = Path(folder, "job")  # so that it does not travel with every shard
        job.write_bytes(packed)
        while waiting:
            pool = get_reusable_executor(  # a new one, if any of these has changed
                min(workers, len(waiting)),
                timeout=_IDLE_SECONDS,
                initializer=_start,
                initargs=(os.getpid(), Path.cwd(), tuple(sys.path)),
                env=ONE_THREAD | SPARE_THE_GPU | os.environ,
            )
            try:
                futures = {pool.submit(_run, job, *shard): shard for shard in waiting}
                for future in as_completed(futures):
                    shard = futures.pop(future)
                    yield shard, future.result()
                    del waiting[shard]
                    failures = 0
            except BrokenProcessPool:
                failures += 1
                if failures == _ATTEMPTS:
                    raise RunError(
                        "Workers keep dying, perhaps for lack of memory. Finished trials are "
                        "kept: run the same command again, with fewer workers."
                    ) from None
                log.warning("A worker died; starting new ones.")
            except BaseException:  # such as Ctrl-C, which must not wait for the shards
                pool.shutdown(kill_workers=True)
                raise


def stop_workers() -> None:
    """End those that are waiting for a job, so that the next one starts afresh."""
    get_reusable_executor(1, kill_workers=True, reuse=False)


def _start(parent: int, *_: object) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_follow, args=[parent], daemon=True).start()
    # A worker's name ends in "-2", or in "-1:2" if toa itself runs in a child process.
    _start_jax_on_one_core(
        sum(map(int, re.findall(r"\d+", multiprocessing.current_process().name)))
    )
    # Collecting JAX's objects would slow loky's collection after each shard, and the exit.
    gc.freeze()
    atexit.register(os._exit, 0)


def _start_jax_on_one_core(number: int) -> None:
    """XLA sizes its thread pools by the affinity it starts with, and ignores the OMP variables.

    The calling thread does the computing and is then freed, so that two runs on one machine do
    not queue for the same core.
    """
    cpus = usable_cpus()
    pin([cpus[number % len(cpus)]])
    import jax

    jax.config.update("jax_cpu_enable_async_dispatch", False)
    jax.devices()
    pin(cpus)


def _follow(parent: int) -> None:
    """Leave no orphans when the parent is killed."""
    while sys.platform == "win32" or os.getppid() == parent:
        time.sleep(_POLL_SECONDS)
    os._exit(1)


def _run(job: Path, start: int, stop: int) -> Values:
    return run_shard(_packed(job), start, stop)


@lru_cache(maxsize=1)
def _packed(job: Path) -> bytes:
    return job.read_bytes()
