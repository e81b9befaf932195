"""The least separation at which two equal paths give the score two peaks.

A pilot covers all separations with few trials. The main stage then spends its trials on a few
points across the transition that the pilot found. The scene is as wide as the fine stage's search:
2 samples, or 2 of those to which it decimates an oversampled waveform.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from toa_cli.estimators.base import ScoreMethod, Setup
from toa_cli.estimators.base.baseband import Baseband
from toa_cli.experiments.base import Experiment, Tables, summarise
from toa_cli.experiments.settings import Settings
from toa_cli.experiments.statistics import TAILS, rate_interval, resample_weights
from toa_cli.kernels.peak_search import SEARCH_SAMPLES
from toa_cli.runs.job import Cell, Job, Values
from toa_cli.runs.runner import Runner, Trials
from toa_cli.simulation.scenario import Scenario
from toa_cli.simulation.two_paths import TwoPaths, checked_receiver, unknown_to_the_template
from toa_cli.support.errors import InputError, require

log = logging.getLogger(__name__)
RATES = (0.9, 0.5, 0.1)
_PILOT_SEPARATIONS = np.geomspace(0.005, 1.9, 44)
_MAIN_POINTS = 3
_BEYOND = 1.04  # the main points reach this much past the pilot's 10 % and 90 % separations
_GRID_POINTS = 101
_WIDE = "wide-"  # starts the stages' names where the search is wider than 2 samples


@dataclass(frozen=True)
class ResolvabilityJob(Job):
    """`peaks` counts the score's maxima on a grid around both paths."""

    scenario: Scenario
    method: ScoreMethod
    seed: tuple[int, ...]
    separations: dict[float, np.ndarray]  # by SNR, in samples

    def cells(self) -> list[Cell]:
        symbol, step = 1 / self.scenario.signal.band.width, _step(self.scenario)
        wide = {"search_samples": SEARCH_SAMPLES * step} if step > 1 else {}
        return [
            {"snr_db": snr, "separation_samples": gap, "separation_symbols": gap / symbol, **wide}
            for snr, gaps in self.separations.items()
            for gap in gaps.tolist()
        ]

    @cached_property
    def _parts(self) -> tuple[TwoPaths, Callable, np.ndarray]:
        gaps = np.concatenate(list(self.separations.values()))
        levels = np.repeat(list(self.separations), [len(g) for g in self.separations.values()])
        # Steps of 0.01 samples over [0.5, 1.5], stretched or shrunk for extreme separations.
        seen = gaps / _step(self.scenario)
        half = np.clip(np.minimum(np.maximum(0.7 * seen, 0.5), 5 * seen), 0, SEARCH_SAMPLES / 2)
        grids = SEARCH_SAMPLES / 2 + np.outer(half, np.linspace(-1, 1, _GRID_POINTS))
        setup = Setup(self.scenario.signal.template(), self.scenario.array)
        baseband = Baseband.of(setup)
        if baseband is None or baseband.step == 1:
            return TwoPaths(self.scenario, gaps, levels), self.method.bind_scores(setup), grids
        decimated = self.method.bind_scores(baseband.setup(setup))

        def scores(windows: np.ndarray, delays: np.ndarray) -> np.ndarray:
            return decimated(np.roll(baseband.windows(windows), -1, axis=-1), delays)

        # A decimated sample late, so that the window holds the start of the earlier path.
        return TwoPaths(self.scenario, gaps, levels, 1 + baseband.step), scores, grids

    def trial(self, index: int) -> Values:
        scene, scores, grids = self._parts
        windows = scene.draw(np.random.default_rng([*self.seed, index]))
        # The pilot goes in batches of the main stage's size, so that both use one compiled kernel.
        size = min(_MAIN_POINTS * len(self.separations), len(windows))
        curves = np.empty(grids.shape)
        for start in (*range(0, len(windows) - size, size), len(windows) - size):
            batch = slice(start, start + size)
            curves[batch] = scores(windows[batch], grids[batch])
        rising = np.diff(curves) > 0
        return {"peaks": (rising[:, :-1] & ~rising[:, 1:]).sum(1).astype(np.int8)}


def _step(scenario: Scenario) -> float:
    """The scenario's samples for each one that the fine stage works on."""
    baseband = Baseband.of(Setup(scenario.signal.template(), scenario.array))
    return baseband.step if baseband else 1.0


