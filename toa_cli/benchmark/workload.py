"""What the benchmark runs, and how it times it."""

import re
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from toa_cli.channels.formats.native import read_native
from toa_cli.channels.selection import select_links
from toa_cli.channels.sources import PACKAGED
from toa_cli.simulation.scenario import Scenario
from toa_cli.simulation.trials import TrialSource

SNR_DB, SIRS_DB, PARTITIONS = 30.0, (-20.0, np.inf), 13
_PROC = Path("/proc")


def factory_trials(scenario: Scenario) -> TrialSource:
    """The trials of Fig. 3."""
    return hall_trials("factory", scenario)


def hall_trials(hall: str, scenario: Scenario) -> TrialSource:
    """Trials with one interferer in a packaged hall."""
    channels = read_native(PACKAGED / f"{hall}.h5")
    return TrialSource(scenario, channels, select_links(channels, interferers=1).links, 1, seed=0)


def windows(source: TrialSource, trials: int) -> np.ndarray:
    """Two a trial: with the interferer and without."""
    return np.concatenate([source.draw(i).windows(SNR_DB, SIRS_DB) for i in range(trials)])


def time_in_turn(rounds: int, **actions: Callable[[], object]) -> dict[str, np.ndarray]:
    """Seconds for each action in each round, after one round of warming up. Taking turns lets a
    slow spell of the machine fall on all alike.
    """
    seconds = np.empty((rounds + 1, len(actions)))
    for row in seconds:
        for column, action in enumerate(actions.values()):
            start = time.perf_counter()
            action()
            row[column] = time.perf_counter() - start
    return dict(zip(actions, seconds[1:].T, strict=True))


def peak_mb(process: int | None = None) -> float:
    """The largest resident memory so far of a process, by default this one. NaN without /proc."""
    with suppress(OSError):
        status = (_PROC / str(process or "self") / "status").read_text()
        if found := re.search(r"VmHWM:\s*(\d+)", status):
            return int(found[1]) / 1024
    return np.nan
