"""The paper's algorithm from end to end: the first lag whose coarse score exceeds a threshold,
then the fine stage on the window that starts one sample before that lag.

The paper does not say how to set the threshold. One from noise alone would fire on the burst's own
sidelobes, and a low one on the flank of its main lobe, too early for the fine stage to reach the
arrival. So each threshold is chosen on pilot trials at the same SNR and SIR.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from toa_cli.estimators.base import FineMethod, Method
from toa_cli.estimators.glrt import Glrt
from toa_cli.estimators.tdnc import Tdnc
from toa_cli.experiments.base import TrialGrid
from toa_cli.experiments.detection import DetectionJob
from toa_cli.experiments.settings import Settings
from toa_cli.runs.job import Values
from toa_cli.runs.runner import Runner
from toa_cli.support.errors import InputError, require

log = logging.getLogger(__name__)
DETECTORS = ("glrt", "tdnc")
MISSED = -1  # in place of a lag
_PAPER_COARSE_RANK = 4  # the best of the paper's Fig. 2
_PILOT_SEED_OFFSET = 2**63  # above every seed that a user may give


def pilot_sweep(sweep: TrialGrid, names: list[str], coarse_rank: Any) -> TrialGrid:
    """A condition with the coarse detectors as its methods, and with trials of its own. They are
    the named ones of the paper, and the condition's methods that have no fine stage.
    """
    condition = sweep.condition
    if coarse_rank is None:
        coarse_rank = max(min(_PAPER_COARSE_RANK, condition.scenario.array.antennas // 2), 1)
    detectors: dict[str, Method] = {
        name: Glrt(coarse_rank) if name == "glrt" else Tdnc() for name in names
    }
    for name, detector in detectors.items():
        try:
            detector.check(condition.setup)
        except InputError as error:
            raise InputError(f"detector={name} with coarse_rank={coarse_rank}: {error}") from error
    detectors |= {name: m for name, m in condition.methods.items() if not isinstance(m, FineMethod)}
    source = replace(sweep.source, seed=sweep.source.seed + _PILOT_SEED_OFFSET)
    return replace(sweep, condition=replace(condition, methods=detectors), source=source)


@dataclass(frozen=True)
class PilotJob(DetectionJob):
    """With l the true delay rounded down, and `fraction` the rest of it, each other value is the
    highest score up to a lag: `early` l - 2, `flank` l - 1, `hit` l + 1 and `late` l + 2.
    """

    def trial(self, index: int) -> Values:
        rows = []
        for sweep, detectors in zip(self.sweeps, self._bound, strict=True):
            trial = sweep.source.draw(index)
            by_snr = [trial.captures(snr, sweep.sir_db) for snr in sweep.snr_db]
            for score in detectors:
                highest = np.maximum.accumulate(np.stack([score(each) for each in by_snr]), -1)
                picks = highest.take(int(trial.toa) + np.array([-2, -1, 1, 2]), -1, mode="clip")
                rows += [(*pick, trial.toa % 1) for pick in picks.reshape(-1, 4)]
        names = "early", "flank", "hit", "late", "fraction"
        return dict(zip(names, np.transpose(rows), strict=True))


def fewest_failures(pilots: Values) -> Float[np.ndarray, " cells"]:
    """The thresholds at which the chain fails least often on `PilotJob`'s trials.

    The fine stage searches one sample either side of the detected lag. A trial is a failure if the
    arrival lies a sample or more outside that search, and a nearer miss counts by its square.
    """
    too_early, too_late = pilots["fraction"] ** 2, (1 - pilots["fraction"]) ** 2
    # As the threshold rises past each of these scores, a trial's count changes by that much.
    scores = np.vstack([pilots[name] for name in ("early", "flank", "hit", "late")])
    changes = np.vstack([too_early - 1, -too_early, too_late, 1 - too_late])
    order = np.argsort(scores, axis=0)
    scores, changes = (np.take_along_axis(values, order, 0) for values in (scores, changes))
    counts = np.where(np.diff(scores, axis=0) > 0, changes.cumsum(0)[:-1], np.inf)
    best, cells = counts.argmin(0), np.arange(scores.shape[1])
    return (scores[best, cells] + scores[best + 1, cells]) / 2


def threshold_rank(false_alarm_rate: float, pilot_trials: int) -> int:
    """Which of the pilots' highest early scores is the threshold, counting from 1 at the top.

    A new trial exceeds the k-th highest of n others with probability k / (n + 1), whatever the
    scores' distribution. This is the largest k that keeps that within the stated rate.
    """
    require(0 < false_alarm_rate < 1, "coarse_false_alarm_rate must be between 0 and 1.")
    rank = math.floor(false_alarm_rate * (pilot_trials + 1) + 1e-9)
    require(
        rank >= 1,
        f"coarse_false_alarm_rate={false_alarm_rate:g} needs pilot_trials of at least "
        f"{math.ceil(1 / false_alarm_rate - 1 - 1e-9):,} to set a threshold, not {pilot_trials:,}.",
    )
    return min(rank, pilot_trials)


@dataclass(frozen=True)
class ThresholdRule:
    """A stated threshold; or one for a stated share of false alarms; or the fewest failures."""

    coarse_threshold: float | None
    coarse_false_alarm_rate: float | None
    pilot_trials: int

    @classmethod
    def of(cls, settings: Settings, detectors: int) -> "ThresholdRule":
        """Checked, so that bad keys are refused before any trial."""
        threshold, rate = settings.coarse_threshold, settings.coarse_false_alarm_rate
        if rate is not None:
            require(
                threshold is None, "Give coarse_threshold or coarse_false_alarm_rate, not both."
            )
            threshold_rank(rate, settings.pilot_trials)
        if threshold is not None:
            require(math.isfinite(threshold), "coarse_threshold must be a finite score.")
            if detectors > 1:
                log.warning("coarse_threshold serves every detector, though their scales differ.")
        return cls(threshold, rate, settings.pilot_trials)

    def thresholds(self, job: PilotJob, runner: Runner) -> Float[np.ndarray, " cells"]:
        """One for each of the job's cells. A stated threshold needs no trials."""
        if self.coarse_threshold is not None:
            return np.full(len(job.cells()), self.coarse_threshold)
        pilots, rate = runner.run("pilot", job, self.pilot_trials), self.coarse_false_alarm_rate
        if rate is None:
            return fewest_failures(pilots.values)
        return np.sort(pilots.values["early"], 0)[-threshold_rank(rate, self.pilot_trials)]


