"""Positions from a table of measurements and a table of anchors."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.constants import speed_of_light

from toa_cli.positioning.anchor_table import FARTHEST_M, AnchorTable, read_anchors
from toa_cli.positioning.measurement_table import read_measurements
from toa_cli.positioning.result_tables import fix_table, residual_table
from toa_cli.positioning.solver import solve
from toa_cli.report.locate_view import LocateView
from toa_cli.support.errors import InputError, require
from toa_cli.support.table_reader import TableSource
from toa_cli.support.typed import convert


def locate(
    measurements: TableSource,
    anchors: TableSource,
    height_m: float | None = None,
    bounds_m: ArrayLike | None = None,
    track: bool = False,
    speed_m_s: float | None = None,
) -> pd.DataFrame:
    """A position for each epoch, from ranges, arrival times or range differences.

    Both tables are CSV files or DataFrames, with the columns of docs/positions.md. `height_m` is
    the tag's height wherever the table gives none, and `bounds_m` is the lowest and the highest
    corner of the space that it is in. `track` smooths each tag over time. `speed_m_s` is that of
    the signal, by default light's.

    Each row has the position, `radius_m` (which holds the horizontal error 95 % of the time),
    `status`, `reason` and the anchors judged `blocked`. The result's `attrs["anchors"]` lists the
    residuals of each anchor.

    >>> import pandas, toa_cli
    >>> anchors = pandas.DataFrame(
    ...     {"anchor": list("ABCDE"), "x_m": [0, 6, 6, 0, 3], "y_m": [0, 0, 8, 8, 14]}
    ... )
    >>> ranges = pandas.DataFrame({"anchor": list("ABCDE"), "range_m": [5, 5, 9, 5, 10]})
    >>> fix = toa_cli.locate(ranges, anchors).iloc[0]
    >>> print(f"{fix.x_m:.1f} {fix.y_m:.1f} {fix.status}, blocked: {fix.blocked}")
    3.0 4.0 ok, blocked: C
    """
    view = locate_view(measurements, anchors, height_m, bounds_m, track, speed_m_s)
    view.fixes.attrs["anchors"] = view.residuals.to_dict("records")
    return view.fixes


def locate_view(
    measurements: TableSource,
    anchors: TableSource,
    height_m: float | None,
    bounds_m: ArrayLike | None,
    track: bool,
    speed_m_s: float | None,
) -> LocateView:
    """The same, with all that the command prints and draws."""
    speed = speed_of_light if speed_m_s is None else convert(float, str(speed_m_s), "The speed")
    require(0 < speed < FARTHEST_M, f"The speed must be a positive number of m/s, not {speed}.")
    site = read_anchors(anchors)
    bounds = _bounds(bounds_m, site)
    usual_m = _height(height_m, site, bounds)
    measured, labels = read_measurements(measurements, site, speed)
    heights = np.nan_to_num(np.asarray(measured.height_m), nan=usual_m)
    network, heights = site.for_solver(heights, bounds, speed)
    measured = replace(measured, height_m=heights)
    fixes = solve(measured, network, bounds, labels=labels, track=track)
    assert measured.anchor is not None
    return LocateView(
        fixes=fix_table(labels, fixes, measured.anchor, site),
        residuals=residual_table(fixes, measured.anchor, site),
        fix_places_m=fixes.position_m,
        anchor_places_m=site.position_m,
        bounds_m=bounds,
        centre_deg=(site.earth.latitude_deg, site.earth.longitude_deg) if site.earth else None,
        tracked=track,
    )


def _bounds(bounds_m: ArrayLike | None, site: AnchorTable) -> np.ndarray | None:
    """(2, 3). Anchors without heights need only x and y."""
    if bounds_m is None:
        return None
    form = "The bounds must be six finite numbers in metres: x0, y0, z0, x1, y1, z1."
    try:
        bounds = np.array(bounds_m, float)
    except (TypeError, ValueError) as error:
        raise InputError(form) from error
    if bounds.size == 4 and not site.has_heights:
        bounds = np.pad(bounds.reshape(2, 2), ((0, 0), (0, 1)))
    require(bounds.shape in ((6,), (2, 3)) and (np.abs(bounds) < FARTHEST_M).all(), form)
    low, high = bounds = bounds.reshape(2, 3)
    require(
        (low[:2] < high[:2]).all() and low[2] <= high[2],
        "The bounds must give the lowest corner first, and then the highest.",
    )
    return bounds


def _height(height_m: float | None, site: AnchorTable, bounds: np.ndarray | None) -> float:
    """The tag's height wherever the table gives none, or NaN to solve for it."""
    if height_m is None:
        return math.nan if site.has_heights else 0.0
    height = convert(float, str(height_m), "The height")
    require(abs(height) < FARTHEST_M, f"The height must be a finite number, not {height}.")
    require(
        bounds is None or bounds[0, 2] <= height <= bounds[1, 2],
        f"The height of {height:g} m is outside the bounds.",
    )
    return height
