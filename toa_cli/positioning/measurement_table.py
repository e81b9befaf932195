"""The table of measurements, checked and laid out by epoch for the solver."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from toa_cli.positioning.anchor_table import FARTHEST_M, HEIGHTS, AnchorTable
from toa_cli.positioning.differences import from_differences
from toa_cli.positioning.epochs import find_epochs
from toa_cli.positioning.measurements import Measurements
from toa_cli.support.column_names import plain_name
from toa_cli.support.errors import require
from toa_cli.support.table_reader import ExactTimes, Table, TableSource, read_columns

log = logging.getLogger(__name__)
_KINDS = ("range_m", "arrival_s", "difference_m")
_ANGLES = ("azimuth_deg", "elevation_deg", "std_error_deg")
_COLUMNS = (
    *(*_KINDS, *_ANGLES, *HEIGHTS, "anchor", "file", "reference", "epoch", "tag", "sequence"),
    *("time_s", "time_scale", "status", "std_error_m", "std_error_s"),
)
# What `toa estimate` writes beside the columns that are used
_EXPECTED = ("delay_samples", "delay_seconds", "score", "std_error_samples", "carrier_offset_hz")
_MOST_LINKS = 200  # of one epoch
_WEEK_S = 7 * 24 * 3600
_WIDEST_SPREAD = 4  # of an epoch's arrivals, in crossings of the network
_LATTICE_TOLERANCE = 0.02  # of a quantisation step


def read_measurements(
    source: TableSource, anchors: AnchorTable, speed_m_s: float
) -> tuple[Measurements, pd.DataFrame]:
    """What the solver takes; and each epoch's `epoch`, `tag` and `time_s`, where known."""
    table = read_columns(source, _COLUMNS, "measurements' table")
    kind = _kind(table)
    table = table.without_infinities(kind)
    times = _arrival_times(table) if kind == "arrival_s" else None
    value_m = table.numbers(kind) if times is None else 0 * times.whole_s
    usable = _usable(table, kind, np.isfinite(value_m))
    if not table.has("epoch"):  # an unusable row then belongs to no fix
        table, value_m, times = table.select(usable), value_m[usable], times and times[usable]
        usable = usable[usable]
    rows = _read_rows(table, kind, anchors, speed_m_s).assign(value_m=value_m)
    width_m = np.linalg.norm(np.ptp(anchors.position_m[rows.anchor.unique()], axis=0))
    crossing_m = float(width_m + 6 * rows.std_error_m.fillna(0).median())
    link = (rows.anchor * len(anchors.names) + rows.reference).to_numpy()
    arrival_s = times - times[0] - rows.delay_m.to_numpy() / speed_m_s if times else None
    rows["epoch"], labels = find_epochs(table, link, arrival_s, crossing_m / speed_m_s)
    height_m = rows.groupby("epoch").height_m.median().to_numpy()
    rows = rows[_without_repeats(table, [rows.epoch.to_numpy(), link], usable, times)]
    if times is not None:  # each epoch counts from its first row, to keep every digit
        first = rows.index.to_series().groupby(rows.epoch).transform("first").to_numpy()
        rows = rows.assign(value_m=speed_m_s * (times[rows.index.to_numpy()] - times[first]))
    resolution_m = speed_m_s * times.resolution_s if times else 0.0
    measured = replace(
        _laid_out(rows, len(labels), kind),
        height_m=height_m,
        step_m=max(_quantisation_step(rows, by, resolution_m) for by in (0, link[rows.index])),
    )
    if kind != "range_m":
        _check_speed(table, measured, crossing_m, speed_m_s)
    if resolution_m > 0.01 * width_m > 0:
        log.warning(
            "arrival_s is rounded to steps of %.2g m. Keep every digit: a spreadsheet or a float "
            "drops the last ones of a Unix time.",
            resolution_m,
        )
    table.warn_of_unused_columns((*_EXPECTED, "reason") if table.has("file") else ())
    return measured, labels


