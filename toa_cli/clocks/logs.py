"""A device's log of stamps, split into its peers, with a clock for each."""

import logging
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from toa_cli.clocks import beacon, exchanges
from toa_cli.clocks.counters import WRAPS, Counter, seems_to_wrap
from toa_cli.clocks.results import BeaconClock, ExchangeClock
from toa_cli.support.errors import InputError, require
from toa_cli.support.table_reader import ExactTimes, Table, TableSource, read_columns

log = logging.getLogger(__name__)
_STAMPS = ("t1_s", "t2_s", "t3_s", "t4_s")
_ARRIVALS = ("arrival_s", "delay_seconds")
_IN_TICKS = {name.removesuffix("_s"): name for name in (*_STAMPS, "arrival_s")}
_PEERS = {"anchor": ("anchor", "peer", "responder"), "tag": ("tag", "initiator")}
_COLUMNS = (*_ARRIVALS, *_STAMPS, *_PEERS["anchor"], *_PEERS["tag"], "sequence", "file", "status")
_WEEK_S = 604_800
_COARSE_STAMP_M = 3.0
_MOST_SEQUENCES_IN_TURN = 8  # more that count up with the beats are a packet counter


@dataclass(frozen=True)
class LogFormat:
    """What the user says about a log."""

    period_s: float | None
    tick_s: float | None
    counter_bits: int | None
    speed_m_s: float


def fit_log(source: TableSource, given: LogFormat) -> BeaconClock | ExchangeClock:
    """The peer with the most rows, and the rest as its `others`."""
    table, columns = _read(source, given)
    least = exchanges.LEAST_ROWS if columns == _STAMPS else beacon.LEAST_ROWS
    table, stamps, left_out = _usable_rows(table, columns, least)
    if given.tick_s:
        stamps = [replace(s, resolution_s=max(s.resolution_s, given.tick_s)) for s in stamps]
    elif columns == _STAMPS:
        resolution = min(stamps[1].resolution_s, stamps[3].resolution_s)
        if resolution * given.speed_m_s > _COARSE_STAMP_M:
            log.warning(
                "The stamps are rounded to %.2g s. If they are Unix times, keep them as text: a "
                "float or a spreadsheet drops their last digits.",
                resolution,
            )
    peers = _peers(table, stamps, given.period_s)
    counter = (
        given.tick_s
        and given.counter_bits
        and Counter(2**given.counter_bits * given.tick_s, given.period_s)
    )
    timed = (
        "time_s" in table.headings and not table.headings["time_s"].problem and table.has("time_s")
    )
    if timed:
        host_time = table.times("time_s", required=True)
        elapsed = host_time - host_time[0]
    elif counter:
        elapsed = np.r_[0, np.cumsum((stamps[0][1:] - stamps[0][:-1]) % counter.wrap_s)]
    else:
        elapsed = np.maximum(stamps[0] - stamps[0][0], stamps[-1] - stamps[0][0])
    from_estimate = {"file", "status", "delay_seconds"} <= table.headings.keys()
    table.warn_of_unused_columns(expected=table.header if from_estimate else ())

    found, problems, first_s = [], [], elapsed.min()
    for names, rows in peers:
        try:
            require(len(rows) >= least, f"Too few rows: {len(rows)}.")
            own, start_s = [column[rows] for column in stamps], elapsed[rows].min() - first_s
            if counter:
                own = counter.unwrap(own, elapsed[rows] if timed else None)
            else:
                require(not any(map(seems_to_wrap, own)), WRAPS)
            fitted = _fit_peer(own, given, start_s, takes_turns=len(peers) > 1)
            found.append(replace(fitted, **names))
        except InputError as error:
            label = ", ".join(f"{column} {name}" for column, name in names.items())
            problems.append(f"{len(rows)} row(s) of {label}: {error}" if len(peers) > 1 else error)
            left_out["of peers with no fit"] = left_out.get("of peers with no fit", 0) + len(rows)
    require(found, str(problems[0]) if problems else "")
    for problem in problems:
        log.warning("Left out %s", problem)
    found[0] = replace(found[0], left_out=found[0].left_out | left_out)
    found = [replace(f, left_out={why: n for why, n in f.left_out.items() if n}) for f in found]
    return replace(found[0], others=tuple(found[1:]))


