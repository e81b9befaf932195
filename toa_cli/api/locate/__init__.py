"""Positions from a table of measurements and a table of anchors."""

import logging
import math
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from toa_cli.api.locate.anchor_table import FARTHEST_M, AnchorTable, read_anchors
from toa_cli.api.locate.measurement_table import MeasurementTable, read_measurements
from toa_cli.api.locate.results import fix_table, residual_table
from toa_cli.positioning import tracking
from toa_cli.positioning.measurements import Anchors
from toa_cli.positioning.solver import solve
from toa_cli.report.locate_view import LocateView
from toa_cli.support.errors import InputError, require
from toa_cli.support.table_reader import TableSource
from toa_cli.support.typed import convert

log = logging.getLogger(__name__)


def locate(
    measurements: TableSource,
    anchors: TableSource,
    height_m: float | None = None,
    bounds_m: ArrayLike | None = None,
    track: bool = False,
) -> pd.DataFrame:
    """A position for each epoch, from ranges, arrival times or range differences.

    Both tables are CSV files or DataFrames, with the columns of docs/positions.md. `height_m` is
    the tag's height wherever the table gives none, and `bounds_m` is the lowest and the highest
    corner of the space that it is in. `track` smooths each tag over time.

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
    view = locate_view(measurements, anchors, height_m, bounds_m, track)
    view.fixes.attrs["anchors"] = view.residuals.to_dict("records")
    return view.fixes


def locate_view(
    measurements: TableSource,
    anchors: TableSource,
    height_m: float | None,
    bounds_m: ArrayLike | None,
    track: bool,
) -> LocateView:
    """The same, with all that the command prints and draws."""
    site = read_anchors(anchors)
    bounds = _bounds(bounds_m, site)
    table = read_measurements(measurements, site)
    heights = _heights(table, site, height_m, bounds)
    measured, earth = replace(table.measurements, height_m=heights), site.earth
    if earth and np.isfinite(heights).all():
        over_horizon = not site.has_heights or earth.is_over_horizon(site.position_m, heights.max())
        earth = replace(earth, along_surface=over_horizon)
    network = Anchors(site.position_m, np.nan_to_num(site.heading_deg), site.tilt_deg, earth)
    if table.rounding_m > 0.01 * np.ptp(site.position_m, axis=0).max():
        log.warning(
            "arrival_s is rounded to steps of %.2g m. Keep every digit: a spreadsheet or a float "
            "drops the last ones of a Unix time.",
            table.rounding_m,
        )
    if track:
        fixes = tracking.track(measured, network, bounds, *_tags_and_times(table.labels))
    else:
        fixes = solve(measured, network, bounds)
    assert measured.anchor is not None
    return LocateView(
        fixes=fix_table(table.labels, fixes, measured.anchor, site),
        residuals=residual_table(fixes, measured.anchor, site),
        fix_places_m=fixes.position_m,
        anchor_places_m=site.position_m,
        bounds_m=bounds,
        centre_deg=(earth.latitude_deg, earth.longitude_deg) if earth else None,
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


def _heights(
    table: MeasurementTable, site: AnchorTable, height_m: float | None, bounds: np.ndarray | None
) -> np.ndarray:
    """(epochs,): the tag's height, or NaN to solve for it."""
    usual = math.nan if site.has_heights else 0.0
    if height_m is not None:
        usual = convert(float, str(height_m), "The height")
        require(abs(usual) < FARTHEST_M, f"The height must be a finite number, not {usual}.")
        require(
            bounds is None or bounds[0, 2] <= usual <= bounds[1, 2],
            f"The height of {usual:g} m is outside the bounds.",
        )
    stated = np.asarray(table.measurements.height_m)
    return np.where(np.isnan(stated), usual, stated)


def _tags_and_times(labels: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Without `time_s`, the epochs' own numbers or their order stand for the time."""
    tag = pd.factorize(labels.tag)[0] if "tag" in labels else np.zeros(len(labels), int)
    if "time_s" in labels:
        untimed = labels.epoch[labels.time_s.isna()].tolist()
        require(not untimed, f"To track, every epoch needs a time_s. These lack it: {untimed[:5]}.")
        return tag, labels.time_s.to_numpy()
    if pd.api.types.is_numeric_dtype(labels.epoch):
        return tag, labels.epoch.to_numpy(float)
    return tag, pd.factorize(labels.epoch)[0].astype(float)
