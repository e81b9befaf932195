"""What every kind of experiment provides, and what those that draw channels share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from toa_cli.channels.dataset import Dataset
from toa_cli.estimators.base import CoarseMethod, Estimate, FineMethod, Method, baseband
from toa_cli.experiments.data import Data
from toa_cli.experiments.identity import flatten
from toa_cli.experiments.settings import Condition, Settings
from toa_cli.runs.job import Cell, Job, Values
from toa_cli.runs.runner import Runner, Trials
from toa_cli.simulation.scenario import Scenario
from toa_cli.simulation.trials import Trial, TrialSource
from toa_cli.support.errors import InputError, require

Tables = dict[str, pd.DataFrame]  # by file name, without ".csv"
MAX_STORED = 20_000_000  # trials times cells
MAX_MIXED = 10_000_000  # samples in one trial: SNRs, SIRs, antennas and time


class Experiment(ABC):
    """The constructor checks everything, so that bad input is refused before any work starts."""

    tables: ClassVar[tuple[str, ...]]  # all that it may write

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.identity: dict[str, Any] = {}  # what decides its trials
        self.about: dict[str, Any] = {}
        self._opened: dict[Dataset, Data] = {}

    def depends_on(self, **values: Any) -> None:
        """Record settings that stored trials must share."""
        self.identity.update(flatten(values, ""))

    @abstractmethod
    def run(self, runner: Runner) -> Tables:
        """Compute the missing trials, and tabulate all."""

    @staticmethod
    def tabulate(stages: dict[str, Trials]) -> Tables:
        """Tables from stored trials alone."""
        return {}

    @staticmethod
    def results(cells: pd.DataFrame) -> pd.DataFrame:
        """Those cells of the main stage that hold a method's own result."""
        return cells

    def open_data(self, dataset: Dataset | None = None, key: str = "dataset") -> Data:
        """Load the run's data set, or another, and record it under that key."""
        dataset = dataset or self.settings.dataset
        if dataset not in self._opened:
            data = self._opened[dataset] = Data(replace(self.settings, dataset=dataset))
            self.about = self.about or data.about
        data = self._opened[dataset]
        self.depends_on(**{key: {"checksum": data.channels.checksum(), **dataset.stated}})
        return data

    def check_size(self, cells: int, trials: int) -> None:
        """Refuse more results than the tables can be made from in memory."""
        require(
            cells * trials <= MAX_STORED,
            f"{trials:,} trials of {cells:,} results each exceed the limit of {MAX_STORED:,} "
            "results a run. Lower trials, or split the sweep over several runs.",
        )

    def check_samples(self, captures: int, scenario: Scenario) -> None:
        """Refuse trials too large for a worker's memory."""
        samples = captures * scenario.array.antennas * scenario.samples
        require(
            samples <= MAX_MIXED,
            f"One trial would hold {samples:,} samples, and the limit is {MAX_MIXED:,}. Split "
            "snr_db or sir_db over several runs, or use fewer antennas.",
        )


@dataclass(frozen=True)
class TrialGrid:
    """The trials of one condition, at every SNR and SIR."""

    condition: Condition
    source: TrialSource
    snr_db: tuple[float, ...]
    sir_db: tuple[float, ...]
    partitions: list[int]  # one for each SNR

    def cells(self, method: str, variants: list[dict[str, int]], **more: float) -> list[Cell]:
        """Labels in the order SNR, SIR, variant."""
        named: Cell = {"condition": self.condition.name} if self.condition.name else {}
        return [
            {
                **named,
                "method": method,
                "rank": math.nan,
                **variant,
                "snr_db": snr,
                "sir_db": sir,
                **more,
            }
            for snr in self.snr_db
            for sir in self.sir_db
            for variant in variants
        ]

    def method_cells(self) -> list[Cell]:
        """Those of every method in turn."""
        methods = self.condition.methods.items()
        return [cell for name, method in methods for cell in self.cells(name, method.variants)]

    def only(self, methods: Collection[str]) -> "TrialGrid":
        """With those of its methods that are named."""
        kept = {name: method for name, method in self.condition.methods.items() if name in methods}
        return replace(self, condition=replace(self.condition, methods=kept))

    def bind_method(self, method: Any) -> list[Callable[[np.ndarray], Estimate]]:
        """A fine method, ready for each SNR."""
        return [method.bind(self.condition.setup, count) for count in self.partitions]


