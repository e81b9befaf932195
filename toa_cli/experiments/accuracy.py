"""The fine stage alone, on the window that a correct coarse stage would give."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.constants import c as light_speed

from toa_cli.estimators.base import Estimate, FineMethod, Status
from toa_cli.estimators.base.result import FALLBACKS
from toa_cli.experiments.base import (
    ChannelExperiment,
    Tables,
    TrialGrid,
    joined,
    summarise,
    with_truth,
)
from toa_cli.experiments.blind import blind_table
from toa_cli.experiments.oracle import best_order, uses_oracle
from toa_cli.experiments.pairs import pairs_table
from toa_cli.experiments.runtime import RuntimeJob, runtime_table
from toa_cli.experiments.settings import Settings
from toa_cli.experiments.statistics import (
    empirical_cdf,
    error_measures,
    gaussian_error_quantile,
    outage_limit,
    resampled_medians,
)
from toa_cli.model.array import unit_vectors
from toa_cli.model.bounds import first_path_bounds, ziv_zakai_bound
from toa_cli.runs.job import Cell, Job, Values
from toa_cli.runs.runner import Runner, Trials
from toa_cli.signals.delay import linear_delay
from toa_cli.simulation.trials import Trial

BOUNDS = ("crb-known-array", "crb-unknown-array", "ziv-zakai")
_PRIOR_SAMPLES = 1.0  # the truth is uniform over the middle sample of the two that are searched
_CDF_POINTS = 20_000  # in all curves together, and from 25 to 500 in each


@dataclass(frozen=True)
class AccuracyJob(Job):
    """`error` is the estimate minus the truth. A bound's cell holds a `std_error` alone."""

    sweeps: list[TrialGrid]
    bounds: bool
    outage_samples: float

    def cells(self) -> list[Cell]:
        cells = []
        for sweep in self.sweeps:
            sample_cm = 100 * light_speed / sweep.condition.scenario.signal.sample_rate_hz
            for name, method in sweep.condition.methods.items():
                # The oracle's choice comes first, then each fixed order.
                variants = [{}, *method.variants] if uses_oracle(method) else method.variants
                oracle = float(uses_oracle(method))
                cells += sweep.cells(name, variants, sample_cm=sample_cm, oracle=oracle)
            for name in BOUNDS * self.bounds:
                cells += sweep.cells(name, [{}], sample_cm=sample_cm, oracle=0.0)
        return [cell | {"outage_samples": self.outage_samples} for cell in cells]

    def only(self, methods: Collection[str]) -> Job:
        sweeps = [sweep.only(methods) for sweep in self.sweeps]
        return replace(self, sweeps=sweeps, bounds=any(name in methods for name in BOUNDS))

    @cached_property
    def _bound(self) -> list[dict[str, list[Callable]]]:
        return [
            {name: sweep.bind_method(method) for name, method in sweep.condition.methods.items()}
            for sweep in self.sweeps
        ]

    def trial(self, index: int) -> Values:
        parts = []
        for sweep, bound in zip(self.sweeps, self._bound, strict=True):
            trial = sweep.source.draw(index)
            windows = [trial.windows(snr, sweep.sir_db) for snr in sweep.snr_db]
            found = [
                _fields(estimate(batch), trial, uses_oracle(method))
                for name, method in sweep.condition.methods.items()
                for estimate, batch in zip(bound[name], windows, strict=True)
            ]
            if found:
                parts.append(_judge(np.hstack(found), trial))
            if self.bounds:
                deviations = np.array(list(_bounds(trial, sweep))).T.ravel()
                parts.append(_values(trial, np.nan, Status.OK, deviations, np.nan))
        return joined(parts)


def _fields(found: Estimate, trial: Trial, oracle: bool) -> np.ndarray:
    """(fields, cells). An oracle's choice comes before the orders that it chose from."""
    fields = np.array(found, float)
    if oracle:
        best = best_order(found, trial.toa - trial.window_start)
        fields = np.dstack([fields[:, np.arange(len(best)), best], fields])
    return fields.reshape(len(found), -1)


def _judge(fields: np.ndarray, trial: Trial) -> Values:
    truth, first = trial.toa - trial.window_start, trial.paths.delay.argmin()
    delay, status, std_error, azimuth, elevation = fields
    towards = unit_vectors(trial.paths.azimuth[first], trial.paths.elevation[first])
    angle = np.degrees(np.arccos(np.clip(towards @ unit_vectors(azimuth, elevation), -1, 1)))
    return _values(trial, delay - truth, status, std_error, angle)


def _values(trial: Trial, *fields: Any) -> Values:
    error, status, std_error, direction = np.broadcast_arrays(*fields)
    values = {
        "error": error,
        "status": status.astype(np.int8),
        "std_error": std_error.astype(np.float32),
        "direction_error_deg": direction.astype(np.float32),
    }
    return with_truth(values, trial, trial.window_start)