def _kind(table: Table) -> str:
    """The column that holds the measurements."""
    clear = [name for name in _KINDS if name in table.headings and not table.headings[name].problem]
    kinds = list(filter(table.has, clear)) or list(filter(table.has, _KINDS))
    if len(kinds) > 1:
        raise table.header_error(f"it has both {kinds[0]} and {kinds[1]}. Keep one.")
    if not kinds:
        raise table.header_error(
            "it needs values in the column range_m, arrival_s or difference_m. toa estimate fills "
            "in arrival_s when it knows the sample rate."
        )
    return kinds[0]


def _arrival_times(table: Table) -> ExactTimes:
    """On one clock. `toa estimate` says in `time_scale` what each file's times count from."""
    times = table.times("arrival_s")
    if not table.has("time_scale"):
        return times
    scales = table.labels("time_scale")
    scale = scales[scales != ""][0]
    table.require(
        np.isin(scales, [scale, ""]),
        f"its time_scale is not {scale}, as above. All arrivals must be on one clock.",
    )
    if scale == "recording":
        log.info("The recordings state no start time, so they are taken to have begun together.")
    if scale == "gps_week":  # count on through the week's end, from the longest pause
        seconds = np.unique(times.whole_s[np.isfinite(times.whole_s)] % _WEEK_S)
        start = seconds[np.diff(seconds, prepend=seconds[-1] - _WEEK_S).argmax()]
        return replace(times, whole_s=start + (times.whole_s - start) % _WEEK_S)
    return times


def _usable(table: Table, kind: str, finite: np.ndarray) -> np.ndarray:
    """The rows with a value and the status ok. The others are counted in a warning."""
    ok = np.ones(len(table), bool)
    if table.has("status"):
        codes, statuses = pd.factorize(table.labels("status"))
        ok = np.array([plain_name(status) in ("ok", "") for status in statuses])[codes]
    require(
        (ok & finite).any(),
        f"{table.name} has no row with a finite {kind} and the status ok. To use the others, "
        "remove the column status.",
    )
    table.keep(ok, "whose status is not ok").keep(finite[ok], f"with no {kind}")
    return ok & finite


def _read_rows(table: Table, kind: str, anchors: AnchorTable, speed_m_s: float) -> pd.DataFrame:
    """All but the values. `reference` is the anchor again, except in a difference."""
    name_column = "file" if table.has("file") and not table.has("anchor") else "anchor"
    anchor = reference = anchors.named_in(table, name_column)
    delay_s = anchors.delay_s[anchor]
    if kind == "difference_m":
        reference = anchors.named_in(table, "reference")
        delay_s = delay_s - anchors.delay_s[reference]
        # A row of an anchor against itself only gives that anchor's direction.
        is_pair = (anchor != reference) | (np.nan_to_num(table.numbers(kind)) == 0)
        table.require(is_pair, "the anchor is its own reference.")
    metres, seconds = (table.optional_numbers(f"std_error_{unit}") for unit in "ms")
    rows = pd.DataFrame({"anchor": anchor, "reference": reference, "delay_m": speed_m_s * delay_s})
    rows["std_error_m"] = np.where(np.isnan(metres), seconds * speed_m_s, metres)
    rows["height_m"] = table.optional_numbers(next(filter(table.has, HEIGHTS), "height_m"))
    for name in _ANGLES:
        rows[name] = table.optional_numbers(name) if table.has("azimuth_deg") else np.nan
    for wrong, problem in (
        ((rows.std_error_m < 0) | (rows.std_error_deg < 0), "a standard error cannot be negative."),
        (rows.elevation_deg.abs() > 90, "elevation_deg must be from -90 to 90."),
        (rows.height_m.abs() > FARTHEST_M, "height_m is too large."),
    ):
        table.require(~wrong.to_numpy(), problem)
    unaimed = rows.azimuth_deg.notna() & np.isnan(anchors.heading_deg[anchor])
    if unaimed.any() and np.isfinite(anchors.heading_deg[anchor]).any():
        log.warning("Left out %d direction(s) at anchors with no heading_deg.", unaimed.sum())
        rows.loc[unaimed, "azimuth_deg"] = np.nan
    elif unaimed.any():
        log.warning("The anchors have no heading_deg, so azimuths are taken from +x, or east.")
    return rows


