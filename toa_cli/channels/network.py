"""A channel set seen as a positioning network: fixed arrays, and points that several hear."""

import logging
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.constants import speed_of_light

from toa_cli.channels.channel_set import ChannelSet
from toa_cli.channels.frames import angles
from toa_cli.channels.links import number_rows
from toa_cli.support.errors import InputError, require

log = logging.getLogger(__name__)
NO_LINK = -1
_POSITION_DECIMALS = 3  # decimals of a metre to which positions must agree to be the same
_MAX_PAIRS = 50_000_000  # of a point and an array
# A first path is direct if its length is this close to the distance. Tracers round their delays
# and positions, and some take the speed of light as 3e8.
_TOLERANCE_M, _RELATIVE_TOLERANCE = 0.01, 1e-3


@dataclass(frozen=True)
class Network:
    """Positions are in metres. Headings run anticlockwise from +x, and tilts downwards."""

    anchors_m: Float[np.ndarray, "anchors 3"]
    heading_rad: Float[np.ndarray, " anchors"]  # NaN if the set does not say where arrays face
    tilt_rad: Float[np.ndarray, " anchors"]
    points_m: Float[np.ndarray, "points 3"]
    link: Int[np.ndarray, "points anchors"]  # an index into the channel set, or NO_LINK
    clear: Bool[np.ndarray, "points anchors"]  # whether the link has a direct path
    first_delay_s: Float[np.ndarray, "points anchors"]  # never less than light takes; or NaN
    bounds_m: Float[np.ndarray, "2 3"]  # the lowest and the highest corner of the site

    @classmethod
    def of(cls, channels: ChannelSet, links: np.ndarray) -> "Network":
        """From those links of the set. Of several between one point and one array, the first."""
        if channels.source_position_m is None or channels.array_position_m is None:
            raise InputError(
                "Positioning needs the position of each link's two ends, and this channel set "
                "has none. Import it with positions, or use dataset=assembly."
            )
        ends = np.stack([channels.source_position_m, channels.array_position_m]).astype(float)
        links = links[np.isfinite(ends[:, links]).all(axis=(0, 2))]
        require(len(links), "No usable link of this channel set has finite positions.")
        sources, arrays = ends[:, links]
        facing = np.full_like(arrays, np.nan)
        if channels.boresight is not None:
            facing = channels.boresight[links].astype(float)
        point = number_rows(sources.round(_POSITION_DECIMALS))
        anchor = number_rows(arrays.round(_POSITION_DECIMALS), facing.round(_POSITION_DECIMALS))
        shape = (point.max() + 1, anchor.max() + 1)
        require(
            shape[0] * shape[1] <= _MAX_PAIRS,
            f"This channel set has {shape[1]:,} array positions. If the arrays are at the links' "
            "other end, import it with --array-at tx.",
        )
        first = np.unique(point * shape[1] + anchor, return_index=True)[1]

        def table(values: np.ndarray, missing: float) -> np.ndarray:
            filled = np.full(shape, missing, values.dtype)
            filled[point[first], anchor[first]] = values[first]
            return filled

        delay_s, clear = _true_delays(channels, links, np.linalg.norm(sources - arrays, axis=1))
        each_anchor = np.unique(anchor, return_index=True)[1]
        heading, elevation = angles(facing[each_anchor])
        return cls(
            arrays[each_anchor],
            heading,
            0.0 - elevation,
            sources[np.unique(point, return_index=True)[1]],
            table(links, NO_LINK),
            table(clear, False),
            table(delay_s, np.nan),
            _site_bounds(channels, np.concatenate([sources, arrays])),
        )

    @property
    def hears(self) -> Bool[np.ndarray, "points anchors"]:
        """Whether there is a link, blocked or not."""
        return self.link != NO_LINK


def _true_delays(
    channels: ChannelSet, links: np.ndarray, distance_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each link's first delay in seconds, and whether that path is direct."""
    length_m = channels.first_delay_s()[links] * speed_of_light
    tolerance_m = _TOLERANCE_M + _RELATIVE_TOLERANCE * distance_m
    if (early := length_m < distance_m - tolerance_m).any():
        log.warning(
            "%d links arrive sooner than light could, as when delays count from the first path. "
            "They are delayed to match their distance, so a blocked one among them is not late.",
            early.sum(),
        )
    length_m = np.where(early, distance_m, length_m)
    clear = length_m <= distance_m + tolerance_m
    if channels.line_of_sight is not None:
        clear &= channels.line_of_sight[links].astype(bool)
    return length_m / speed_of_light, clear


def _site_bounds(channels: ChannelSet, positions_m: np.ndarray) -> np.ndarray:
    """The hall, if the set has one. Otherwise the box round all positions with a margin, so that
    no point lies on a bound and is helped by it.
    """
    if (scene := channels.scene) is not None and "hall" in scene.box_kinds:
        corners = np.concatenate([*scene.boxes_m, positions_m])
        return np.array([corners.min(axis=0), corners.max(axis=0)])
    margin = np.maximum(0.05 * np.ptp(positions_m, axis=0), 1.0)
    return np.array([positions_m.min(axis=0) - margin, positions_m.max(axis=0) + margin])
