"""The positioning experiment: the distribution of the error, and where in the hall it is large."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from toa_cli.report.plots.axes import log_axis
from toa_cli.report.plots.layout import finish, first_panels, label_outer, name_panels, panel_grid
from toa_cli.report.plots.style import (
    GREY,
    VERMILION,
    add_grid,
    line_width,
    marker_size,
    method_style,
    plain,
)
from toa_cli.report.run_view import Run, pick
from toa_cli.report.text.positioning import OWN_SOLVER, SOLVER_NAMES
from toa_cli.report.text.words import capitalised, levels, series_label

_PANEL_KEYS = ("condition", "snr_db", "sir_db", "measurements")
_SOLVER_DASHES = {OWN_SOLVER: "-", "robust": (0, (4, 1.5)), "least_squares": (0, (1, 1.2))}
_MIN_ERROR_M = 1e-4  # smaller errors are drawn as this
_BEYOND_THE_AXIS_M = 1e9  # where trials without a position are drawn
_MAP_WIDTH_OVER_HEIGHT = 1.6
_MAP_MARGIN = 1.07  # the limits over the size of what is drawn


def plot_position_errors(run: Run) -> Figure:
    """One panel of CDFs for each case. The colour gives the method, and the dashes the solver."""
    table = run.shown("cdf")
    cases, caption = first_panels(_cases(table), run.caption)
    ranges = [_error_range(rows.error_m, 0.03) for _, rows in table.groupby("solver")]
    limits = min(low for low, _ in ranges), max(high for _, high in ranges)
    figure, panels = panel_grid(run.figure, len(cases), size=(5.2, 3.8), sharey=True)
    for axes, (_, rows) in zip(panels, cases, strict=True):
        for place, ((method, solver), curve) in enumerate(
            rows.groupby(["method", "solver"], sort=False)
        ):
            style = _curve_style(str(method), str(solver), table.method)
            marks = (0.03 * place % 0.15, 0.15)
            errors = curve.error_m.clip(_MIN_ERROR_M, _BEYOND_THE_AXIS_M)
            axes.plot(errors, curve.probability, **style, markevery=marks, drawstyle="steps-post")
        axes.set(xlim=limits, ylim=(0, 1))
        log_axis(axes, "x")
        add_grid(axes)
    for method, rows in table[table.solver != "bound"].groupby("method", sort=False):
        style = method_style(str(method), table.method)
        style.update(linestyle="", label=plain(series_label(rows.iloc[0])))
        panels[0].plot([], [], **style)
    for solver in table.solver.unique():
        style = _curve_style("", solver, [])
        style.update(marker="", label=SOLVER_NAMES.get(solver))
        if solver != "bound":
            style["color"] = "0.2"
        panels[0].plot([], [], **style)
    name_panels(panels, [title for title, _ in cases])
    label_outer(panels, "Horizontal error (m)", "Share of trials")
    return finish(figure, run.title, caption, panels[0], 7, run.figure)


def plot_position_map(run: Run) -> Figure:
    """For each case, every true position in the colour of its error, with the best method."""
    table = run.shown("fixes")
    cases, caption = first_panels(_cases(table), run.caption)
    figure, panels = panel_grid(run.figure, len(cases), size=(5.8, 3.7), column_height=2)
    scale, titles = LogNorm(*_error_range(table.error_m, 0.02), clip=True), []
    for axes, (title, rows) in zip(panels, cases, strict=True):
        rows = pick(rows, method=rows.groupby("method").error_m.median().idxmin())
        titles.append(f"{title}: {series_label(rows.iloc[0])}")
        # The site is that of the first condition, and another may have its own.
        if "condition" not in rows or _same_site(run, rows.condition.iloc[0]):
            _draw_site(axes, run)
        shown = _draw_fixes(axes, rows, scale)
        _fill_panel_to_scale(axes)
    bar = figure.colorbar(shown, ax=panels, label="Horizontal error (m)", shrink=0.8, extend="both")
    log_axis(bar.ax, "y")
    name_panels(panels, titles)
    label_outer(panels, "x (m)", "y (m)")
    return finish(figure, run.title, caption, panels, 5, run.figure)


def _cases(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    cases = []
    for _, rows in table.groupby([key for key in _PANEL_KEYS if key in table], sort=False):
        row = rows.iloc[0]
        words = [row.get("condition"), row.measurements, levels(row.snr_db, row.sir_db)]
        title = ", ".join(filter(None, words))
        cases.append((title if "condition" in table else capitalised(title), rows))
    return cases


def _curve_style(method: str, solver: str, among: Any) -> dict[str, Any]:
    if solver == "bound":
        return {"color": GREY, "alpha": 0.5, "linewidth": line_width(2.4), "zorder": 1}
    style = method_style(method, among) | {"label": None, "linestyle": _SOLVER_DASHES.get(solver)}
    return style if solver == OWN_SOLVER else style | {"linewidth": line_width(0.7), "marker": ""}


def _error_range(error_m: pd.Series, left_out: float) -> tuple[float, float]:
    """Limits for a logarithmic scale, without that share of the smallest errors."""
    finite = error_m[np.isfinite(error_m)].clip(lower=_MIN_ERROR_M)
    if finite.empty:
        return 0.1, 10.0
    low = finite.quantile(left_out)
    return low, max(finite.quantile(1 - left_out / 10), 10 * low)


def _same_site(run: Run, condition: str) -> bool:
    names = (condition, run.main.condition.iloc[0])
    one, first = (run.manifest.identity.get(f"{name}.dataset.checksum") for name in names)
    return bool(one == first)


def _fill_panel_to_scale(axes: Axes) -> None:
    """Equal scales, with limits of the panel's own shape however long and narrow the site is."""
    low, high = axes.dataLim.get_points()
    shape = np.array([_MAP_WIDTH_OVER_HEIGHT, 1])
    half_size = _MAP_MARGIN * shape / 2 * (max((high - low) / shape) or 1)
    xlim, ylim = np.transpose([(low + high) / 2 - half_size, (low + high) / 2 + half_size])
    axes.set(xlim=xlim, ylim=ylim, aspect="equal")


