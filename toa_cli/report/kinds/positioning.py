"""The positioning experiment: the distribution of the error, and where in the hall it is large."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from toa_cli.report.kinds import Plot, View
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
from toa_cli.report.run_view import Measure, RunView, by_condition, pick
from toa_cli.report.text.rows import labelled_rows
from toa_cli.report.text.words import (
    at_sir,
    capitalised,
    levels,
    number,
    series_label,
    with_interval,
)

_OWN_SOLVER = "mixture"
_SOLVER_NAMES = {
    _OWN_SOLVER: "toa locate",
    "robust": "robust loss",
    "least_squares": "least squares",
    "bound": "position error bound",
}
_PANEL_KEYS = ("condition", "snr_db", "sir_db", "measurements")
_SOLVER_DASHES = {_OWN_SOLVER: "-", "robust": (0, (4, 1.5)), "least_squares": (0, (1, 1.2))}
_MIN_ERROR_M = 1e-4  # smaller errors are drawn as this
_BEYOND_THE_AXIS_M = 1e9  # where trials without a position are drawn
_MAP_WIDTH_OVER_HEIGHT = 1.6
_MAP_MARGIN = 1.07  # the limits over the size of what is drawn


def plot_position_errors(run: RunView) -> Figure:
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
        style.update(marker="", label=_SOLVER_NAMES.get(solver))
        if solver != "bound":
            style["color"] = "0.2"
        panels[0].plot([], [], **style)
    name_panels(panels, [title for title, _ in cases])
    label_outer(panels, "Horizontal error (m)", "Share of trials")
    return finish(figure, run.title, caption, panels[0], 7, run.figure)


def plot_position_map(run: RunView) -> Figure:
    """For each case, every true position in the colour of its error, with the best method."""
    table = run.shown("fixes")
    cases, caption = first_panels(_cases(table), run.caption)
    figure, panels = panel_grid(run.figure, len(cases), size=(5.8, 3.7), column_height=2)
    sites = {
        value for key, value in run.manifest.identity.items() if key.endswith("dataset.checksum")
    }
    scale, titles = LogNorm(*_error_range(table.error_m, 0.02), clip=True), []
    for axes, (title, rows) in zip(panels, cases, strict=True):
        rows = pick(rows, method=rows.groupby("method").error_m.median().idxmin())
        titles.append(f"{title}: {series_label(rows.iloc[0])}")
        if len(sites) == 1:  # the run stores the first condition's alone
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
    return style if solver == _OWN_SOLVER else style | {"linewidth": line_width(0.7), "marker": ""}


def _error_range(error_m: pd.Series, left_out: float) -> tuple[float, float]:
    """Limits for a logarithmic scale, without that share of the smallest errors."""
    finite = error_m[np.isfinite(error_m)].clip(lower=_MIN_ERROR_M)
    if finite.empty:
        return 0.1, 10.0
    low = finite.quantile(left_out)
    return low, max(finite.quantile(1 - left_out / 10), 10 * low)


def _fill_panel_to_scale(axes: Axes) -> None:
    """Equal scales, with limits of the panel's own shape however long and narrow the site is."""
    low, high = axes.dataLim.get_points()
    shape = np.array([_MAP_WIDTH_OVER_HEIGHT, 1])
    half_size = _MAP_MARGIN * shape / 2 * (max((high - low) / shape) or 1)
    xlim, ylim = np.transpose([(low + high) / 2 - half_size, (low + high) / 2 + half_size])
    axes.set(xlim=xlim, ylim=ylim, aspect="equal")


def _draw_site(axes: Axes, run: RunView) -> None:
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


def _table(run: RunView) -> tuple[pd.DataFrame, str]:
    """Text cells, and a line that says what they hold."""
    table = run.shown()
    if "bounds" in run.tables:
        table = pd.concat([table, run.tables["bounds"].assign(label="-", solver="bound")])
    columns: dict[str, Callable[[Any], str]] = {
        "From": lambda r: r.measurements,
        "Method": series_label,
        "Solver": lambda r: _SOLVER_NAMES.get(r.solver, r.solver),
        "Median m": lambda r: with_interval(r.median_m, r.ci_low, r.ci_high),
        "90th pct": lambda r: number(r.p90_m, 2),
        "Ok %": lambda r: _percent(r.ok),
        "Coverage %": _coverage,
    }
    note = (
        "Horizontal error over all trials, with the median's 95 % interval; a trial without a "
        "position counts as infinite. Coverage is how often the radius holds the truth, ideally "
        "95 %: among the ok fixes / among all fixes."
    )
    if "bounds" in run.tables:
        note += " The bound is for unbiased estimates from the clear links alone."
    return labelled_rows(table.sort_values("measurements", kind="stable"), columns), note


def _sentences(run: RunView) -> Iterator[str]:
    """The first condition under its strongest interferer: the best method, and its baselines."""
    _, table = next(by_condition(run.shown()))
    table = pick(table, snr_db=table.snr_db.max(), sir_db=table.sir_db.min())
    if network := run.manifest.about.get("network"):
        yield f"{network}."
    for measurements, rows in table.groupby("measurements", sort=False):
        own = pick(rows, solver=_OWN_SOLVER)
        best = own.loc[own.median_m.idxmin()]
        if not best.placed:
            yield f"From {measurements}, no trial has a position."
            continue
        baselines = pick(rows, method=best.method).query("solver != @_OWN_SOLVER")
        yield (
            f"From {measurements} {at_sir(best.sir_db)}, {series_label(best)} gives a median error "
            f"of {number(best.median_m, 2)} m and a 90th percentile of {number(best.p90_m, 2)} m, "
            f"where the better baseline solver has a median of "
            f"{number(baselines.median_m.min(), 2)} m."
        )
        if best.ok:
            yield (
                f"{_percent(best.ok)} % of those fixes are ok, and the radius holds the truth in "
                f"{_percent(best.coverage)} % of them and {_percent(best.coverage_of_placed)} % "
                "of all."
            )


def _coverage(row: Any) -> str:
    if pd.isna(row.coverage_of_placed):
        return "-"
    return f"{_percent(row.coverage)} / {_percent(row.coverage_of_placed)}"


def _percent(share: float) -> str:
    return "-" if pd.isna(share) else f"{100 * share:.0f}"


def _own_solver(run: RunView) -> pd.DataFrame:
    """Each run's own picture has the baselines."""
    return pick(run.main, solver=_OWN_SOLVER)


VIEW = View(
    {"positioning": Plot({"": plot_position_errors, "-map": plot_position_map}, _sentences)},
    _table,
    Measure("Median horizontal error (m)", "median_m"),
    _own_solver,
)
