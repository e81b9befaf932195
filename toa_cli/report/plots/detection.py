"""The coarse stage, and the whole chain."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from toa_cli.report import published
from toa_cli.report.plots.series import SirAxis, decibels, draw_medians, finish, log_axis, split
from toa_cli.report.plots.style import BLACK, add_grid, new_figure, plain
from toa_cli.report.run_view import Run

_MAX_PANELS = 24
_PUBLISHED: dict[str, Any] = {"marker": "", "linewidth": 3, "alpha": 0.35, "zorder": 1.5}


def plot_auc(run: Run) -> Figure:
    """AUC against SIR, on a linear axis and on a logarithmic one."""
    figure, table = new_figure(10, 4.8), run.main
    linear, logarithmic = figure.subplots(1, 2)
    _draw_auc(linear, table, 0, run.manifest.published)
    _draw_auc(logarithmic, table, published.LEAST_AUC, run.manifest.published)
    log_axis(logarithmic, "y")
    linear.set(ylabel="Area under the ROC (0 is perfect)", ylim=(0, None))
    linear.set_title(f"SNR {', '.join(map(decibels, table.snr_db.unique()))}", fontsize=10)
    logarithmic.set_title(
        f"The same, logarithmic (lower values drawn at {published.LEAST_AUC:g})", fontsize=10
    )
    return finish(figure, run.title, run.caption, linear, columns=5)


def plot_auc_conditions(run: Run) -> Figure:
    """AUC against SIR, with one panel a condition."""
    cases = list(run.by_condition())
    caption = run.caption + (f", first {_MAX_PANELS} panels" if len(cases) > _MAX_PANELS else "")
    cases = cases[:_MAX_PANELS]
    columns = min(len(cases), 3)
    rows = math.ceil(len(cases) / columns)
    figure = new_figure(max(3.4 * columns, 7), 1.2 + 2.5 * rows)
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for index, (name, table) in enumerate(cases):
        _draw_auc(panels[index], table, published.LEAST_AUC, run.manifest.published)
        panels[index].set_title(plain(name), fontsize=10)
        if index < len(cases) - columns:
            panels[index].set_xlabel("")
    log_axis(panels[0], "y")
    for unused in panels[len(cases) :]:
        unused.remove()
    for axes in panels[::columns]:
        axes.set_ylabel("Area under the ROC")
    return finish(figure, run.title, caption, panels[0], columns=5)


def _draw_auc(axes: Axes, table: pd.DataFrame, floor: float, with_published: bool) -> None:
    """A published curve is a broad, pale line in the colour of ours."""
    axis, shown = SirAxis(axes, table.sir_db), False
    finite = table.sir_db[np.isfinite(table.sir_db)]
    low, high, levels = finite.min(), finite.max(), set(table.sir_db)
    sirs = [sir for sir in published.AUC_SIR_DB if low <= sir <= high or sir in levels]
    for rows, style in split(table):
        auc, *interval = (rows[name].clip(lower=floor) for name in ("auc", "ci_low", "ci_high"))
        axis.draw(rows.sir_db, auc, style, interval)
        first = rows.iloc[0]
        theirs = [published.auc(first.method, first["rank"], first.snr_db, sir) for sir in sirs]
        if with_published and any(theirs):
            axis.draw(sirs, theirs, _PUBLISHED | {"color": style["color"]})
            shown = True
    if shown:
        axes.plot([], [], **_PUBLISHED, color=BLACK, label="published, on other channels")


def plot_roc(run: Run) -> Figure:
    """The curves at the lowest, the middle and the highest SIR."""
    table = run.tables["roc"]
    sirs = np.unique(table.sir_db)
    sirs = np.unique(sirs[[0, (len(sirs) - 1) // 2, -1]])
    figure = new_figure(max(3.4 * len(sirs), 6), 4)
    panels = figure.subplots(1, len(sirs), sharey=True, squeeze=False)[0]
    for axes, sir in zip(panels, sirs, strict=True):
        for rows, style in split(table[table.sir_db == sir]):
            axes.plot(rows.false_alarm_rate, rows.miss_rate, **style, markevery=0.15)
        axes.set_xscale("symlog", linthresh=1e-3, linscale=0.4)
        axes.set(title=f"SIR {decibels(sir)}", xlabel="False-alarm rate", xlim=(0, 1))
        add_grid(axes)
    panels[0].set_yscale("symlog", linthresh=1e-3, linscale=0.4)
    panels[0].set(ylabel="Miss rate", ylim=(0, 1.1))
    return finish(figure, f"{run.title}, ROC", run.caption, panels[0], columns=4)


def plot_chain(run: Run) -> Figure:
    """How often the chain lands within a sample, and its median error."""
    figure, table = new_figure(10, 4.4), run.main
    rates, errors = figure.subplots(1, 2)
    axis = SirAxis(rates, table.sir_db)
    for rows, style in split(table):
        interval = 100 * rows.within_low, 100 * rows.within_high
        axis.draw(rows.sir_db, 100 * rows.within_one_sample, style, interval)
    first = table[table.method == table.method.iloc[0]]
    for rows, _ in split(first):
        found = {"label": "Burst detected", "color": "0.45", "marker": "", "linestyle": ":"}
        axis.draw(rows.sir_db, 100 * rows.detected, found)
    rates.set_ylabel("Detected and within one sample (%)")
    if np.isfinite(table["median"]).any():
        draw_medians(errors, table.replace(np.inf, np.nan).assign(sir_db=table.sir_db))
    else:
        errors.set_axis_off()
        errors.text(0.5, 0.5, "No median error: most bursts were missed", ha="center")
    levels = ", ".join(map(decibels, table.snr_db.unique()))
    return finish(figure, run.title, f"{run.caption}, SNR {levels}", rates, columns=4)
