"""The fine stage, as the paper draws it: Figs. 3 and 4."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from toa_cli.report.plots.axes import log_axis
from toa_cli.report.plots.layout import (
    finish,
    first_panels,
    label_outer,
    name_panels,
    panel_grid,
)
from toa_cli.report.plots.series import (
    WORST_BLIND_SAMPLES,
    Series,
    blind_curves,
    draw_blind,
    draw_errors,
    split,
    within,
)
from toa_cli.report.plots.style import add_grid, line_width, marker_size
from toa_cli.report.run_view import RunView
from toa_cli.report.text.words import decibels, levels

_LABELS = ("condition", "method", "rank", "snr_db", "sir_db")


def plot_cdf(run: RunView) -> Figure:
    """One panel for each SNR and SIR, with each curve's mean and median marked."""
    keys = [key for key in _LABELS if key in run.main]
    table = run.shown("cdf")[[*keys, "error", "probability"]].merge(run.shown(), on=keys)
    cases, caption = first_panels(
        list(table.groupby(["snr_db", "sir_db"], sort=False)), run.caption
    )
    columns = min(math.ceil(len(cases) / 4), 4)
    figure, panels = panel_grid(run.figure, len(cases), columns, (4.6, 2.6), sharey=True)
    left = max(table.error.quantile(0.02), 1e-7)
    right = max(WORST_BLIND_SAMPLES * table.one_sample.max(), table.error.max())
    series = list(split(table, ("rank", "condition")))
    for axes, (_, case) in zip(panels, cases, strict=True):
        for place, curve in enumerate(within(series, case)):
            _draw_cdf(axes, curve, place)
        errors = np.geomspace(left, right, 200)
        for reference, one_sample, style in blind_curves(run, case):
            axes.plot(errors, reference.cdf(errors / one_sample), **style)
        axes.set(xlim=(left, right), ylim=(0, 1.02))
        log_axis(axes, "x")
        add_grid(axes)
    for marker, label in (("o", "Mean"), ("s", "Median, 95 % interval")):
        panels[-1].plot([], [], marker, color="0.3", markersize=marker_size(1.4), label=label)
    name_panels(panels, [levels(*case) for case, _ in cases])
    label_outer(panels, f"Absolute timing error ({run.unit})", "CDF")
    return finish(figure, run.title, caption, panels, options=run.figure)


def _draw_cdf(axes: Axes, curve: Series, place: int) -> None:
    rows, first, colour = curve.rows, curve.rows.iloc[0], curve.style["color"]
    style: dict[str, Any] = curve.style | {"marker": ""}
    axes.plot(rows.error, rows.probability, **style)
    axes.plot([first.ci_low, first.ci_high], [0.5, 0.5], color=colour, linewidth=line_width(0.7))
    # Each curve's marks are smaller than the last's, so that marks which coincide all show.
    size = marker_size(max(2.3 - 0.45 * place, 1.3))
    mark: dict[str, Any] = {"color": colour, "markersize": size, "mec": "white", "zorder": 3}
    axes.plot(first["median"], 0.5, "s", **mark)
    axes.plot(first["mean"], np.interp(first["mean"], rows.error, rows.probability), "o", **mark)


def plot_ablation(run: RunView) -> Figure:
    """Error by rank at the highest SNR, and by SNR at the highest rank.

    Methods without a rank are shown at the highest SNR in both. A second panel beside each
    enlarges the methods that have a rank.
    """
    table = run.shown()
    snr, unranked = table.snr_db.max(), table["rank"].isna()
    # The rank may follow the condition, so each has its own highest.
    conditions = table.get("condition", pd.Series("", table.index))
    top_rank = (table["rank"] == table["rank"].groupby(conditions).transform("max")).fillna(False)
    by_snr = table[top_rank | unranked & ((table.snr_db == snr) | unranked.all())]
    parts = {f"By rank I, at SNR {decibels(snr)}": table[table.snr_db == snr], "By SNR": by_snr}
    each = 1 if unranked.all() else 2
    figure, panels = panel_grid(run.figure, 2 * each, each, (5, 3.6), 2, abreast=each == 2)
    # One legend serves all panels, so a series that is in several has one look.
    series = list(split(table[table.index.isin(pd.concat(parts.values()).index)]))
    for row, (letter, (title, rows)) in enumerate(zip("ab", parts.items(), strict=True)):
        whole, *others = panels[each * row : each * (row + 1)]
        draw_errors(whole, list(within(series, rows)), run)
        draw_blind(whole, run, rows)
        whole.set_title(f"({letter}) {title}")
        for enlarged in others:
            draw_errors(enlarged, list(within(series, rows[rows["rank"].notna()])), run)
            enlarged.set(ylabel="", title="Enlarged")
    order = [style["label"] for _, style in series]
    return finish(figure, run.title, run.caption, panels, 3, run.figure, order)