def _read(source: TableSource, given: LogFormat) -> tuple[Table, tuple[str, ...]]:
    """The table, and its columns of stamps. Those in ticks get the names of those in seconds."""
    more = ["time_scale", *["time_s"] * bool(given.counter_bits)]
    table = read_columns(source, (*_COLUMNS, *_IN_TICKS, *more))
    headings, cells = dict(table.headings), dict(table.cells)
    for raw, name in _IN_TICKS.items():
        if raw in headings and (name not in headings or headings[name].problem):
            if not given.tick_s:
                raise table.header_error(
                    f"the column {raw} has no unit. Name it {name} if it is in seconds. For raw "
                    "stamps give --tick-s, and --counter-bits if they wrap."
                )
            headings[name] = replace(headings.pop(raw), scale=Decimal(repr(given.tick_s)))
            cells[name] = cells.pop(raw)
    table = replace(table, headings=headings, cells=cells)
    column = next(filter(table.has, _ARRIVALS), None)
    if any(name in headings for name in _STAMPS) and not (column and given.period_s):
        require(
            given.counter_bits or not given.period_s,
            f"{table.name} holds exchanges, which need no period but to count a counter's wraps, "
            "with --tick-s and --counter-bits.",
        )
        return table, _STAMPS
    if column is None:
        raise table.header_error(
            "it needs times in the column arrival_s or delay_seconds, or else t1_s to t4_s. "
            "toa estimate fills those in when it knows the sample rate."
        )
    require(given.period_s, "Arrivals need the beacon's nominal period: give --period-s.")
    return table, (column,)


def _usable_rows(
    table: Table, columns: tuple[str, ...], least: int
) -> tuple[Table, list[ExactTimes], dict[str, int]]:
    """The rows with the status "ok" and all their stamps; those stamps; the others, counted."""
    ok = np.ones(len(table), bool)
    if table.has("status"):
        ok = np.isin(np.char.lower(table.labels("status").astype(str)), ("ok", ""))
        require(
            ok.sum() >= least or ok.all(),
            f"{table.name} has {ok.sum()} row(s) with the status ok, and needs {least}. To use "
            "the others, remove the column status.",
        )
    table = table.keep(ok, flagged := "whose status is not ok")
    stamps = [table.times(column) for column in columns]
    whole = np.all([~np.isnan(column.whole_s) for column in stamps], axis=0)
    require(
        whole.sum() >= least,
        f"{table.name} has too few rows: {whole.sum()}, where a drift needs {least} or more.",
    )
    table = table.keep(whole, empty := "with an empty time")
    left_out = {flagged: int(np.sum(~ok)), empty: int(np.sum(~whole))}
    stamps = [column[whole] for column in stamps]
    if table.has("time_scale") and (table.labels("time_scale") == "gps_week").all():
        stamps = [replace(s, whole_s=np.unwrap(s.whole_s, period=_WEEK_S)) for s in stamps]
    return table, stamps, left_out


def _peers(
    table: Table, stamps: list[ExactTimes], period_s: float | None
) -> list[tuple[dict[str, Any], np.ndarray]]:
    """The names and the rows of each peer, those with the most rows first."""
    labels = {}
    for field, columns in _PEERS.items():
        if column := next(filter(table.has, columns), None):
            labels[field] = table.labels(column)
    times, order = stamps[0] - stamps[0][0], np.arange(len(table))
    if table.has("file"):
        # Files that follow one another are one record. Those that overlap have their own clocks.
        files = pd.Series(times).groupby(table.labels("file"))
        spans = files.agg(["min", "max"]).sort_values("min").to_numpy()
        order = np.argsort(files.transform("min").to_numpy(), kind="stable")
        if (spans[1:, 0] <= spans[:-1, 1]).any():
            labels["file"] = table.labels("file")
    if table.has("sequence") and (len(stamps) == 1 or not labels):
        beats = times / period_s if period_s and len(stamps) == 1 else np.arange(len(table))
        if not _counts_packets(sequences := table.labels("sequence"), beats):
            labels["sequence"] = sequences
    if not labels:
        return [({}, order)]
    groups = pd.DataFrame(labels).iloc[order].groupby(list(labels), sort=False).indices
    peers = sorted((order[rows] for rows in groups.values()), key=lambda r: (-len(r), r[0]))
    return [({k: v[rows[0]] for k, v in labels.items() if v[rows[0]]}, rows) for rows in peers]


def _counts_packets(labels: np.ndarray, beats: np.ndarray) -> bool:
    codes, distinct = pd.factorize(labels)
    if len(distinct) > len(labels) / 2:
        return True
    counts = np.diff(pd.to_numeric(distinct, errors="coerce")[codes])
    in_step = (counts > 0) & (counts == np.round(np.diff(beats)))
    return len(distinct) > _MOST_SEQUENCES_IN_TURN and in_step.sum() > np.sum(counts != 0) / 2


def _fit_peer(
    stamps: list[ExactTimes], given: LogFormat, start_s: float, takes_turns: bool
) -> BeaconClock | ExchangeClock:
    if len(stamps) > 1:
        t1, t2, t3, t4 = stamps
        return exchanges.exchange_clock(t1, t2, t3, t4, given.speed_m_s, start_s)
    assert given.period_s
    return beacon.beacon_clock(stamps[0], given.period_s, start_s, takes_turns)