def _without_repeats(
    table: Table, keys: list[np.ndarray], usable: np.ndarray, times: ExactTimes | None
) -> np.ndarray:
    """The rows to use. A repeated link of an epoch is an error, but a burst may hold echoes."""
    if times is None or table.has("epoch"):
        hint = "Remove one" if table.has("epoch") else "Add the column epoch"
        table.select(usable).require_distinct(
            [key[usable] for key in keys], f"the same anchor and epoch are on {{}}. {hint}."
        )
        return usable
    table.require_distinct(
        [*keys, times.whole_s, times.fraction_s], "this row repeats {}. Remove one."
    )
    first = pd.Series(times - times[0]).groupby(keys).rank(method="first").to_numpy() == 1
    table.keep(first, "that closely follow another at one anchor")
    return first


def _quantisation_step(rows: pd.DataFrame, series: np.ndarray | int, resolution_m: float) -> float:
    """The spacing of the lattice on which each series' values lie, such as one sample."""
    values, series = rows.value_m.to_numpy(), np.broadcast_to(series, len(rows))
    order = np.lexsort((values, series))
    gaps = np.diff(values[order])[np.diff(series[order]) == 0]
    gaps = gaps[gaps > max(2.5 * resolution_m, 1e-9 * np.quantile(np.abs(values), 0.95))]
    step = gaps.min(initial=np.inf)
    multiples = gaps[gaps < 10 * step] / step
    tolerance = _LATTICE_TOLERANCE + multiples * min(resolution_m / step, _LATTICE_TOLERANCE)
    on_lattice = len(multiples) > 1 and (np.abs(multiples - multiples.round()) < tolerance).all()
    return float(step) if on_lattice and len(set(rows.epoch)) > 2 else resolution_m


def _laid_out(rows: pd.DataFrame, epochs: int, kind: str) -> Measurements:
    """Arrays of the shape (epochs, slots), with each epoch's anchors in its first slots."""
    epoch, ends = rows.epoch.to_numpy(), rows[["anchor", "reference"]].to_numpy().T
    base = ends.max() + 1
    occupied, index = np.unique(epoch * base + ends, return_inverse=True)
    slot, reference_slot = index.reshape(2, -1) - np.searchsorted(occupied, epoch * base)
    anchor = np.zeros((epochs, max(slot.max(), reference_slot.max()) + 1), int)
    require(
        anchor.shape[1] <= _MOST_LINKS,
        f"An epoch has {anchor.shape[1]:,} anchors; the limit is {_MOST_LINKS}. Keep the nearest.",
    )
    anchor[epoch, [slot, reference_slot]] = ends

    def by_slot(values: np.ndarray) -> np.ndarray:
        array = np.full(anchor.shape, np.nan)
        array[epoch, slot] = values
        return array

    value_m = (rows.value_m - rows.delay_m).clip(-FARTHEST_M, FARTHEST_M).to_numpy()
    error_m = rows.std_error_m.clip(upper=FARTHEST_M).to_numpy()
    measured = Measurements(by_slot(value_m), None if kind == "range_m" else 0, by_slot(error_m))
    if kind == "difference_m":
        columns = (epoch, slot, reference_slot, value_m, error_m)
        measured = from_differences(anchor.shape, *(one[slot != reference_slot] for one in columns))
    if rows.azimuth_deg.notna().any():
        angles: dict[str, Any] = {name: by_slot(rows[name].to_numpy()) for name in _ANGLES}
        measured = replace(measured, **angles)
    return replace(measured, anchor=anchor)


def _check_speed(table: Table, measured: Measurements, crossing_m: float, speed_m_s: float) -> None:
    """Refuse arrivals that lie too far apart: within an epoch, or to be grouped into one."""
    range_m = pd.DataFrame(measured.range_m)
    shared = range_m[range_m.count(axis=1) > 1]
    spread_m = shared.sub(shared.median(axis=1), axis=0).abs().stack().median()
    ungrouped = not table.has("epoch") and len(shared) < 0.02 * len(range_m)
    require(
        not crossing_m or not (ungrouped or spread_m > _WIDEST_SPREAD * crossing_m),
        f"{table.name}: the arrivals lie too far apart for a signal that crosses the anchors in "
        f"{crossing_m / speed_m_s:.3g} s, at {speed_m_s:,.0f} m/s. For sound, give --speed-m-s. "
        "Otherwise check the units of both tables, and that the anchors share one clock.",
    )
