"""The links of many epochs, laid out for fast arithmetic, and their geometry.

Epochs are the last axis of every array. Lengths are float32, in units of the network's size and
from the middle of each epoch's anchors. A *state* is (unknowns, points, epochs): x, y, then z
unless every height is known, then the offset of each clock.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from toa_cli.positioning.earth import EarthFrame
from toa_cli.positioning.measurements import Anchors, Measurements

REAL = np.float32
_EPOCHS_AT_ONCE = 256


@dataclass(frozen=True)
class Geometry:
    """How each link would look from each point. Arrays are (..., links, points, epochs)."""

    towards: np.ndarray  # (3, ...) from the anchor to the point
    distance: np.ndarray
    residual: np.ndarray  # the measured range less the distance and the clock's offset
    # (3, ...) the unit vector towards the point, in the axes of `Links.bearing`
    bearing: np.ndarray | None


@dataclass(frozen=True)
class LinkTerms:
    """Arrays are (..., links, 1, epochs). An epoch's links come first, nearest first."""

    unit_m: float
    anchors: int  # how many there are
    earth: EarthFrame | None
    rounding: float  # the standard deviation of the ranges' quantisation error
    origin_m: np.ndarray  # (3, epochs), float64
    height: np.ndarray  # (epochs,), NaN where unknown
    bounds: np.ndarray | None  # (2, 3, 1, epochs)
    present: np.ndarray
    slot: np.ndarray  # the link's column in `Measurements`
    anchor: np.ndarray
    position: np.ndarray  # (3, ...) of the anchor, Cartesian
    range: np.ndarray
    clock: np.ndarray | None
    stated_variance: np.ndarray  # zero if no error is stated
    stated_level: np.ndarray  # the logarithm of the stated error over the table's median one
    has_angle: np.ndarray  # (2, ...) an azimuth, an elevation
    stated_angle_variance: np.ndarray
    # (3, 3, ...) unit vectors: of rising azimuth, of rising elevation, and the measured direction
    bearing: np.ndarray | None

    def __len__(self) -> int:
        return len(self.height)

    def select(self, epochs: np.ndarray | slice) -> "LinkTerms":
        """Some of the epochs, with no more room for links than they need."""
        width = max(1, int(self.present[..., epochs].sum(0).max(initial=0)))
        chosen: dict[str, Any] = {}
        for name in self.__dataclass_fields__:
            if isinstance(array := getattr(self, name), np.ndarray):
                array = array[..., :width, :, :] if array.ndim > 2 and name != "bounds" else array
                chosen[name] = np.ascontiguousarray(array[..., epochs])
        return replace(self, **chosen)

    def batches(self, wanted: np.ndarray) -> Iterator[tuple[np.ndarray, "LinkTerms"]]:
        """The wanted epochs and their links, grouped by their unknowns and number of links."""
        kinds = 2 * self.is_unknown.sum(0) + np.isnan(self.height)
        counts = self.present.sum(axis=(0, 1))
        for kind in np.unique(kinds[wanted]):
            alike = np.flatnonzero(wanted & (kinds == kind))
            alike = alike[np.argsort(counts[alike], kind="stable")]
            for epochs in np.array_split(alike, -(-len(alike) // _EPOCHS_AT_ONCE)):
                yield epochs, self.select(epochs)

    @cached_property
    def axes(self) -> int:
        """How many coordinates a state has."""
        return 3 if np.isnan(self.height).any() else 2

    @cached_property
    def on_clock(self) -> np.ndarray:
        """(clocks, links, 1, epochs): 1 where a link has that clock's offset, and else 0."""
        if self.clock is None:
            return np.zeros((0, *self.range.shape), REAL)
        clocks = np.arange(self.clock.max(initial=0) + 1)[:, None, None, None]
        return ((self.clock == clocks) & self.present).astype(REAL)

    @cached_property
    def is_unknown(self) -> np.ndarray:
        """(unknowns, epochs): false for an entry of the state that only other epochs need."""
        free = np.ones((self.axes, len(self)), bool)
        free[2:] = np.isnan(self.height)
        return np.concatenate([free, self.on_clock.any(axis=(1, 2))])

    @cached_property
    def values(self) -> np.ndarray:
        """(links, 1, epochs): how many numbers each link measured."""
        return self.present + self.has_angle.sum(0)

    @cached_property
    def spare(self) -> np.ndarray:
        """(epochs,): measured numbers less unknowns."""
        return self.values.sum(axis=(0, 1)) - self.is_unknown.sum(0)

    @cached_property
    def spread(self) -> tuple[np.ndarray, np.ndarray]:
        """The variances (axes, epochs) of the anchors' places along their principal axes, in rising
        order, and those axes (axes, coordinates, epochs). A known height comes last.
        """
        free, present = self.is_unknown[: self.axes], self.present[:, 0]
        position = self.position[: self.axes, :, 0] * free[:, None]
        count = np.maximum(present.sum(0, dtype=REAL), 1)
        centred = (position - position.sum(1, keepdims=True) / count) * present
        scatter = np.einsum("ile,jle->eij", centred, centred / count)
        variances, axes = np.linalg.eigh(scatter + np.eye(self.axes) * 1e3 * ~free.T[:, None])
        return variances.T.astype(REAL), axes.T.astype(REAL)

    def places(self, state: np.ndarray) -> np.ndarray:
        """(3, points, epochs): the states' coordinates, with the known heights."""
        free_z = state[2] if self.axes == 3 else state[0]
        return np.stack([state[0], state[1], np.where(np.isnan(self.height), free_z, self.height)])

    def metres(self, state: np.ndarray) -> np.ndarray:
        """(3, points, epochs) in the anchors' own coordinates."""
        return self.origin_m[:, None] + self.unit_m * self.places(state).astype(float)

    def points(self, state: np.ndarray) -> np.ndarray:
        """(3, points, epochs): the same places in Cartesian coordinates, like `position`."""
        points = self.places(state)
        if self.earth:
            points[2] = (self.earth.up(*self.metres(state)) - self.origin_m[2]) / self.unit_m
        return points

    def geometry(self, state: np.ndarray) -> Geometry:
        """Distances, residuals and directions at the states."""
        towards = self.points(state)[:, None] - self.position
        distance = np.sqrt(np.einsum("i...,i...->...", towards, towards) + REAL(1e-14))
        bearing = None
        if self.bearing is not None:
            bearing = np.einsum("ij...,j...->i...", self.bearing, towards) / distance
        if self.earth and self.earth.along_surface:
            diameter = 2 / (self.earth.curvature(towards / distance) * self.unit_m)
            distance = diameter * np.arcsin(np.minimum(distance / diameter, 1))
        residual = self.range - distance
        for on_clock, offset in zip(self.on_clock, state[self.axes :], strict=True):
            residual -= offset if len(self.on_clock) == 1 else on_clock * offset
        return Geometry(towards, distance, residual, bearing)

    def jacobian(self, state: np.ndarray, geometry: Geometry) -> np.ndarray:
        """(unknowns, values, points, epochs): the derivatives of the links' ranges by the state;
        then, with directions, those of their azimuths and of their elevations.
        """
        gradient = unit = geometry.towards / geometry.distance
        if self.bearing is not None and geometry.bearing is not None:
            across = self.bearing[:2] - geometry.bearing[:2, None] * unit
            across /= geometry.distance + 1e-4
            gradient = np.concatenate([unit, *across], axis=1)
        if self.earth:  # a step east or north also goes down
            level = (self.metres(state)[:2, None] / self.earth.radius_m).astype(REAL)
            gradient[2] /= np.sqrt(np.maximum(1 - (level**2).sum(0), 1e-2))
            gradient[:2] -= level * gradient[2]
        jacobian = np.zeros((len(state), *gradient.shape[1:]), REAL)
        jacobian[: self.axes] = gradient[: self.axes] * self.is_unknown[: self.axes, None, None]
        jacobian[self.axes :, : len(self.range)] = self.on_clock
        return jacobian

    def with_offsets(self, coordinates: np.ndarray) -> np.ndarray:
        """States at these coordinates, with each clock set so that no link on it is early."""
        offsets = np.zeros((len(self.on_clock), *coordinates.shape[1:]), REAL)
        state = np.concatenate([coordinates[: self.axes].astype(REAL), offsets])
        if len(offsets):
            residual = self.geometry(state).residual
            earliest = np.where(self.on_clock > 0, residual, np.inf).min(axis=1)
            state[self.axes :] = np.nan_to_num(earliest, posinf=0)
        return state

    def clipped(self, state: np.ndarray) -> np.ndarray:
        """The nearest states within the bounds, or else above the ground."""
        if self.bounds is None and self.earth and self.axes == 3:
            lowest = np.where(self.is_unknown[2], self.earth.lowest_m - self.origin_m[2], -np.inf)
            return np.r_[state[:2], np.maximum(state[2:3], REAL(lowest / self.unit_m)), state[3:]]
        if self.bounds is None:
            return state
        low, high = self.bounds[:, : self.axes]
        return np.concatenate([np.clip(state[: self.axes], low, high), state[self.axes :]])


def pack(measured: Measurements, anchors: Anchors, bounds_m: np.ndarray | None = None) -> LinkTerms:
    """Lay out measurements as `LinkTerms`."""
    epochs, slots = measured.range_m.shape
    order = np.argsort(measured.range_m, axis=1, kind="stable")  # NaN goes last

    def by_link(values: np.ndarray | float | None) -> np.ndarray:
        full = np.broadcast_to(np.nan if values is None else values, (epochs, slots))
        return np.take_along_axis(full, order, axis=1).T[:, None]

    range_m = by_link(measured.range_m)
    present = np.isfinite(range_m)
    anchor = by_link(np.arange(slots) if measured.anchor is None else measured.anchor)
    anchor = np.where(present, anchor, 0)

    def of_anchor(values: np.ndarray | float) -> np.ndarray:
        full = np.broadcast_to(values, (epochs, anchors.position_m.shape[-2]))
        return full[np.arange(epochs), anchor]

    position = np.stack([of_anchor(anchors.position_m[..., axis]) for axis in range(3)])
    origin = (position * present).sum(axis=(1, 2)) / np.maximum(present.sum(axis=(0, 1)), 1)
    if anchors.earth:
        position[2] = anchors.earth.up(*position)
    position = (position - origin[:, None, None]) * present
    clock = None
    if measured.clock is not None:
        clock = np.where(present, by_link(measured.clock), 0).astype(np.int16)
        range_m = range_m - _median_of_present(range_m, present)
    unit_m = _network_size(position, range_m if clock is None else 0 * range_m, present)
    height = np.full(epochs, np.nan if measured.height_m is None else measured.height_m, float)
    bounds = None
    if bounds_m is not None:
        if bounds_m[0, 2] == bounds_m[1, 2]:
            height[np.isnan(height)] = bounds_m[0, 2]
        bounds = ((bounds_m[..., None, None] - origin[:, None]) / unit_m).astype(REAL)
        bounds[:, 2, 0, np.isfinite(height)] = [[-9], [9]]  # this entry of the state is unused
    azimuth, elevation = np.radians([*map(by_link, (measured.azimuth_deg, measured.elevation_deg))])
    has_angle, bearing = present & np.isfinite([azimuth, azimuth + elevation]), None
    if has_angle.any():
        array = _triad(*np.radians([of_anchor(anchors.heading_deg), -of_anchor(anchors.tilt_deg)]))
        bearing = np.einsum("ij...,jk...->ik...", _triad(azimuth, elevation), array[[2, 0, 1]])
        if anchors.earth:
            level = anchors.earth.level_axes(anchors.position_m).astype(REAL)[anchor]
            bearing = np.einsum("ij...,...jk->ik...", bearing, level)
        bearing = bearing * has_angle[[0, 1, 0], None]
    stated = _variance(by_link(measured.std_error_m) / unit_m, present)
    usual = np.median(stated[present]) if present.any() else 0
    return LinkTerms(
        unit_m=unit_m,
        anchors=anchors.position_m.shape[-2],
        earth=anchors.earth,
        rounding=min(measured.step_m / 12**0.5 / unit_m, 1e3),
        origin_m=origin,
        height=((height - origin[2]) / unit_m).astype(REAL),
        bounds=bounds,
        present=present,
        slot=order.T[:, None],
        anchor=anchor,
        position=(position / unit_m).astype(REAL),
        range=np.clip(np.where(present, range_m / unit_m, 0), -1e6, 1e6).astype(REAL),
        clock=clock,
        stated_variance=stated,
        stated_level=np.log(np.clip(np.sqrt(stated / usual), 0.02, 50)) if usual else 0 * stated,
        has_angle=has_angle,
        stated_angle_variance=_variance(np.radians(by_link(measured.std_error_deg)), has_angle[0]),
        bearing=bearing,
    )


def _triad(azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    """(3, 3, ...): the unit vectors to the left of a direction, above it, and along it."""
    azimuth, elevation = np.nan_to_num([azimuth, elevation]).astype(REAL)
    x, y, flat, z = np.cos(azimuth), np.sin(azimuth), np.cos(elevation), np.sin(elevation)
    return np.array([[-y, x, 0 * x], [-z * x, -z * y, flat], [flat * x, flat * y, z]])


def _median_of_present(ordered: np.ndarray, present: np.ndarray) -> np.ndarray:
    return np.take_along_axis(ordered, np.maximum(present.sum(0, keepdims=True) - 1, 0) // 2, 0)


def _network_size(position: np.ndarray, range_m: np.ndarray, present: np.ndarray) -> float:
    """The typical width of an epoch's anchors, or its typical range if that is larger."""
    width = 2 * np.sqrt((position**2).sum(0).max(axis=(0, 1)))
    sizes = np.fmax(width, _median_of_present(range_m, present)[0, 0])
    return float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else 1.0


def _variance(std_error: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Squared stated errors. A link without one gets the median of the others."""
    stated = present & np.isfinite(std_error)
    usual = np.median(std_error[stated]) if stated.any() else 0.0
    return (np.minimum(np.where(stated, std_error, usual), 1e3) ** 2).astype(REAL)
