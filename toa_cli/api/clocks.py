"""Comparing clocks, from a table of arrivals or of two-way exchanges."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from toa_cli.clocks import beacon, exchanges
from toa_cli.clocks.results import BeaconClock, ExchangeClock
from toa_cli.support.errors import InputError, require
from toa_cli.support.table_reader import ExactTimes, Table, TableSource, read_columns
from toa_cli.support.typed import convert

log = logging.getLogger(__name__)
_STAMPS = ("t1_s", "t2_s", "t3_s", "t4_s")
_ARRIVALS = ("arrival_s", "delay_seconds")
_COARSE_STAMP_S = 1e-8  # three metres


def clock(table: TableSource, period_s: float | None = None) -> BeaconClock | ExchangeClock:
    """Compare two clocks. `table` is a CSV file or a DataFrame, with all times in seconds.

    With the column `arrival_s` or `delay_seconds`, the rows are arrivals of a beacon whose nominal
    period is `period_s`; the result has `drift_ppm`, `jitter_s` and the Allan and time
    `deviations`. With `t1_s` to `t4_s` they are two-way exchanges; the result has `offset_s`,
    `drift_ppm` and `range_m`. Give Unix times as text or `Decimal`, since a float rounds them.

    >>> import pandas, toa_cli
    >>> arrivals = pandas.DataFrame({"arrival_s": [0.1 * 1.000005 * n for n in (0, 1, 2, 4, 5)]})
    >>> round(toa_cli.clock(arrivals, period_s=0.1).drift_ppm, 3)
    5.0
    """
    rows = read_columns(table, (*_ARRIVALS, *_STAMPS, "status", "sequence", "file"))
    column = next(filter(rows.has, _ARRIVALS), None)
    if any(name in rows.headings for name in _STAMPS) and not (column and period_s):
        require(period_s is None, f"{rows.name} holds exchanges, which need no period.")
        return _exchange_clock(_trusted(rows, exchanges.LEAST_ROWS))
    if column is None:
        raise rows.header_error(
            "it needs times in the column arrival_s or delay_seconds, or else t1_s to t4_s. "
            "toa estimate fills those in when it knows the sample rate."
        )
    require(period_s is not None, "Arrivals need the beacon's nominal period: give --period-s.")
    period = convert(float, str(period_s), "The period")
    require(0 < period < math.inf, f"The period must be a positive time in seconds, not {period}.")
    return _beacon_clocks(_trusted(rows, beacon.LEAST_ROWS), column, period)


def _trusted(table: Table, least: int) -> Table:
    """Without the rows that have a status other than "ok"."""
    if not table.has("status"):
        return table
    ok = np.isin(np.char.lower(table.labels("status").astype(str)), ("ok", ""))
    require(
        ok.sum() >= least or ok.all(),
        f"{table.name} has {ok.sum()} row(s) with the status ok, and needs {least}. To use the "
        "others, remove the column status.",
    )
    if not ok.all():
        log.warning("Left out %d row(s) whose status is not ok.", np.sum(~ok))
    return table.select(ok)


def _filled(table: Table, columns: tuple[str, ...], least: int) -> tuple[Table, list[ExactTimes]]:
    """The rows that have all these times."""
    times = [table.times(column) for column in columns]
    whole = np.all([~np.isnan(column.whole_s) for column in times], axis=0)
    require(
        whole.sum() >= least,
        f"{table.name} has too few rows: {whole.sum()}, where a drift needs {least} or more.",
    )
    if not whole.all():
        log.warning("Left out %d row(s) with an empty time.", np.sum(~whole))
    return table.select(whole), [column[whole] for column in times]


def _exchange_clock(table: Table) -> ExchangeClock:
    table, (t1, t2, t3, t4) = _filled(table, _STAMPS, exchanges.LEAST_ROWS)
    in_order = (t4 - t1 > 0) & (t3 - t2 >= 0)
    if in_order.mean() <= 0.5:
        table.require(in_order, "t4_s must come after t1_s, and t3_s after t2_s.")
    resolution = min(stamps.resolution_s for stamps in (t2, t4))
    if resolution > _COARSE_STAMP_S:
        log.warning(
            "The stamps are rounded to %.2g s. If they are Unix times, keep them as text: a float "
            "or a spreadsheet drops their last digits.",
            resolution,
        )
    return exchanges.exchange_clock(t1, t2, t3, t4)


def _beacon_clocks(table: Table, column: str, period_s: float) -> BeaconClock:
    """The beacon with the most rows, and the rest as its `others`."""
    table, (times,) = _filled(table, (column,), beacon.LEAST_ROWS)
    groups = sorted(_beacons(table, times - times[0]), key=lambda group: -group[2].sum())
    origin, found, problems = times[int(np.argmin(times - times[0]))], [], []
    for file, sequence, rows in groups:
        label = ", ".join(filter(None, (file, sequence and f"sequence {sequence}")))
        try:
            require(rows.sum() >= beacon.LEAST_ROWS, f"Too few rows: {rows.sum()}.")
            fitted = beacon.beacon_clock(times[rows], origin, period_s, len(groups) > 1)
        except InputError as error:
            problems.append(f"{label}: {error}" if len(groups) > 1 else str(error))
            continue
        found.append(replace(fitted, file=file, sequence=sequence))
        if fitted.rows_left_out > rows.sum() / 4:
            log.warning(
                "%d of %d rows do not fit. Check the period, or whether they are another beacon's.",
                fitted.rows_left_out,
                rows.sum(),
            )
    require(found, problems[0] if problems else "")
    for problem in problems:
        log.warning("Left out %s", problem)
    found.sort(key=lambda fitted: -fitted.rows_used)
    return replace(found[0], others=tuple(found[1:]))


def _beacons(
    table: Table, times: np.ndarray
) -> Iterator[tuple[str | None, str | None, np.ndarray]]:
    """The file, the sequence and the rows of each beacon. Files that follow one another in time
    are one receiver's record; files that overlap have clocks of their own.
    """
    files, sequences = (
        table.labels(name) if table.has(name) else np.full(len(table), "", object)
        for name in ("file", "sequence")
    )
    spans = np.array(sorted((min(part := times[files == f]), max(part)) for f in set(files)))
    if (spans[1:, 0] > spans[:-1, 1]).all():
        files = np.full(len(table), "", object)
    for file, sequence in dict.fromkeys(zip(files, sequences, strict=True)):
        yield file or None, sequence or None, (files == file) & (sequences == sequence)
