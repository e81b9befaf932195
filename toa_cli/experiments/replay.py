"""One stored trial, drawn again from its seed."""

import logging
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from toa_cli.estimators.base import Ranked, ScoreMethod
from toa_cli.experiments.base import ChannelExperiment, TrialGrid
from toa_cli.experiments.trial_table import trial_table
from toa_cli.kernels.peak_search import SEARCH_SAMPLES
from toa_cli.runs.runner import Trials
from toa_cli.support.errors import InputError, require, unknown
from toa_cli.support.typed import convert

log = logging.getLogger(__name__)
_POINT = ("condition", "snr_db", "sir_db")
_SCORED_DELAYS = np.linspace(0, SEARCH_SAMPLES, 401)
_SAME_SAMPLES = 1e-6


@dataclass(frozen=True)
class _StoredRunner:
    """Stands in for the runner of an experiment whose stages have all finished."""

    stages: dict[str, Trials]

    def run(self, stage: str, *_: Any) -> Trials:
        return self.stages[stage]


@dataclass(frozen=True, eq=False)
class Replay:
    """A trial at one point. Delays are in samples from the first column of `window`."""

    trial: int
    link: int
    condition: str
    snr_db: float
    sir_db: float
    true_delay: float
    window: np.ndarray = field(repr=False)  # (antennas, samples), just as the methods got it
    template: np.ndarray = field(repr=False)
    path_delays: np.ndarray = field(repr=False)  # earliest first
    path_gains: np.ndarray = field(repr=False)  # complex, on the window's scale; NaN if unknown
    _experiment: ChannelExperiment = field(repr=False)
    _sweep: TrialGrid = field(repr=False)
    _stages: dict[str, Trials] = field(repr=False)
    _cells: pd.DataFrame = field(repr=False)  # the main stage's, at this point

    @classmethod
    def of(
        cls, experiment: ChannelExperiment, stages: dict[str, Trials], index: int, point: dict
    ) -> "Replay":
        """Where `point` leaves the condition, the SNR or the SIR open, the first is taken."""
        count = stages["main"].size
        require(0 <= index < count, f"The trial must be from 0 to {count - 1:,}, not {index}.")
        cells = _at(experiment.results(stages["main"].cells), point)
        name, snr_db, sir_db = (cells.iloc[0].get(key, "") for key in _POINT)
        sweep = next(sweep for sweep in experiment.sweeps if sweep.condition.name == name)
        trial = sweep.source.draw(index)
        seen, order = experiment.seen(trial), np.argsort(trial.paths.delay, kind="stable")
        return cls(
            index,
            trial.link,
            name,
            float(snr_db),
            float(sir_db),
            trial.toa - seen.start,
            trial.captures(snr_db, (sir_db,), seen)[0],
            trial.scenario.signal.template(),
            trial.paths.delay[order] - seen.start,
            trial.paths.gain[order] * 10 ** (snr_db / 20),
            experiment,
            sweep,
            stages,
            cells,
        )

    @cached_property
    def answers(self) -> pd.DataFrame:
        """This point's rows of `Run.trials`, with each method's answer today as `replayed`."""
        values = {name: v[[self.trial]] for name, v in self._stages["main"].values.items()}
        stored = trial_table(Trials(self._cells, values), self.trial)
        runner: Any = _StoredRunner(self._stages)
        job = self._experiment.main_job(runner).only(set(stored.method))
        labels = [key for key in (*_POINT, "method", "rank") if key in stored]
        cells = self._experiment.results(pd.DataFrame(job.cells())).reset_index()
        again = {name: v[None] for name, v in job.trial(self.trial).items()}
        columns = cells.merge(stored[labels].drop_duplicates().astype(cells[labels].dtypes))
        replayed = trial_table(Trials(columns.set_index("index"), again))
        if "error" not in stored:  # a detector's result is its score at the burst
            return stored.assign(replayed=replayed.hit)
        same = np.isclose(replayed.error, stored.error, rtol=0, atol=_SAME_SAMPLES)
        if changed := ", ".join(stored.method[~same].unique()):
            log.warning("The answer of %s today is not the stored one.", changed)
        truth = {"link": self.link, "true_delay": self.true_delay}
        return stored.assign(
            **truth, delay=self.true_delay + stored.error, replayed=self.true_delay + replayed.error
        )

    @cached_property
    def scores(self) -> pd.DataFrame:
        """`score` against `delay`, for each method that has one. A detector's is at whole lags."""
        setup, curves = self._sweep.condition.setup, []
        detectors: dict[str, Any] = self._experiment.detectors(self._sweep)
        methods: dict[str, Any] = (
            detectors or self._sweep.only(set(self._cells.method)).condition.methods
        )
        for name, method in methods.items():
            for variant in method.variants if isinstance(method, Ranked) else [{}]:
                one: Any = replace(method, **variant) if variant else method
                if detectors:
                    score = one.bind_coarse(setup)(self.window[None])[0, 0]
                    delays = np.arange(len(score), dtype=float)
                elif isinstance(one, ScoreMethod) and self._experiment.windowed:
                    delays = _SCORED_DELAYS
                    score = one.bind_scores(setup)(self.window[None], delays[None])[0]
                else:
                    continue
                labels = {"method": name, "rank": variant.get("rank", np.nan)}
                curves.append(pd.DataFrame(labels | {"delay": delays, "score": score}))
        none = pd.DataFrame(columns=["method", "rank", "delay", "score"])
        return pd.concat(curves or [none], ignore_index=True)


def _at(cells: pd.DataFrame, point: dict[str, Any]) -> pd.DataFrame:
    keys = [key for key in (*_POINT, "method", "rank") if key in cells]
    for key, value in point.items():
        if key not in keys:
            raise unknown("key", key, keys)
        wanted = str(value) if key in ("condition", "method") else convert(float, value, key)
        if not (chosen := (cells[key] == wanted).fillna(False)).any():
            choices = ", ".join(map(str, cells[key].dropna().unique())) or "none"
            raise InputError(f"This run has no {key}={value}. It has {choices}.")
        cells = cells[chosen]
    for key in (key for key in _POINT if key in cells):
        cells = cells[cells[key] == cells[key].iloc[0]]
    return cells
