"""Running experiments from Python, and loading their results."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from toa_cli.api.runs import Prepared
from toa_cli.api.sweeps import run_sweep
from toa_cli.config.jobs import plan
from toa_cli.report import run_view
from toa_cli.report.sweep_view import Sweep
from toa_cli.runs.manifest import MANIFEST, read_manifest
from toa_cli.runs.sweep_manifest import SWEEP_TABLE, read_sweep_manifest
from toa_cli.support.errors import require
from toa_cli.support.tables import read_table


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run or sweep: its folder, and its CSV files as DataFrames, by name.

    A sweep's tables join those of its jobs, with a column for each swept key. Its main table is
    also there as "sweep".
    """

    folder: Path
    tables: dict[str, pd.DataFrame] = field(repr=False)


def run(*overrides: str, config_dir: str | os.PathLike | None = None) -> Run:
    """Run or resume an experiment, as `toa run` does. A KEY=A,B among the overrides is a sweep.

    Errors in the tables are in samples, unless a column's name ends in another unit.

    >>> import toa_cli
    >>> done = toa_cli.run("methods=fdnc", "trials=4", "workers=1", "out=first")
    >>> done.tables["errors"].sir_db.tolist()
    [-20.0, inf]
    """
    for override in overrides:
        require(
            isinstance(override, str),
            f'Give each override as its own text, such as "trials=500", not {override!r}.',
        )
    words = [word for word in overrides if word not in ("-m", "--multirun")]
    folder = None if config_dir is None else _path(config_dir, "config_dir")
    planned = plan(words, len(words) < len(overrides), folder, lists_sweep=True)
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
        return Run(path, run_view.Run.read(path, read_manifest(path)).tables)
    if manifest := read_sweep_manifest(path):
        return _of_sweep(Sweep.read(path, manifest))
    require(
        (path / SWEEP_TABLE).is_file(),
        f"{path} holds no run: it has neither {MANIFEST} nor {SWEEP_TABLE}.",
    )
    # A sweep from toa 0.1 has its joined main table alone.
    table, names = read_table(path / SWEEP_TABLE), ["sweep"]
    if first := next(path.glob(f"*/{MANIFEST}"), None):
        names.append(run_view.Run.read(first.parent, read_manifest(first.parent)).main_name)
    return Run(path, dict.fromkeys(names, table))


def _of_sweep(sweep: Sweep) -> Run:
    return Run(sweep.folder, sweep.tables() | {"sweep": sweep.table()})


def _path(value: object, name: str) -> Path:
    require(isinstance(value, str | os.PathLike), f"{name} must be a path, not {value!r}.")
    return Path(os.fspath(value)).expanduser()  # type: ignore[call-overload]