class Resolvability(Experiment):
    tables = ("resolvability", "success")

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        require(
            settings.sir_db == (math.inf,) and not settings.conditions,
            "Resolvability has a two-path scene of its own, with no interferer and no conditions. "
            "Leave sir_db at inf, and sweep other settings with toa run -m.",
        )
        (condition,) = settings.all_conditions()
        method, *others = condition.methods.values()
        if others or not isinstance(method, ScoreMethod) or len(method.variants) > 1:
            raise InputError(
                "Resolvability takes one method that has a score, at one rank: glrt, "
                "glrt-literal, fdnc, whitened or music."
            )
        scenario, self.method = condition.scenario, method
        self.scenario = replace(scenario, signal=scenario.signal.bare())
        checked_receiver(self.scenario)
        if causes := unknown_to_the_template(self.scenario):
            log.warning(
                "The template knows nothing of %s. That can split one path's peak in two, which "
                "counts as a success, so the separations may come out too small.",
                " and ".join(causes),
            )
        self.check_size(_MAIN_POINTS * len(settings.snr_db), settings.trials)
        points = len(_PILOT_SEPARATIONS) * len(settings.snr_db)
        self.check_size(points, settings.pilot_trials)
        self.check_samples(points, self.scenario)
        self.depends_on(seed=settings.seed, snr_db=settings.snr_db, methods=condition.methods)
        self.depends_on(pilot_trials=settings.pilot_trials, **vars(self.scenario))

    def run(self, runner: Runner) -> Tables:
        def job(stage: int, separations: dict[float, np.ndarray]) -> Job:
            return ResolvabilityJob(
                self.scenario, self.method, (self.settings.seed, stage), separations
            )

        step = _step(self.scenario)
        scene = _WIDE if step > 1 else ""
        everywhere = dict.fromkeys(self.settings.snr_db, step * _PILOT_SEPARATIONS)
        pilot = runner.run(f"{scene}pilot", job(0, everywhere), self.settings.pilot_trials)
        rates = (pilot.values["peaks"] == 2).mean(0).reshape(len(everywhere), -1)
        near = {snr: step * _transition(row) for snr, row in zip(everywhere, rates, strict=True)}
        runner.run(f"{scene}main", job(1, near), self.settings.trials)
        return self.tabulate(runner.stages)

    @staticmethod
    def tabulate(stages: dict[str, Trials]) -> Tables:
        scene = _WIDE if f"{_WIDE}main" in stages else ""
        stages = {name: stages[scene + name] for name in ("pilot", "main")}

        def rate(peaks: np.ndarray) -> dict[str, float]:
            low, high = rate_interval(int((peaks == 2).sum()), len(peaks))
            return {"success_rate": (peaks == 2).mean(), "ci_low": low, "ci_high": high}

        curves = [summarise(stages[name], rate).assign(stage=name) for name in ("pilot", "main")]
        rows = [row for snr in curves[1].snr_db.unique() for row in _crossings(stages, snr)]
        return {"resolvability": pd.DataFrame(rows), "success": pd.concat(curves)}


def crossing(
    separations: np.ndarray, rates: np.ndarray, target: float, curved: bool = False
) -> float:
    """Where the rate first rises to the target, or NaN. The probit of the rate, against the log
    of the separation, is a line between neighbours, or if `curved` one polynomial through all.
    """
    reached = np.flatnonzero(rates >= target)
    if not len(reached) or reached[0] == 0:
        return math.nan
    pair = slice(reached[0] - 1, reached[0] + 1)
    used, logs = slice(None) if curved else pair, np.log(separations)
    probits = special.ndtri(np.clip(rates[used], 1e-3, 1 - 1e-3))
    between = np.linspace(logs[pair][0], logs[pair][1], 100)
    curve = np.polyval(np.polyfit(logs[used], probits, len(probits) - 1), between)
    return float(np.exp(np.interp(special.ndtri(target), np.maximum.accumulate(curve), between)))


def _transition(rates: np.ndarray) -> np.ndarray:
    """Separations that span the pilot's rise, as far as it gets."""
    best = _PILOT_SEPARATIONS[rates.argmax() if rates.any() else -1]
    low, high = (
        np.nan_to_num(crossing(_PILOT_SEPARATIONS, rates, r), nan=best) for r in (0.1, 0.9)
    )
    return np.geomspace(low / _BEYOND, min(high * _BEYOND, _PILOT_SEPARATIONS[-1]), _MAIN_POINTS)


def _crossings(stages: dict[str, Trials], snr: float) -> list[dict]:
    """One SNR's rows. Pilot points serve only outside the main stage's range."""
    gaps, successes = {}, {}
    for name, (cells, values) in stages.items():
        own = cells[cells.snr_db == snr]
        gaps[name] = own.separation_samples.to_numpy()
        successes[name] = (values["peaks"][:, own.index] == 2).astype(float)
        symbol = (own.separation_samples / own.separation_symbols).iloc[0]
    search = np.max(own.get("search_samples", SEARCH_SAMPLES))
    outside = (gaps["pilot"] < gaps["main"].min()) | (gaps["pilot"] > gaps["main"].max())
    pilot, main = successes["pilot"][:, outside], successes["main"]
    merged = np.concatenate([gaps["pilot"][outside], gaps["main"]])
    order = np.argsort(merged)

    def separations(pilot_weights: np.ndarray, weights: np.ndarray) -> list[float]:
        rates = np.concatenate([pilot_weights @ pilot / len(pilot), weights @ main / len(main)])
        rough = (crossing(merged[order], rates[order], rate) for rate in RATES)
        return [
            crossing(gaps["main"], rates[-main.shape[1] :], rate, curved=True)
            if gaps["main"][0] < gap < gaps["main"][-1]
            else gap
            for rate, gap in zip(RATES, rough, strict=True)
        ]

    found = separations(np.ones(len(pilot)), np.ones(len(main)))
    resampled = list(map(separations, resample_weights(len(pilot)), resample_weights(len(main))))
    intervals = np.quantile(
        np.nan_to_num(resampled, nan=np.inf), TAILS, axis=0, method="inverted_cdf"
    )
    rows = []
    for rate, gap, (low, high) in zip(RATES, found, intervals.T, strict=True):
        always = successes["pilot"][:, 0].mean() >= rate
        note = (
            ""
            if gap > 0
            else "already reached at the least separation"
            if always
            else "never reached"
        )
        if note:
            log.warning("At %g dB a success rate of %g %% is %s.", snr, 100 * rate, note)
        rows.append(
            {
                "snr_db": snr,
                "success_rate": rate,
                "separation_samples": gap,
                "separation_symbols": gap / symbol,
                "j_max": np.ceil(search / found[-1]),
                "ci_low": math.nan if note else low,
                "ci_high": math.nan if note else high,
                "trials": len(main),
                "note": note,
            }
        )
    return rows
