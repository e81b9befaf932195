"""A finished run, as its readers see it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from toa_cli.report.claims.verdicts import Judge
from toa_cli.runs.manifest import Manifest
from toa_cli.support.errors import require
from toa_cli.support.tables import read_table


def pick(table: pd.DataFrame, **labels: Any) -> pd.DataFrame:
    """The rows that have these labels."""
    for name, value in labels.items():
        table = table[(table[name] == value).fillna(False)]
    return table


@dataclass(frozen=True, eq=False)
class Run:
    """A folder's manifest and its tables."""

    folder: Path
    manifest: Manifest
    tables: dict[str, pd.DataFrame]

    @classmethod
    def read(cls, folder: Path, manifest: Manifest) -> "Run":
        paths = (folder / name for name in manifest.files if name.endswith(".csv"))
        run = cls(
            folder, manifest, {path.stem: read_table(path) for path in paths if path.is_file()}
        )
        require(
            run.main_name in run.tables,
            f"{folder} has no {run.main_name}.csv, and no whole set of trials to make it from. "
            "Run its command again to finish it.",
        )
        return run

    @property
    def main_name(self) -> str:
        return next((Path(name).stem for name in self.manifest.files if name.endswith(".csv")), "")

    @property
    def main(self) -> pd.DataFrame:
        """The table of results that the experiment exists for."""
        return self.tables[self.main_name]

    def by_condition(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """The main table's rows for each condition. A run without any has one."""
        if "condition" in self.main:
            yield from self.main.groupby("condition", sort=False)
        else:
            yield "as configured", self.main

    @property
    def judge(self) -> Judge:
        return Judge(self.tables.get("pairs"), self.manifest.stages.get("main", 1))

    @property
    def title(self) -> str:
        return self.manifest.title or self.manifest.experiment

    @property
    def caption(self) -> str:
        """What it ran on, and how often."""
        facts = [self.manifest.about.get("dataset")]
        if trials := self.manifest.stages.get("wide-main", self.manifest.stages.get("main")):
            facts.append(f"{trials:,} trials")
        return ", ".join(filter(None, facts))
