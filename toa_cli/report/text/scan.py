"""Saying what a scan found: its rows, a line on each recording, and hints."""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from toa_cli.model.arrival import Arrival
from toa_cli.receiver.summary import Retry, ScanSummary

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


def as_row(arrival: Arrival, summary: ScanSummary, file: str) -> Row:
    """One value for each of `COLUMNS`, or None. The exact `arrival_s` is text."""
    offset, rate_hz = arrival.carrier_offset, summary.sample_rate_hz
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
        None if arrival.arrival_s is None else summary.time_scale,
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


def headline(summary: ScanSummary, method: str) -> str:
    """The recording's size, the number of its bursts, and the scale of its time stamps."""
    found = f"{summary.bursts:,} burst(s), timed by {method}" if summary.bursts else "no burst"
    expected = summary.false_alarm_rate * summary.samples / summary.decimation
    scale = (
        _TIME_SCALES.get(summary.time_scale) if summary.bursts and summary.sample_rate_hz else None
    )
    return (
        f"{summary.antennas} antenna(s) by {summary.samples:,} samples: {found}. Noise alone "
        f"would give about {expected:.2g}.{f' arrival_s is {scale}.' if scale else ''}"
    )


def outside_search_notice(summary: ScanSummary) -> str:
    """Empty unless bursts were left out for their carrier offset."""
    if not (best := summary.best_outside_search):
        return ""
    return (
        f"Left out {summary.outside_search:,} match(es) at a carrier offset that was not searched; "
        f"the best is at sample {best.delay:.1f}, {_frequency(summary, best.offset)} off."
    )


def hints(summary: ScanSummary) -> list[str]:
    """What was left out and, if nothing was found, what came closest and what would match."""
    said = []
    if summary.outside_search:
        said.append(f"{outside_search_notice(summary)} Give --carrier-search-hz to find them.")
    elif summary.partial and not summary.bursts:
        said.append(
            f"The closest match, at sample {summary.partial.delay:.0f} with a score of "
            f"{summary.partial.score:.3f}, lasts for only part of the template."
        )
    elif summary.trace[1].any() and not summary.bursts:
        delay, score, threshold = summary.trace[:, (summary.trace[1] / summary.trace[2]).argmax()]
        cause = (
            f" where {threshold:.3f} is needed"
            if score < threshold
            else ", as noise or a payload could"
        )
        said.append(f"The closest match, at sample {delay:.0f}, scores {score:.3f}{cause}.")
    if (
        (retry := summary.retry)
        and retry.search + retry.swapped
        and (retry.swapped or not summary.outside_search)
    ):
        said.append(_would_match(summary, retry))
    return said


def _would_match(summary: ScanSummary, retry: Retry) -> str:
    if retry.match is None:
        where = (
            "" if retry.samples >= summary.samples else f" in the first {retry.samples:,} samples"
        )
        return (
            f"Nothing matches{where} with the sidebands reversed, nor up to "
            f"{_frequency(summary, retry.search)} to either side."
        )
    changes, cures = [], []
    if retry.swapped:
        changes.append("with I and Q swapped")
        cures.append("Swap them back (conjugate the samples).")
    if retry.other_offset:
        changes.append(f"at a carrier offset of {_frequency(summary, retry.match.offset)}")
        cures.append("Give --carrier-offset-hz or --carrier-search-hz.")
    return (
        f"A burst at sample {retry.match.delay:.1f} would match {' and '.join(changes)}, scoring "
        f"{retry.match.score:.3f}. {' '.join(cures)}"
    )


def _frequency(summary: ScanSummary, cycles: float) -> str:
    rate_hz = summary.sample_rate_hz
    return f"{cycles * rate_hz:,.0f} Hz" if rate_hz else f"{cycles:.3g} cycles a sample"


def _digits(seconds: Decimal | None) -> str | None:
    return None if seconds is None else f"{seconds:f}"
