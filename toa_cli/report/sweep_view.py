"""A finished sweep, as its readers see it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from toa_cli.report.run_view import RunView
from toa_cli.runs.manifest import MANIFEST, SweepManifest, read_manifest
from toa_cli.support.errors import InputError, require


@dataclass(frozen=True, eq=False)
class SweepView:
    """A sweep's manifest, and a run for each of its entries."""

    folder: Path
    manifest: SweepManifest
    runs: list[RunView]

    @classmethod
    def read(
        cls, folder: Path, manifest: SweepManifest, overrides: Sequence[str] = ()
    ) -> "SweepView":
        """Overrides such as "figure.style=ieee" apply to every run."""
        folders = [folder / entry.folder for entry in manifest.runs]
        for path in folders:
            require(
                (path / MANIFEST).exists(),
                f"The sweep in {folder} lacks the run {path}. Run its command again to finish it.",
            )
        runs = [RunView.read(path, read_manifest(path), overrides) for path in folders]
        return cls(folder, manifest, runs)

    @property
    def keys(self) -> list[str]:
        """The swept keys."""
        return list(dict.fromkeys(key for entry in self.manifest.runs for key in entry.varied))

    def table(self) -> pd.DataFrame:
        """The runs' main tables as one, with any median error in metres too."""
        return self.joined(_with_metres)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Each of the runs' tables, joined over the sweep."""
        names = dict.fromkeys(name for run in self.runs for name in run.tables)

        def chooser(name: str) -> Callable[[RunView], pd.DataFrame | None]:
            return lambda run: _with_metres(run) if name == run.main_name else run.tables.get(name)

        return {name: self.joined(chooser(name)) for name in names}

    def choose(self, point: dict[str, Any]) -> tuple[Path, dict[str, Any]]:
        """The folder of the first job that has the point's swept values, and its other keys."""
        swept = {key: str(value) for key, value in point.items() if key in ("job", *self.keys)}
        for entry, run in zip(self.manifest.runs, self.runs, strict=True):
            own = {"job": entry.name} | entry.varied
            if all(number_or_text(own.get(k, "")) == number_or_text(v) for k, v in swept.items()):
                return run.folder, {key: point[key] for key in point if key not in swept}
        jobs = "; ".join(entry.name for entry in self.manifest.runs)
        raise InputError(f"No job of this sweep has those values. Its jobs are {jobs}.")

    def joined(self, choose: Callable[[RunView], pd.DataFrame | None]) -> pd.DataFrame:
        """One table from each run, after columns for the job and the swept keys. A key that is
        also one of the table's columns is named sweep_KEY.
        """
        parts = []
        for entry, run in zip(self.manifest.runs, self.runs, strict=True):
            if (table := choose(run)) is not None:
                labels = {"job": entry.name} | {
                    f"sweep_{key}" if key in table else key: number_or_text(value)
                    for key, value in entry.varied.items()
                }
                parts.append(pd.DataFrame(labels, index=table.index).join(table))
        return pd.concat(parts, ignore_index=True)


def number_or_text(value: str) -> int | float | str:
    """A swept value as it was typed, as a number if it is one."""
    try:
        return int(value) if value.lstrip("-").isdecimal() else float(value.replace(".inf", "inf"))
    except ValueError:
        return value


def _with_metres(run: RunView) -> pd.DataFrame:
    table = run.main
    if "median" not in table or "median_m" in table:
        return table
    return table.assign(median_m=table["median"] * run.sample_cm(table) / 100)
