"""Detection and timing together on simulated captures: by the receiver of `toa estimate`, and by
the paper's own two stages.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from toa_cli.estimators.base import CoarseMethod, FineMethod, Method, Ranked
from toa_cli.experiments import paper_chain
from toa_cli.experiments.base import (
    ChannelExperiment,
    Tables,
    TrialGrid,
    joined,
    summarise,
    with_truth,
)
from toa_cli.experiments.first_arrivals import FirstArrivals
from toa_cli.experiments.paper_chain import PaperChain, PilotJob
from toa_cli.experiments.settings import Condition, Settings
from toa_cli.experiments.statistics import error_measures, outage_limit, rate_interval
from toa_cli.runs.job import Cell, Job, Values
from toa_cli.runs.runner import Runner, Trials
from toa_cli.support.errors import require, unknown

RECEIVER = "whitened"  # the value of `detector` that stands for toa's own receiver


class ReceiverChain(FirstArrivals):
    """toa's receiver for one condition, which here reads each capture to its end."""

    def run(self, captures: np.ndarray, snr_index: int) -> tuple[np.ndarray, np.ndarray]:
        """The bursts counted in each capture, and the first one's (methods, SIRs) delays."""
        receiver, timers = self._receiver, self._timers
        counts = np.zeros(len(captures), int)
        delays = np.full((len(timers[snr_index]), len(captures)), np.inf)
        for index, capture in enumerate(captures):
            blocks = receiver.scan([capture], timers[snr_index])
            if bursts := [burst for block in blocks for burst in block.bursts]:
                counts[index] = len(bursts)
                delays[:, index] = [arrival.delay for arrival in bursts[0].arrivals]
        return counts, delays


@dataclass(frozen=True)
class ConditionChains:
    """Every chain that runs on one condition's trials."""

    sweep: TrialGrid  # with one method for each of `labels`
    labels: list[tuple[str, dict[str, int]]]  # each method's name and rank
    receiver: ReceiverChain | None
    paper: PaperChain | None = None

    def cells(self) -> list[Cell]:
        """In the order detector, method, SNR, SIR."""
        unset = np.full((len(self.sweep.snr_db), len(self.sweep.sir_db)), math.nan)
        detectors = [(RECEIVER, math.nan, unset)] if self.receiver else []
        if self.paper:
            detectors += [
                (name, variant.get("rank", math.nan), self.paper.thresholds[name][..., index])
                for name, detector in self.paper.coarse.condition.methods.items()
                for index, variant in enumerate(detector.variants)
            ]
        return [
            cell | {"detector": detector, "coarse_rank": rank, "threshold": threshold}
            for detector, rank, thresholds in detectors
            for name, variant in self.labels
            for cell, threshold in zip(
                self.sweep.cells(name, [variant]), thresholds.ravel(), strict=True
            )
        ]

    def only(self, methods: Collection[str]) -> "ConditionChains":
        """With the named fine methods alone."""
        pairs = zip(self.sweep.condition.methods, self.labels, strict=True)
        labels = {key: label for key, label in pairs if label[0] in methods}
        sweep = self.sweep.only(labels)
        receiver = replace(self.receiver, sweep=sweep) if self.receiver else None
        paper = replace(self.paper, fine=sweep) if self.paper else None
        return ConditionChains(sweep, list(labels.values()), receiver, paper)

    def trial(self, index: int) -> Values:
        trial, by_snr = self.sweep.source.draw(index), []
        for snr_index, snr_db in enumerate(self.sweep.snr_db):
            captures, outcomes = trial.captures(snr_db, self.sweep.sir_db), []
            if self.receiver:
                counts, delays = self.receiver.run(captures, snr_index)
                outcomes.append(np.broadcast_arrays(delays - trial.toa, counts, math.nan))
            if self.paper:
                for lags, delays in zip(*self.paper.run(captures, snr_index), strict=True):
                    detected = lags != paper_chain.MISSED
                    early = detected & (lags < int(trial.toa) - 1)
                    outcomes.append(np.broadcast_arrays(delays - trial.toa, detected, early))
            by_snr.append(outcomes)
        # The axes are SNR, detector, outcome, method and SIR.
        error, bursts, early = np.array(by_snr, float).transpose(2, 1, 3, 0, 4).reshape(3, -1)
        values = {"error": error, "bursts": bursts.astype(np.int16), "early": early.astype("f4")}
        return with_truth(values, trial)


@dataclass(frozen=True)
class ChainJob(Job):
    """`error` is that of the first burst reported, and infinite if there is none. `early` is a
    false alarm as the paper defines it, and NaN for toa's receiver.
    """

    conditions: list[ConditionChains]
    outage_samples: float

    def cells(self) -> list[Cell]:
        limit = {"outage_samples": self.outage_samples}
        return [cell | limit for condition in self.conditions for cell in condition.cells()]

    def only(self, methods: Collection[str]) -> Job:
        conditions = (chains.only(methods) for chains in self.conditions)
        return replace(self, conditions=[chains for chains in conditions if chains.labels])

    def trial(self, index: int) -> Values:
        return joined([chains.trial(index) for chains in self.conditions])


