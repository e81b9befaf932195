"""A job turns a trial's index into values. This is also the code that every worker runs."""

import json
import pickle
import uuid
from abc import ABC, abstractmethod
from collections.abc import Collection
from functools import lru_cache
from importlib.metadata import version

import numpy as np

from toa_cli.kernels.threads import one_blas_thread
from toa_cli.support.errors import RunError
from toa_cli.support.file_watch import files_read

# Raise this when a change alters every stored trial. One method has its own `revision`.
NUMERICS_VERSION = 2
FILES_READ = "files read"  # among a shard's values if it ran a user's code: `files_read`, as JSON

Values = dict[str, np.ndarray]
Cell = dict[str, str | int | float]


class Job(ABC):
    """Travels to the workers by pickle, and so compiles nothing until its first trial."""

    @abstractmethod
    def cells(self) -> list[Cell]:
        """The labels, such as method and SIR, of what a trial measures."""

    @abstractmethod
    def trial(self, index: int) -> Values:
        """Named arrays with one entry a cell, which depend on the index alone."""

    def only(self, methods: Collection[str]) -> "Job":
        """A job for the cells of these methods, in the same order. It may compute others too."""
        return self


def numerics() -> dict[str, str]:
    """Whatever decides a trial's values, beside its settings and its data."""
    return {"toa": str(NUMERICS_VERSION), "jax": version("jax"), "numpy": version("numpy")}


def check_numerics(worker: str, found: dict[str, str], wanted: dict[str, str]) -> None:
    """Refuse a worker whose trials would differ from this machine's."""
    if found != wanted:
        raise RunError(
            f"{worker} has the numerics {found}, and this run {wanted}. Install the same "
            "versions of toa, JAX and NumPy on every machine."
        )


def pack(job: Job) -> bytes:
    """The job as a worker gets it. No two are alike, so that a worker loads users' files anew."""
    return pickle.dumps((numerics(), pickle.dumps(job), uuid.uuid4()))


def run_shard(packed: bytes, start: int, stop: int) -> Values:
    """(trials, cells) arrays for a range of trials."""
    job = _unpack(packed)
    files_read()  # forgets the readers from before this shard
    with one_blas_thread():  # a Dask worker's threads are not ours to choose
        trials = [job.trial(index) for index in range(start, stop)]
    values = {name: np.stack([trial[name] for trial in trials]) for name in trials[0]}
    return values | ({FILES_READ: np.array(json.dumps(read))} if (read := files_read()) else {})


@lru_cache(maxsize=2)
def _unpack(packed: bytes) -> Job:
    wanted, job, _ = pickle.loads(packed)
    check_numerics("A worker", numerics(), wanted)
    try:
        return pickle.loads(job)
    except (AttributeError, ImportError) as error:
        raise RunError(
            f"A worker cannot load the job ({error}). Define your own method in a module that "
            "it can import, not in the script or notebook that starts the run."
        ) from error
