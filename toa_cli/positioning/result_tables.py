"""The solver's arrays as two tables: the fixes, and how well each anchor fits them."""

import numpy as np
import pandas as pd

from toa_cli.positioning.anchor_table import AnchorTable
from toa_cli.positioning.measurements import Fixes

_ODD_RESIDUAL = 4.0  # times the other anchors'
_FEWEST_LINKS = 5


def fix_table(
    labels: pd.DataFrame, fixes: Fixes, slot_anchor: np.ndarray, anchors: AnchorTable
) -> pd.DataFrame:
    """One row an epoch."""
    columns, place = ("x_m", "y_m", "z_m"), fixes.position_m
    if anchors.earth:
        columns = ("latitude_deg", "longitude_deg", "height_m")
        place = np.c_[anchors.earth.latitude_longitude(place), place[:, 2]]
    blocked = np.full(len(labels), "", object)
    for at in np.flatnonzero(fixes.blocked.any(1)):
        blocked[at] = ";".join(anchors.names[slot_anchor[at, fixes.blocked[at]]])
    verdict = {"radius_m": fixes.radius_m, "status": fixes.status, "reason": fixes.reason}
    return labels.assign(**dict(zip(columns, place.T, strict=True)), **verdict, blocked=blocked)


def residual_table(fixes: Fixes, slot_anchor: np.ndarray, anchors: AnchorTable) -> pd.DataFrame:
    """One row an anchor. A residual is the measured range less that to the fix.

    The lower quartile of its size stays small while a quarter of an anchor's links are direct, and
    is large if the anchor is not where the table says.
    """
    used = np.isfinite(fixes.residual_m)
    residual, azimuth, blocked = (
        pd.Series(values[used]).groupby(slot_anchor[used])
        for values in (fixes.residual_m, fixes.azimuth_residual_deg, fixes.blocked)
    )
    columns = {
        "links": residual.size(),
        "blocked_share": blocked.mean(),
        "median_residual_m": residual.median(),
        "lower_quartile_m": pd.Series(np.abs(fixes.residual_m[used]))
        .groupby(slot_anchor[used])
        .quantile(0.25),
        "median_azimuth_residual_deg": azimuth.median(),
    }
    table = pd.DataFrame(columns).reindex(range(len(anchors.names)))
    table.insert(0, "anchor", anchors.names)
    table["links"] = table.links.fillna(0).astype(int)
    size = table.lower_quartile_m
    table["suspect"] = (
        (table.links >= _FEWEST_LINKS)
        & (size > _ODD_RESIDUAL * size.median())
        & (size > 100 * np.finfo(np.float32).eps * np.ptp(anchors.position_m, axis=0).max())
    )
    return table