def _draw_site(axes: Axes, run: Run) -> None:
    for box in run.tables["boxes"].itertuples() if "boxes" in run.tables else ():
        size = (box.x_high_m - box.x_low_m, box.y_high_m - box.y_low_m)
        solid = box.kind not in ("hall", "floor")
        outline = Rectangle((box.x_low_m, box.y_low_m), *size, fill=solid, lw=line_width(0.4))
        outline.set(facecolor="0.82", edgecolor="0.5", label="Obstacles" if solid else None)
        axes.add_patch(outline)
    if (anchors := run.tables.get("anchors")) is not None:
        (marks,) = axes.plot(anchors.x_m, anchors.y_m, "^", color=VERMILION, label="Arrays")
        marks.set(markersize=marker_size(1.6), zorder=4)


def _draw_fixes(axes: Axes, rows: pd.DataFrame, scale: LogNorm) -> Any:
    """The largest errors are drawn last, so that none hides under a better fix."""
    rows = rows.sort_values("error_m", kind="stable")
    ok, placed, size = rows.status == "ok", np.isfinite(rows.error_m), marker_size(1.5)
    for chosen, marker, label in ((ok, "o", "Status ok"), (~ok & placed, "X", "Flagged")):
        part = rows[chosen]
        colours = {"c": part.error_m.clip(lower=_MIN_ERROR_M), "norm": scale, "cmap": "viridis_r"}
        shown = axes.scatter(
            part.true_x_m, part.true_y_m, size**2, marker=marker, lw=0, zorder=3, **colours
        )
        if len(part):
            axes.plot([], [], marker, color="0.35", markersize=size, mew=0, label=label)
    if len(lost := rows[~placed]):
        axes.plot(lost.true_x_m, lost.true_y_m, "k+", markersize=size, label="No position")
    return shown