def _bounds(trial: Trial, sweep: TrialGrid) -> Iterator[tuple[float, float, float]]:
    template, array = trial.scenario.signal.template(), trial.scenario.array
    delays = np.minimum(trial.paths.delay - trial.window_start, 2 * len(template))
    pulses = linear_delay(template, delays), linear_delay(template, delays, derivative=1)
    interference = trial.interference[:, trial.window]
    spatial = interference @ interference.conj().T / len(template)
    for snr in sweep.snr_db:
        for sir in sweep.sir_db:
            covariance = 10 ** (-sir / 10) * spatial + 10 ** (-snr / 10) * np.eye(array.antennas)
            crb = first_path_bounds(trial.paths, trial.signatures, pulses, array, covariance)
            yield *crb, ziv_zakai_bound(trial.signal, covariance, _PRIOR_SAMPLES)


class Accuracy(ChannelExperiment):
    tables = ("errors", "cdf", "orders", "bounds", "runtimes", "pairs", "blind")
    stage = FineMethod
    replayable = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.depends_on(bounds=settings.bounds)
        self.use(AccuracyJob(self.sweeps, settings.bounds, settings.outage_samples))

    def run(self, runner: Runner) -> Tables:
        if timed := min(self.settings.timed_trials, self.settings.trials):
            runner.run("timing", RuntimeJob(self.sweeps), timed, alone=True)
        return super().run(runner)

    @staticmethod
    def results(cells: pd.DataFrame) -> pd.DataFrame:
        own = cells[~cells.method.isin(BOUNDS) & ~_is_fixed_order(cells)]
        return own.drop(columns="order", errors="ignore")

    @staticmethod
    def tabulate(stages: dict[str, Trials]) -> Tables:
        cells, values = stages["main"]
        is_bound, fixed_order = cells.method.isin(BOUNDS), _is_fixed_order(cells)
        main, limit = Accuracy.results(cells), outage_limit(cells)
        tables = {}
        for name, chosen, summary in (
            ("errors", main, partial(_errors, limit)),
            ("orders", cells[fixed_order].assign(oracle=0), partial(_errors, limit)),
            ("bounds", cells[is_bound], partial(_bound_errors, limit)),
        ):
            if len(chosen):
                table = summarise(Trials(chosen, values), summary).drop(
                    columns="outage_samples", errors="ignore"
                )
                if name == "bounds":  # Ziv and Zakai bound the mean square alone
                    table.loc[table.method == "ziv-zakai", ["median", "mean", "p90", "outage"]] = (
                        np.nan
                    )
                table["outage_samples"] = limit
                table["median_cm"] = table["median"] * table.pop("sample_cm")
                tables[name] = table.assign(oracle=table.pop("oracle").astype(int))
        points = np.clip(_CDF_POINTS // len(main), 25, 500)
        curves = [
            empirical_cdf(np.abs(values["error"][:, i]), points, "error").assign(cell=i)
            for i in main.index
        ]
        labels = main.drop(columns=["sample_cm", "oracle", "outage_samples"], errors="ignore")
        tables["cdf"] = labels.join(pd.concat(curves).set_index("cell"))
        if "timing" in stages:
            tables["runtimes"] = runtime_table(stages["timing"])
        tables["blind"] = blind_table(cells[fixed_order], cells.sample_cm)
        sizes = np.abs(values["error"][:, ~is_bound])
        return tables | pairs_table(cells[~is_bound], np.median(sizes, 0), resampled_medians(sizes))


def _is_fixed_order(cells: pd.DataFrame) -> pd.Series:
    """Whether each cell is one of the orders among which an oracle chooses."""
    return (cells.oracle == 1) & (cells["order"].notna() if "order" in cells else False)


def _errors(
    limit: float,
    error: np.ndarray,
    status: np.ndarray,
    std_error: np.ndarray,
    direction_error_deg: np.ndarray,
    **_: np.ndarray,
) -> dict[str, float]:
    """`ok_share` is of all trials. `coverage_ok` is the share of the `ok` trials whose error is
    within two standard errors, and `within_2_std_errors` that of all trials that state one.
    """
    size, stated, ok = np.abs(error), np.isfinite(std_error), status == Status.OK
    covered = size <= 2 * std_error
    directions = direction_error_deg[np.isfinite(direction_error_deg)]
    return error_measures(error, limit) | {
        "no_peak": np.isin(status, (Status.NO_PEAK, Status.NO_SIGNAL)).sum(),
        "fallback": np.isin(status, FALLBACKS).sum(),
        "within_2_std_errors": covered[stated].mean() if stated.any() else np.nan,
        "median_direction_deg": float(np.median(directions)) if len(directions) else np.nan,
        "ok_share": ok.mean(),
        "coverage_ok": covered[ok].mean() if (stated & ok).any() else np.nan,
    }


def _bound_errors(limit: float, std_error: np.ndarray, **_: np.ndarray) -> dict[str, float]:
    """What an unbiased estimator that met the bound in every trial would show."""
    deviations = std_error.astype(float)
    if np.isnan(deviations).any():  # channels without directions have no known-array bound
        return dict.fromkeys(("median", "mean", "p90", "rmse", "outage", "median_std"), np.nan)
    return {
        "median": gaussian_error_quantile(deviations, 0.5),
        "mean": np.sqrt(2 / np.pi) * deviations.mean(),
        "p90": gaussian_error_quantile(deviations, 0.9),
        "rmse": np.sqrt(np.mean(deviations**2)),
        "outage": special.erfc(limit / deviations / np.sqrt(2)).mean(),
        "median_std": float(np.median(deviations)),
    }
