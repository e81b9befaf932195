"""Axes that several plots share: SIR with a tick for no interferer, and logarithmic scales."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from toa_cli.report.plots.layout import panel_inches
from toa_cli.report.plots.style import add_grid, line_width, plain
from toa_cli.report.text.words import MINUS

# The leading digits that get a tick, on a logarithmic axis whose ends differ by less than a ratio.
_TICK_DIGITS = ((4, tuple(range(1, 10))), (15, (1, 2, 3, 5)), (300, (1, 2, 5)))


def draw_curve(axes: Axes, x: Any, y: Any, style: dict[str, Any], interval: Any = None) -> None:
    """A line with its interval as a band. Both reach the picture's table of curves."""
    line: Any = axes.plot(x, y, **style)[0]
    if interval is not None and (bounded := np.isfinite(interval).all(0)).any():
        line.interval = np.where(bounded, interval, np.nan)
        if style.get("linestyle") != "none":
            axes.fill_between(x, *line.interval, color=style["color"], alpha=0.14, lw=0)


class SirAxis:
    """An x axis of SIRs, on which infinity has a tick of its own past a break."""

    def __init__(self, axes: Axes, sirs: Any) -> None:
        self.axes, finite = axes, np.unique([sir for sir in sirs if math.isfinite(sir)])
        low, high = (finite[0], finite[-1]) if len(finite) else (0, 0)
        gap = max(high - low, 10) / 8
        self._infinity = high + gap
        most = 9 if panel_inches(axes) > 2.5 else 5
        round_numbers = MaxNLocator(most, steps=[1, 2, 5, 10])
        crowded = len(finite) > most or (np.diff(finite) < (high - low) / (most + 1)).any()
        ticks = round_numbers.tick_values(low, high) if crowded else finite
        labels = {tick: f"{tick:g}".replace("-", MINUS) for tick in ticks if low <= tick <= high}
        if math.inf in list(sirs):
            labels[self._infinity] = "∞"
            axes.axvline(
                high + gap / 2, color="0.6", linewidth=line_width(0.5), linestyle=(0, (2, 3))
            )
        axes.set_xticks(list(labels), list(labels.values()))
        axes.set(
            xlabel="SIR (dB)", xlim=(min(low, *labels) - gap / 4, max(high, *labels) + gap / 2)
        )
        add_grid(axes)

    def draw(self, sirs: Any, values: Any, style: dict[str, Any], interval: Any = None) -> None:
        """A line with a band over the finite SIRs, and a lone point with a bar at infinity."""
        order = np.argsort(np.asarray(sirs))
        x, y = np.asarray(sirs, float)[order], np.asarray(values, float)[order]
        finite, colour = np.isfinite(x), style["color"]
        low, high = (
            np.full((2, len(x)), np.nan)
            if interval is None
            else np.array(interval, float)[:, order]
        )
        marked = style | {"markevery": max(finite.sum() // 10, 1)}
        draw_curve(self.axes, x[finite], y[finite], marked, (low[finite], high[finite]))
        at = np.full((~finite).sum(), self._infinity)
        lone: dict[str, Any] = {**style, "label": None}
        if style["marker"]:
            self.axes.plot(at, y[~finite], **lone)
        for value in y[~finite] if not style["marker"] else []:
            reach = (self.axes.get_xlim()[1] - self._infinity) * 0.8
            self.axes.plot(self._infinity + np.array([-reach, reach]), [value] * 2, **lone)
        self.axes.vlines(at, low[~finite], high[~finite], color=colour, linewidth=line_width(0.7))


def log_axis(axes: Axes, name: str) -> None:
    """A logarithmic axis labelled with plain numbers. Call it once the data are drawn."""
    axes.set(**{f"{name}scale": "log"})
    _label_plainly(getattr(axes, f"{name}axis"))


def second_unit(axes: Axes, side: str, scale: float, label: str) -> None:
    """Repeat a logarithmic axis at the "top" or the "right", in a unit `scale` times smaller."""
    functions: Any = (lambda value: value * scale, lambda value: value / scale)
    if side == "top":
        axis: Any = axes.secondary_xaxis("top", functions=functions).xaxis
    else:
        axis = axes.secondary_yaxis("right", functions=functions).yaxis
    axis.set_label_text(label)
    _label_plainly(axis, axes.get_xlim() if side == "top" else axes.get_ylim())


def _label_plainly(axis: Any, limits: tuple[float, float] | None = None) -> None:
    low, high = limits or axis.get_view_interval()
    marked = next((digits for ratio, digits in _TICK_DIGITS if high < ratio * low), (1,))
    axis.set_major_locator(LogLocator(subs=marked))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def name_rows(axes: Axes, names: Sequence[str], stripes: bool = False) -> None:
    """One named row for each, from the top down. Stripes and grid lines lead the eye along them."""
    figure: Any = axes.get_figure()
    letters = int(10 * figure.bbox.width / figure.dpi)  # so that a name leaves room for the plot
    axes.set_yticks(range(len(names)), [plain(textwrap.fill(name, letters)) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    if stripes:
        axes.set_axisbelow(True)
        axes.grid(axis="x", color="0.82", linewidth=line_width(0.4))
        for row in range(0, len(names), 2):
            axes.axhspan(row - 0.5, row + 0.5, color="0.95", linewidth=0, zorder=0)
