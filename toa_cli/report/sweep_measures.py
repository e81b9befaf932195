"""For each kind of experiment, the one measure that a sweep's picture shows."""

from dataclasses import dataclass

import pandas as pd

from toa_cli.report.run_view import Run
from toa_cli.report.units import choose_unit, sample_length
from toa_cli.support.errors import require


@dataclass(frozen=True)
class Measure:
    """A column of the main table, and the columns of its 95 % interval."""

    label: str
    value: str
    low: str = "ci_low"
    high: str = "ci_high"
    in_samples: bool = False  # then it is shown in `figure.units`
    logarithmic: bool = True


_MEDIAN_ERROR = Measure("Median error", "median", in_samples=True)
_MEASURES = {
    "scene": Measure("Points", "count", "count", "count", logarithmic=False),
    "detection": Measure("Area under the ROC", "auc", logarithmic=False),
    "accuracy": _MEDIAN_ERROR,
    "chain": _MEDIAN_ERROR,
    "resolvability": Measure("Least separation", "separation_samples", in_samples=True),
    "runtime": Measure("Mean time of one estimate (ms)", "mean_ms"),
    "positioning": Measure("Median horizontal error (m)", "median_m"),
    "time_transfer": Measure("Median error of the offset (ps)", "median_ps"),
}


@dataclass(frozen=True)
class ShownMeasure:
    """A measure in the unit that suits all the runs of a sweep."""

    measure: Measure
    unit: str

    @classmethod
    def of(cls, runs: list[Run]) -> "ShownMeasure":
        measure = _MEASURES[runs[0].manifest.kind]
        if not measure.in_samples:
            return cls(measure, "")
        lengths = pd.concat([run.sample_cm(run.main) for run in runs])
        unit = choose_unit(runs[0].figure.units, lengths)
        require(
            unit == "samples" or lengths.notna().all(),
            "Some runs do not record their sample rate. Use figure.units=samples.",
        )
        return cls(measure, unit)

    @property
    def label(self) -> str:
        return f"{self.measure.label} ({self.unit})" if self.unit else self.measure.label

    def rows(self, run: Run) -> pd.DataFrame:
        """The run's main table, with the measure as the columns `value`, `low` and `high`."""
        table = run.main
        if run.manifest.kind == "scene":
            table = table.groupby("role", sort=False).size().reset_index(name="count")
        elif "solver" in table:
            table = table[table.solver == "mixture"]  # each run's own picture has the baselines
        scale = sample_length(self.unit, run.sample_cm(table)) if self.unit else 1
        columns = {name: getattr(self.measure, name) for name in ("value", "low", "high")}
        return table.assign(**{name: table[column] * scale for name, column in columns.items()})
