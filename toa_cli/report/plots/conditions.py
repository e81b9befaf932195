"""Many methods under many conditions: a table of errors in shades, and `joint`'s gains."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from toa_cli.experiments.blind import Blind
from toa_cli.report.gains import gains
from toa_cli.report.plots.series import decibels, finish, log_axis, series_label
from toa_cli.report.plots.style import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    PURPLE,
    VERMILION,
    new_figure,
    plain,
)
from toa_cli.report.run_view import Run
from toa_cli.report.text.display import number

_CASES = (("o", BLACK), ("s", VERMILION), ("^", BLUE), ("v", GREEN), ("d", PURPLE), ("p", GREY))
_BLIND_CELL: dict[str, Any] = {"facecolor": "0.8", "edgecolor": "0.6", "hatch": "////", "lw": 0}


def plot_conditions(run: Run) -> Figure:
    """One row a condition, one column a method, and one panel for each SNR and SIR."""
    table = pd.concat(rows.assign(condition=name) for name, rows in run.by_condition())
    names = list(table.condition.unique())
    # One rank a condition is one series, even where the array changes it.
    ranked = table.duplicated(["condition", "method", "snr_db", "sir_db"]).any()
    table["series"] = [series_label(row, ["rank"] * int(ranked)) for _, row in table.iterrows()]
    cases = list(table.groupby(["snr_db", "sir_db"], sort=False))
    cut = f", first {len(_CASES)} panels" if len(cases) > len(_CASES) else ""
    cases, series = cases[: len(_CASES)], list(table.series.unique())
    with_joint = "joint" in set(table.method)

    height = min(1.7 + 0.21 * len(names), 30)
    width = min(3 + len(cases) * max(0.57 * len(series), 2.4), 60)
    figure = new_figure(max(width, 10 if with_joint else 7), 0.3 + height * (1 + with_joint))
    parts = figure.subfigures(1 + with_joint, 1, squeeze=False)[:, 0]
    panels = parts[0].subplots(1, len(cases), sharey=True, squeeze=False)[0]
    least = table["median"][table["median"] > 0].min()
    shades = LogNorm(np.fmin(least, Blind().median / 10), Blind().median, clip=True)
    for axes, ((snr, sir), case) in zip(panels, cases, strict=True):
        medians = case.pivot(index="condition", columns="series", values="median")
        _shaded_table(axes, medians.reindex(index=names, columns=series), shades)
        axes.set_title(f"Median error (samples)\nSIR {decibels(sir)}, SNR {decibels(snr)}", size=10)
    _name_rows(panels[0], names)
    blind = f"no better than always the middle ({Blind().median:.2f})"
    keys = [
        Patch(fill=False, label="lowest in its row"),
        Patch(**_BLIND_CELL, label=blind),
    ]
    parts[0].legend(handles=keys, loc="outside lower right", ncols=2, frameon=False, fontsize=9)
    if with_joint:
        _draw_gains(parts[1], [(key, gains(case)) for key, case in cases], names)
    return finish(figure, run.title, run.caption + cut)


def _name_rows(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(range(len(names)), map(plain, names), fontsize=9)
    axes.set_ylim(len(names) - 0.5, -0.5)


def _shaded_table(axes: Axes, medians: pd.DataFrame, shades: LogNorm) -> None:
    """Darker is worse."""
    values, blind = medians.to_numpy(float), Blind().median
    levels = shades(np.maximum(values, 1e-300).ravel()).reshape(values.shape)
    rows, columns = (np.arange(size + 1) - 0.5 for size in values.shape)
    axes.pcolormesh(
        columns, rows, np.ma.array(levels, mask=np.isnan(values)), cmap="Blues", clim=(0, 1.15)
    )
    lowest = medians.min(axis=1).to_numpy()
    for (row, column), value in np.ndenumerate(values):
        corner, best = (column - 0.5, row - 0.5), value == lowest[row]
        if value >= blind:
            axes.add_patch(Rectangle(corner, 1, 1, **_BLIND_CELL))
        if best:
            axes.add_patch(Rectangle((column - 0.44, row - 0.38), 0.88, 0.76, fill=False, zorder=2))
        colour = "white" if value < blind and levels[row, column] > 0.7 else "black"
        axes.text(
            column, row, number(value, 2), ha="center", va="center_baseline", size=8, color=colour
        )
    labels = map(plain, medians.columns)
    axes.set_xticks(range(len(medians.columns)), labels, size=9, rotation=30, ha="right")
    axes.tick_params(length=0)


def _draw_gains(part: Any, cases: list[tuple[Any, pd.DataFrame]], names: list[str]) -> None:
    titles = {
        "over_glrt": "Joint ML's gain over the GLRT",
        "over_rival": "over the best rival",
        "within_2_std_errors": "Truth within two of its\nstandard errors",
    }
    panels = part.subplots(1, len(titles), sharey=True)
    keys: list[Line2D] = []
    for ((snr, sir), rows), (marker, colour) in zip(cases, _CASES, strict=False):
        style: dict[str, Any] = {"marker": marker, "color": colour, "ls": "", "markersize": 5}
        style["fillstyle"] = "none" if keys else "full"
        rows = rows.assign(within_2_std_errors=100 * rows.within_2_std_errors)
        for axes, column in zip(panels, titles, strict=True):
            axes.plot(rows[column], rows.condition.map(names.index), **style)
        keys.append(Line2D([], [], **style, label=f"SIR {decibels(sir)}, SNR {decibels(snr)}"))
    for axes, title, ideal in zip(panels, titles.values(), (1, 1, 95), strict=True):
        axes.axvline(ideal, color=BLACK, linewidth=0.8)
        axes.set_title(title, size=10)
        axes.grid(axis="x", color="0.82", linewidth=0.6)
        axes.set_axisbelow(True)
        for row in range(0, len(names), 2):
            axes.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    ratios = pd.concat(rows[["over_glrt", "over_rival"]] for _, rows in cases).stack()
    ratios = pd.concat([ratios[np.isfinite(ratios) & (ratios > 0)], pd.Series([1.0])])
    for axes in panels[:2]:
        axes.set(xlim=(ratios.min() / 1.3, ratios.max() * 1.3), xlabel="Their median over its own")
        log_axis(axes, "x")
    panels[2].set(xlim=(0, 103), xlabel="% of trials (ideally 95)")
    _name_rows(panels[0], names)
    part.legend(handles=keys, loc="outside lower right", ncols=3, frameon=False, fontsize=9)
