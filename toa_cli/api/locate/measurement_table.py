"""The table of measurements, checked and laid out by epoch for the solver."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.constants import speed_of_light

from toa_cli.api.locate.anchor_table import FARTHEST_M, AnchorTable
from toa_cli.api.locate.epochs import Epochs, find_epochs
from toa_cli.positioning.differences import from_differences
from toa_cli.positioning.measurements import Measurements
from toa_cli.support.column_names import plain_name
from toa_cli.support.errors import require
from toa_cli.support.table_reader import ExactTimes, Table, TableSource, read_columns

log = logging.getLogger(__name__)
_KINDS = ("range_m", "arrival_s", "difference_m")
_COLUMNS = (
    *_KINDS,
    *("anchor", "file", "reference", "epoch", "tag", "sequence", "time_s", "time_scale"),
    *("height_m", "status", "std_error_m", "std_error_s"),
    *("azimuth_deg", "elevation_deg", "std_error_deg"),
)


@dataclass(frozen=True)
class MeasurementTable:
    """What the solver takes, and what each epoch is called."""

    measurements: Measurements
    labels: pd.DataFrame  # `epoch`, and `tag` and `time_s` where known
    rounding_m: float  # the step to which arrival times were rounded, as a length


@dataclass(frozen=True)
class _LinkRows:
    """The table's rows, with each one's anchors and value."""

    table: Table
    anchor: np.ndarray
    reference: np.ndarray  # of a difference; otherwise the anchor again
    value_m: np.ndarray  # less the anchors' delays, and NaN if unusable; `times` is to be added
    times: ExactTimes | None  # of arrivals


@dataclass(frozen=True)
class _Rows:
    """The usable rows, and where each goes in arrays of the shape (epochs, slots)."""

    table: Table
    epoch: np.ndarray
    slot: np.ndarray
    shape: tuple[int, int]

    def laid_out(self, values: np.ndarray) -> np.ndarray:
        """With NaN where there is no row."""
        array = np.full(self.shape, np.nan)
        array[self.epoch, self.slot] = values
        return array


def read_measurements(source: TableSource, anchors: AnchorTable) -> MeasurementTable:
    """Read and check the table."""
    table = read_columns(source, _COLUMNS, "measurements' table")
    kind = _kind(table)
    _check_one_clock(table, kind)
    links = _read_links(table.without_infinities(kind), kind, anchors)
    epochs = _epochs(links, anchors)
    usable = _usable_once(links, epochs)
    epoch, anchor = epochs.of_row[usable], links.anchor[usable]
    slot, reference_slot, slot_anchor = _slots(
        epoch, anchor, links.reference[usable], len(epochs.labels)
    )
    rows = _Rows(links.table.select(usable), epoch, slot, slot_anchor.shape)
    value_m, rounding_m = links.value_m[usable], 0.0
    if links.times is not None:  # each epoch counts from one of its own rows, to keep every digit
        times = links.times[usable]
        _, first, own = np.unique(epoch, return_index=True, return_inverse=True)
        value_m = value_m + speed_of_light * (times - times[first[own]])
        rounding_m = speed_of_light * times.resolution_s
    value_m = np.clip(value_m, -FARTHEST_M, FARTHEST_M)
    if kind == "difference_m":
        measured = _from_differences(rows, reference_slot, value_m)
    else:
        range_m, error_m = rows.laid_out(value_m), rows.laid_out(_std_error_m(rows.table))
        measured = Measurements(range_m, None if links.times is None else 0, error_m)
    measured = replace(
        _with_directions(measured, rows, np.isfinite(anchors.heading_deg[anchor])),
        height_m=_heights(links.table, epochs.of_row),
        anchor=slot_anchor,
    )
    return MeasurementTable(measured, epochs.labels, rounding_m)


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


def _check_one_clock(table: Table, kind: str) -> None:
    """`toa estimate` says what each file's times count from."""
    if kind != "arrival_s" or not table.has("time_scale"):
        return
    scales = table.labels("time_scale")
    scale = scales[scales != ""][0]
    table.require(
        np.isin(scales, [scale, ""]),
        f"its time_scale is not {scale}, as above. All arrivals must be on one clock.",
    )
    if scale == "recording":
        log.info("The recordings state no start time, so they are taken to have begun together.")


def _read_links(table: Table, kind: str, anchors: AnchorTable) -> _LinkRows:
    """Without `epoch` an unusable row belongs to no fix, and is dropped here."""
    times = table.times(kind) if kind == "arrival_s" else None
    value_m = table.numbers(kind) if times is None else 0 * times.whole_s
    value_m = np.where(_trusted(table), value_m, np.nan)
    usable = np.isfinite(value_m)
    require(
        usable.any(),
        f"{table.name} has no row with a finite {kind} and the status ok. To use the others, "
        "remove the column status.",
    )
    if not table.has("epoch"):
        table, value_m, times = table.select(usable), value_m[usable], times and times[usable]
    name_column = "file" if table.has("file") and not table.has("anchor") else "anchor"
    anchor = anchors.named_in(table, name_column)
    reference, delay_s = anchor, anchors.delay_s[anchor]
    if kind == "difference_m":
        reference = anchors.named_in(table, "reference")
        delay_s = delay_s - anchors.delay_s[reference]
    return _LinkRows(table, anchor, reference, value_m - speed_of_light * delay_s, times)