class ChannelExperiment(Experiment):
    """Runs methods on trials drawn from a channel set."""

    stage: ClassVar[type]  # the kind of method that it takes
    windowed: ClassVar[bool] = True  # its methods get the fine stage's window, not the capture
    replayable: ClassVar[bool] = False  # a trial is one draw of each sweep's `source`
    job: Job

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        conditions, partitions = self._conditions(), settings.partitions_by_snr()
        self.depends_on(seed=settings.seed, snr_db=settings.snr_db, sir_db=settings.sir_db)
        self.depends_on(partitions=partitions, conditions=[c.name for c in conditions if c.name])
        for condition in conditions:
            self._check(condition)
            prefix = f"{condition.name}." if condition.name else ""
            self.identity.update(flatten(condition.scenario, condition.name))
            self.depends_on(**{f"{prefix}methods": list(condition.methods)})
            self.identity.update(flatten(condition.methods, f"{prefix}methods"))
            if condition.partitions:
                self.identity[f"{prefix}partitions"] = condition.partitions
            if issubclass(self.stage, FineMethod) and baseband.Baseband.of(condition.setup):
                self.identity[f"{prefix}fine_stage.revision"] = baseband.REVISION
        self.sweeps = []
        for condition in conditions:
            try:
                source = self._data(condition).trials(condition.scenario)
            except InputError as error:
                where = f"In condition '{condition.name}': " if condition.name else ""
                raise InputError(f"{where}{error}") from error
            counts = condition.partitions or partitions
            self.sweeps.append(
                TrialGrid(condition, source, settings.snr_db, settings.sir_db, counts)
            )
        names = dict.fromkeys(data.about["dataset"] for data in self._opened.values())
        self.about = self.about | {"dataset": ", ".join(names)}

    def use(self, job: Job) -> None:
        """Adopt the job that `run` computes."""
        self.check_size(len(job.cells()), self.settings.trials)
        self.job = job

    def run(self, runner: Runner) -> Tables:
        runner.run("main", self.main_job(runner), self.settings.trials)
        return self.tabulate(runner.stages)

    def main_job(self, runner: Runner) -> Job:
        """The job of the main stage, after any stages that it rests on."""
        return self.job

    def seen(self, trial: Trial) -> slice:
        """The columns of the trial's capture that a method gets."""
        return trial.window if self.windowed else slice(0, trial.scenario.samples)

    def detectors(self, sweep: TrialGrid) -> dict[str, Method]:
        """The methods that score every lag of the sweep's captures."""
        return sweep.condition.methods if self.stage is CoarseMethod else {}

    def _data(self, condition: Condition) -> Data:
        key = f"{condition.name}.dataset" if condition.dataset else "dataset"
        return self.open_data(condition.dataset, key)

    def _conditions(self) -> list[Condition]:
        """Each with its methods set up for the array that its channel set brings, if any."""
        conditions = []
        stated: list[dict | None] = [*self.settings.conditions.values()] or [None]
        for condition, changes in zip(self.settings.all_conditions(), stated, strict=True):
            array = self._data(condition).array(condition.scenario.array)
            if array != condition.scenario.array:
                again = {condition.name: {**(changes or {}), "array": asdict(array)}}
                (condition,) = replace(self.settings, conditions=again).all_conditions()
            conditions.append(condition)
        return conditions

    def _check(self, condition: Condition) -> None:
        require(condition.methods, f"Condition '{condition.name}' skips every method.")
        word = "coarse" if self.stage is CoarseMethod else "fine"
        for name, method in condition.methods.items():
            require(
                isinstance(method, self.stage),
                f"{name} has no {word} stage, which this experiment needs. See toa list.",
            )
        self.check_samples(
            len(self.settings.snr_db) * len(self.settings.sir_db), condition.scenario
        )


def with_truth(values: Values, trial: Trial, start: int = 0) -> Values:
    """Each cell's values, with the link and the true delay from column `start` of the capture."""
    cells = len(next(iter(values.values())))
    truth = {"link": np.int32(trial.link), "true_delay": trial.toa - start}
    return values | {name: np.full(cells, value) for name, value in truth.items()}


def joined(parts: list[Values]) -> Values:
    """The cells of all parts in turn."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def summarise(trials: Trials, summary: Callable[..., dict]) -> pd.DataFrame:
    """One row a cell: its labels, then `summary(**that cell's values)`, then the trial count."""
    rows = [
        summary(**{name: values[:, index] for name, values in trials.values.items()})
        for index in trials.cells.index
    ]
    return trials.cells.join(pd.DataFrame(rows, index=trials.cells.index)).assign(
        trials=trials.size
    )
