"""Anchors round a hall, and tables of what they would measure, from plain geometry."""

import numpy as np
import pandas as pd
from scipy.constants import speed_of_light

AXES = ["x_m", "y_m", "z_m"]
BOUNDS = [[0, 0, 0], [40, 25, 6]]
ANCHORS = pd.DataFrame(
    {
        "anchor": list("ABCDEFGH"),
        "x_m": [0.0, 19, 40, 40, 40, 22, 0, 0],
        "y_m": [0.0, 0, 0, 11, 25, 25, 25, 14],
        "z_m": [0.5, 5.5, 1, 5, 0.5, 6, 1, 5.5],
    }
)


def tags(count, seed=0, height=1.2):
    return np.random.default_rng(seed).uniform([2, 2, height], [38, 23, height], (count, 3))


def ranges(tags_m, anchors=ANCHORS, error=0.0, blocked=0.0, seed=1):
    """One row a link. `late` is the truth of which are blocked, and toa does not read it."""
    rng = np.random.default_rng(seed)
    distance = np.linalg.norm(np.array(tags_m)[:, None] - anchors[AXES].to_numpy(), axis=2)
    epoch, anchor = np.indices(distance.shape).reshape(2, -1)
    late = (rng.random(distance.size) < blocked) * (1 + rng.exponential(3, distance.size))
    return pd.DataFrame(
        {
            "epoch": epoch,
            "anchor": anchors.anchor.to_numpy()[anchor],
            "range_m": rng.normal(distance.ravel(), error) + late,
            "late": late > 0,
        }
    )


def as_arrivals(rows, period_s=0.01):
    sent = period_s * (rows.epoch + 0.1 * np.sin(rows.epoch))
    return rows.assign(arrival_s=sent + rows.range_m / speed_of_light).drop(columns="range_m")


def as_differences(rows, ring=False):
    """Against each epoch's first anchor, or each against the one before."""
    groups = rows.groupby("epoch")[["anchor", "range_m"]]
    other = (
        groups.transform(lambda values: np.roll(values, 1)) if ring else groups.transform("first")
    )
    rows = rows.assign(reference=other.anchor, difference_m=rows.range_m - other.range_m)
    return rows[rows.anchor != rows.reference].drop(columns="range_m")


def horizontal_errors(fixes, tags_m):
    return np.hypot(*(fixes[AXES[:2]].to_numpy() - np.array(tags_m)[:, :2]).T)
