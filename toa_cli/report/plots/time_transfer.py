"""The clock offset's error against SIR, over each kind of channel and for a single arrival."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from toa_cli.report.plots.axes import SirAxis, log_axis
from toa_cli.report.plots.layout import finish, label_outer, name_panels, panel_grid
from toa_cli.report.plots.series import split, within
from toa_cli.report.plots.style import GREY
from toa_cli.report.run_view import Run, pick
from toa_cli.report.text.words import decibels, listed


def plot_time_transfer(run: Run) -> Figure:
    """One arrival's error in the first panel, then the offset's for each kind of channel."""
    table = run.shown().replace(dict.fromkeys(("median_ps", "ci_low", "ci_high"), np.inf), np.nan)
    channels = list(table.channel.unique())
    figure, panels = panel_grid(run.figure, 1 + len(channels), 3, (3.7, 3.8), 1.6, sharey=True)
    series = list(split(table))
    axis = SirAxis(panels[0], table.sir_db)
    for rows, style in within(series, pick(table, channel=channels[0])):
        axis.draw(rows.sir_db, rows.one_way_median_ps.replace(np.inf, np.nan), style)
    for axes, channel in zip(panels[1:], channels, strict=True):
        axis = SirAxis(axes, table.sir_db)
        for rows, style in within(series, pick(table, channel=channel)):
            axis.draw(rows.sir_db, rows.median_ps, style, (rows.ci_low, rows.ci_high))
        if "bounds" in run.tables:
            _draw_bounds(axis, pick(run.tables["bounds"], channel=channel))
    _logarithmic(panels)
    name_panels(panels, ["One way: a single arrival", *(f"Two way, {c}" for c in channels)])
    label_outer(panels, "SIR (dB)", "Median error (ps)")
    snrs = listed([decibels(snr) for snr in table.snr_db.unique()])
    return finish(figure, run.title, f"{run.caption}, SNR {snrs}", panels, 5, run.figure)


def _draw_bounds(axis: SirAxis, bounds: pd.DataFrame) -> None:
    style = {"label": "Cramér-Rao bound", "color": GREY, "marker": "", "linestyle": "--"}
    for _, rows in bounds.groupby([key for key in ("condition", "snr_db") if key in bounds]):
        axis.draw(rows.sir_db, rows.median_ps, style)


def _logarithmic(panels: list[Axes]) -> None:
    """Unless every fit failed and there is nothing to draw."""
    if any(np.isfinite(line.get_ydata()).any() for axes in panels for line in axes.lines[1:]):
        log_axis(panels[0], "y")
