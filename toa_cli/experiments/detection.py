"""The coarse stage alone: does the score cross a threshold at the right lag first?"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from toa_cli.estimators.base import CoarseMethod
from toa_cli.experiments.base import ChannelExperiment, Tables, TrialGrid, joined, with_truth
from toa_cli.experiments.pairs import pairs_table
from toa_cli.experiments.settings import Settings
from toa_cli.experiments.statistics import TAILS, areas_under_roc
from toa_cli.runs.job import Cell, Job, Values
from toa_cli.runs.runner import Trials
from toa_cli.support.errors import require

MAX_LAG_VALUES = 10_000_000  # lags times antennas squared, and lags times samples
_ROC_RATES = np.concatenate([[0], np.geomspace(1e-3, 0.2, 13), np.linspace(0.3, 1, 8)])


@dataclass(frozen=True)
class DetectionJob(Job):
    """`early` is the highest score before the lags that count as correct, `hit` among them."""

    sweeps: list[TrialGrid]

    def cells(self) -> list[Cell]:
        return [cell for sweep in self.sweeps for cell in sweep.method_cells()]

    def only(self, methods: Collection[str]) -> Job:
        return replace(self, sweeps=[sweep.only(methods) for sweep in self.sweeps])

    @cached_property
    def _bound(self) -> list[list[Callable]]:
        conditions: list[Any] = [sweep.condition for sweep in self.sweeps]
        return [[m.bind_coarse(c.setup) for m in c.methods.values()] for c in conditions]

    def trial(self, index: int) -> Values:
        parts = []
        for sweep, methods in zip(self.sweeps, self._bound, strict=True):
            trial = sweep.source.draw(index)
            lag = int(trial.toa)
            by_snr = (trial.captures(snr, sweep.sir_db) for snr in sweep.snr_db)
            scores = [[method(captures) for method in methods] for captures in by_snr]
            for of_method in map(np.stack, zip(*scores, strict=True)):
                early = of_method[..., : lag - 1].max(-1).ravel()
                hit = of_method[..., lag - 1 : lag + 2].max(-1).ravel()
                parts.append(with_truth({"early": early, "hit": hit}, trial))
        return joined(parts)


class CoarseDetection(ChannelExperiment):
    tables = ("auc", "roc", "pairs")
    stage = CoarseMethod
    windowed, replayable = False, True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        for sweep in self.sweeps:
            scenario = sweep.condition.scenario
            lags = scenario.samples - scenario.signal.window + 1
            require(
                lags * max(scenario.array.antennas**2, scenario.samples) <= MAX_LAG_VALUES,
                f"{lags:,} lags times the larger of M^2 and the capture's length exceed the limit "
                f"of {MAX_LAG_VALUES:,}. Lower capture.lead_in or capture.tail.",
            )
        self.use(DetectionJob(self.sweeps))

    @staticmethod
    def tabulate(stages: dict[str, Trials]) -> Tables:
        cells, values = stages["main"]
        areas, resampled = areas_under_roc(values["early"], values["hit"])
        low, high = np.quantile(resampled, TAILS, axis=0)
        auc = cells.assign(auc=areas, ci_low=low, ci_high=high, trials=stages["main"].size)
        curves = [
            _roc(values["early"][:, i], values["hit"][:, i]).assign(cell=i) for i in cells.index
        ]
        roc = cells.join(pd.concat(curves).set_index("cell"))
        return {"auc": auc, "roc": roc} | pairs_table(cells, areas, resampled)


def _roc(early: np.ndarray, hit: np.ndarray) -> pd.DataFrame:
    """Exact points of the curve, spread over both rates."""
    early, peak = np.sort(early), np.sort(np.maximum(early, hit))
    picks = [
        np.quantile(v, r, method="lower") for v, r in ((early, 1 - _ROC_RATES), (peak, _ROC_RATES))
    ]
    thresholds = np.append(np.unique(picks)[::-1], -np.inf)
    return pd.DataFrame(
        {
            "threshold": thresholds,
            "false_alarm_rate": 1 - np.searchsorted(early, thresholds, "right") / len(early),
            "miss_rate": np.searchsorted(peak, thresholds, "right") / len(peak),
        }
    )