class EndToEnd(ChannelExperiment):
    tables = ("chain",)
    stage = FineMethod
    windowed, replayable = False, True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        names = list(dict.fromkeys(settings.detector))
        require(names, "The list of detectors is empty. Try detector=whitened.")
        papers = [name for name in names if name in paper_chain.DETECTORS]
        pilots = [self._pilot(sweep, papers) for sweep in self.sweeps]
        coarse = {name for pilot in pilots for name in pilot.condition.methods}
        for name in names:
            if name not in (known := {RECEIVER, *paper_chain.DETECTORS, *coarse}):
                raise unknown("detector", name, known)
        self.depends_on(detector=names)
        self._conditions_run = [self._chains(sweep, RECEIVER in names) for sweep in self.sweeps]
        self._pilots = pilots if coarse else []
        if coarse:
            self._rule = paper_chain.ThresholdRule.of(settings, len(coarse))
            self.depends_on(coarse_rank=settings.coarse_rank, **vars(self._rule))
            self.depends_on(
                detectors={p.condition.name or "all": p.condition.methods for p in pilots}
            )
            self.check_size(len(PilotJob(self._pilots).cells()), settings.pilot_trials)
        self.use(self._job(np.zeros(len(PilotJob(self._pilots).cells()))))

    def main_job(self, runner: Runner) -> Job:
        if self._pilots:
            self.use(self._job(self._rule.thresholds(PilotJob(self._pilots), runner)))
        return self.job

    def detectors(self, sweep: TrialGrid) -> dict[str, Method]:
        pilots = (p for p in self._pilots if p.condition.name == sweep.condition.name)
        return {name: m for pilot in pilots for name, m in pilot.condition.methods.items()}

    def _pilot(self, sweep: TrialGrid, papers: list[str]) -> TrialGrid:
        """With the paper's detectors, the coarse-only methods, and those that `detector` names."""
        pilot = paper_chain.pilot_sweep(sweep, papers, self.settings.coarse_rank)
        others = set(self.settings.detector) - {RECEIVER, *papers}
        named = sweep.only(others).condition.methods.items()
        methods = pilot.condition.methods | {n: m for n, m in named if isinstance(m, CoarseMethod)}
        return replace(pilot, condition=replace(pilot.condition, methods=methods))

    def _check(self, condition: Condition) -> None:
        fine = _fine_methods(condition)
        require(fine, "The chain needs a method with a fine stage beside its detectors.")
        super()._check(replace(condition, methods=fine))

    def _chains(self, sweep: TrialGrid, with_receiver: bool) -> ConditionChains:
        labels, methods = [], dict[str, Method]()
        for name, method in _fine_methods(sweep.condition).items():
            require(
                isinstance(method, Ranked) or len(method.variants) == 1,
                f"The chain gives one answer, so {name} needs one order. For JADE without its "
                "oracle, use jade-mdl.",
            )
            for variant in method.variants:
                labels.append((name, variant))
                one_rank = replace(method, **variant) if isinstance(method, Ranked) else method
                methods[f"{name} {variant}"] = one_rank
        sweep = replace(sweep, condition=replace(sweep.condition, methods=methods))
        receiver: Any = ReceiverChain.for_run(self, sweep) if with_receiver else None
        return ConditionChains(sweep, labels, receiver)

    def _job(self, thresholds: np.ndarray) -> ChainJob:
        """With a threshold for each cell of the pilot trials."""
        conditions, start = list(self._conditions_run), 0
        for index, pilot in enumerate(self._pilots):
            by_detector = {}
            for name, detector in pilot.condition.methods.items():
                shape = len(pilot.snr_db), len(pilot.sir_db), len(detector.variants)
                by_detector[name] = thresholds[start : start + math.prod(shape)].reshape(shape)
                start += math.prod(shape)
            paper = PaperChain(conditions[index].sweep, pilot, by_detector) if by_detector else None
            conditions[index] = replace(conditions[index], paper=paper)
        return ChainJob(conditions, self.settings.outage_samples)

    @staticmethod
    def tabulate(stages: dict[str, Trials]) -> Tables:
        summary = partial(_summary, outage_limit(stages["main"].cells))
        return {"chain": summarise(stages["main"], summary)}


def _fine_methods(condition: Condition) -> dict[str, Method]:
    """The others serve as detectors."""
    return {name: m for name, m in condition.methods.items() if isinstance(m, FineMethod)}


def _summary(
    limit: float, error: np.ndarray, bursts: np.ndarray, early: np.ndarray | None = None, **_: Any
) -> dict[str, float]:
    """One cell's row. A run that was stored with toa's receiver alone may lack `early`."""
    size = np.abs(error)
    within = int((size <= 1).sum())
    least, most = rate_interval(within, len(size))
    return {
        "detected": (bursts > 0).mean(),
        "within_one_sample": within / len(size),
        "within_low": least,
        "within_high": most,
        **error_measures(error, limit),
        "extra_bursts": np.maximum(bursts - 1, 0).sum(),
    } | ({} if early is None else {"false_alarm_share": early.mean(dtype=float)})
