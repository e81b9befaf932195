"""The `dataset` keys of a config, and the channel set that they describe."""

import math
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.constants import speed_of_light

from toa_cli.channels.channel_set import ChannelSet
from toa_cli.channels.options import ImportOptions
from toa_cli.channels.sources import find_source, load_channels, source_name
from toa_cli.model import multipath
from toa_cli.model.propagation import Multipath
from toa_cli.support.errors import InputError, require, unknown
from toa_cli.support.typed import build

_CLUSTER_TIMES = ("cluster_gap_ns", "ray_gap_ns", "cluster_decay_ns", "ray_decay_ns")
# The keys that only one source has. None is a file.
_OWN_KEYS = {
    None: ("array_at", "carrier_hz", "boresight_deg", "mapping"),
    "two_ray": ("links", "echo_delay_ns", "echo_db", "echo_angle_deg"),
    "clusters": ("links", *_CLUSTER_TIMES, "k_factor_db", "angle_spread_deg"),
}
_SELECTION_KEYS = ("line_of_sight_only", "field_of_view_deg")
_LIMITS = {
    "links": (1, 100_000),
    **dict.fromkeys(("min_echo_delay_ns", "echo_delay_ns"), (0, 1e6)),
    **dict.fromkeys(_CLUSTER_TIMES, (1e-3, 1e6)),
    **dict.fromkeys(("echo_db", "k_factor_db"), (-200, 200)),
    "echo_angle_deg": (-360, 360),
    "angle_spread_deg": (0, 360),
}
_MODEL_CARRIER_HZ = 15e9  # that of the packaged halls
_MODEL_RANGES_M = (5, 50)  # so that signal and interferer do not arrive at the same instant
_SAME_AZIMUTH, _TRACING_ERROR_M = np.radians(0.5), 0.05


