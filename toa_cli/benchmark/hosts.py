"""toa inside a user's program, whose BLAS threads it does not choose."""

import time

import numpy as np
import pandas as pd
from loky import ProcessPoolExecutor
from threadpoolctl import threadpool_info

from toa_cli.api.fine import refine
from toa_cli.benchmark.workload import factory_trials, windows
from toa_cli.simulation.scenario import Scenario
from toa_cli.support.machine import ONE_THREAD, usable_cpus

_ROUNDS, _TRIALS = 7, 50
_PRODUCT = 256  # rows; enough for a BLAS to start its threads
_REST_SECONDS = 0.2  # in which one process's idle threads stop spinning, before the other's turn


def hosts() -> tuple[str, pd.DataFrame]:
    """Two programs take turns, after a round of warming up."""
    scenario = Scenario()
    work = windows(factory_trials(scenario), _TRIALS), scenario.signal.template()
    found = np.empty((_ROUNDS + 1, 2, 2))
    with _program(len(usable_cpus())) as threaded, _program(1) as single:
        for row in found:
            for column, program in enumerate((threaded, single)):
                time.sleep(_REST_SECONDS)
                row[column] = program.submit(_between_products, *work).result()
    many, one = 1e3 * found[1:, :, 0].T
    result = {
        "BLAS threads": "{:.0f} and {:.0f}".format(*found[-1, :, 1]),
        "A thread a core, ms": f"{np.median(many):.3f}",
        "One thread, ms": f"{np.median(one):.3f}",
        "Ratio": f"{np.median(many / one):.2f}x",
    }
    title = f"refine between a program's NumPy products; medians of {_ROUNDS} rounds."
    return title, pd.DataFrame([result])


def _program(threads: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, env=dict.fromkeys(ONE_THREAD, str(threads)))


def _between_products(batch: np.ndarray, template: np.ndarray) -> tuple[float, int]:
    """Mean seconds a call, as a median would hide calls that stall; and the BLAS's threads."""
    matrix, seconds = np.ones((_PRODUCT, _PRODUCT)), 0.0
    for window in batch:
        np.matmul(matrix, matrix)
        start = time.perf_counter()
        refine(window, template)
        seconds += time.perf_counter() - start
    return seconds / len(batch), _blas_threads()


def _blas_threads() -> int:
    pools = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    return max(pools, default=1)
