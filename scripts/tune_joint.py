"""Repeat the trials by which the constants of `joint` were chosen.

    python scripts/tune_joint.py                               the present values
    python scripts/tune_joint.py _IMAGE_GAIN=0.2,0.8 _STEPS=3  and each of these changes alone
    python scripts/tune_joint.py --inf other.h5                with a draw of the indoor factory

It uses the warehouse and the workshop, never a set that the gains are reported on. For --inf,
make a draw of your own with `draw_indoor_factory.py --seed 1 --out other.h5`.
"""

import argparse
import sys
from contextlib import nullcontext
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from toa_cli.channels.formats.native import read_native
from toa_cli.channels.selection import select_links
from toa_cli.channels.sources import PACKAGED
from toa_cli.estimators.base import FineMethod, Setup, Status
from toa_cli.estimators.glrt import Glrt
from toa_cli.estimators.joint import Joint
from toa_cli.model.impairments import Impairments
from toa_cli.simulation.scenario import Scenario
from toa_cli.simulation.trials import TrialSource

HALLS = [PACKAGED / "warehouse.h5", PACKAGED / "workshop.h5"]
CONDITIONS: dict[str, dict[str, Any]] = {
    "specular": {},
    "wall": {"wall_behind_m": 0.3},
    "droop": {"droop_db": (0.3, 1.5)},
    "coupling": {"coupling_db": -18, "gain_error_db": 0.5, "phase_error_deg": 5},
    "diffuse": {"diffuse_share": 1 / 3},
    "wall and diffuse": {"wall_behind_m": 0.3, "diffuse_share": 0.16},
    "wall, diffuse and droop": {"wall_behind_m": 0.3, "diffuse_share": 0.16, "droop_db": 0.8},
    "skew": {"skew_ps": 750},
    "obstructed": {"direct_path_loss_db": 20},
}
SEED, SNR_DB, SIRS_DB, PARTITIONS = 7, 30, (np.inf, -20), 13
NEGLIGIBLE = 3e-4  # samples; keeps a lucky trial from ruling the mean of the logarithms
SETUP = Setup(Scenario().signal.template(), Scenario().array)


def draw(files: list[Path], impairments: dict, count: int) -> tuple[np.ndarray, np.ndarray]:
    """(trials, SIRs, antennas, N) windows from each file in turn, and the true delays."""
    scenario = Scenario(impairments=Impairments(**impairments))
    sources = [
        TrialSource(scenario, channels, select_links(channels, interferers=1).links, 1, SEED)
        for channels in map(read_native, files)
    ]
    trials = [sources[index % len(sources)].draw(index) for index in range(count)]
    windows = np.stack([trial.windows(SNR_DB, SIRS_DB) for trial in trials])
    return windows, np.array([trial.toa - trial.window_start for trial in trials])


def errors(method: FineMethod, windows: np.ndarray, truth: np.ndarray) -> tuple[np.ndarray, ...]:
    """The error's size, the status and the standard error, each (trials, SIRs)."""
    estimate = method.bind(SETUP, PARTITIONS)
    delay, status, deviation, *_ = np.stack([estimate(pair) for pair in windows], 1)[..., 0]
    return np.abs(delay - truth[:, None]), status, deviation


def scores(windows: np.ndarray, truth: np.ndarray) -> pd.DataFrame:
    """Gains over the GLRT. The geometric mean is the steadiest, so it is what decides."""
    (ours, status, deviation), (glrt, *_) = (errors(m, windows, truth) for m in (Joint(), Glrt()))
    ok = status == Status.OK
    columns = {
        "geometric": np.exp(np.log((glrt + NEGLIGIBLE) / (ours + NEGLIGIBLE)).mean(0)),
        "median": np.median(glrt, 0) / np.median(ours, 0),
        "p90": np.quantile(glrt, 0.9, 0) / np.quantile(ours, 0.9, 0),
        "coverage": ((ours <= 2 * deviation) & ok).sum(0) / ok.sum(0),
        "fallbacks": (~ok).sum(0),
    }
    return pd.DataFrame(columns, pd.Index(SIRS_DB, name="sir_db"))


def module_with(name: str) -> ModuleType | None:
    """The module of the fit that holds a number of that name."""
    folders = ("toa_cli.fitting.", "toa_cli.estimators.joint.", "toa_cli.estimators.paths")
    modules = (module for key, module in sys.modules.items() if key.startswith(folders))
    return next((m for m in modules if isinstance(getattr(m, name, None), int | float)), None)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("changes", nargs="*", metavar="NAME=VALUE,...")
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--inf", type=Path, help="an indoor factory other than the packaged one")
    options = parser.parse_args()
    changes: dict[str, Any] = {"present": nullcontext()}
    for name, _, values in (change.partition("=") for change in options.changes):
        if not (module := module_with(name)):
            parser.error(f"'{name}' is no constant of toa_cli/fitting or toa_cli/estimators/joint")
        for value in map(type(getattr(module, name)), values.split(",")):
            changes[f"{name}={value}"] = patch.object(module, name, value)
    drawn = {name: draw(HALLS, keys, options.trials) for name, keys in CONDITIONS.items()}
    if options.inf:
        drawn["indoor factory"] = draw([options.inf], {}, options.trials)
    for label, change in changes.items():
        with change:
            table = pd.concat({name: scores(*trials) for name, trials in drawn.items()})
        overall = np.exp(np.log(table.geometric).mean())
        print(f"{label}: {overall:.2f} overall\n{table.round(2).to_string()}\n", flush=True)