@dataclass(frozen=True)
class Dataset:
    """Channels from a `path` or from a `model`, and which of their links and echoes are used."""

    path: Path | None = None
    array_at: str = "rx"
    carrier_hz: float | None = None
    boresight_deg: tuple[float, ...] | None = None
    mapping: Path | None = None
    line_of_sight_only: bool = True
    field_of_view_deg: float = 120.0
    min_echo_delay_ns: float = 0.0  # echoes that trail the first path by less are removed
    floor_echo: bool = True
    model: str | None = None
    links: int = 10_000
    echo_delay_ns: float = 5.0
    echo_db: float = -3.0
    echo_angle_deg: float = 20.0
    cluster_gap_ns: float = 20.0
    ray_gap_ns: float = 2.0
    cluster_decay_ns: float = 30.0
    ray_decay_ns: float = 8.0
    k_factor_db: float = 3.0
    angle_spread_deg: float = 10.0

    def __post_init__(self) -> None:
        if self.model not in _OWN_KEYS:
            raise unknown("dataset.model", self.model, filter(None, _OWN_KEYS))
        require(
            (self.path is None) != (self.model is None),
            "Give dataset.path or dataset.model, and set the other to null.",
        )
        foreign = {key for keys in _OWN_KEYS.values() for key in keys} - {*_OWN_KEYS[self.model]}
        for field in fields(self):
            require(
                field.name not in foreign or getattr(self, field.name) == field.default,
                f"dataset.{field.name} does not apply to {self.model or self.path}.",
            )
        require(0 < self.field_of_view_deg <= 360, "dataset.field_of_view_deg must be 0 to 360.")
        for key, (low, high) in _LIMITS.items():
            require(
                low <= getattr(self, key) <= high, f"dataset.{key} must be {low:g} to {high:g}."
            )

    def changed(self, change: dict) -> "Dataset":
        """With a condition's keys. Another source keeps only the choice of links."""
        same = "path" not in change and change.get("model", self.model) == self.model
        kept = vars(self) if same else _SELECTION_KEYS
        return build(Dataset, {key: getattr(self, key) for key in kept} | change, "dataset")

    @property
    def name(self) -> str:
        return source_name(find_source(self.path)) if self.path else str(self.model)

    @property
    def stated(self) -> dict[str, Any]:
        """The keys that a run records beside the channels' checksum."""
        keys = [*_SELECTION_KEYS, *(_OWN_KEYS[self.model] if self.model else ())]
        edits = {"min_echo_delay_ns": self.min_echo_delay_ns, "floor_echo": self.floor_echo}
        keys += [key for key, value in edits.items() if value != getattr(Dataset, key)]
        return {key: getattr(self, key) for key in keys}

    def channels(self, seed: int) -> ChannelSet:
        """Read or draw the set, and remove the echoes that are not wanted."""
        if self.path is None:
            channels = self._drawn(seed)
        else:
            boresight: Any = self.boresight_deg
            options = ImportOptions(self.carrier_hz, self.array_at, boresight, self.mapping, seed)
            channels = load_channels(find_source(self.path), options)
        if not self.floor_echo:
            channels = replace(channels, gain=channels.gain * ~_floor_echoes(channels))
        if self.min_echo_delay_ns:
            close = _close_echoes(channels, 1e-9 * self.min_echo_delay_ns)
            channels = replace(channels, gain=channels.gain * ~close)
        return channels

    def _drawn(self, seed: int) -> ChannelSet:
        """Links to one receiver. Every value of a key gets the same random numbers."""
        ranges, rays = np.random.default_rng([seed, 0, 1]).spawn(2)
        gain, delay_ns, azimuth, elevation = map(
            np.stack, zip(*(self._link(rays) for _ in range(self.links)), strict=True)
        )
        flight_s = ranges.uniform(*_MODEL_RANGES_M, (self.links, 1)) / speed_of_light
        # Laplacian angles may pass over the zenith, which turns the azimuth round.
        azimuth = np.angle(np.cos(elevation) * np.exp(1j * azimuth))
        elevation = np.arcsin(np.sin(elevation))
        receiver = np.zeros(self.links, int)
        delay_s = flight_s + 1e-9 * delay_ns
        return ChannelSet(gain, delay_s, azimuth, elevation, receiver, _MODEL_CARRIER_HZ)

    def _link(self, rng: np.random.Generator) -> Multipath:
        if self.model == "two_ray":
            angle = math.radians(self.echo_angle_deg)
            return multipath.two_ray(rng, self.echo_delay_ns, self.echo_db, angle)
        return multipath.clusters(
            rng,
            self.cluster_gap_ns,
            self.ray_gap_ns,
            self.cluster_decay_ns,
            self.ray_decay_ns,
            self.k_factor_db,
            math.radians(self.angle_spread_deg),
        )


def _close_echoes(channels: ChannelSet, within_s: float) -> np.ndarray:
    """In the shape of `gain`: the paths that trail their antenna's first by less than this."""
    require(
        channels.true_delay_s is None,
        "dataset.min_echo_delay_ns removes single paths, and this channel set holds sampled "
        "responses, in which they overlap. Leave it out, or use a set of paths.",
    )
    delays = channels.delay_of_each_gain_s
    excess = delays - channels.first_path(delays)[..., None]
    return (excess > 0) & (excess < within_s)


def _floor_echoes(channels: ChannelSet) -> np.ndarray:
    """In the shape of `gain`: the rays from straight below a link's first, which travel no further
    than from the source's image in the plane z = 0.
    """
    azimuth, elevation = channels.azimuth_rad, channels.elevation_rad
    source, array = channels.source_position_m, channels.array_position_m
    if azimuth is None or elevation is None or source is None or array is None:
        raise InputError("dataset.floor_echo=false needs each path's direction, and positions.")
    longest_m = np.linalg.norm(source * [1, 1, -1] - array, axis=1) + _TRACING_ERROR_M
    return (
        (np.cos(azimuth - channels.first_path(azimuth)[:, None]) > np.cos(_SAME_AZIMUTH))
        & (elevation < channels.first_path(elevation)[:, None])
        & (channels.delay_s * speed_of_light < longest_m[:, None])
    )
