"""The latency of one fine estimate: NumPy window in, NumPy result out."""

import dataclasses
import gc
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from toa_cli.estimators.base import FineMethod
from toa_cli.experiments.base import ChannelExperiment, Tables, TrialGrid
from toa_cli.experiments.oracle import best_order, uses_oracle
from toa_cli.experiments.pairs import pairs_table
from toa_cli.experiments.settings import Settings
from toa_cli.experiments.statistics import TAILS, Resampled, resample_weights
from toa_cli.runs.job import Cell, Job, Values
from toa_cli.runs.runner import Runner, Trials
from toa_cli.support.machine import cpu_name


@dataclass(frozen=True)
class RuntimeJob(Job):
    """Each rank is timed alone, and JADE at the order that the oracle chose for that window."""

    sweeps: list[TrialGrid]

    def cells(self) -> list[Cell]:
        return [
            cell
            for sweep in self.sweeps
            for name, method in sweep.condition.methods.items()
            for variant in ([{}] if uses_oracle(method) else method.variants)
            for cell in sweep.cells(name, [variant])
        ]

    @cached_property
    def _bound(self) -> list[list[tuple[Any, list[list[Callable]]]]]:
        """By sweep and method: the oracle's call for each SNR, and each variant's."""
        return [
            [self._bind(sweep, method) for method in sweep.condition.methods.values()]
            for sweep in self.sweeps
        ]

    @staticmethod
    def _bind(sweep: TrialGrid, method: Any) -> tuple[Any, list[list[Callable]]]:
        singles = [sweep.bind_method(dataclasses.replace(method, **v)) for v in method.variants]
        window = sweep.source.draw(0).windows(sweep.snr_db[0], sweep.sir_db[:1])
        for calls in singles:
            for _ in range(3):  # compile and warm up
                calls[0](window)
        return sweep.bind_method(method) if uses_oracle(method) else None, singles

    def trial(self, index: int) -> Values:
        times = []
        for sweep, methods in zip(self.sweeps, self._bound, strict=True):
            trial = sweep.source.draw(index)
            windows = [trial.windows(snr, sweep.sir_db) for snr in sweep.snr_db]
            cases = [(level, window) for level, batch in enumerate(windows) for window in batch]
            for oracle, singles in methods:
                if oracle:
                    truth = trial.toa - trial.window_start
                    found = (call(batch) for call, batch in zip(oracle, windows, strict=True))
                    picks = [np.concatenate([best_order(estimate, truth) for estimate in found])]
                else:
                    picks = [np.full(len(cases), variant) for variant in range(len(singles))]
                for variants in picks:
                    singles[variants[0]][0](windows[0][:1])  # the last method has cooled the caches
                    times += [
                        _milliseconds(singles[variant][level], window[None])
                        for variant, (level, window) in zip(variants, cases, strict=True)
                    ]
        return {"ms": np.array(times)}


def _milliseconds(call: Callable, window: np.ndarray) -> float:
    gc.disable()
    try:
        start = time.perf_counter()
        call(window)
        return 1e3 * (time.perf_counter() - start)
    finally:
        gc.enable()


class Runtime(ChannelExperiment):
    tables = ("runtimes", "pairs")
    stage = FineMethod

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.depends_on(cpu=cpu_name())
        self.use(RuntimeJob(self.sweeps))

    def run(self, runner: Runner) -> Tables:
        runner.run("main", self.job, self.settings.trials, alone=True)
        return self.tabulate(runner.stages)

    @staticmethod
    def tabulate(stages: dict[str, Trials]) -> Tables:
        table, resampled = _timings(stages["main"])
        return {"runtimes": table} | pairs_table(table, table.mean_ms.to_numpy(), resampled)


def runtime_table(trials: Trials) -> pd.DataFrame:
    """Over trials and SIRs. The interval is the mean's."""
    return _timings(trials)[0]


def _timings(trials: Trials) -> tuple[pd.DataFrame, Resampled]:
    keys = [name for name in ("condition", "method", "rank", "snr_db") if name in trials.cells]
    rows, resampled = [], []
    for labels, cells in trials.cells.groupby(keys, sort=False, dropna=False):
        ms = trials.values["ms"][:, cells.index]
        means = [weights @ ms.mean(1) / len(ms) for weights in resample_weights(len(ms))]
        resampled.append(means)
        low, high = np.quantile(means, TAILS)
        rows.append(
            dict(zip(keys, labels, strict=True))
            | {"mean_ms": ms.mean(), "max_ms": ms.max(), "min_ms": ms.min(), "std_ms": ms.std()}
            | {"median_ms": np.median(ms), "p99_ms": np.quantile(ms, 0.99)}
            | {"ci_low": low, "ci_high": high, "calls": ms.size}
        )
    return pd.DataFrame(rows), np.transpose(resampled)
