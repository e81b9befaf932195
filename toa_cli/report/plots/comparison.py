"""All fine methods side by side: against SIR, SNR and runtime, or across the conditions."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from toa_cli.report.plots.axes import log_axis, name_rows, second_unit
from toa_cli.report.plots.layout import finish, first_panels, label_outer, name_panels, panel_grid
from toa_cli.report.plots.series import (
    Series,
    blind_curves,
    blind_level,
    draw_blind,
    draw_errors,
    rank_key,
    split,
    within,
)
from toa_cli.report.plots.style import add_grid, line_width, marker_size
from toa_cli.report.run_view import RunView, by_condition, pick
from toa_cli.report.text.words import at_sir, capitalised, decibels, levels

_HIGHEST_SAMPLES = 2  # the length of the fine search


class _Panel(NamedTuple):
    title: str
    rows: pd.DataFrame
    key: str  # the column on the x axis


def plot_comparison(run: RunView) -> Figure:
    """Errors and bounds, with a panel for each quantity that the run varies or measures.

    Each condition has panels of its own. A run at one SNR and one SIR compares its conditions in
    a single panel.
    """
    table = _errors_and_bounds(run)
    series = list(split(table, rank_key(table)))
    if table.snr_db.nunique() == table.sir_db.nunique() == 1 and "mean_ms" not in table:
        return _across_conditions(run, table, series)
    cases, caption = first_panels(list(_panels(table)), run.caption)
    per_condition = max(len(list(_panels(next(by_condition(table))[1]))), 1)
    columns = 3 if per_condition in (1, 3) and len(cases) != 4 else 2
    figure, panels = panel_grid(
        run.figure, len(cases), columns, (5.4 if columns == 2 else 4.2, 3.8), sharey=True
    )
    for axes, case in zip(panels, cases, strict=True):
        if case.key == "mean_ms":
            _against_runtime(axes, list(within(series, case.rows)))
        else:
            draw_errors(axes, list(within(series, case.rows)), run, case.key)
        draw_blind(axes, run, case.rows)
    if run.measure.logarithmic:
        panels[0].set_yscale("log")
        panels[0].autoscale(axis="y")
        # The bound for unresolved paths is far above any error, and may leave the axis.
        highest = max(_HIGHEST_SAMPLES * table.one_sample.max(), run.shown().value.max())
        panels[0].set_ylim(top=min(panels[0].get_ylim()[1], highest))
        log_axis(panels[0], "y")
    name_panels(panels, [case.title for case in cases])
    label_outer(panels, y=run.measure.label(run.unit))
    sample_cm = run.sample_cm(table).iloc[0]
    in_samples = run.figure.units == "auto" and run.unit == "samples"
    if in_samples and run.measure.logarithmic and np.isfinite(sample_cm):
        for axes in [] if run.figure.ieee else panels[min(columns, len(panels)) - 1 :: columns]:
            second_unit(axes, "right", sample_cm, "cm")
    return finish(figure, run.title, caption, panels, 5, run.figure)


def _errors_and_bounds(run: RunView) -> pd.DataFrame:
    """With each method's `mean_ms`, if the run timed them."""
    table = pd.concat(
        [run.shown(name) for name in (run.main_name, "bounds") if name in run.tables],
        ignore_index=True,
    )
    table = table.dropna(subset="value")  # a bound that these channels or this measure lack
    if "runtimes" not in run.tables:
        return table
    keys = [key for key in ("condition", "method", "rank", "snr_db") if key in table]
    runtimes = run.tables["runtimes"].drop_duplicates(keys)
    return table.merge(runtimes[[*keys, "mean_ms"]], on=keys, how="left")


def _panels(table: pd.DataFrame) -> Iterator[_Panel]:
    for name, rows in by_condition(table):
        for panel in _condition_panels(rows):
            title = f"{name}: {panel.title}" if "condition" in table else capitalised(panel.title)
            yield panel._replace(title=title)


def _condition_panels(table: pd.DataFrame) -> Iterator[_Panel]:
    snr, sirs = table.snr_db.max(), sorted({table.sir_db.min(), table.sir_db.max()})
    top = pick(table, snr_db=snr)
    if len(sirs) > 1:
        yield _Panel(f"at SNR {decibels(snr)}", top, "sir_db")
    if "mean_ms" in table:
        marks = f"; hollow {at_sir(sirs[0])}, filled {at_sir(sirs[-1])}"
        title = f"at SNR {decibels(snr)}{marks}" if len(sirs) > 1 else levels(snr, sirs[0])
        yield _Panel(title, top[top.sir_db.isin(sirs) & top.mean_ms.notna()], "mean_ms")
    for sir in sirs if table.snr_db.nunique() > 1 else ():
        yield _Panel(at_sir(sir), pick(table, sir_db=sir), "snr_db")


def _against_runtime(axes: Axes, series: list[Series]) -> None:
    for rows, style in series:
        rows = rows.sort_values("sir_db")
        marks: dict[str, Any] = {key: style[key] for key in ("color", "marker")}
        marks |= {"markersize": marker_size(1.8), "linestyle": ":"}
        axes.plot(rows.mean_ms, rows.value, **marks, fillstyle="none")
        axes.plot(rows.mean_ms.iloc[-1], rows.value.iloc[-1], **marks)
        axes.plot([], [], **style)  # for the legend, which the other panels share
    log_axis(axes, "x")
    add_grid(axes)
    axes.set_xlabel("Mean runtime of one estimate (ms)")


def _across_conditions(run: RunView, table: pd.DataFrame, series: list[Series]) -> Figure:
    """One row a condition, with each method's error and its interval."""
    conditions = dict(by_condition(table))
    place = pd.concat(
        pd.Series(row, rows.index) for row, rows in enumerate(conditions.values())
    ).sort_index()
    height = min(0.7 + len(conditions) * max(0.07 * len(series), 0.22), 30)
    figure, (axes,) = panel_grid(run.figure, size=(7, max(1.4 * height, 2.4)), column_height=height)
    offsets = 0.7 * ((np.arange(len(series)) + 0.5) / len(series) - 0.5)
    for (rows, style), offset in zip(series, offsets, strict=True):
        y = place[rows.index] + offset
        style.update(linestyle="", marker=style["marker"] or "|", markersize=marker_size(1.4))
        axes.plot(rows.value, y, **style)
        axes.hlines(y, rows.low, rows.high, color=style["color"], linewidth=line_width(0.7))
    for row, rows in enumerate(conditions.values()):
        for reference, one_sample, style in blind_curves(run, rows):
            level = [blind_level(run, reference, one_sample)] * 2
            axes.plot(level, [row - 0.5, row + 0.5], **style, solid_capstyle="butt")
    name_rows(axes, list(conditions), stripes=True)
    axes.set(
        xlabel=run.measure.label(run.unit), title=levels(table.snr_db.max(), table.sir_db.max())
    )
    if run.measure.logarithmic:
        log_axis(axes, "x")
    return finish(figure, run.title, run.caption, axes, 4, run.figure)
