"""Running experiments from Python, and looking into their results."""

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from toa_cli.api.runs import Prepared, replay_trial, stored_trials
from toa_cli.api.sweeps import run_sweep
from toa_cli.config.jobs import SweepJob, plan
from toa_cli.estimators.registry import packaged_entry
from toa_cli.experiments.config import Config
from toa_cli.experiments.export import export_trials
from toa_cli.experiments.replay import Replay
from toa_cli.report import run_view
from toa_cli.report.sweep_view import SweepView
from toa_cli.runs.manifest import MANIFEST, SWEEP_TABLE, read_manifest, read_sweep_manifest
from toa_cli.support.errors import InputError, require
from toa_cli.support.files import output_file
from toa_cli.support.tables import read_table
from toa_cli.support.typed import convert


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run or sweep: its folder, and its CSV files as DataFrames, by name.

    A sweep's tables join those of its jobs, with a column for each swept key. Its main table is
    also there as "sweep".
    """

    folder: Path
    tables: dict[str, pd.DataFrame] = field(repr=False)
    _sweep: SweepView | None = field(default=None, repr=False)

    @cached_property
    def trials(self) -> pd.DataFrame:
        """One row for each trial, method and point. `error` is `delay` less `true_delay`."""
        if self._sweep:
            return self._sweep.joined(lambda run: stored_trials(run.folder))
        return stored_trials(self.folder)

    def replay(self, trial: int, **point: Any) -> Replay:
        """Draw a trial again. `point` may give its `snr_db`, `sir_db`, `condition` and swept keys,
        each by default the first, and may keep one `method`.

        >>> import toa_cli
        >>> done = toa_cli.run("methods=fdnc", "trials=4", "workers=1", "out=first")
        >>> done.replay(3, sir_db=-20).window.shape
        (32, 150)
        """
        folder, point = self._sweep.choose(point) if self._sweep else (self.folder, point)
        return replay_trial(folder, convert(int, trial, "The trial"), point)


def run(*overrides: str, config_dir: str | os.PathLike | None = None) -> Run:
    """Run or resume an experiment, as `toa run` does. A KEY=A,B among the overrides is a sweep.

    Errors in the tables are in samples, unless a column's name ends in another unit.

    >>> import toa_cli
    >>> done = toa_cli.run("methods=fdnc", "trials=4", "workers=1", "out=first")
    >>> done.tables["errors"].sir_db.tolist()
    [-20.0, inf]
    """
    planned = _planned(overrides, config_dir)
    if isinstance(planned, list):
        return _of_sweep(run_sweep(planned)[0])
    done = Prepared.of(planned).execute()
    return Run(done.folder, done.tables)


def load_run(folder: str | os.PathLike) -> Run:
    """The tables of a stored run or sweep, in the units of `run`. Nothing is computed or written.

    >>> import toa_cli
    >>> done = toa_cli.run("experiment=fig1", "out=hall")
    >>> list(toa_cli.load_run("hall").tables)
    ['points', 'boxes']
    """
    path = _path(folder, "The folder")
    require(path.is_dir(), f"{path}: no such folder.")
    if (path / MANIFEST).exists():
        return Run(path, run_view.RunView.read(path, read_manifest(path)).tables)
    if manifest := read_sweep_manifest(path):
        return _of_sweep(SweepView.read(path, manifest))
    require(
        (path / SWEEP_TABLE).is_file(),
        f"{path} holds no run: it has neither {MANIFEST} nor {SWEEP_TABLE}.",
    )
    # The first sweeps had no manifest, and only their joined main table.
    table, names = read_table(path / SWEEP_TABLE), ["sweep"]
    if first := next(path.glob(f"*/{MANIFEST}"), None):
        names.append(run_view.RunView.read(first.parent, read_manifest(first.parent)).main_name)
    return Run(path, dict.fromkeys(names, table))


def export(
    *overrides: str,
    out: str | os.PathLike,
    config_dir: str | os.PathLike | None = None,
    overwrite: bool = False,
) -> tuple[int, ...]:
    """Write the trials of `run(*overrides)` to an HDF5 file, as `toa export` does.

    Gives the shape of its data set `window`: rows, antennas and samples.

    >>> import toa_cli
    >>> toa_cli.export("trials=5", "sir_db=[-20,inf]", "array=ula8", out="train.h5")
    (10, 8, 150)
    """
    config = _planned(overrides, config_dir)
    if isinstance(config, list):
        raise InputError("One file holds no sweep. Give lists in brackets, as in snr_db=[10,30].")
    # The trials do not depend on the methods, which may not suit the array or exist yet.
    stand_in = "tdnc" if config.values["kind"] == "detection" else "fdnc"
    keys = {"methods": {stand_in: packaged_entry(stand_in)}, "figure": {}, "detector": "whitened"}
    prepared = Prepared.of(replace(config, values=config.values | keys))
    with output_file(_path(out, "out"), overwrite) as partial:
        return export_trials(prepared.drawing(), partial, config.as_yaml())


def _planned(overrides: tuple[str, ...], config_dir: object) -> Config | list[SweepJob]:
    for override in overrides:
        require(
            isinstance(override, str),
            f'Give each override as its own text, such as "trials=500", not {override!r}.',
        )
    words = [word for word in overrides if word not in ("-m", "--multirun")]
    folder = None if config_dir is None else _path(config_dir, "config_dir")
    return plan(words, len(words) < len(overrides), folder, lists_sweep=True)


def _of_sweep(sweep: SweepView) -> Run:
    return Run(sweep.folder, sweep.tables() | {"sweep": sweep.table()}, sweep)


def _path(value: object, name: str) -> Path:
    require(isinstance(value, str | os.PathLike), f"{name} must be a path, not {value!r}.")
    return Path(os.fspath(value)).expanduser()  # type: ignore[call-overload]
