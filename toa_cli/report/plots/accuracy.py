"""The fine stage, as the paper draws it."""

import math
from string import ascii_lowercase

import numpy as np
from matplotlib.figure import Figure

from toa_cli.report.plots.series import (
    blind_styles,
    decibels,
    draw_blind,
    draw_medians,
    finish,
    log_axis,
    split,
)
from toa_cli.report.plots.style import add_grid, new_figure
from toa_cli.report.run_view import Run

_LABELS = ("condition", "method", "rank", "snr_db", "sir_db")
_MAX_PANELS = 24


def plot_cdf(run: Run) -> Figure:
    """One panel for each SNR and SIR, with each curve's mean and median marked."""
    keys = [key for key in _LABELS if key in run.main]
    table = run.tables["cdf"].merge(run.main, on=keys)
    cases = list(table.groupby(["snr_db", "sir_db"], sort=False))
    caption = run.caption + (f", first {_MAX_PANELS} panels" if len(cases) > _MAX_PANELS else "")
    cases = cases[:_MAX_PANELS]
    columns = math.ceil(len(cases) / 4) if len(cases) < 16 else 4
    height = math.ceil(len(cases) / columns)
    figure = new_figure(max(7.2, 4.6 * columns), 1.2 + 2.4 * height)
    left = max(table.error.quantile(0.02), 1e-7)
    for index, ((snr, sir), case) in enumerate(cases):
        axes = figure.add_subplot(height, columns, index + 1)
        for place, (rows, style) in enumerate(split(case)):
            first, colour = rows.iloc[0], style["color"]
            style["marker"] = ""
            axes.plot(rows.error, rows.probability, **style)
            axes.plot([first.ci_low, first.ci_high], [0.5, 0.5], color=colour, linewidth=1)
            share = np.interp(first["mean"], rows.error, rows.probability)
            size = max(10 - 2 * place, 5.5)  # so that marks which coincide all show
            for x, y, marker in ((first["median"], 0.5, "s"), (first["mean"], share, "o")):
                axes.plot(
                    x, y, marker, color=colour, markersize=size, markeredgecolor="white", zorder=3
                )
        errors = np.geomspace(left, 1.5, 200)
        for blind, style in blind_styles(run):
            axes.plot(errors, blind.cdf(errors), **style)
        axes.plot([], [], "o", color="0.3", label="mean")
        axes.plot([], [], "s", color="0.3", label="median, with 95 % interval")
        axes.set(xlim=(left, max(1.5, table.error.max())), ylim=(0, 1.02), ylabel="CDF")
        axes.set_title(
            f"({ascii_lowercase[index]}) SIR {decibels(sir)}, SNR {decibels(snr)}", fontsize=10
        )
        if index >= len(cases) - columns:
            axes.set_xlabel("Absolute timing error (samples)")
        log_axis(axes, "x")
        add_grid(axes)
    return finish(figure, run.title, caption, figure.axes[0])


def plot_ablation(run: Run) -> Figure:
    """Median error by rank at the highest SNR, and by SNR at the highest rank. Methods without
    a rank are shown at the highest SNR in both. Beside each, the ranked methods are enlarged.
    """
    figure, table = new_figure(11, 7.4), run.main
    snr, unranked = table.snr_db.max(), table["rank"].isna()
    top_rank = (table["rank"] == table["rank"].max()).fillna(False)
    by_snr = table[top_rank | unranked & ((table.snr_db == snr) | unranked.all())]
    titles = f"(a) Effect of the rank I, at SNR {decibels(snr)}", "(b) Effect of the SNR"
    panels = figure.subplots(2, 1 if unranked.all() else 2, squeeze=False)
    for row, rows, title in zip(panels, (table[table.snr_db == snr], by_snr), titles, strict=True):
        draw_medians(row[0], rows)
        draw_blind(row[0], run)
        row[0].set_title(title, fontsize=10)
        for enlarged in row[1:]:
            draw_medians(enlarged, rows[rows["rank"].notna()])
            enlarged.set_ylabel("")
            enlarged.set_title("Enlarged", fontsize=10)
        row[-1].legend(
            *row[0].get_legend_handles_labels(),
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
            handlelength=3,
            fontsize=9,
        )
    return finish(figure, run.title, run.caption)
