"""The table of anchors: their names, places and headings."""

from dataclasses import dataclass, replace
from operator import eq
from pathlib import PureWindowsPath

import numpy as np
import pandas as pd
from scipy.constants import speed_of_light

from toa_cli.positioning.earth import EarthFrame
from toa_cli.positioning.measurements import Anchors
from toa_cli.support.errors import require, unknown
from toa_cli.support.table_reader import Table, TableSource, read_columns

FARTHEST_M = 1e12
HEIGHTS = ("height_m", "z_m", "altitude_m")
_METRES, _DEGREES = ("x_m", "y_m"), ("latitude_deg", "longitude_deg")
_COLUMNS = ("anchor", "file", *_METRES, *_DEGREES, *HEIGHTS, "delay_s", "heading_deg", "tilt_deg")
_MOST_ANCHORS = 2000
_HIGHEST_AIRCRAFT_M = 15e3
_LOWEST_GROUND_M = -600.0  # below the ellipsoid: the Dead Sea's shore, or the geoid's deepest dip


@dataclass(frozen=True)
class AnchorTable:
    """Arrays have one entry an anchor."""

    names: np.ndarray
    files: np.ndarray  # "" where none is named
    position_m: np.ndarray  # (anchors, 3); on the Earth, places in the frame `earth`
    earth: EarthFrame | None
    has_heights: bool
    delay_s: np.ndarray
    heading_deg: np.ndarray  # NaN where unknown
    tilt_deg: np.ndarray

    def for_solver(
        self, height_m: np.ndarray, bounds_m: np.ndarray | None, speed_m_s: float
    ) -> tuple[Anchors, np.ndarray]:
        """The anchors with their propagation model, and the tag's heights (NaN if unknown).

        Radio beyond the horizon follows the geodesic. Only sound may come from below the ground.
        """
        earth, place = self.earth, self.position_m
        if earth and speed_m_s > speed_of_light / 2:
            top = _HIGHEST_AIRCRAFT_M if bounds_m is None else bounds_m[1, 2]
            hidden = earth.is_over_horizon(place, np.nan_to_num(height_m, nan=top).max())
            lowest = min(place[:, 2].min(), 0) + _LOWEST_GROUND_M
            earth = replace(earth, along_surface=hidden or not self.has_heights, lowest_m=lowest)
            if hidden:
                latitude_deg, longitude_deg = earth.latitude_longitude(place).T
                place = earth.places(latitude_deg, longitude_deg, np.zeros(len(place)))
                height_m = np.nan_to_num(height_m)
        return Anchors(place, np.nan_to_num(self.heading_deg), self.tilt_deg, earth), height_m

    def named_in(self, table: Table, column: str) -> np.ndarray:
        """The anchor that each row of a table names in this column, by its name or its file."""
        codes, labels = pd.factorize(table.labels(column, required=True))
        by_name = {name: index for index, name in enumerate(self.names)}
        found = [self._by_file(one) if column == "file" else by_name.get(one) for one in labels]
        if None not in found:
            return np.array(found)[codes]
        missing = found.index(None)
        problem = (
            f"no one anchor has the file '{labels[missing]}'. Name it in the anchors' column file."
            if column == "file"
            else str(unknown(column, labels[missing], self.names))
        )
        raise table.error(int(np.argmax(codes == missing)), problem)

    def _by_file(self, file: str) -> int | None:
        """The one anchor whose file ends most like this path, or else whose name is its stem."""
        path = PureWindowsPath(file)  # splits at both kinds of slash
        ends = (map(eq, path.parts[::-1], PureWindowsPath(own).parts[::-1]) for own in self.files)
        alike = np.array([[*same, False].index(False) for same in ends])  # how many parts
        if not alike.any():
            alike = np.isin(self.names, [path.stem, path.name]) & (self.files == "")
        best = np.flatnonzero((alike == alike.max()) & (alike > 0))
        return int(best[0]) if len(best) == 1 else None


def read_anchors(source: TableSource) -> AnchorTable:
    """Read and check the table."""
    table = read_columns(source, _COLUMNS, "anchors' table")
    require(len(table) <= _MOST_ANCHORS, f"{table.name} has over {_MOST_ANCHORS:,} anchors.")
    files = table.labels("file") if table.has("file") else np.full(len(table), "", object)
    name_column = "file" if table.has("file") and not table.has("anchor") else "anchor"
    names = table.labels(name_column, required=True)
    table.require_distinct([names], "the anchor repeats {}. Give each anchor one row.")
    table.select(files != "").require_distinct([files[files != ""]], "the file repeats {}.")
    on_earth = table.has("latitude_deg") and not table.has("x_m")
    if not on_earth and "x_m" not in table.headings:
        raise table.header_error("it needs x_m and y_m, or latitude_deg and longitude_deg.")
    first, second = (
        table.numbers(name, required=True) for name in (_DEGREES if on_earth else _METRES)
    )
    vertical = next(filter(table.has, HEIGHTS if on_earth else ("z_m", *HEIGHTS)), "")
    height = table.numbers(vertical, required=True) if vertical else np.zeros(len(table))
    position, earth = np.column_stack([first, second, height]), None
    table.require(np.abs(position).max(1) < FARTHEST_M, "a coordinate is too large.")
    if on_earth:
        table.require(np.abs(first) <= 90, "latitude_deg must be from -90 to 90.")
        table.require(np.abs(second) <= 360, "longitude_deg must be from -180 to 360.")
        earth = EarthFrame.around(first, second)
        table.require(
            earth.covers(first, second),
            "this anchor is over 5,000 km from the anchors' centre. Check its coordinates.",
        )
        position = earth.places(first, second, height)
    delay_s, heading, tilt = map(table.optional_numbers, ("delay_s", "heading_deg", "tilt_deg"))
    table.warn_of_unused_columns()
    delay_s, tilt = np.nan_to_num([delay_s, tilt])
    return AnchorTable(names, files, position, earth, bool(vertical), delay_s, heading, tilt)