def _epochs(links: _LinkRows, anchors: AnchorTable) -> Epochs:
    arrival_s = None
    if links.times is not None:
        arrival_s = links.times - links.times[0] + links.value_m / speed_of_light
    width_m = np.linalg.norm(np.ptp(anchors.position_m[np.unique(links.anchor)], axis=0))
    error_m = np.median(np.nan_to_num(_std_error_m(links.table)))
    pair = links.anchor * len(anchors.names) + links.reference
    return find_epochs(links.table, pair, arrival_s, float(width_m + 6 * error_m) / speed_of_light)


def _usable_once(links: _LinkRows, epochs: Epochs) -> np.ndarray:
    """The rows to use. A repeated one is an error, but a burst may hold echoes."""
    table, usable = links.table, np.isfinite(links.value_m)
    keys = [epochs.of_row, links.anchor, links.reference]
    if links.times is None or table.has("epoch"):
        hint = "Remove one" if table.has("epoch") else "Add the column epoch"
        table.select(usable).require_distinct(
            [key[usable] for key in keys], f"the same anchor and epoch are on {{}}. {hint}."
        )
        return usable
    table.require_distinct(
        [*keys, links.times.whole_s, links.times.fraction_s], "this row repeats {}. Remove one."
    )
    first = (
        pd.Series(links.times - links.times[0]).groupby(keys).rank(method="first").to_numpy() == 1
    )
    if not first.all():
        log.warning("Left out %d row(s) that closely follow another at one anchor.", sum(~first))
    return first


def _trusted(table: Table) -> np.ndarray:
    if not table.has("status"):
        return np.ones(len(table), bool)
    codes, statuses = pd.factorize(table.labels("status"))
    ok = np.array([plain_name(status) in ("ok", "") for status in statuses])[codes]
    if not ok.all():
        log.warning("Left out %d of %d rows, whose status is not ok.", np.sum(~ok), len(ok))
    return ok


def _std_error_m(table: Table) -> np.ndarray:
    metres, seconds = (table.optional_numbers(f"std_error_{unit}") for unit in "ms")
    error = np.where(np.isnan(metres), seconds * speed_of_light, metres)
    table.require(~(error < 0), "a standard error cannot be negative.")
    return np.minimum(error, FARTHEST_M)


def _slots(
    epoch: np.ndarray, anchor: np.ndarray, reference: np.ndarray, epochs: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Number each epoch's anchors from 0: the slots of the rows' anchors and of their references,
    and the anchor in each slot, (epochs, slots).
    """
    base = int(max(anchor.max(initial=0), reference.max(initial=0))) + 1
    occupied = np.union1d(epoch * base + anchor, epoch * base + reference)
    slot = np.arange(len(occupied)) - np.searchsorted(occupied, occupied // base * base)
    slot_anchor = np.zeros((epochs, slot.max(initial=0) + 1), int)
    slot_anchor[occupied // base, slot] = occupied % base
    own, other = (
        slot[np.searchsorted(occupied, epoch * base + end)] for end in (anchor, reference)
    )
    return own, other, slot_anchor


def _from_differences(rows: _Rows, reference_slot: np.ndarray, value_m: np.ndarray) -> Measurements:
    """A row of an anchor against itself only gives that anchor's direction."""
    pair = rows.slot != reference_slot
    rows.table.require(pair | (value_m == 0), "the anchor is its own reference.")
    return from_differences(
        rows.shape,
        rows.epoch[pair],
        rows.slot[pair],
        reference_slot[pair],
        value_m[pair],
        _std_error_m(rows.table)[pair],
    )


def _with_directions(measured: Measurements, rows: _Rows, has_heading: np.ndarray) -> Measurements:
    """If no anchor has a heading, all are taken to face along +x."""
    azimuth, elevation, error = (
        rows.table.optional_numbers(f"{name}_deg") for name in ("azimuth", "elevation", "std_error")
    )
    rows.table.require(~(np.abs(elevation) > 90), "elevation_deg must be from -90 to 90.")
    rows.table.require(~(error < 0), "a standard error cannot be negative.")
    if np.isnan(azimuth).all():
        return measured
    unaimed = np.isfinite(azimuth) & ~has_heading
    if unaimed.any() and has_heading.any():
        log.warning("Left out %d direction(s) at anchors with no heading_deg.", unaimed.sum())
        azimuth = np.where(unaimed, np.nan, azimuth)
    elif unaimed.any():
        log.warning("The anchors have no heading_deg, so azimuths are taken from +x, or east.")
    return replace(
        measured,
        azimuth_deg=rows.laid_out(azimuth % 360),
        elevation_deg=rows.laid_out(elevation),
        std_error_deg=rows.laid_out(error),
    )


def _heights(table: Table, epoch: np.ndarray) -> np.ndarray:
    """(epochs,): the tag's, or NaN."""
    height = table.optional_numbers("height_m")
    table.require(~(np.abs(height) > FARTHEST_M), "height_m is too large.")
    return pd.Series(height).groupby(epoch).median().to_numpy()
