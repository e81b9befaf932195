"""A map of anchors, fixes and their 95 % radii, beside each anchor's residual."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.patches import Rectangle

from toa_cli.report.locate_view import LocateView
from toa_cli.report.options import SCREEN
from toa_cli.report.plots.layout import finish, name_panels
from toa_cli.report.plots.style import (
    BLACK,
    BLUE,
    GREY,
    ORANGE,
    VERMILION,
    add_grid,
    new_figure,
    plain,
    render,
    styled,
)
from toa_cli.report.text.words import counted
from toa_cli.support.files import write_output

_MOST_CIRCLES = 150
_MOST_NAMES = 40
_MOST_TRACKS = 50
_SMALL_SPREAD = 0.1  # of the map's width: fixes within this get a close view


def write_locate_plot(view: LocateView, path: Path, name: str, overwrite: bool) -> None:
    """Draw to a PNG, PDF or SVG file."""
    width_m = np.ptp(view.anchor_places_m[:, :2], axis=0).max()
    unit_m, unit = _unit(width_m)
    places = view.fix_places_m[np.isfinite(view.fix_places_m[:, 0]), :2]
    close = len(places) > 0 and np.ptp(places, axis=0).max() < _SMALL_SPREAD * width_m
    with styled(SCREEN):
        figure = new_figure(10.5, 6)
        layout = [["map", "close" if close else "residuals"], ["map", "residuals"]]
        panels = figure.subplot_mosaic(layout, width_ratios=[3, 2])  # type: ignore[arg-type]
        _draw_anchors(panels["map"], view, unit_m)
        titles = {"map": "Anchors and fixes", "close": "The fixes from close by"}
        for key in filter(panels.__contains__, titles):
            _draw_fixes(panels[key], view, unit_m, fit_circles=key == "close")
            _label_map(panels[key], view, unit)
        _draw_residuals(panels["residuals"], view)
        titles["residuals"] = "How well each anchor fits"
        name_panels(list(panels.values()), [titles[key] for key in panels])
        caption = f"{counted(len(view.fixes), 'epoch')}{', tracked' * view.tracked}"
        finish(figure, name, caption, [panels["map"], panels["residuals"]], columns=4)
        write_output(path, render(figure, path.suffix[1:].lower()), overwrite)


def _unit(length_m: float) -> tuple[float, str]:
    return (1e3, "km") if length_m > 5e3 else (1.0, "m")


def _draw_anchors(axes: Axes, view: LocateView, unit_m: float) -> None:
    places = view.anchor_places_m[:, :2] / unit_m
    axes.plot(*places.T, "^", color=BLACK, markersize=7, label="Anchor", zorder=4)
    if (suspect := view.residuals.suspect.to_numpy()).any():
        style: dict[str, Any] = {"color": VERMILION, "markersize": 9, "zorder": 5}
        axes.plot(*places[suspect].T, "^", label="Anchor that fits badly", **style)
    if len(places) <= _MOST_NAMES:
        named: dict[tuple[float, ...], list[str]] = {}  # anchors above each other share a label
        step = 0.06 * max(np.ptp(places, axis=0).max(), 1e-9)
        for place, name in zip(places, view.residuals.anchor, strict=True):
            near = (at for at in named if np.hypot(*(place - at)) < step)
            named.setdefault(next(near, tuple(place)), []).append(plain(name))
        for (x, y), names in named.items():
            text = "\n".join(names)
            axes.annotate(text, (x, y), (0, 6), textcoords="offset points", fontsize=8, ha="center")
    if view.bounds_m is not None:
        low, high = view.bounds_m[:, :2] / unit_m
        axes.add_patch(
            Rectangle(low, *(high - low), fill=False, color=GREY, linestyle="--", label="Bounds")
        )
    axes.margins(0.08)


def _draw_fixes(axes: Axes, view: LocateView, unit_m: float, fit_circles: bool) -> None:
    fixes, places = view.fixes, view.fix_places_m[:, :2] / unit_m
    solved, ok = np.isfinite(places[:, 0]), (fixes.status == "ok").to_numpy()
    many = len(fixes) > 2000
    if view.tracked:
        ordered = fixes.sort_values("time_s", kind="stable") if "time_s" in fixes else fixes
        tracks = [rows for _, rows in ordered.groupby("tag")] if "tag" in fixes else [ordered]
        for rows in tracks[:_MOST_TRACKS]:
            axes.plot(*places[rows.index].T, color=GREY, linewidth=0.5, label="Track")
    radius = fixes.radius_m.to_numpy() / unit_m
    circled = np.flatnonzero(np.isfinite(radius))
    every = max(1, -(-len(circled) // _MOST_CIRCLES))
    circled, share = circled[::every], f", of one fix in {every}" * (every > 1)
    for chosen, marker, colour, label in (
        (solved & ok, "o", BLUE, "Fix with the status ok"),
        (solved & ~ok, "x", ORANGE, "Fix with another status"),
    ):
        if not chosen.any():
            continue
        size = 1.5 if many else 3.5
        axes.plot(*places[chosen].T, marker, color=colour, ms=size, label=label, rasterized=many)
        at = circled[chosen[circled]]
        diameter = 2 * radius[at]
        circles = EllipseCollection(
            diameter, diameter, 0, units="xy", offsets=places[at], offset_transform=axes.transData
        )
        circles.set(facecolor="none", edgecolor=colour, linewidth=0.6, alpha=0.5)
        axes.add_collection(circles, autolim=False)
    if len(circled):
        style: dict[str, Any] = {
            "markersize": 11,
            "markerfacecolor": "none",
            "markeredgewidth": 0.6,
        }
        axes.plot([], [], "o", color=GREY, label=f"95 % radius{share}", **style)
    if fit_circles and len(circled):
        reach = np.median(radius[circled])
        axes.update_datalim(np.concatenate([places[circled] - reach, places[circled] + reach]))


def _label_map(axes: Axes, view: LocateView, unit: str) -> None:
    x, y = "x", "y"
    if view.centre_deg:
        latitude, longitude = view.centre_deg
        x, y = f"East of longitude {longitude:.4f}°", f"North of latitude {latitude:.4f}°"
    axes.set(xlabel=f"{x} ({unit})", ylabel=f"{y} ({unit})")
    axes.set_aspect("equal", adjustable="datalim")
    axes.ticklabel_format(useOffset=False)
    add_grid(axes)


def _draw_residuals(axes: Axes, view: LocateView) -> None:
    """Of a long list, the anchors that fit worst."""
    table = view.residuals[view.residuals.links > 0]
    if table.empty:
        axes.text(
            0.5, 0.5, "No fix has a spare measurement,\nso there are no residuals.", ha="center"
        )
        axes.set_axis_off()
        return
    unit_m, unit = _unit(table.median_residual_m.abs().max())
    table = table.loc[table.lower_quartile_m.nlargest(_MOST_NAMES).index].sort_index()
    rows = np.arange(len(table))
    size, median = table.lower_quartile_m / unit_m, table.median_residual_m / unit_m
    axes.barh(rows, size, 0.6, color="0.8", label="Lower quartile of the absolute residual")
    axes.plot(median, rows, "D", color=BLACK, label="Median residual")
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set_yticks(rows, map(plain, table.anchor), fontsize=8)
    axes.invert_yaxis()
    axes.set_xlabel(f"Measured range less that to the fix ({unit})")
    add_grid(axes)
