"""Running shards on a Dask cluster. The job travels with them, so workers need no files.

What is sent is a nested function, which travels as code and imports toa only when it runs. One
sent by name would need toa on the scheduler, and would stall a worker without it in silence.
"""

import logging
import os
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from toa_cli.runs.job import Values, check_numerics, numerics
from toa_cli.support.errors import InputError, RunError, import_extra, require
from toa_cli.support.machine import SPARE_THE_GPU

log = logging.getLogger(__name__)
_CONNECT_SECONDS = 10


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client of the scheduler at this address."""
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from error
    with client:
        _check_workers(client)
        yield client


def _check_workers(client: Any) -> None:
    def versions() -> dict:
        os.environ.update(SPARE_THE_GPU | dict(os.environ))
        from toa_cli.runs.job import numerics

        return numerics()

    for worker, found in client.run(versions, on_error="return").items():
        if isinstance(found, OSError):  # it has just left
            continue
        require(
            not isinstance(found, BaseException),
            f"The Dask worker {worker} cannot import toa ({found}). Install the same versions of "
            "Python, toa, JAX and NumPy on every worker.",
        )
        check_numerics(f"The Dask worker {worker}", found, numerics())


def run_on_dask(
    client: Any, packed: bytes, ranges: list[tuple[int, int]]
) -> Generator[tuple[tuple[int, int], Values], None, None]:
    """Yield each range with its values, in any order. Dask reruns a dead worker's shards."""
    distributed = import_extra("distributed", "cluster")

    def run_shard(job: bytes, start: int, stop: int) -> dict:
        os.environ.update(SPARE_THE_GPU | dict(os.environ))
        from toa_cli.runs.job import run_shard

        return run_shard(job, start, stop)

    if not client.nthreads():
        log.warning("The scheduler has no workers yet; waiting for them.")
    try:
        # A task, not scattered data, so that the scheduler can send it again to new workers.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            job = client.submit(bytes, packed, pure=False)
        shards = {client.submit(run_shard, job, *shard, pure=False): shard for shard in ranges}
        for future in distributed.as_completed(shards, loop=client.loop):
            yield shards.pop(future), future.result()
            future.release()
    except (distributed.KilledWorker, CancelledError, OSError, ImportError) as error:
        raise RunError(
            f"The cluster failed ({type(error).__name__}: {error}). Check that it is up and that "
            "its workers have toa. Finished trials are kept: run the same command again."
        ) from error
