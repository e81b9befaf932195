"""Training `posterior`: anew on its prior, or further on a user's channels and impairments."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from toa_cli.estimators.base import Setup
from toa_cli.estimators.base.baseband import Baseband
from toa_cli.estimators.posterior import Instrument, Posterior
from toa_cli.estimators.posterior.features import FeatureMap
from toa_cli.estimators.posterior.learning import BATCH, Examples, fit, initial_weights
from toa_cli.estimators.posterior.network import Weights
from toa_cli.estimators.posterior.whitening import filter_for, white_outputs
from toa_cli.experiments.data import Data
from toa_cli.experiments.settings import Condition, Settings
from toa_cli.kernels.threads import one_blas_thread
from toa_cli.simulation.prior import scenes
from toa_cli.support.errors import require
from toa_cli.support.machine import keep_freed_memory

PRIOR_TRIALS = 1_000_000  # of the packaged model
_BATCHES_A_ROUND = 50
_PASSES = 6  # the mean number of times that an example is used
_LEARNING_RATE, _FINE_TUNING_RATE = 0.006, 0.001
_FIRST_TRIAL = 2**40  # so that no run is scored on a trial that was trained on
_CHECKED_SHARE = 0.2  # of the links are kept out of the training
_TILES_A_WINDOW, _MIN_TRIALS = 3, 100


class Windows(NamedTuple):
    """A user's trials, each at one of the SNRs and SIRs."""

    setup: Setup
    samples: np.ndarray
    truth: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Windows":
        return Windows(self.setup, self.samples[rows], self.truth[rows])


def train_on_prior(trials: int, seed: int) -> Weights:
    """The next round's trials are simulated while the network learns from the last."""
    rounds, rng = math.ceil(trials / scenes.TRIALS / _BATCHES_A_ROUND), np.random.default_rng(seed)

    def stream() -> Iterator[Examples]:
        with ThreadPoolExecutor(1) as pool:
            coming = pool.submit(_prior_examples, seed, 0, _BATCHES_A_ROUND)
            for number in count(1):
                ready, coming = coming, pool.submit(_prior_examples, seed, number, _BATCHES_A_ROUND)
                yield ready.result()

    size = scenes.TRIALS * _BATCHES_A_ROUND
    return _fit(initial_weights(rng), stream(), rounds, size, _LEARNING_RATE, rng)


def train_further(windows: Windows, seed: int) -> Weights:
    """From the packaged weights. Half the examples are the prior's, so that it is not forgotten."""
    rng = np.random.default_rng(seed)
    parts = np.array_split(np.arange(len(windows.truth)), math.ceil(len(windows.truth) / 500))
    size = _TILES_A_WINDOW * len(parts[0])
    stream = (
        Examples.joined(
            [
                *(_own_examples(windows.take(rows), rng) for _ in range(_TILES_A_WINDOW)),
                _prior_examples(seed + 1, number, math.ceil(size / scenes.TRIALS)),
            ]
        )
        for number, rows in enumerate(parts)
    )
    return _fit(Posterior().weights(), stream, len(parts), 2 * size, _FINE_TUNING_RATE, rng)


def draw_windows(settings: Settings) -> tuple[Windows, Windows]:
    """Those to train on, and those of other links to check on."""
    require(settings.trials >= _MIN_TRIALS, f"Training needs trials={_MIN_TRIALS} or more.")
    source, rng = Data(settings).trials(settings.scenario()), np.random.default_rng(settings.seed)
    is_kept_out = rng.permutation(len(source.channels.receiver)) % round(1 / _CHECKED_SHARE) == 0
    samples, truth, checked = [], [], []
    for index in tqdm(range(settings.trials), "Simulating", delay=1, leave=False, disable=None):
        trial = source.draw(_FIRST_TRIAL + index)
        window = trial.windows(rng.choice(settings.snr_db), (rng.choice(settings.sir_db),))[0]
        samples.append(window.astype(np.complex64))
        truth.append(trial.toa - trial.window_start)
        checked.append(is_kept_out[trial.link])
    require(0 < sum(checked) < len(checked), "The channel set has too few links to set some aside.")
    setup = Condition("", source.scenario, {}).setup
    windows = Windows(setup, np.array(samples), np.array(truth))
    return windows.take(~np.array(checked)), windows.take(np.array(checked))


def check(windows: Windows, model: Path) -> pd.DataFrame:
    """The errors in samples, and how often two standard errors hold the truth."""
    rows = {}
    for name, method in (("packaged", Posterior()), ("yours", Posterior(model))):
        found = method.bind(windows.setup, 1)(windows.samples)
        errors = np.abs(found.delay[:, 0] - windows.truth)
        covered = np.mean(errors <= 2 * found.std_error[:, 0])
        rows[name] = *np.quantile(errors, [0.5, 0.9]), covered
    return pd.DataFrame(rows, ["median", "p90", "within_2_std_errors"]).T


def _fit(
    weights: Weights,
    stream: Iterator[Examples],
    rounds: int,
    size: int,
    learning_rate: float,
    rng: np.random.Generator,
) -> Weights:
    """Each round has `size` new examples."""
    keep_freed_memory()
    results = fit(weights, stream, rounds, math.ceil(_PASSES * size / BATCH), learning_rate, rng)
    with one_blas_thread(), tqdm(results, "Training", rounds, unit="round") as progress:
        for weights, loss in progress:  # noqa: B007
            progress.set_postfix(loss=f"{loss:.3f}")
    return weights


def _prior_examples(seed: int, number: int, batches: int) -> Examples:
    drawn = (scenes.draw(np.random.default_rng([seed, number, batch])) for batch in range(batches))
    return Examples.joined(map(_examples, drawn))


def _own_examples(windows: Windows, rng: np.random.Generator) -> Examples:
    setup, samples, delays = windows
    if baseband := Baseband.of(setup):
        setup, samples = baseband.setup(setup), baseband.windows(samples)
        delays = baseband.delays(delays)
    matched = filter_for(setup.template, samples.shape[2])
    truth, weights = scenes.tile_offsets(rng, len(delays), 1)
    outputs = white_outputs(matched, samples, delays - truth * 2 * matched.step, 1)
    instruments = np.full(
        len(truth), Instrument.CALIBRATED if setup.calibrated else Instrument.RADIO
    )
    return _examples(scenes.Scenes(matched, outputs, truth, instruments, weights))


def _examples(batch: scenes.Scenes) -> Examples:
    """In half precision, so that more fit in memory."""
    tiles = FeatureMap(batch.matched)(batch.outputs, batch.instruments)
    labels = (field.astype(np.float32) for field in (batch.truth, batch.weights))
    return Examples(*(field.astype(np.float16) for field in tiles), *labels)
