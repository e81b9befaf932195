"""Splitting a table into labelled series, and drawing them against SIR."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from toa_cli.experiments.blind import Blind, blind_references
from toa_cli.report.plots.style import add_grid, method_label, method_style, plain, shade
from toa_cli.report.run_view import Run

_VARIANTS = (("D", (0, (4, 1.5))), ("v", (0, (1, 1))), ("P", "-."), ("*", (0, (7, 2))))
_LIGHTEST, _DARKEST = 0.4, -0.7


def decibels(value: float) -> str:
    """A level with its unit."""
    return "∞" if value == math.inf else f"{value:g} dB"


def at_sir(value: float, word: str = "at") -> str:
    """The interferer's level, as part of a sentence."""
    return "with no interferer" if value == math.inf else f"{word} SIR {value:g} dB"


def series_label(row: Any, keys: Sequence[str]) -> str:
    """The method, and whichever of `keys` the row has a value for."""
    words = {"rank": "I = {:g}", "snr_db": "SNR {:g} dB", "condition": "{}"}
    name = method_label(row["method"])
    if row["method"] == "jade" and row.get("oracle") == 0:
        name = "JADE"
    elif row["method"] != "jade" and row.get("oracle") == 1:
        name += " (oracle order)"
    known = [key for key in keys if key in words and pd.notna(row.get(key))]
    return ", ".join([name, *(words[key].format(row[key]) for key in known)])


def split(
    table: pd.DataFrame, by: Sequence[str] = ("rank", "snr_db", "condition")
) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """Each series with its style. A method keeps its hue. Its variants go from light to dark and
    differ in marker and dashes, so that they stay apart in greyscale.
    """
    for method, rows in table.groupby("method", sort=False):
        keys = [key for key in by if key in rows and rows[key].notna().any()]
        named = [key for key in keys if key == "rank" or table[key].nunique() > 1]
        groups = [group for _, group in rows.groupby(["method", *keys], sort=False, dropna=False)]
        others = itertools.islice(itertools.cycle(_VARIANTS), len(groups) - 1)
        shades = np.linspace(_LIGHTEST, _DARKEST, len(groups))
        looks = [*reversed(list(others)), None]
        for group, look, lightness in zip(groups, looks, shades, strict=True):
            style = method_style(str(method), table.method)
            style["label"] = plain(series_label(group.iloc[0], named))
            if len(groups) > 1:
                style["color"] = shade(style["color"], lightness)
            if look:
                style["marker"], style["linestyle"] = look
                style["markerfacecolor"] = "white"
                style["markersize"] = 5
            yield group, style


class SirAxis:
    """An x axis of SIRs, on which infinity has a tick of its own past a break."""

    def __init__(self, axes: Axes, sirs: Any) -> None:
        self.axes, finite = axes, np.unique([sir for sir in sirs if math.isfinite(sir)])
        low, high = (finite[0], finite[-1]) if len(finite) else (0, 0)
        gap = max(high - low, 10) / 8
        self._infinity = high + gap
        ticks = (
            finite
            if len(finite) <= 9
            else MaxNLocator(9, steps=[1, 2, 5, 10]).tick_values(low, high)
        )
        labels = {
            tick: f"{tick:g}".replace("-", "\N{MINUS SIGN}")
            for tick in ticks
            if low <= tick <= high
        }
        if math.inf in list(sirs):
            labels[self._infinity] = "∞"
            axes.axvline(high + gap / 2, color="0.6", linewidth=0.8, linestyle=(0, (2, 3)))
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
        self.axes.plot(x[finite], y[finite], **style, markevery=max(finite.sum() // 10, 1))
        at = np.full((~finite).sum(), self._infinity)
        lone: dict[str, Any] = {**style, "label": None}
        if style["marker"]:
            self.axes.plot(at, y[~finite], **lone)
        for value in y[~finite] if not style["marker"] else []:
            reach = (self.axes.get_xlim()[1] - self._infinity) * 0.8
            self.axes.plot(self._infinity + np.array([-reach, reach]), [value] * 2, **lone)
        if interval is not None:
            low, high = (np.asarray(bound, float)[order] for bound in interval)
            self.axes.fill_between(
                x[finite], low[finite], high[finite], color=colour, alpha=0.13, lw=0
            )
            self.axes.vlines(at, low[~finite], high[~finite], color=colour, linewidth=1)


def draw_medians(axes: Axes, table: pd.DataFrame) -> None:
    """Median error against SIR, one line a series."""
    axis = SirAxis(axes, table.sir_db)
    for rows, style in split(table):
        axis.draw(rows.sir_db, rows["median"], style, (rows.ci_low, rows.ci_high))
    log_axis(axes, "y")
    axes.set_ylabel("Median absolute error (samples)")


def blind_styles(run: Run) -> Iterator[tuple[Blind, dict[str, Any]]]:
    """The blind references that apply to a run of the fine stage, each with its style."""
    for blind in blind_references(run.tables.get("orders")):
        dashes = (0, (1, 1.5)) if blind.draws else "-"
        style = {"color": "0.55", "alpha": 0.7, "linewidth": 2.6, "linestyle": dashes, "zorder": 1}
        yield blind, style | {"label": f"Blind: {blind.name}"}


def draw_blind(axes: Axes, run: Run) -> None:
    """Their median errors, as levels."""
    for blind, style in blind_styles(run):
        axes.axhline(blind.median, **style)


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
    axis.set_major_locator(
        LogLocator(subs=range(1, 10) if high < 4 * low else (1, 2, 5) if high < 300 * low else (1,))
    )
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def finish(
    figure: Figure, title: str, caption: str, legend_from: Axes | None = None, columns: int = 3
) -> Figure:
    """Add the title, and one legend under all panels, in fewer columns if it is too wide."""
    figure.suptitle(plain(f"{title} ({caption})" if caption else title), fontsize=11, wrap=True)
    if legend_from is not None:
        handles = legend_from.get_legend_handles_labels()
        for count in range(columns, 0, -1):
            legend = figure.legend(
                *handles,
                loc="outside lower center",
                ncols=count,
                frameon=False,
                handlelength=3,
                fontsize=9,
            )
            if count == 1 or legend.get_window_extent().width <= figure.bbox.width:
                break
            legend.remove()
    return figure
