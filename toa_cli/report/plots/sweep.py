"""A sweep's main measure against a swept key.

Methods get colours. Of whatever else varies, the levels give panels and the rest line styles.
"""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from toa_cli.report.kinds import view
from toa_cli.report.options import FigureOptions
from toa_cli.report.plots.axes import KeyFormat, SweptAxis, is_number, log_axis
from toa_cli.report.plots.layout import finish, first_panels, label_outer, name_panels, panel_grid
from toa_cli.report.plots.series import split
from toa_cli.report.plots.style import marker_size, plain
from toa_cli.report.run_view import Measure, RunView
from toa_cli.report.sweep_view import SweepView, number_or_text
from toa_cli.report.text.words import series_label
from toa_cli.report.units import choose_unit, sample_length
from toa_cli.support.errors import require

log = logging.getLogger(__name__)
# The columns that tell a run's own rows apart: by panel, and by line.
_PANEL_COLUMNS = ("condition", "snr_db", "sir_db")
_LINE_COLUMNS = (
    "detector",
    "coarse_rank",
    "rank",
    "measurements",
    "channel",
    "success_rate",
    "role",
)
_MOST_LEVELS = 3  # of a run's own SNRs or SIRs
_MOST_LINES = 8
_HEADROOM = 10


def plot_sweep(sweep: SweepView) -> Figure:
    """One curve for each method, with its 95 % intervals."""
    first = sweep.runs[0]
    measure = view(first.manifest.kind).measure or first.measure
    unit = _unit(sweep.runs) if measure.in_samples else ""
    table, swept = _rows(sweep, measure, unit)
    x_key = _x_key(table, swept)
    panel_keys = [key for key in _PANEL_COLUMNS if _varies_within_a_run(table, key)]
    line_keys = [key for key in _LINE_COLUMNS if _varies_within_a_run(table, key)]
    table = _thinned(table, panel_keys)
    methods = table.method.nunique()
    for key in (key for key in swept if key not in (x_key, "sweep:methods")):
        lines = len(table[["method", *line_keys, key]].drop_duplicates())
        (line_keys if methods == 1 or lines <= _MOST_LINES // 2 else panel_keys).append(key)
    table = _sorted_numbers(table, [*panel_keys, *line_keys])

    groups = table.groupby(panel_keys or (lambda _: 0), sort=False, dropna=False)
    cases, caption = first_panels([rows for _, rows in groups], _caption(sweep))
    figure, panels = panel_grid(first.figure, len(cases), 3, (4.6, 3.6), sharey=True)
    curves = list(_curves(table, line_keys, first.figure))
    shifts = (np.arange(len(curves)) - (len(curves) - 1) / 2) * min(0.12, 0.7 / len(curves))
    for axes, case in zip(panels, cases, strict=True):
        axis = SweptAxis(_config_key(x_key), axes, table[x_key])
        for shift, (rows, style) in zip(shifts, curves, strict=True):
            rows = rows[rows.index.isin(case.index)]
            axis.draw(rows[x_key], rows.value, style, (rows.low, rows.high), shift)
    if measure.logarithmic and ((table.value > 0) & np.isfinite(table.value)).any():
        panels[0].set_yscale("log")
        if "bounds" in first.tables and (errors := table.high[np.isfinite(table.high)]).any():
            # The bound for unresolved paths is far above any error, and may leave the axis.
            panels[0].set_ylim(top=min(panels[0].get_ylim()[1], _HEADROOM * errors.max()))
        log_axis(panels[0], "y")
    elif not measure.logarithmic and (table.value >= 0).all():
        panels[0].set_ylim(bottom=-0.04 * panels[0].get_ylim()[1])  # a point at 0 stays whole
    name_panels(panels, [_describe(table, case.iloc[0], panel_keys) for case in cases])
    label_outer(panels, panels[0].get_xlabel(), measure.label(unit))
    titles = {run.title for run in sweep.runs}
    title = first.title if len(titles) == 1 else first.manifest.experiment
    return finish(figure, title, caption, panels, 4, first.figure)


def _unit(runs: list[RunView]) -> str:
    """The unit of timing errors that suits all the runs."""
    lengths = pd.concat([run.sample_cm(run.main) for run in runs])
    unit = choose_unit(runs[0].figure.units, lengths)
    require(
        unit == "samples" or lengths.notna().all(),
        "Some runs do not record their sample rate. Use figure.units=samples.",
    )
    return unit


def _rows(sweep: SweepView, measure: Measure, unit: str) -> tuple[pd.DataFrame, list[str]]:
    """All runs' rows, and the columns that hold the swept keys, which start with "sweep:"."""
    parts = []
    for number, (entry, run) in enumerate(zip(sweep.manifest.runs, sweep.runs, strict=True)):
        values = {f"sweep:{k}": number_or_text(entry.varied.get(k, "null")) for k in sweep.keys}
        rows = view(run.manifest.kind).swept_rows(run)
        rows = measure.added_to(rows, sample_length(unit, run.sample_cm(rows)) if unit else 1)
        is_missing_bound = rows.value.isna() & ~rows.index.isin(run.main.index)
        parts.append(rows[~is_missing_bound].assign(job=number, antennas=_antennas(run), **values))
    table, swept = pd.concat(parts, ignore_index=True), [f"sweep:{key}" for key in sweep.keys]
    if "method" not in table:
        table["method"] = ""
    shapes = [
        key for key in swept if key in ("sweep:array", "sweep:array.columns", "sweep:array.rows")
    ]
    if len(shapes) == 1 and table.antennas.notna().all():  # then count antennas, if that is unique
        pairs = table[[shapes[0], "antennas"]].drop_duplicates()
        if pairs.antennas.is_unique and pairs[shapes[0]].is_unique:
            swept[swept.index(shapes[0])] = "antennas"
    return table, swept


def _antennas(run: RunView) -> float:
    columns, rows, positions = (
        run.manifest.identity.get(f"array.{key}") for key in ("columns", "rows", "positions")
    )
    return len(positions) if positions else columns * rows if columns and rows else np.nan


def _x_key(table: pd.DataFrame, swept: list[str]) -> str:
    """The key with the most numbers, and the first of equals. A seed is no quantity."""

    def numbers(key: str) -> int:
        if _config_key(key) in ("seed", "methods"):
            return -1
        return sum(map(is_number, table[key].unique()))

    return max(swept, key=numbers)


def _config_key(column: str) -> str:
    return column.removeprefix("sweep:")


def _varies_within_a_run(table: pd.DataFrame, column: str) -> bool:
    """False for a column that only follows a swept key, as the default rank follows the array."""
    by = ["job", "method", *(["condition"] if column == "rank" and "condition" in table else [])]
    return column in table and bool((table.groupby(by)[column].nunique() > 1).any())


def _thinned(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Of a long list of levels, only the lowest, the middle and the highest."""
    for key in keys:
        if key != "condition" and len(levels := np.unique(table[key])) > _MOST_LEVELS + 1:
            kept = levels[np.linspace(0, len(levels) - 1, _MOST_LEVELS).astype(int)]
            listed = ", ".join(f"{level:g}" for level in kept)
            log.info("The picture shows %s at %s. The table has every value.", key, listed)
            table = table[table[key].isin(kept)]
    return table


def _sorted_numbers(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """In the order of each numeric key. Names keep the order in which they were given."""

    def order(column: pd.Series) -> pd.Series:
        if pd.api.types.is_numeric_dtype(column):
            return column
        return pd.Series(pd.factorize(column)[0], column.index)

    return table.sort_values(keys, key=order, kind="stable", na_position="first") if keys else table


def _describe(table: pd.DataFrame, row: pd.Series, keys: list[str]) -> str:
    words = []
    for key in keys:
        if pd.isna(value := row[key]):
            continue
        if key in ("condition", "role", "measurements", "channel"):
            words.append(str(value))
        elif key == "sir_db" and value == np.inf:
            words.append("No interferer")
        else:
            values = table[key].dropna().tolist()
            words.append(KeyFormat.of(_config_key(key), values).setting(value))
    return ", ".join(words)


def _curves(
    table: pd.DataFrame, keys: list[str], options: FigureOptions
) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """Each curve's rows and style."""
    for rows, style in split(options.labelled(table), keys):
        first = rows.iloc[0]
        words = (series_label(first) if first.method else "", _describe(table, first, keys))
        label = plain(", ".join(filter(None, words)))
        yield rows, style | {"label": label, "markersize": marker_size(1.1)}


def _caption(sweep: SweepView) -> str:
    captions = {run.caption for run in sweep.runs}
    facts = [captions.pop() if len(captions) == 1 else ""]
    if sweep.runs[0].manifest.kind != "scene":
        facts.append("95 % intervals")
    return ", ".join(filter(None, facts))
