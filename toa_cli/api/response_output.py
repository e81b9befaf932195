"""Saying what was found in a file of responses: as text, JSON, CSV or a picture."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.constants import speed_of_light

from toa_cli.api.results import Arrival
from toa_cli.receiver.responses.finder import PathFinder, Pick
from toa_cli.receiver.responses.profile import FINE
from toa_cli.report.text.arrival_table import as_columns
from toa_cli.support.errors import require
from toa_cli.support.files import write_atomic
from toa_cli.support.tables import write_table

Found = list[tuple[tuple[int, ...], Arrival]]  # each with its snapshot's index
_FORMATS = {
    "snapshot": "",
    "delay_seconds": ".6e",
    "range_metres": ".3f",
    "delay_samples": ".3f",
    "status": "",
}


def as_text(found: Found, finder: PathFinder, antennas: int) -> str:
    grid = finder.grid
    extent = f"{grid.range_s * 1e9:.6g} ns, or {grid.range_s * speed_of_light:.4g} m"
    points = f"{grid.taps:,} taps" if grid.taps else f"{len(grid.places):,} frequencies"
    lines = [
        f"{len(found):,} snapshot(s) of {antennas} antenna(s) by {points}, "
        f"{1e-6 / grid.cell_s:.4g} MHz wide. "
        + (f"The taps span {extent}." if grid.taps else f"Delays repeat every {extent}."),
        *as_columns(_rows(found), _FORMATS),
    ]
    if any(arrival.status == "ambiguous" for _, arrival in found):
        lines.append(
            "ambiguous: the paths fill so much of that range that a late echo may have folded "
            "back. Bound the search with --min-range-m and --max-range-m."
        )
    return "\n".join(lines)


def as_json(found: Found, finder: PathFinder, antennas: int) -> str:
    grid, rows = finder.grid, _rows(found)
    content = {
        **{key: rows[0][key] for key in ("delay_seconds", "range_metres", "status")},
        "antennas": antennas,
        "bandwidth_hz": 1 / grid.cell_s,
        "unambiguous_seconds": None if grid.taps else grid.range_s,
        "unambiguous_metres": None if grid.taps else grid.range_s * speed_of_light,
        "arrivals": rows,
    }
    return json.dumps(content, indent=1)


def write_csv(found: Found, path: Path) -> None:
    write_table(path, pd.DataFrame(_rows(found), columns=list(_FORMATS)), exact=True)


def draw(pick: Pick, arrival: Arrival, finder: PathFinder, path: Path, title: str) -> None:
    from toa_cli.report.plots.profile import plot_profile
    from toa_cli.report.plots.style import render

    require(pick.profile, f"{title} is all zeros, so there is no profile to draw.")
    assert pick.profile is not None
    profile, cell_ns = pick.profile, pick.cell_s * 1e9
    low, high = (seconds * 1e9 for seconds in pick.searched_s)
    span = finder.grid.range_s * 1e9
    points = round(min(low, max(high - span, 0)) / cell_ns * FINE) + np.arange(profile.measured)
    top = profile.levels.max()
    figure = plot_profile(
        title,
        (
            points * cell_ns / FINE,
            10 * np.log10(profile.levels.take(points, mode="wrap") / top + 1e-12),
        ),
        10 * math.log10(profile.threshold / top),
        (low, high),
        (pick.estimate.delay * 1e9, arrival.status),
        finder.grid.cell_s * 1e9,
    )
    write_atomic(path, render(figure, path.suffix[1:].lower()))


def _rows(found: Found) -> list[dict[str, Any]]:
    rows = []
    for index, arrival in found:
        times = (arrival.delay_seconds, arrival.range_metres, arrival.delay)
        known = [None if math.isnan(arrival.delay) else time for time in times]
        fields = ("_".join(map(str, index)) or None, *known, arrival.status)
        rows.append(dict(zip(_FORMATS, fields, strict=True)))
    return rows
