"""A composed config as typed, checked settings."""

import logging
import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, get_type_hints

from toa_cli.channels.dataset import Dataset
from toa_cli.estimators.base import Method, Setup
from toa_cli.estimators.registry import build_method
from toa_cli.experiments.interference_keys import build_interference
from toa_cli.experiments.partitions import auto_partitions, stored_partitions
from toa_cli.experiments.signal_keys import build_signal, changed_keys
from toa_cli.experiments.statistics import OUTAGE_SAMPLES
from toa_cli.kernels.peak_search import check_partitions
from toa_cli.receiver.stream import check_false_alarm_rate
from toa_cli.simulation.scenario import Scenario
from toa_cli.simulation.trials import check_levels
from toa_cli.support.errors import InputError, require, unknown
from toa_cli.support.typed import build, convert

log = logging.getLogger(__name__)
MAX_TRIALS = 10_000_000
MAX_WORKERS = 256
_SCENARIO_PARTS = get_type_hints(Scenario)


@dataclass(frozen=True)
class Condition:
    """A scenario, with the methods set up for its array. The plain run's has no name."""

    name: str
    scenario: Scenario
    methods: dict[str, Method]
    dataset: Dataset | None = None  # if not the run's own
    partitions: list[int] | None = None  # J at each SNR, if not the run's own

    @property
    def setup(self) -> Setup:
        calibrated = self.scenario.impairments.calibration_snr_db is not None
        return Setup(self.scenario.signal.template(), self.scenario.array, calibrated=calibrated)


@dataclass(frozen=True)
class Settings:
    """The top-level keys of `configs/config.yaml`."""

    kind: str
    title: str
    plot: str | None
    published: bool
    trials: int
    seed: int
    snr_db: tuple[float, ...]
    sir_db: tuple[float, ...]
    rank: int | tuple[int, ...] | None
    partitions: int | str | tuple[int, ...]
    false_alarm_rate: float
    bounds: bool
    timed_trials: int
    pilot_trials: int
    dataset: Dataset
    signal: dict
    array: dict
    capture: dict
    interference: dict
    impairments: dict
    methods: dict
    conditions: dict
    out: Path | None
    overwrite: bool
    workers: int | None
    shard_size: int
    scheduler: str | None
    detector: tuple[str, ...] = ("whitened",)
    coarse_rank: int | tuple[int, ...] | None = None
    coarse_false_alarm_rate: float | None = None
    coarse_threshold: float | None = None
    outage_samples: float = OUTAGE_SAMPLES
    figure: dict = field(default_factory=dict)  # how results are drawn; no trial depends on it
    positioning: dict = field(default_factory=dict)  # the keys of kind=positioning
    time_transfer: dict = field(default_factory=dict)  # the keys of kind=time_transfer

    def __post_init__(self) -> None:
        for name, least, most in (
            ("trials", 1, MAX_TRIALS),
            ("timed_trials", 0, MAX_TRIALS),
            ("pilot_trials", 1, MAX_TRIALS),
            ("seed", 0, 2**63 - 1),
            ("shard_size", 1, 10_000),
            ("workers", 1, MAX_WORKERS),
        ):
            value = getattr(self, name)
            require(
                value is None or least <= value <= most,
                f"{name} must be from {least} to {most:,}, not {value}.",
            )
        for name in ("snr_db", "sir_db"):
            values = getattr(self, name)
            require(0 < len(values) <= 1000, f"{name} needs from 1 to 1,000 values.")
            require(len(set(values)) == len(values), f"{name} lists a value twice.")
        require(0 < self.outage_samples < math.inf, "outage_samples must be a positive number.")
        check_levels(self.snr_db, self.sir_db)
        check_false_alarm_rate(self.false_alarm_rate)
        require(self.methods, "The list of methods is empty. Try methods=[glrt].")

    def scenario(self, changes: dict | None = None) -> Scenario:
        """The configured scenario, with a condition's changes."""
        parts = {key: getattr(self, key) for key in _SCENARIO_PARTS}
        for key, change in (changes or {}).items():
            if key not in parts:
                raise unknown("key", key, [*parts, "dataset", "skip", "rank", "partitions"])
            if key == "signal":
                parts[key] = changed_keys(parts[key], change)
            else:
                parts[key] = parts[key] | convert(dict, change, key)
        signal = build_signal(parts.pop("signal"))
        interference = build_interference(parts.pop("interference"), signal.sample_rate_hz)
        built = {key: build(_SCENARIO_PARTS[key], values, key) for key, values in parts.items()}
        scenario = Scenario(signal, interference=interference, **built)
        if scenario.capture.delay_model == "analytic" and not signal.is_continuous:
            log.warning(
                "A template file has no values between its samples, so "
                "capture.delay_model=analytic gives the band-limited delay too."
            )
        return scenario

    def all_conditions(self) -> list[Condition]:
        """Each with methods that have been checked against it."""
        return [self._condition(str(k), v or {}) for k, v in self.conditions.items() or [("", {})]]

    def partitions_by_snr(self) -> list[int]:
        """J at each SNR."""
        if self.partitions == "auto":
            counts = [auto_partitions(snr) for snr in self.snr_db]
        elif isinstance(self.partitions, str):
            counts = [stored_partitions(Path(self.partitions), snr) for snr in self.snr_db]
        elif isinstance(self.partitions, int):
            counts = [self.partitions] * len(self.snr_db)
        else:
            counts = list(self.partitions)
        require(len(counts) == len(self.snr_db), "A list of partitions needs one for each SNR.")
        for count in counts:
            check_partitions(count)
        return counts

    def _condition(self, name: str, changes: Any) -> Condition:
        try:
            changes = dict(convert(dict, changes, "A condition"))
            skip = convert(tuple[str, ...], changes.pop("skip", []), "skip")
            dataset = self.dataset.changed(convert(dict, changes.pop("dataset", {}), "dataset"))
            rank, partitions = changes.pop("rank", self.rank), changes.pop("partitions", None)
            if partitions is not None:
                stated = convert(int | str | tuple[int, ...], partitions, "partitions")
                partitions = replace(self, partitions=stated).partitions_by_snr()
            scenario = self.scenario(changes)
            methods = {
                str(key): build_method(key, self._with_rank(entry, rank), scenario.array.antennas)
                for key, entry in self.methods.items()
                if key not in skip
            }
            condition = Condition(
                name, scenario, methods, None if dataset == self.dataset else dataset, partitions
            )
            for method in methods.values():
                method.check(condition.setup)
        except InputError as error:
            raise InputError(f"In condition '{name}': {error}" if name else str(error)) from error
        return condition

    def _with_rank(self, entry: Any, rank: Any) -> Any:
        """A method's entry with a condition's rank, unless the method has a rank of its own."""
        if not isinstance(entry, dict) or "rank" not in entry:
            return entry
        own = tuple(entry["rank"]) if isinstance(entry["rank"], list) else entry["rank"]
        return entry | {"rank": rank} if own == self.rank else entry
