"""Saying what a scan found: its rows, a line on each recording, and hints."""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from toa_cli.model.arrival import Arrival
from toa_cli.report.scan_view import Retry, ScanView

Row = dict[str, Any]
# The columns of the CSV and the JSON. New ones go last, for programs that count them.
COLUMNS = (
    "delay_samples",
    "delay_seconds",
    "score",
    "status",
    "std_error_samples",
    "azimuth_deg",
    "elevation_deg",
    "sequence",
    "carrier_offset_hz",
    "file",
    "reason",
    "std_error_s",
    "arrival_s",
    "time_scale",
)
_TIME_SCALES = {
    "utc": "UTC, in seconds since 1970",
    "gps_week": "GPS time, in seconds of the week",
    "device": "the time on the radio's own clock",
}


def as_row(arrival: Arrival, view: ScanView, file: str) -> Row:
    """One value for each of `COLUMNS`, or None. The exact `arrival_s` is text."""
    offset, rate_hz = arrival.carrier_offset, view.sample_rate_hz
    values = (
        arrival.delay,
        arrival.delay_seconds,
        arrival.score,
        arrival.status,
        arrival.std_error,
        *(None if a is None else math.degrees(a) for a in (arrival.azimuth, arrival.elevation)),
        arrival.sequence,
        offset * rate_hz if offset is not None and rate_hz else None,
        file,
        arrival.reason,
        arrival.std_error_s,
        _digits(arrival.arrival_s),
        None if arrival.arrival_s is None else view.time_scale,
    )
    return dict(zip(COLUMNS, values, strict=True))


def as_annotation(row: Row, stored_index: Callable[[int], int], length: int) -> dict[str, Any]:
    """A burst of `length` samples as a SigMF annotation."""
    return {
        "core:sample_start": stored_index(math.floor(row["delay_samples"])),
        "core:sample_count": length + 1,
        "core:label": f"burst ({row['status']})",
        **{
            f"toa:{k}": value for k, value in row.items() if k != "file" and value not in (None, "")
        },
    }


def headline(view: ScanView, method: str) -> str:
    """The recording's size, the number of its bursts, and the scale of its time stamps."""
    found = f"{view.bursts:,} burst(s), timed by {method}" if view.bursts else "no burst"
    expected = view.false_alarm_rate * view.samples / view.decimation
    scale = _TIME_SCALES.get(view.time_scale) if view.bursts and view.sample_rate_hz else None
    return (
        f"{view.antennas} antenna(s) by {view.samples:,} samples: {found}. Noise alone would give "
        f"about {expected:.2g}.{f' arrival_s is {scale}.' if scale else ''}"
    )


def outside_search_notice(view: ScanView) -> str:
    """Empty unless bursts were left out for their carrier offset."""
    if not (best := view.best_outside_search):
        return ""
    return (
        f"Left out {view.outside_search:,} match(es) at a carrier offset that was not searched; "
        f"the best is at sample {best.delay:.1f}, {_frequency(view, best.carrier_offset)} off."
    )


def hints(view: ScanView) -> list[str]:
    """What was left out and, if nothing was found, what came closest and what would match."""
    said = []
    if view.outside_search:
        said.append(f"{outside_search_notice(view)} Give --carrier-search-hz to find them.")
    elif view.partial and not view.bursts:
        said.append(
            f"The closest match, at sample {view.partial.delay:.0f} with a score of "
            f"{view.partial.score:.3f}, lasts for only part of the template."
        )
    elif view.closest and view.closest.score and not view.bursts:
        said.append(
            f"The closest match, at sample {view.closest.delay:.0f}, scores "
            f"{view.closest.score:.3f} where {view.closest.threshold:.3f} is needed."
        )
    if (retry := view.retry) and (retry.swapped or not view.outside_search):
        said.append(_would_match(view, retry))
    return said


def _would_match(view: ScanView, retry: Retry) -> str:
    if retry.match is None:
        where = "" if retry.samples >= view.samples else f" in the first {retry.samples:,} samples"
        return (
            f"Nothing matches{where} with the sidebands reversed, nor up to "
            f"{_frequency(view, retry.carrier_search)} to either side."
        )
    changes, cures = [], []
    if retry.swapped:
        changes.append("with I and Q swapped")
        cures.append("Swap them back (conjugate the samples).")
    if retry.other_offset:
        changes.append(f"at a carrier offset of {_frequency(view, retry.match.carrier_offset)}")
        cures.append("Give --carrier-offset-hz or --carrier-search-hz.")
    return (
        f"A burst at sample {retry.match.delay:.1f} would match {' and '.join(changes)}, scoring "
        f"{retry.match.score:.3f}. {' '.join(cures)}"
    )


def _frequency(view: ScanView, cycles: float) -> str:
    rate_hz = view.sample_rate_hz
    return f"{cycles * rate_hz:,.0f} Hz" if rate_hz else f"{cycles:.3g} cycles a sample"


def _digits(seconds: Decimal | None) -> str | None:
    return None if seconds is None else f"{seconds:f}"