def first_crossings(
    scores: Float[np.ndarray, "*cases lags"], thresholds: Float[np.ndarray, "*cases"]
) -> Int[np.ndarray, "*cases"]:
    """The first lag whose score exceeds its threshold, or `MISSED`."""
    above = scores > thresholds[..., None]
    return np.where(above.any(-1), above.argmax(-1), MISSED)


@dataclass(frozen=True)
class PaperChain:
    """The paper's two stages for one condition."""

    fine: TrialGrid  # whose methods are the fine stages, each with one rank
    coarse: TrialGrid  # whose methods are the detectors
    thresholds: dict[str, np.ndarray]  # for each detector: (SNRs, SIRs, coarse ranks)

    @cached_property
    def _detectors(self) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
        condition: Any = self.coarse.condition
        return {name: m.bind_coarse(condition.setup) for name, m in condition.methods.items()}

    @cached_property
    def _fine_stages(self) -> list[list[Callable]]:
        return [self.fine.bind_method(method) for method in self.fine.condition.methods.values()]

    def run(
        self, captures: np.ndarray, snr_index: int
    ) -> tuple[Int[np.ndarray, "detectors sirs"], Float[np.ndarray, "detectors methods sirs"]]:
        """The lags detected in (SIRs, antennas, samples) captures, and each fine stage's delay.

        Each coarse rank counts as a detector. A miss has an infinite delay.
        """
        lags = np.vstack(
            [
                first_crossings(score(captures), self.thresholds[name][snr_index]).T
                for name, score in self._detectors.items()
            ]
        )
        length = self.fine.condition.scenario.signal.window
        delays = np.full((len(lags), len(self._fine_stages), len(captures)), np.inf)
        for sir_index, capture in enumerate(captures):
            for lag in set(lags[:, sir_index]) - {MISSED}:  # detectors that agree share the work
                start = max(lag - 1, 0)
                window = np.ascontiguousarray(capture[None, :, start : start + length])
                delays[lags[:, sir_index] == lag, :, sir_index] = [
                    start + stage[snr_index](window).delay.item() for stage in self._fine_stages
                ]
        return lags, delays
