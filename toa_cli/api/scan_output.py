"""Saying what a scan found: as text, JSON, CSV, SigMF annotations or a picture."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from toa_cli.api.results import Arrival, detection
from toa_cli.api.scan import Scan
from toa_cli.estimators.glrt import Glrt
from toa_cli.estimators.whitened import Whitened
from toa_cli.kernels.peak_search import SEARCH_SAMPLES
from toa_cli.receiver.near_misses import try_again
from toa_cli.receiver.timing import isolated
from toa_cli.report.text.arrival_table import as_columns
from toa_cli.support.files import write_atomic

PLOT_POINTS = 3000
_FORMATS = {
    "delay_samples": ".4f",
    "delay_seconds": ".12f",
    "score": ".4f",
    "status": "",
    "std_error_samples": ".4f",
    "azimuth_deg": ".2f",
    "elevation_deg": ".2f",
    "sequence": "d",
    "carrier_offset_hz": ".0f",
}


def hints(scan: Scan) -> list[str]:
    """What was left out and, if nothing was found, what came closest and what would match."""
    search, said = scan.search, []
    if scan.strays:
        said.append(f"{scan.stray_notice()} Give --carrier-search-hz to find them.")
    if scan.arrivals:
        return said
    if scan.partial and not scan.strays:
        said.append(
            f"The closest match, at sample {scan.partial.delay:.0f} with a score of "
            f"{scan.partial.score:.3f}, lasts for only part of the template."
        )
    elif scan.traces and not scan.strays:
        trace = np.hstack(scan.traces)
        delay, score, threshold = trace[:, np.argmax(trace[1] / trace[2])]
        said.append(
            f"The closest match, at sample {delay:.0f}, scores {score:.3f} where "
            f"{threshold:.3f} is needed."
        )
    again = try_again(scan.recording, search.templates, search.offset, search.width, search.real)
    if again.burst is None:
        where = (
            ""
            if again.samples == scan.recording.length
            else f" in the first {again.samples:,} samples"
        )
        tried = f"{scan.frequency(again.search)} to either side"
        said += [f"Nothing matches{where} with the sidebands reversed, nor up to {tried}."] * (
            not scan.strays
        )
        return said
    changes = ["with I and Q swapped"] * again.swapped
    changes += [f"at a carrier offset of {scan.frequency(again.burst.offset)}"] * again.other_offset
    cures = ["Swap them back (conjugate the samples)."] * again.swapped
    cures += ["Give --carrier-offset-hz or --carrier-search-hz."] * again.other_offset
    match = f"A burst at sample {again.burst.delay:.1f} would match {' and '.join(changes)}"
    if again.swapped or not scan.strays:
        said.append(" ".join([f"{match}, scoring {again.burst.score:.3f}.", *cures]))
    return said


def as_json(scan: Scan, method: str, said: list[str]) -> str:
    """One object: the first burst, then all."""
    first = detection(scan.arrivals)
    content = {
        "detected": first.detected,
        "delay_samples": first.delay,
        "delay_seconds": scan.arrivals[0].delay_seconds if scan.arrivals else None,
        "status": first.status,
        "method": method,
        "antennas": scan.recording.antennas,
        "samples": scan.recording.length,
        "sample_rate_hz": scan.rate_hz,
        "false_alarm_rate": scan.search.false_alarm_rate,
        "arrivals": _rows(scan),
        "hints": said,
    }
    return json.dumps(content, indent=1)


def as_text(scan: Scan, method: str, said: list[str]) -> str:
    """A line on the recording, then a table without its empty columns."""
    count, length = len(scan.arrivals), scan.recording.length
    expected = scan.search.false_alarm_rate * length / scan.search.receiver.front.factor
    head = (
        f"{scan.recording.antennas} antenna(s) by {length:,} samples: "
        f"{f'{count:,} burst(s), timed by {method}' if count else 'no burst'}. "
        f"Noise alone would give about {expected:.2g}."
    )
    return "\n".join([head, *as_columns(_rows(scan), _FORMATS), *said])


def write_csv(scan: Scan, path: Path) -> None:
    """One row an arrival, with every digit."""
    import pandas as pd

    from toa_cli.support.tables import write_table

    write_table(path, pd.DataFrame(_rows(scan), columns=list(_FORMATS)), exact=True)


def annotations(scan: Scan) -> list[dict[str, Any]]:
    """The bursts as SigMF annotations."""
    return [
        {
            "core:sample_start": scan.recording.stored_index(math.floor(row["delay_samples"])),
            "core:sample_count": len(scan.search.templates[0]) + 1,
            "core:label": f"burst ({row['status']})",
            **{f"toa:{key}": value for key, value in row.items() if value is not None},
        }
        for row in _rows(scan)
    ]


def draw(scan: Scan, path: Path, title: str) -> None:
    """The coarse score, and the fine score around the first burst."""
    from toa_cli.report.plots.recording import plot_recording
    from toa_cli.report.plots.style import render

    fine = None
    if scan.first and (reading := scan.first.reading):
        timer, factor = scan.search.timer, scan.search.receiver.front.factor
        method = timer.method if isinstance(timer.method, Glrt) else Whitened()
        setup, samples = timer.setups[reading.waveform], isolated(reading, echoes=False)
        starts = round(reading.delay) - 1 + np.array([-2, 0, 2])
        windows = np.stack([samples[:, at : at + len(setup.template)] for at in starts])
        grid = np.tile(np.linspace(0, SEARCH_SAMPLES, 100, endpoint=False), (len(starts), 1))
        delays = scan.first.origin + factor * (starts[:, None] + grid).ravel()
        name = "GLRT score" if isinstance(method, Glrt) else "Whitened score"
        fine = name, delays, method.bind_scores(setup)(windows, grid).ravel()
    trace = np.hstack(scan.traces) if scan.traces else np.empty((3, 0))
    figure = plot_recording(title, trace, fine, [found.delay for found in scan.arrivals])
    write_atomic(path, render(figure, path.suffix[1:].lower()))


def _rows(scan: Scan) -> list[dict[str, Any]]:
    return [dict(zip(_FORMATS, _fields(a, scan.rate_hz), strict=True)) for a in scan.arrivals]


def _fields(found: Arrival, rate_hz: float | None) -> tuple:
    angles = (None if a is None else math.degrees(a) for a in (found.azimuth, found.elevation))
    offset = found.carrier_offset
    return (
        found.delay,
        found.delay_seconds,
        found.score,
        found.status,
        found.std_error,
        *angles,
        found.sequence,
        offset * rate_hz if offset is not None and rate_hz else None,
    )
