"""A response's delay profile, with the path that was picked."""

import numpy as np
from matplotlib.figure import Figure
from scipy.constants import speed_of_light

from toa_cli.report.plots.series import finish
from toa_cli.report.plots.style import BLACK, BLUE, VERMILION, add_grid, new_figure

_METRES_A_NS = speed_of_light * 1e-9
_NEAR_CELLS = (-8, 16)


def plot_profile(
    title: str,
    profile: tuple[np.ndarray, np.ndarray],
    threshold_db: float,
    searched_ns: tuple[float, float],
    pick: tuple[float, str],
    cell_ns: float,
) -> Figure:
    """`profile` has delays in ns and levels in dB; `pick` has a delay in ns and a status."""
    figure = new_figure(9, 3.8)
    whole, near = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
    (delays, levels), (delay, status) = profile, pick
    for axes in (whole, near):
        axes.plot(delays, levels, color=BLUE, linewidth=0.9, label="Delay profile")
        axes.axhline(threshold_db, linestyle="--", color=VERMILION, linewidth=1, label="Threshold")
        if np.isfinite(delay):
            label = f"First path: {delay:.2f} ns, {delay * _METRES_A_NS:.3f} m ({status})"
            axes.axvline(delay, color=BLACK, linewidth=1, label=label)
        outside = (delays < searched_ns[0] - cell_ns) | (delays > searched_ns[1] + cell_ns)
        if outside.any():
            shade = {"color": "0.9", "linewidth": 0, "transform": axes.get_xaxis_transform()}
            axes.fill_between(delays, 0, 1, outside, label="Not searched", **shade)
        axes.set(xlabel="Delay (ns)", xlim=delays[[0, -1]])
        metres = (lambda ns: ns * _METRES_A_NS, lambda m: m / _METRES_A_NS)
        axes.secondary_xaxis("top", functions=metres).set_xlabel("Range (m)")
        add_grid(axes)
    if np.isfinite(delay):
        near.set_xlim(delay + cell_ns * np.array(_NEAR_CELLS))
    lowest = max(min(threshold_db - 15, np.quantile(levels, 0.1)), -70)
    whole.set(ylabel="Power (dB)", ylim=(lowest, max(threshold_db, 0) + 3))
    return finish(figure, title, "", whole, columns=4)
