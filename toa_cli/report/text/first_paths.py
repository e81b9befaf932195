"""What was found in a file of responses, as text, JSON or CSV."""

import json
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from toa_cli.model.arrival import Arrival
from toa_cli.receiver.responses.grid import Grid
from toa_cli.receiver.responses.pick import FOLDED_ECHO
from toa_cli.report.text.arrival_table import as_columns
from toa_cli.support.tables import write_table

_PRINTED = {
    "snapshot": "",
    "delay_seconds": ".6e",
    "range_metres": ".3f",
    "delay_samples": ".3f",
    "status": "",
    "std_error_s": ".1e",
    "reason": "",
}
_IF_FOLDED = (
    "ambiguous: the paths fill so much of that range that a late echo may have folded back. "
    "Bound the search with --min-range-m and --max-range-m."
)


@dataclass(frozen=True)
class FirstPathReport:
    """One arrival for each snapshot's index."""

    file: Path
    indices: list[tuple[int, ...]]
    arrivals: list[Arrival]
    grid: Grid
    antennas: int
    rotated: int  # snapshots in which Wi-Fi's phase rotation was undone

    def title(self, row: int) -> str:
        snapshot = self._rows[row]["snapshot"]
        return self.file.name + (f", snapshot {snapshot}" if snapshot else "")

    def as_text(self) -> str:
        grid = self.grid
        extent = f"{grid.range_s * 1e9:.6g} ns" if grid.range_s < 1e-3 else f"{grid.range_s:.6g} s"
        extent += f", or {self._extent_m:.4g} m" if self._extent_m else ""
        width = (
            f"{1e-6 / grid.cell_s:.4g} MHz" if grid.cell_s <= 1e-6 else f"{1 / grid.cell_s:,.6g} Hz"
        )
        if grid.taps:
            points, span = f"{grid.taps:,} taps", f"The taps span {extent}."
        elif grid.is_even:
            points, span = f"{len(grid.places):,} frequencies", f"Delays repeat every {extent}."
        else:
            points, span = f"{len(grid.places):,} uneven frequencies", f"The search spans {extent}."
        lines = [
            f"{len(self.arrivals):,} snapshot(s) of {self.antennas} antenna(s) by {points}, "
            f"{width} wide. {span}",
            *as_columns([row | {"reason": row["reason"] or None} for row in self._rows], _PRINTED),
        ]
        if any(arrival.reason == FOLDED_ECHO.reason for arrival in self.arrivals):
            lines.append(_IF_FOLDED)
        if self._extent_m is None:
            lines.append("For ranges give --speed-m-s: 343 for sound in air, 299792458 for radio.")
        return "\n".join(lines)

    def as_json(self) -> str:
        """The first snapshot's answer, what the responses are, and every snapshot's row."""
        grid, first = self.grid, self._rows[0]
        leading = ("delay_seconds", "range_metres", "status", "reason", "std_error_s", "arrival_s")
        content = {
            **{key: first[key] for key in leading},
            "file": first["file"],
            "antennas": self.antennas,
            "bandwidth_hz": 1 / grid.cell_s,
            "unambiguous_seconds": None if grid.taps else grid.range_s,
            "unambiguous_metres": None if grid.taps else self._extent_m,
            "wifi_rotations_undone": self.rotated,
            "arrivals": self._rows,
        }
        return json.dumps(content, indent=1)

    def write_csv(self, path: Path, overwrite: bool) -> None:
        write_table(path, pd.DataFrame(self._rows), exact=True, overwrite=overwrite)

    @property
    def _extent_m(self) -> float | None:
        speed_m_s = self.arrivals[0].speed_m_s
        return speed_m_s and speed_m_s * self.grid.range_s

    @cached_property
    def _rows(self) -> list[dict[str, Any]]:
        rows = []
        for index, arrival in zip(self.indices, self.arrivals, strict=True):
            known = not math.isnan(arrival.delay)
            seconds = arrival.delay_seconds if known else None
            rows.append(
                {
                    "snapshot": "_".join(map(str, index)) or None,
                    "delay_seconds": seconds,
                    "range_metres": arrival.range_metres if known else None,
                    "delay_samples": arrival.delay if known else None,
                    "status": arrival.status,
                    "file": str(self.file),
                    "reason": arrival.reason,
                    "std_error_s": arrival.std_error_s,
                    "arrival_s": seconds,  # a response has no start time
                }
            )
        return rows
