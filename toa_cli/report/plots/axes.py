"""Axes that several plots share: a key's values, logarithmic scales and named rows."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import (
    LogLocator,
    MaxNLocator,
    NullFormatter,
    NullLocator,
    StrMethodFormatter,
)

from toa_cli.report.plots.layout import panel_inches
from toa_cli.report.plots.style import add_grid, line_width, marker_size, plain
from toa_cli.report.text.words import MINUS

# The leading digits that get a tick, on a logarithmic axis whose ends differ by less than a ratio.
_TICK_DIGITS = ((4, tuple(range(1, 10))), (15, (1, 2, 3, 5)), (300, (1, 2, 5)))
_TICKS_AN_INCH = 2.5
_STEPS = 7  # the numbers of an axis span so many of the steps between its other values
SLANTED: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
_NAMES = {
    "antennas": "Antennas",
    "partitions": "Sub-intervals J",
    "rank": "Rank I",
    "coarse_rank": "Coarse rank",
    "snr_db": "SNR",
    "sir_db": "SIR",
    "adc_bits": "ADC bits",
}
# In a legend, the paper's symbols stand for the names.
_SYMBOLS = {"Sub-intervals J": "J", "Rank I": "I"}
# The last part of a key's name, if that is its unit.
_UNITS = {"db": "dB", "hz": "Hz", "deg": "degrees", "k": "K"} | {
    unit: unit for unit in ("m", "s", "ns", "ps", "ppm", "samples")
}
_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"), (1, ""))


@dataclass(frozen=True)
class KeyFormat:
    """How a config key and its values are written for a reader."""

    name: str
    unit: str
    scale: float  # of the unit, such as 1e6 for MHz

    @classmethod
    def of(cls, key: str, values: list) -> "KeyFormat":
        group, _, last = key.lstrip("+~").rpartition(".")
        stem, _, suffix = last.rpartition("_")
        unit, scale = _UNITS.get(suffix, "") if stem else "", 1.0
        words = (stem if unit else last).replace("_", " ")
        if " " not in words and group:  # such as "count", which is unclear without its group
            words = f"{group.rpartition('.')[2].replace('_', ' ')} {words}"
        if unit == "Hz":
            largest = max((abs(value) for value in values if is_number(value)), default=1)
            scale, prefix = next((pair for pair in _PREFIXES if largest >= pair[0]), _PREFIXES[-1])
            unit = f"{prefix}Hz"
        return cls(_NAMES.get(last, words.capitalize()), unit, scale)

    def value(self, value: Any) -> str:
        """Without its unit."""
        if isinstance(value, str):
            return "none" if value == "null" else value
        return f"{value / self.scale:g}".replace("inf", "∞").replace("-", MINUS)

    def setting(self, value: Any) -> str:
        """Such as "SNR 30 dB", "I = 4" or "Dataset: factory"."""
        if self.name in _SYMBOLS:
            return f"{_SYMBOLS[self.name]} = {self.value(value)}"
        if isinstance(value, str):
            return f"{self.name}: {self.value(value)}"
        unit = self.unit if is_number(value) else ""
        return f"{self.name} {self.value(value)} {unit}".rstrip()


class SweptAxis:
    """An x axis of a key's values: numbers in order, on a linear or logarithmic scale. Others, such
    as names and infinity, follow past a break at even steps, and are not joined by a line.
    """

    def __init__(self, key: str, axes: Axes, values: Iterable) -> None:
        values = list(values)
        self.axes, self._format = axes, KeyFormat.of(key, values)
        numbers = sorted(set(filter(is_number, values)))
        self._others = list(dict.fromkeys(value for value in values if not is_number(value)))
        self._logarithmic = _suits_logarithm(np.array(numbers, float))
        spaced = [self._linear(number) for number in numbers] or [0.0]
        self._end, self._step = spaced[-1], np.ptp(spaced) / _STEPS or 1
        ends = numbers[:1] + numbers[-1:] + self._others
        axes.set_xscale("log" if self._logarithmic else "linear")
        axes.set_xlim(self.place(ends[0], -0.4), self.place(ends[-1], 0.4))
        if numbers and self._others:
            edge = self.place(self._others[0], -0.5)
            axes.axvline(edge, color="0.6", linewidth=line_width(0.5), linestyle=(0, (2, 3)))
        room = int(panel_inches(axes) * _TICKS_AN_INCH)
        if (np.diff(spaced) < np.ptp(spaced) / room).any():
            locator = LogLocator() if self._logarithmic else MaxNLocator(room, steps=[1, 2, 5, 10])
            ticks = locator.tick_values(*ends[:2])
            numbers = [tick for tick in ticks if ends[0] <= tick <= ends[1]] or ends[:2]
        marked = [*numbers, *self._others]
        names = [plain(self._format.value(value)) for value in marked]
        crowded = max(map(len, names)) * len(names) > 5 * room
        axes.set_xticks(list(map(self.place, marked)), names, **(SLANTED if crowded else {}))
        axes.xaxis.set_minor_locator(NullLocator())
        unit = self._format.unit
        axes.set_xlabel(plain(f"{self._format.name} ({unit})" if unit else self._format.name))
        add_grid(axes)

    def place(self, value: Any, shift: float = 0.0) -> float:
        """A value's coordinate, moved by `shift` steps."""
        if not is_number(value):
            shift += 1 + self._others.index(value)
        place = (self._linear(value) if is_number(value) else self._end) + shift * self._step
        return math.exp(place) if self._logarithmic else place

    def draw(
        self, x: Iterable, y: Any, style: dict[str, Any], interval: Any = None, shift: float = 0.0
    ) -> None:
        """A line with a band over the numbers, and elsewhere points with bars, which `shift` parts
        from those of other curves. The line keeps its `interval` for the table of curves.
        """
        points = pd.DataFrame({"joined": list(map(is_number, x)), "y": np.asarray(y, float)})
        points["x"] = [self.place(value, 0 if is_number(value) else shift) for value in x]
        points["low"], points["high"] = np.array(
            (np.nan, np.nan) if interval is None else interval, float
        )
        points = points.replace([np.inf, -np.inf], np.nan).sort_values("x")
        for joined, part in points.groupby("joined", sort=False):
            look: dict[str, Any] = style | {"markevery": max(len(part) // 10, 1)}
            if joined and len(part) > 1:
                self.axes.fill_between(
                    part.x, part.low, part.high, color=style["color"], alpha=0.14, lw=0
                )
            else:
                self.axes.vlines(part.x, part.low, part.high, style["color"], lw=line_width(0.7))
                look |= {"linestyle": "none", "markevery": 1}
                if not style["marker"]:
                    look |= {"marker": "_", "markersize": marker_size(3), "mew": line_width()}
            line: Any = self.axes.plot(part.x, part.y, **look)[0]
            line.interval = (part.low, part.high) if part.low.notna().any() else ()
            style = style | {"label": None}

    def _linear(self, number: float) -> float:
        return (
            math.log(number / self._format.scale)
            if self._logarithmic
            else number / self._format.scale
        )


SirAxis = partial(SweptAxis, "sir_db")


def is_number(value: Any) -> bool:
    """Whether a key's value is a finite number."""
    return not isinstance(value, str) and math.isfinite(value)


def _suits_logarithm(numbers: np.ndarray) -> bool:
    """Whether increasing numbers lie more evenly on a logarithmic scale."""
    if len(numbers) < 3 or numbers[0] <= 0 or numbers[-1] < 4 * numbers[0]:
        return False
    linear, logarithmic = np.diff(numbers), np.diff(np.log(numbers))
    return bool(logarithmic.std() / logarithmic.mean() < linear.std() / linear.mean())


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
