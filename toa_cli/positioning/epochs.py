"""Which rows of a table of measurements belong to one fix. An epoch is one tag at one time."""

import logging

import numpy as np
import pandas as pd

from toa_cli.support.column_names import plain_name
from toa_cli.support.errors import require
from toa_cli.support.table_reader import Table

log = logging.getLogger(__name__)
_CROSSINGS = 4  # a blocked link may be this many times as long as the network is wide
_MOST_SEQUENCES = 100  # a column with more values is a counter, even if it wraps


def find_epochs(
    table: Table, link: np.ndarray, arrival_s: np.ndarray | None, crossing_s: float
) -> tuple[np.ndarray, pd.DataFrame]:
    """Each row's epoch, counted from 0; and each epoch's `epoch`, `tag` and `time_s`, where known.

    Rows are grouped by `epoch`; or else into bursts by their arrival; or else by `time_s`. `link`
    numbers each row's anchor, or pair of anchors. `arrival_s` counts from any one instant, and
    `crossing_s` is the most by which the direct arrivals of one burst can differ.
    """
    columns, epoch = {}, np.zeros(len(table), int)
    if table.has("tag"):
        columns["tag"] = _as_numbers_if_possible(table.labels("tag", required=True))
        names = pd.Series(pd.unique(table.labels("tag")))
        if len(alike := names[names.map(plain_name).duplicated(keep=False)]):
            log.warning("These tags are spelt alike, but kept apart: %s.", ", ".join(alike[:6]))
    elif table.has("sequence"):
        sequence = _as_numbers_if_possible(table.labels("sequence"))
        if not table.has("file") and _is_counter(sequence, link):
            epoch = sequence
        elif len(set(sequence)) > 1:
            columns["tag"] = sequence
    tag = pd.factorize(columns.get("tag", np.zeros(len(table))), sort=True)[0]
    if table.has("time_s"):
        columns["time_s"] = table.times("time_s").rounded_s
    elif arrival_s is not None and not table.has("epoch"):
        columns["time_s"] = arrival_s + table.select(np.array([0])).times("arrival_s").rounded_s
    if table.has("epoch"):
        epoch = _as_numbers_if_possible(table.labels("epoch", required=True))
    elif arrival_s is not None:
        epoch = _bursts_of_each_tag(table, tag, link, arrival_s, crossing_s)
    elif "time_s" in columns:
        table.require(np.isfinite(columns["time_s"]), "time_s is empty, and there is no epoch.")
        epoch = _bursts_of_each_tag(table, tag, link, columns["time_s"], 0.0)
    in_order = pd.factorize(epoch, sort=epoch.dtype != object)[0]
    of_row = np.unique(in_order * (tag.max() + 1) + tag, return_inverse=True)[1]
    rows = pd.DataFrame({"epoch": epoch, **columns}).groupby(of_row)
    labels = rows.first()
    if "time_s" in columns:
        labels["time_s"] = rows.time_s.median()
    return of_row, labels.reset_index(drop=True)


def _is_counter(sequence: np.ndarray, link: np.ndarray) -> bool:
    """Whether `sequence` numbers the packets, and not the transmitters' training sequences."""
    recurs = pd.DataFrame({"sequence": sequence, "link": link}).duplicated().mean() > 0.1
    return sequence.dtype != object and (not recurs or len(set(sequence)) > _MOST_SEQUENCES)


def _bursts_of_each_tag(
    table: Table, tag: np.ndarray, link: np.ndarray, time_s: np.ndarray, crossing_s: float
) -> np.ndarray:
    """With no `crossing_s` the times are a log's: rows at one time make an epoch, or if each has
    its own time, one round of the anchors does.
    """
    epoch = np.zeros(len(table), int)
    for rows in pd.Series(tag).groupby(tag).indices.values():
        rows = rows[np.argsort(time_s[rows], kind="stable")]
        # The upper quartile of the gaps at one anchor, which echoes do not shorten
        gaps = pd.Series(time_s[rows]).groupby(link[rows]).diff().dropna()
        interval = gaps.quantile(0.75) if len(gaps) else np.inf
        require(
            interval > crossing_s or interval == 0,  # repeated rows get their own message
            f"{table.name}: bursts come every {interval:.3g} s, and one may take {crossing_s:.3g} "
            "s to reach all anchors, so they cannot be told apart. Add the column epoch.",
        )
        if crossing_s:
            longest_gap = min(_CROSSINGS * crossing_s, max(interval / 2, crossing_s))
        else:
            longest_gap = 0 if len(np.unique(time_s[rows])) <= len(rows) / 2 else interval / 2
        epoch[rows] = _number_bursts(time_s[rows], link[rows], longest_gap, crossing_s)
    return epoch


def _number_bursts(
    time_s: np.ndarray, anchor: np.ndarray, longest_gap_s: float, echo_s: float
) -> list[int]:
    """The burst of each row, for rows in order of time.

    A burst ends at a gap of over `longest_gap_s`, or when one of its anchors has another row. A
    row within `echo_s` of its anchor's first one is an echo, and stays in the burst.
    """
    numbers, burst, last = [], 0, time_s[0]
    first_at: dict[int, float] = {}
    for time, at_anchor in zip(time_s.tolist(), anchor.tolist(), strict=True):
        if time - last > longest_gap_s or time - first_at.get(at_anchor, time) > echo_s:
            burst, first_at = burst + 1, {}
        first_at.setdefault(at_anchor, time)
        numbers.append(burst)
        last = time
    return numbers


def _as_numbers_if_possible(labels: np.ndarray) -> np.ndarray:
    """So that the result can be joined to a table that pandas has read."""
    codes, distinct = pd.factorize(labels)
    numbers = pd.to_numeric(pd.Series(distinct, dtype=object), errors="coerce")
    return numbers.to_numpy()[codes] if numbers.notna().all() and numbers.is_unique else labels
