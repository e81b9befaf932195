"""Which rows of a table of measurements belong to one fix."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from toa_cli.positioning.bursts import number_bursts, usual_interval
from toa_cli.support.errors import require
from toa_cli.support.table_reader import Table

_CROSSINGS = 4  # a blocked link may be this many times as long as the network is wide


@dataclass(frozen=True)
class Epochs:
    """One epoch is one tag at one time."""

    of_row: np.ndarray  # (rows,): counted from 0
    labels: pd.DataFrame  # one row an epoch: `epoch`, and `tag` and `time_s` where known


def find_epochs(
    table: Table, link: np.ndarray, arrival_s: np.ndarray | None, crossing_s: float
) -> Epochs:
    """Group rows by `epoch`; or else into bursts by their arrival; or else by `time_s`.

    `link` numbers each row's anchor, or pair of anchors. `arrival_s` counts from any one instant,
    and `crossing_s` is the most by which the direct arrivals of one burst can differ.
    """
    columns = {}
    if table.has("tag"):
        columns["tag"] = _as_numbers_if_possible(table.labels("tag", required=True))
    elif table.has("sequence") and len(set(table.labels("sequence"))) > 1:
        columns["tag"] = _as_numbers_if_possible(table.labels("sequence"))
    tag = pd.factorize(columns.get("tag", np.zeros(len(table))), sort=True)[0]
    if table.has("time_s"):
        columns["time_s"] = table.times("time_s").rounded_s
    elif arrival_s is not None and not table.has("epoch"):
        columns["time_s"] = table.times("arrival_s").rounded_s
    if table.has("epoch"):
        epoch = _as_numbers_if_possible(table.labels("epoch", required=True))
    elif arrival_s is not None:
        epoch = _bursts_of_each_tag(table, tag, link, arrival_s, crossing_s)
    elif "time_s" in columns:
        table.require(np.isfinite(columns["time_s"]), "time_s is empty, and there is no epoch.")
        epoch = _bursts_of_each_tag(table, tag, link, columns["time_s"], None)
    else:
        epoch = np.zeros(len(table), int)
    in_order = pd.factorize(epoch, sort=epoch.dtype != object)[0]
    of_row = np.unique(in_order * (tag.max() + 1) + tag, return_inverse=True)[1]
    rows = pd.DataFrame({"epoch": epoch, **columns}).groupby(of_row)
    labels = rows.first()
    if "time_s" in columns:
        labels["time_s"] = rows.time_s.median()
    return Epochs(of_row, labels.reset_index(drop=True))


def _bursts_of_each_tag(
    table: Table, tag: np.ndarray, link: np.ndarray, time_s: np.ndarray, crossing_s: float | None
) -> np.ndarray:
    """Without `crossing_s` the times are a log's: rows at one time make an epoch, or if each has
    its own time, one round of the anchors does.
    """
    epoch = np.zeros(len(table), int)
    for rows in pd.Series(tag).groupby(tag).indices.values():
        times, interval = time_s[rows], usual_interval(time_s[rows], link[rows])
        if crossing_s is not None:
            require(
                interval > crossing_s or interval == 0,  # repeated rows get their own message
                f"{table.name}: bursts come every {interval:.3g} s, and one may take "
                f"{crossing_s:.3g} s to reach all anchors, so they cannot be told apart. Add the "
                "column epoch.",
            )
            longest_gap = min(_CROSSINGS * crossing_s, max(interval / 2, crossing_s))
            epoch[rows] = number_bursts(times, link[rows], longest_gap, crossing_s)
        else:
            share_times = len(np.unique(times)) <= len(times) / 2
            epoch[rows] = number_bursts(times, link[rows], 0 if share_times else interval / 2, 0)
    return epoch


def _as_numbers_if_possible(labels: np.ndarray) -> np.ndarray:
    """So that the result can be joined to a table that pandas has read."""
    codes, distinct = pd.factorize(labels)
    numbers = pd.to_numeric(pd.Series(distinct, dtype=object), errors="coerce")
    return numbers.to_numpy()[codes] if numbers.notna().all() and numbers.is_unique else labels
