"""An x axis that suits the values of a swept key."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from toa_cli.report.plots.axes import log_axis
from toa_cli.report.plots.layout import panel_inches
from toa_cli.report.plots.style import add_grid, line_width, plain
from toa_cli.report.text.words import MINUS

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
            largest = max((abs(value) for value in values if _is_finite(value)), default=1)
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
        unit = self.unit if _is_finite(value) else ""
        return f"{self.name} {self.value(value)} {unit}".rstrip()


class SweptAxis:
    """Numbers in order, on a linear or logarithmic scale. Other values, such as names and
    infinity, follow them at even steps, and are not joined by a line.
    """

    def __init__(self, key: str, values: list) -> None:
        self._format = KeyFormat.of(key, values)
        self._numbers = sorted({value for value in values if _is_finite(value)})
        self._others = list(dict.fromkeys(value for value in values if not _is_finite(value)))
        numbers = np.array(self._numbers, float) / self._format.scale
        self._logarithmic = _suits_logarithm(numbers)
        spaced = np.log(numbers) if self._logarithmic else numbers
        step = max(np.ptp(spaced) / 5, 1e-12) if len(spaced) > 1 else 1
        beyond = (spaced[-1] if len(spaced) else 0) + step * np.arange(1, len(self._others) + 1)
        self._step, self._places = (
            step,
            dict(zip([*self._numbers, *self._others], [*spaced, *beyond], strict=True)),
        )

    def place(self, value: Any, shift: float = 0.0) -> float:
        """A value's coordinate. `shift`, in steps, parts points that no line joins."""
        place = self._places[value] + (0 if self.is_on_line(value) else shift * self._step)
        return math.exp(place) if self._logarithmic else place

    @staticmethod
    def is_on_line(value: Any) -> bool:
        return _is_finite(value)

    @property
    def label(self) -> str:
        unit = self._format.unit
        return plain(f"{self._format.name} ({unit})" if unit else self._format.name)

    def apply(self, axes: Axes) -> None:
        """Set the scale and the ticks, once the data are drawn."""
        if self._logarithmic:
            log_axis(axes, "x")
        room = int(panel_inches(axes) * 3)
        if self._others or len(self._numbers) <= room:
            marked = [*self._spread(room), *self._others]
            names = [plain(self._format.value(value)) for value in marked]
            slanted: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
            crowded = max(map(len, names)) * len(names) > 4 * room
            axes.set_xticks(list(map(self.place, marked)), names, **(slanted if crowded else {}))
            axes.xaxis.set_minor_locator(NullLocator())
        if self._others:
            axes.set_xlim(right=self.place(self._others[-1], 0.5))
            edge = self.place(self._others[0], -0.5)
            if self._numbers:
                axes.axvline(edge, color="0.6", linewidth=line_width(0.5), linestyle=(0, (2, 3)))
            else:
                axes.set_xlim(left=edge)
        add_grid(axes)

    def _spread(self, room: int) -> list:
        """The numbers, less any whose label would touch the one before."""
        places = list(self._places.values())
        marked: list = []
        for number in self._numbers:
            least = (places[-1] - places[0]) / (room + 3)
            if not marked or self._places[number] - self._places[marked[-1]] >= least:
                marked.append(number)
        return marked


def _is_finite(value: Any) -> bool:
    return not isinstance(value, str) and math.isfinite(value)


def _suits_logarithm(numbers: np.ndarray) -> bool:
    """Whether increasing numbers lie more evenly on a logarithmic scale."""
    if len(numbers) < 3 or numbers[0] <= 0 or numbers[-1] < 4 * numbers[0]:
        return False
    linear, logarithmic = np.diff(numbers), np.diff(np.log(numbers))
    return bool(logarithmic.std() / logarithmic.mean() < linear.std() / linear.mean())
