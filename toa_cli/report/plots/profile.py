"""A response's delay profile, with the path that was picked."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from toa_cli.receiver.responses.grid import Grid
from toa_cli.receiver.responses.pick import Pick
from toa_cli.receiver.responses.profile import POINTS_PER_CELL
from toa_cli.report.plots.series import finish
from toa_cli.report.plots.style import BLACK, BLUE, VERMILION, add_grid, new_figure, render
from toa_cli.support.errors import require
from toa_cli.support.files import write_output

_NEAR_CELLS = (-8, 16)


def write_profile(path: Path, title: str, pick: Pick, grid: Grid, overwrite: bool) -> None:
    """In the format that the file's suffix names."""
    write_output(path, render(plot_profile(title, pick, grid), path.suffix[1:].lower()), overwrite)


def plot_profile(title: str, pick: Pick, grid: Grid) -> Figure:
    """The whole profile, and beside it the cells around the first path."""
    profile, arrival = pick.profile, pick.arrival
    require(profile, f"{title} is all zeros, so there is no profile to draw.")
    assert profile is not None
    unit, per_second = ("ns", 1e9) if grid.cell_s < 1e-6 else ("ms", 1e3)
    speed = (arrival.speed_m_s or 0) / per_second
    at_range = f", {arrival.range_metres:.3f} m" if speed else ""
    searched, step = (
        per_second * np.array(pick.searched_s),
        per_second * grid.cell_s / POINTS_PER_CELL,
    )
    start = min(searched[0], max(searched[1] - per_second * grid.range_s, 0))
    points, top = round(start / step) + np.arange(profile.measured), profile.levels.max()
    delays = points * step
    levels = 10 * np.log10(profile.levels.take(points, mode="wrap") / top + 1e-12)
    threshold_db = 10 * np.log10(profile.threshold / top)
    delay, cell = per_second * arrival.delay / grid.rate_hz, per_second * grid.cell_s

    figure = new_figure(9, 3.8)
    whole, near = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
    for axes in (whole, near):
        axes.plot(delays, levels, color=BLUE, linewidth=0.9, label="Delay profile")
        axes.axhline(threshold_db, linestyle="--", color=VERMILION, linewidth=1, label="Threshold")
        if np.isfinite(delay):
            label = f"First path: {delay:.2f} {unit}{at_range} ({arrival.status})"
            axes.axvline(delay, color=BLACK, linewidth=1, label=label)
        outside = (delays < searched[0] - cell) | (delays > searched[1] + cell)
        if outside.any():
            shade = {"color": "0.9", "linewidth": 0, "transform": axes.get_xaxis_transform()}
            axes.fill_between(delays, 0, 1, outside, label="Not searched", **shade)
        axes.set(xlabel=f"Delay ({unit})", xlim=delays[[0, -1]])
        if speed:
            metres = (lambda time: time * speed, lambda length: length / speed)
            axes.secondary_xaxis("top", functions=metres).set_xlabel("Range (m)")
        add_grid(axes)
    if np.isfinite(delay):
        near.set_xlim(delay + cell * np.array(_NEAR_CELLS))
    lowest = max(min(threshold_db - 15, np.quantile(levels, 0.1)), -70)
    whole.set(ylabel="Power (dB)", ylim=(lowest, max(threshold_db, 0) + 3))
    return finish(figure, title, "", whole, columns=4)
