"""A finished run, as its readers see it."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from scipy.constants import speed_of_light

from toa_cli.experiments.statistics import measure_columns, outage_limit
from toa_cli.report.claims.verdicts import Comparison
from toa_cli.report.options import METRICS, SCREEN, FigureOptions
from toa_cli.report.units import choose_unit, in_unit
from toa_cli.runs.manifest import Manifest
from toa_cli.support.errors import InputError, require
from toa_cli.support.tables import read_table
from toa_cli.support.text import read_text

log = logging.getLogger(__name__)
_KINDS_IN_SAMPLES = ("accuracy", "chain")  # whose tables hold timing errors in samples


def pick(table: pd.DataFrame, **labels: Any) -> pd.DataFrame:
    """The rows that have these labels."""
    for name, value in labels.items():
        table = table[(table[name] == value).fillna(False)]
    return table


def by_condition(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """The rows of each condition. A table without conditions has one."""
    if "condition" in table:
        yield from table.groupby("condition", sort=False)
    else:
        yield "as configured", table


@dataclass(frozen=True)
class Measure:
    """A column of the main table, and the columns of its 95 % interval."""

    name: str
    value: str
    low: str = "ci_low"
    high: str = "ci_high"
    in_samples: bool = False  # then it is shown in `figure.units`
    logarithmic: bool = True

    def label(self, unit: str) -> str:
        return f"{self.name} ({unit})" if self.in_samples else self.name

    def added_to(self, table: pd.DataFrame, scale: Any = 1) -> pd.DataFrame:
        """The table with the columns `value`, `low` and `high`, NaN where it has no such thing."""
        ends = ("value", "low", "high")
        return table.assign(
            **{end: table.get(getattr(self, end), math.nan) * scale for end in ends}
        )


@dataclass(frozen=True, eq=False)
class RunView:
    """A folder's manifest, its tables as they are stored, and the choices of how to show them."""

    folder: Path
    manifest: Manifest
    tables: dict[str, pd.DataFrame]
    figure: FigureOptions = SCREEN

    @classmethod
    def read(cls, folder: Path, manifest: Manifest, overrides: Sequence[str] = ()) -> "RunView":
        """Overrides such as "figure.style=ieee" go on top of the `figure` keys of its config."""
        paths = (folder / name for name in manifest.files if name.endswith(".csv"))
        tables = {path.stem: read_table(path) for path in paths if path.is_file()}
        run = cls(folder, manifest, tables, FigureOptions.of(_stored_figure(folder), overrides))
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

    @property
    def methods(self) -> list[str]:
        return list(self.main.method.unique()) if "method" in self.main else []

    def shown(self, name: str | None = None) -> pd.DataFrame:
        """A table, by default the main one, with the chosen labels and with errors in `unit`.

        A table of timing errors also has `measure` as the columns `value`, `low` and `high`.
        """
        table = self.figure.labelled(self.tables[name or self.main_name])
        if self.manifest.kind not in _KINDS_IN_SAMPLES:
            return table
        lengths = self.sample_cm(table)
        require(
            self.unit == "samples" or lengths.notna().all(),
            f"{self.folder} does not record its sample rate, so its errors cannot be shown in "
            f"{self.unit}. Use figure.units=samples, or run it again into a new folder.",
        )
        return self.measure.added_to(in_unit(table, self.unit, lengths))

    @cached_property
    def measure(self) -> Measure:
        """That of the timing errors which `figure.metric` names."""
        metric = self.figure.metric
        require(
            metric in self.main,
            f"{self.folder} has no {metric} in its table, nor the trials to find it from. Run its "
            "command again.",
        )
        if metric == "outage":
            name = f"Share of errors beyond {outage_limit(self.main):g} samples"
            return Measure(name, *measure_columns(metric), logarithmic=False)
        return Measure(METRICS[metric], *measure_columns(metric), True, metric != "bias")

    @cached_property
    def unit(self) -> str:
        """That of the timing errors which are shown: "samples", "ns" or "cm"."""
        return choose_unit(self.figure.units, self.sample_cm(self.main))

    def sample_cm(self, table: pd.DataFrame) -> pd.Series:
        """For each row, the distance that light travels in one sample; NaN if it is unknown."""
        if "condition" not in table:
            return pd.Series(self._sample_cm(self.main, ""), table.index, dtype=float)
        lengths = {name: self._sample_cm(rows, f"{name}.") for name, rows in self.by_condition()}
        return table.condition.map(lengths).astype(float)

    def _sample_cm(self, rows: pd.DataFrame, prefix: str) -> float:
        if "median_cm" in rows and (ratios := rows.median_cm / rows["median"]).notna().any():
            return float(ratios.median())
        rate, symbol_rate, oversampling = (
            self.manifest.identity.get(f"{prefix}signal.{key}")
            for key in ("sample_rate_hz", "symbol_rate_hz", "oversampling")
        )
        if symbol_rate and oversampling:
            rate = symbol_rate * oversampling
        return 100 * speed_of_light / rate if isinstance(rate, int | float) else math.nan

    def by_condition(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """The main table's rows for each condition. A run without any has one."""
        return by_condition(self.main)

    @cached_property
    def comparison(self) -> Comparison:
        return Comparison(self.tables.get("pairs"), self.manifest.stages.get("main", 1))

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


def _stored_figure(folder: Path) -> Any:
    """The `figure` keys that the run was made with. Older folders have none."""
    path = folder / "config.yaml"
    try:
        config = yaml.safe_load(read_text(path)) if path.is_file() else {}
    except (InputError, yaml.YAMLError):
        log.warning("%s cannot be read, so its figure keys are not used.", path)
        return {}
    return config.get("figure") or {} if isinstance(config, dict) else {}
