"""The clock offset's error against SIR, over each kind of channel and for a single arrival."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from toa_cli.report.kinds import Plot, View
from toa_cli.report.plots.axes import SirAxis, SweptAxis, log_axis
from toa_cli.report.plots.layout import finish, label_outer, name_panels, panel_grid
from toa_cli.report.plots.series import split, within
from toa_cli.report.plots.style import GREY
from toa_cli.report.run_view import Measure, RunView, by_condition, pick
from toa_cli.report.text.rows import labelled_rows
from toa_cli.report.text.words import (
    at_sir,
    decibels,
    listed,
    number,
    series_label,
    with_interval,
)

_LEVELS = ["condition", "snr_db", "sir_db", "channel"]


def plot_time_transfer(run: RunView) -> Figure:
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


def _draw_bounds(axis: SweptAxis, bounds: pd.DataFrame) -> None:
    style = {"label": "Cramér-Rao bound", "color": GREY, "marker": "", "linestyle": "--"}
    for _, rows in bounds.groupby([key for key in ("condition", "snr_db") if key in bounds]):
        axis.draw(rows.sir_db, rows.median_ps, style)


def _logarithmic(panels: list[Axes]) -> None:
    """Unless every fit failed and there is nothing to draw."""
    if any(
        np.isfinite(np.asarray(line.get_ydata())).any()
        for axes in panels
        for line in axes.lines[1:]
    ):
        log_axis(panels[0], "y")


def _table(run: RunView) -> tuple[pd.DataFrame, str]:
    """Text cells, and a line that says what they hold."""
    table = run.shown()
    columns: dict[str, Callable[[Any], str]] = {
        "Channel": lambda r: r.channel,
        "Method": series_label,
        "Offset ps": lambda r: with_interval(r.median_ps, r.ci_low, r.ci_high),
        "90th pct": lambda r: number(r.p90_ps, 2),
        "One way ps": lambda r: number(r.one_way_median_ps, 2),
        "Range cm": lambda r: number(100 * r.range_median_m, 2),
    }
    note = (
        "Median absolute errors of the clock offset, with its 95 % interval, of a single arrival "
        "and of the range. A failed fit counts as infinite."
    )
    if "bounds" in run.tables:
        note += " The bound is for unbiased estimates; one that merges close paths can beat it."
        keys = [key for key in _LEVELS if key in table]
        bounds = run.tables["bounds"][[*keys, "median_ps"]].rename(columns={"median_ps": "bound"})
        table = table.merge(bounds, how="left", on=keys)
        columns["Bound ps"] = lambda r: number(r.bound, 2)
    return labelled_rows(table, columns), note


def _sentences(run: RunView) -> Iterator[str]:
    """The first condition's medians, under the weakest and the strongest interferer."""
    _, table = next(by_condition(run.shown()))
    table = pick(table, snr_db=table.snr_db.max())
    least_interfered = pick(table, sir_db=table.sir_db.max(), channel=table.channel.iloc[0])
    yield (
        f"The median error of a single arrival {at_sir(table.sir_db.max())} is "
        f"{_by_method(least_interfered, 'one_way_median_ps')}."
    )
    for sir in dict.fromkeys([table.sir_db.max(), table.sir_db.min()]):
        for channel, rows in pick(table, sir_db=sir).groupby("channel", sort=False):
            yield (
                f"Over a {channel} channel {at_sir(sir)}, that of the clock offset is "
                f"{_by_method(rows, 'median_ps')}."
            )


def _by_method(rows: pd.DataFrame, column: str) -> str:
    return listed(
        [f"{number(row[column], 2)} ps for {series_label(row)}" for _, row in rows.iterrows()]
    )


VIEW = View(
    {"time_transfer": Plot({"": plot_time_transfer}, _sentences)},
    _table,
    Measure("Median error of the offset (ps)", "median_ps"),
)
