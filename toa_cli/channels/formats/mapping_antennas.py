"""The variables of a mapping with an antenna, tap or frequency axis, as a channel set."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from toa_cli.channels import quantities
from toa_cli.channels.antenna_gains import antenna_set, without_empty_links
from toa_cli.channels.channel_set import ChannelSet
from toa_cli.channels.limits import MAX_PATH_GAINS
from toa_cli.channels.links import interference_groups, number_rows
from toa_cli.channels.options import ImportOptions, agreed_carrier
from toa_cli.channels.quantities import DELAYS, FREQUENCIES, LABELS, POSITIONS, TRUE_DELAYS, one_of
from toa_cli.channels.spectra import spectrum_set
from toa_cli.support.errors import require


@dataclass(frozen=True)
class MappedGains:
    """Variables with the axes (receiver, transmitter, link, antenna, path, xyz), or 1 for one."""

    grid: dict[str, np.ndarray]
    delay_axis: str  # "path", "tap" or "frequency"
    propagation_phase: str
    carrier_hz: float | None
    sample_rate_hz: float | None
    bandwidth_hz: float | None


@np.errstate(all="ignore")  # padding is NaN
def mapped_set(mapped: MappedGains, options: ImportOptions) -> ChannelSet:
    """Every link that has paths, in the file's order."""
    grid = mapped.grid
    _check_variables(mapped)
    shape = np.broadcast_shapes(*(values.shape[:5] for values in grid.values()))
    require(
        math.prod(shape) <= MAX_PATH_GAINS,
        f"it has {math.prod(shape):,} gains with padding; limit {MAX_PATH_GAINS:,}.",
    )
    links = math.prod(shape[:3])

    def by_link(key: str) -> np.ndarray:
        """(links, antennas or 1, paths or 1, 3 or 1)."""
        tail = grid[key].shape[3:]
        return np.broadcast_to(grid[key], (*shape[:3], *tail)).reshape(links, *tail)

    def per_link(key: str) -> Any:
        if key not in grid:
            return None
        require(grid[key].shape[3:5] == (1, 1), f"{key} must have one value for each link.")
        return by_link(key)[:, 0, 0] if key in POSITIONS else by_link(key)[:, 0, 0, 0]

    near, far = ("receiver", "transmitter")[:: 1 if options.array_at == "rx" else -1]
    clear, source_m = per_link("line_of_sight"), per_link(f"{far}_position_m")
    array = number_rows(per_link(near) if near in grid else np.zeros(links))
    spot = per_link(far) if source_m is None else source_m
    receiver = array if spot is None else interference_groups(array, spot)
    fields = {
        "line_of_sight": None if clear is None else clear > 0,
        "source_position_m": source_m,
        "array_position_m": per_link(f"{near}_position_m"),
        "element_positions_m": _elements(grid),
        "bandwidth_hz": mapped.bandwidth_hz,
        "description": "Mapped arrays",
    }
    if true := next((key for key in TRUE_DELAYS if key in grid), None):
        fields["true_delay_s"] = per_link(one_of(grid, TRUE_DELAYS)) * TRUE_DELAYS[true]
    gain = _gains(grid, shape).reshape(links, *shape[3:])
    carrier_hz = mapped.carrier_hz
    if mapped.delay_axis == "frequency":
        key = one_of(grid, FREQUENCIES)
        require(grid[key].size == shape[4], f"{key} must be one list, the same for every link.")
        frequencies_hz = grid[key].ravel() * FREQUENCIES[key]
        if carrier_hz or options.carrier_hz or not frequencies_hz.min() > 0:
            carrier_hz = agreed_carrier(carrier_hz, options.carrier_hz)
        response = gain.conj() if mapped.propagation_phase == "conjugate" else gain
        true_s = fields.pop("true_delay_s")
        channels = spectrum_set(response, frequencies_hz, true_s, carrier_hz, receiver, **fields)
        return without_empty_links(channels)
    if mapped.sample_rate_hz is not None:
        delay_s: np.ndarray = np.arange(shape[4]) / mapped.sample_rate_hz
    else:
        key = one_of(grid, DELAYS, " Taps may have sample_rate_hz instead." if true else "")
        values = by_link(key)[..., 0]
        # Among taps, -1 ns is a time like any other.
        delay_s = values * DELAYS[key] if true else quantities.delays({key: values})
        delay_s = delay_s[:, 0] if delay_s.shape[1] == 1 else delay_s
    carrier_hz = agreed_carrier(carrier_hz, options.carrier_hz)
    phase = mapped.propagation_phase
    return without_empty_links(antenna_set(gain, delay_s, carrier_hz, receiver, phase, **fields))


def _check_variables(mapped: MappedGains) -> None:
    names, axis = mapped.grid.keys(), mapped.delay_axis
    angles = ", ".join(sorted(names & quantities.ANGLES))
    require(not angles, f"gains at each antenna hold the directions already. Leave out {angles}.")
    require(names & LABELS, "it needs receiver and transmitter, or link, to tell its links apart.")
    require(
        axis == "path" or names & TRUE_DELAYS,
        f"a sampled response does not say when its first path arrives. Name that variable as one "
        f"of {', '.join(TRUE_DELAYS)}.",
    )
    require(
        axis == "frequency" or not names & FREQUENCIES, "frequencies need an axis named frequency."
    )
    require(
        axis != "frequency" or not names & DELAYS, "a frequency response has no delays to name."
    )
    require(
        axis != "frequency" or mapped.propagation_phase != "missing",
        "the propagation phase cannot be added to a frequency response.",
    )
    require(
        mapped.sample_rate_hz is None or (axis == "tap" and not names & DELAYS),
        "sample_rate_hz goes with an axis named tap, in place of the delays.",
    )


def _gains(grid: dict[str, np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    parts = grid.keys() & {*quantities.AMPLITUDES, "gain_im", *quantities.PHASES}
    gain, phased = quantities.gains(
        {key: np.broadcast_to(grid[key][..., 0], shape).ravel() for key in parts}
    )
    require(
        (phased | ~(np.abs(gain) > 0)).all(),
        "gains at each antenna need their phases, which hold the directions.",
    )
    return gain


def _elements(grid: dict[str, np.ndarray]) -> np.ndarray | None:
    if (points := grid.get("element_positions_m")) is None:
        return None
    require(points.size == 3 * points.shape[3], "element_positions_m has the axes [antenna, xyz].")
    return points.reshape(-1, 3)
