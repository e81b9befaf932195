"""The table of anchors: their names, places and headings."""

from dataclasses import dataclass
from itertools import takewhile
from pathlib import PureWindowsPath

import numpy as np
import pandas as pd

from toa_cli.positioning.earth import EarthFrame
from toa_cli.support.errors import unknown
from toa_cli.support.table_reader import Table, TableSource, read_columns

_METRES, _DEGREES = ("x_m", "y_m", "z_m"), ("latitude_deg", "longitude_deg", "height_m")
_COLUMNS = ("anchor", "file", *_METRES, *_DEGREES, "delay_s", "heading_deg", "tilt_deg")
FARTHEST_M = 1e12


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
        alike = np.array([_common_ending(path, PureWindowsPath(own)) for own in self.files])
        if not alike.any():
            alike = np.isin(self.names, [path.stem, path.name]) & (self.files == "")
        best = np.flatnonzero((alike == alike.max()) & (alike > 0))
        return int(best[0]) if len(best) == 1 else None


def read_anchors(source: TableSource) -> AnchorTable:
    """Read and check the table."""
    table = read_columns(source, _COLUMNS, "anchors' table")
    files = table.labels("file") if table.has("file") else np.full(len(table), "", object)
    name_column = "file" if table.has("file") and not table.has("anchor") else "anchor"
    names = table.labels(name_column, required=True)
    table.require_distinct([names], "the anchor repeats {}. Give each anchor one row.")
    table.select(files != "").require_distinct([files[files != ""]], "the file repeats {}.")
    on_earth = table.has("latitude_deg") and not table.has("x_m")
    if not on_earth and "x_m" not in table.headings:
        raise table.header_error("it needs x_m and y_m, or latitude_deg and longitude_deg.")
    first, second = (
        table.numbers(name, required=True) for name in (_DEGREES if on_earth else _METRES)[:2]
    )
    vertical = next(filter(table.has, ("height_m", "z_m") if on_earth else ("z_m", "height_m")), "")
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
    return AnchorTable(
        names=names,
        files=files,
        position_m=position,
        earth=earth,
        has_heights=bool(vertical),
        delay_s=np.nan_to_num(table.optional_numbers("delay_s")),
        heading_deg=table.optional_numbers("heading_deg"),
        tilt_deg=np.nan_to_num(table.optional_numbers("tilt_deg")),
    )


def _common_ending(first: PureWindowsPath, second: PureWindowsPath) -> int:
    """How many of their last parts two paths share."""
    pairs = zip(reversed(first.parts), reversed(second.parts), strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
