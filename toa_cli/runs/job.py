"""A job turns a trial's index into values. This is also the code that every worker runs."""

import pickle
from abc import ABC, abstractmethod
from functools import lru_cache
from importlib.metadata import version

import numpy as np

from toa_cli.kernels.threads import one_blas_thread
from toa_cli.support.errors import RunError

# Raise this when a change alters every stored trial. One method has its own `revision`.
NUMERICS_VERSION = 1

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
    """The job as a worker gets it."""
    return pickle.dumps((numerics(), pickle.dumps(job)))


def run_shard(packed: bytes, start: int, stop: int) -> Values:
    """(trials, cells) arrays for a range of trials."""
    job = _unpack(packed)
    with one_blas_thread():  # a Dask worker's threads are not ours to choose
        trials = [job.trial(index) for index in range(start, stop)]
    return {name: np.stack([trial[name] for trial in trials]) for name in trials[0]}


@lru_cache(maxsize=2)
def _unpack(packed: bytes) -> Job:
    wanted, job = pickle.loads(packed)
    check_numerics("A worker", numerics(), wanted)
    try:
        return pickle.loads(job)
    except (AttributeError, ImportError) as error:
        raise RunError(
            f"A worker cannot load the job ({error}). Define your own method in a module that "
            "it can import, not in the script or notebook that starts the run."
        ) from error
