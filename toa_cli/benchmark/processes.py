"""The parts of the benchmark that start processes. Each returns a title and a table."""

import re
import subprocess
import sys
import time
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from toa_cli.api.runs import Prepared
from toa_cli.benchmark.workload import peak_mb, time_in_turn
from toa_cli.config.compose import compose_config
from toa_cli.experiments.accuracy import AccuracyJob
from toa_cli.runs.job import Values, pack
from toa_cli.runs.local_engine import run_locally, stop_workers
from toa_cli.support.machine import pin, usable_cpus

_TRIALS, _SHARD, _ROUNDS = 750, 25, 3  # trials for each worker


@dataclass(frozen=True)
class _WatchedJob(AccuracyJob):
    def trial(self, index: int) -> Values:
        return super().trial(index) | {
            "mb": np.array([peak_mb() if index % _SHARD == 0 else np.nan])
        }


def workers() -> tuple[str, pd.DataFrame]:
    """Fig. 3's trials on one worker and on two."""
    fig3 = Prepared.of(compose_config(["experiment=fig3"])).drawing()
    packed = pack(_WatchedJob(**vars(fig3.job)))
    rounds = np.array([[_throughput(packed, count) for count in (1, 2)] for _ in range(_ROUNDS)])
    ratios = np.median(rounds[:, :, 1] / rounds[:, :1, 1], axis=0)
    rows = [
        {
            "Workers": index + 1,
            "Trials": f"{(index + 1) * _TRIALS:,}",
            "Start-up, s": f"{start_up:.1f}",
            "Then trials/s": round(rate),
            "Ratio": f"{ratios[index]:.2f}x",
            "Worker MB, first tenth": f"{early_mb:.0f}",
            "Worker MB, all": f"{all_mb:.0f}",
        }
        for index, (start_up, rate, early_mb, all_mb) in enumerate(np.median(rounds, axis=0))
    ]
    return f"Fig. 3 on one worker and on two; medians of {_ROUNDS} rounds.", pd.DataFrame(rows)


def _throughput(packed: bytes, count: int) -> tuple[float, float, float, float]:
    """Seconds to the first shard, trials a second once warm, and peak MB then and at the end."""
    ranges = [(start, start + _SHARD) for start in range(0, count * _TRIALS, _SHARD)]
    cpus, finished, memory = usable_cpus(), [], []
    stop_workers()
    pin(cpus[:count])  # a lone worker that wanders between cores would be a slower baseline
    began = time.perf_counter()
    for _, values in run_locally(packed, ranges, count):
        finished.append(time.perf_counter() - began)
        memory.append(values["mb"][0, 0])
    pin(cpus)
    warm = len(ranges) // 10
    rate = _SHARD * (len(ranges) - warm) / (finished[-1] - finished[warm - 1])
    return finished[0], rate, max(memory[:warm]), max(memory)


def startup() -> tuple[str, pd.DataFrame]:
    """The commands that must answer at once."""
    rows = []
    for word in ("--help", "list"):
        run = partial(subprocess.run, capture_output=True, text=True, check=True)
        seconds = time_in_turn(3, run=partial(run, [sys.executable, "-m", "toa_cli", word]))["run"]
        imports = run([sys.executable, "-X", "importtime", "-m", "toa_cli", word]).stderr
        uses_jax = "yes" if re.search(r"\| +jax$", imports, re.MULTILINE) else "no"
        rows.append(
            {
                "Command": f"toa {word}",
                "Seconds": f"{np.median(seconds):.2f}",
                "Imports JAX": uses_jax,
            }
        )
    return "Start-up.", pd.DataFrame(rows)
