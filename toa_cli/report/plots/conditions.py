"""Many methods under many conditions: a table of errors in shades."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from toa_cli.experiments.blind import Blind
from toa_cli.report.plots.axes import SLANTED, name_rows
from toa_cli.report.plots.layout import COLUMN_INCHES, finish
from toa_cli.report.plots.series import blind_level, rank_key
from toa_cli.report.plots.style import (
    line_width,
    new_figure,
    plain,
)
from toa_cli.report.run_view import RunView, by_condition
from toa_cli.report.text.words import levels, number, series_label

_MOST_PANELS = 6
_BLIND_CELL: dict[str, Any] = {"facecolor": "0.8", "edgecolor": "0.6", "hatch": "////", "lw": 0}
_Case = tuple[tuple[float, float], pd.DataFrame]  # an SNR and an SIR, and their rows


def plot_conditions(run: RunView) -> Figure:
    """One row a condition, one column a method, and one panel for each SNR and SIR."""
    table = pd.concat(rows.assign(condition=name) for name, rows in by_condition(run.shown()))
    several_ranks = table.duplicated(["condition", "method", "snr_db", "sir_db"]).any()
    keys = rank_key(table) if several_ranks else []
    table["series"] = [series_label(row, keys) for _, row in table.iterrows()]
    cases: list[_Case] = list(table.groupby(["snr_db", "sir_db"], sort=False))
    cut = f", first {_MOST_PANELS} panels" if len(cases) > _MOST_PANELS else ""
    cases = cases[:_MOST_PANELS]
    names, series = list(table.condition.unique()), table.series.nunique()
    if run.figure.ieee:
        row_inches = 0.18 if len(cases) * len(names) <= 24 else 0.118
        figure = new_figure(COLUMN_INCHES, min(len(cases) * (0.85 + row_inches * len(names)), 60))
        panels = list(figure.subplots(len(cases), squeeze=False)[:, 0])
    else:
        width = np.clip(3 + len(cases) * max(0.57 * series, 2.4), 7, 60)
        figure = new_figure(width, min(1.4 + 0.21 * len(names), 30))
        panels = list(figure.subplots(1, len(cases), sharey=True, squeeze=False)[0])
    _draw_errors(panels, run, table, cases)
    return finish(figure, run.title, run.caption + cut, panels[0], 4, run.figure)


def _draw_errors(panels: list[Axes], run: RunView, table: pd.DataFrame, cases: list[_Case]) -> None:
    names, series = list(table.condition.unique()), list(table.series.unique())
    one_sample = table.groupby("condition").one_sample.first()[names].to_numpy()
    blind, sizes = blind_level(run, Blind(), one_sample), table.value.abs()
    darkest = blind.max() if blind.max() > 0 else sizes.max() or 1
    shades = LogNorm(np.fmin(sizes[sizes > 0].min(), darkest / 10), darkest, clip=True)
    for axes, (case, rows) in zip(panels, cases, strict=True):
        medians = rows.pivot_table("value", "condition", "series")
        medians = medians.reindex(index=names, columns=series)
        _shaded_table(
            axes, medians, shades, blind if run.figure.shows_blind else np.nan * blind, run
        )
        axes.set_title(f"{run.measure.label(run.unit)}\n{levels(*case)}")
        name_rows(axes, names)
    keys: list[dict[str, Any]] = [
        {"fill": False, "linewidth": line_width(0.7), "label": "Lowest in its row"}
    ]
    keys += [_BLIND_CELL | {"label": "No better than a blind guess"}] * run.figure.shows_blind
    for key in keys:
        panels[0].add_artist(Rectangle((0, 0), 0, 0, **key))


def _shaded_table(
    axes: Axes, medians: pd.DataFrame, shades: LogNorm, blind: np.ndarray, run: RunView
) -> None:
    """Darker is worse. A cell is hatched from its row's `blind` error upwards."""
    values = medians.to_numpy(float)
    darkness = shades(np.maximum(np.abs(values), 1e-300).ravel()).reshape(values.shape)
    rows, columns = (np.arange(size + 1) - 0.5 for size in values.shape)
    axes.pcolormesh(
        columns, rows, np.ma.array(darkness, mask=np.isnan(values)), cmap="Blues", clim=(0, 1.15)
    )
    lowest = medians.abs().min(axis=1).to_numpy()
    outline: dict[str, Any] = {"fill": False, "zorder": 2, "linewidth": line_width(0.6)}
    text: dict[str, Any] = {"ha": "center", "va": "center_baseline", "in_layout": False}
    text["size"] = 6 if run.figure.ieee and len(medians.columns) > 4 else 8
    for (row, column), value in np.ndenumerate(values):
        if is_blind := value >= blind[row]:
            axes.add_artist(Rectangle((column - 0.5, row - 0.5), 1, 1, **_BLIND_CELL))
        if abs(value) == lowest[row]:
            axes.add_artist(Rectangle((column - 0.47, row - 0.42), 0.94, 0.84, **outline))
        colour = "white" if darkness[row, column] > 0.7 and not is_blind else "black"
        axes.text(column, row, number(value, 2), color=colour, **text)
    labels = map(plain, medians.columns)
    fits = len(medians.columns) * max(map(len, medians.columns)) <= (42 if run.figure.ieee else 28)
    axes.set_xticks(range(len(medians.columns)), labels, **({} if fits else SLANTED))
    axes.tick_params(length=0)
