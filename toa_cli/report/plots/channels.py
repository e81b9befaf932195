"""A channel set at a glance."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from toa_cli.channels.channel_set import ChannelSet
from toa_cli.channels.selection import select_links, source_angles
from toa_cli.channels.statistics import link_statistics, relative_power
from toa_cli.report.plots.style import BLACK, BLUE, ORANGE, add_grid, new_figure, plain

_MAX_POINTS = 20_000


def plot_channels(channels: ChannelSet, title: str) -> Figure:
    """Positions, directions, paths and statistics, with the links that a run keeps set apart."""
    kept = np.isin(np.arange(len(channels.receiver)), select_links(channels).links)
    groups: list[tuple[np.ndarray, dict[str, Any], str, str]] = [
        (links, {"color": colour, "label": f"{name} ({links.sum():,})"}, marker, dashes)
        for links, name, colour, marker, dashes in (
            (
                ~kept & channels.has_paths,
                "dropped by the default selection",
                ORANGE,
                "x",
                "--",
            ),
            (kept, "usable with no interferer", BLUE, "o", "-"),
        )
        if links.any()
    ]
    sources, arrays = channels.source_position_m, channels.array_position_m
    figure = new_figure(11, 6.8)
    top: list[Any] = ["paths"] * 3 if sources is None else ["map", "paths", "paths"]
    first = source_angles(channels)
    axes = figure.subplot_mosaic(
        [top, ["antennas" if first is None else "directions", "spread", "k"]]
    )
    statistics = link_statistics(channels)
    excess_ns, power = _profile(channels)
    for links, style, marker, dashes in groups:
        dots = {**style, "marker": marker, "markersize": _marker_size(len(kept))}
        fine = {**dots, "markersize": _marker_size(statistics.paths.sum())}
        shown = links[:, None] & (power > 0)
        _scatter(axes["paths"], excess_ns[shown], 10 * np.log10(power[shown]), fine)
        if first is None:
            _draw_antenna_levels(axes["antennas"], channels.gain[links], dots)
        else:
            azimuth, elevation = np.degrees(first[:, links])
            _scatter(axes["directions"], (azimuth + 180) % 360 - 180, elevation, dots)
        if sources is not None:
            _scatter(axes["map"], sources[links, 0], sources[links, 1], dots)
        for name, values in (
            ("spread", statistics.delay_spread_s * 1e9),
            ("k", statistics.k_factor_db),
        ):
            if (defined := links & np.isfinite(values)).any():
                axes[name].ecdf(values[defined], linestyle=dashes, **style)
    if sources is not None:
        axes["map"].set(title="Sources from above", xlabel="x (m)", ylabel="y (m)")
        axes["map"].set_aspect("equal", adjustable="datalim")
        if arrays is not None:
            _draw_arrays(axes["map"], arrays, channels.boresight)
    axes["paths"].set(
        title="Paths" if channels.true_delay_s is None else "Taps",
        xlabel="Delay after the link's first path (ns)",
        ylabel="Relative power (dB)",
    )
    if first is not None:
        seen = "First path" if channels.antennas is None else "Source"
        axes["directions"].set(
            title=f"{seen}, in the array's frame", xlabel="Azimuth (deg)", ylabel="Elevation (deg)"
        )
        axes["directions"].set(xlim=(-180, 180), ylim=(-90, 90), xticks=range(-180, 181, 60))
    axes["spread"].set(
        title="Delay spread", xlabel="RMS delay spread (ns)", ylabel="Share of links"
    )
    axes["k"].set(title="K-factor", xlabel="First path over the rest (dB)", ylabel="Share of links")
    for panel in axes.values():
        add_grid(panel)
    if groups:
        handles = axes.get("map", axes["paths"]).get_legend_handles_labels()
        figure.legend(*handles, loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(plain(title))
    return figure


@np.errstate(all="ignore")  # links without paths
def _profile(channels: ChannelSet) -> tuple[np.ndarray, np.ndarray]:
    """(links, points): delay after the first path in ns, and power over the link's strongest."""
    power = relative_power(channels)
    if channels.delay_s.ndim < power.ndim:  # the antennas share their delays
        power = power.mean(axis=1)
        power /= power.max(axis=1, keepdims=True)
    delay_s = channels.delay_s.reshape(len(power), -1)
    return 1e9 * (delay_s - channels.first_delay_s()[:, None]), power.reshape(len(power), -1)


@np.errstate(all="ignore")  # dead antennas
def _draw_antenna_levels(axes: Axes, gain: np.ndarray, style: dict) -> None:
    power = (np.abs(gain).astype(float) ** 2).sum(axis=-1)
    level_db = 10 * np.log10(power / power.mean(axis=1, keepdims=True))
    _scatter(axes, np.indices(power.shape)[1].ravel(), level_db.ravel(), style)
    axes.set(title="Power at each antenna", xlabel="Antenna", ylabel="Over the link's mean (dB)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.update_datalim([(0, -3), (0, 3)])  # equal powers differ by rounding, which is no news


def _marker_size(points: int) -> float:
    return float(np.clip(60 / np.sqrt(points + 1), 2, 5))


def _scatter(axes: Axes, x: np.ndarray, y: np.ndarray, style: dict) -> None:
    shown = np.random.default_rng(0).permutation(len(x))[:_MAX_POINTS]
    axes.plot(x[shown], y[shown], linestyle="", alpha=0.7, rasterized=True, **style)


def _draw_arrays(axes: Axes, positions: np.ndarray, boresight: np.ndarray | None) -> None:
    _, index = np.unique(positions, axis=0, return_index=True)
    x, y, _ = positions[index].T
    _scatter(axes, x, y, {"color": BLACK, "marker": "s", "label": "array", "fillstyle": "none"})
    if boresight is not None and len(index) <= 50:
        axes.quiver(x, y, *boresight[index, :2].T, scale=9, width=0.006, zorder=3)
