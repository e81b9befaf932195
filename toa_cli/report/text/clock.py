"""A comparison of clocks, for the terminal, as JSON, and as a table of ranges."""

import json
import math
import re
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from toa_cli.clocks.results import BeaconClock, Clock, ClockStep, ExchangeClock
from toa_cli.support.errors import require
from toa_cli.support.tables import write_table

_UNITS = ((1.0, "s"), (1e-3, "ms"), (1e-6, "us"), (1e-9, "ns"), (1e-12, "ps"))


def time_unit(seconds: float) -> tuple[float, str]:
    """The unit that suits a time of this size: its length in seconds, and its name."""
    return next((unit for unit in _UNITS if abs(seconds) >= unit[0]), _UNITS[-1])


def clock_json(found: Clock) -> str:
    """Every field but the series. An unknown value is null, and `offset_s` has every digit."""
    return re.sub(r'(?m)^( *"offset_s": )"(.*)"', r"\1\2", json.dumps(_plain(found), indent=1))


def write_ranges(found: Clock, path: Path, name: str, overwrite: bool) -> None:
    """One row for each exchange used, as `toa locate` reads it. `name` is the default anchor."""
    require("range_m" in found.series, "--csv writes ranges, which need two-way exchanges.")
    ranges = pd.concat(
        peer.series[["time_s", "range_m"]].assign(anchor=peer.anchor or name, tag=peer.tag)
        for peer in (found, *found.others)
    )
    ranges = ranges.dropna(axis=1, how="all").sort_values("time_s", kind="stable")
    write_table(path, ranges.round({"time_s": 9, "range_m": 6}), exact=True, overwrite=overwrite)


def clock_text(found: Clock) -> str:
    """Each peer's figures, with their standard errors."""
    return "\n\n".join(map(_peer_text, (found, *found.others)))


def _peer_text(found: Clock) -> str:
    names = {key: getattr(found, key) for key in ("file", "anchor", "tag", "sequence")}
    lines = [f"{key.title():<7} {name}" for key, name in names.items() if name]
    if isinstance(found, ExchangeClock):
        error = f" +/- {_time(found.offset_std_error_s)}" if found.offset_std_error_s > 0 else ""
        lines.append(f"Offset  {found.exact_offset_s:.12f} s{error} (B less A, at the first t1)")
        lines.append(f"Range   {_with_error(found.range_m, found.range_std_error_m)} m")
    missed = f", {found.missed_beats:,} beats missed" if isinstance(found, BeaconClock) else ""
    lines += [
        f"Drift   {_with_error(found.drift_ppm, found.drift_std_error_ppm)} ppm",
        f"Jitter  {_time(found.jitter_s)}",
        f"Rows    {found.rows_used:,} used, {found.rows_left_out:,} left out{missed}",
        *(f"        {count:,} {reason}" for reason, count in found.left_out.items()),
        *map(_step_text, found.steps),
    ]
    if isinstance(found, BeaconClock) and len(table := found.deviations):
        shown = {
            "Averaging time": [f"{tau:g} s" for tau in table.tau_s],
            "Allan deviation": [f"{value:.2e}" for value in table.allan_deviation],
            "Time deviation": list(map(_time, table.time_deviation_s)),
        }
        lines += ["", pd.DataFrame(shown).to_string(index=False)]
    return "\n".join(lines)


def _step_text(step: ClockStep) -> str:
    if step.size_s is None or step.std_error_s is None:
        return f"Gap     before {step.time_s:.6g} s, too long to count the beats across"
    length, unit = time_unit(step.size_s)
    sizes = (
        (step.size_s / length, step.std_error_s / length, unit),
        (step.drift_change_ppm, step.drift_change_std_error_ppm, "ppm of drift"),
    )
    text = " and ".join(f"{_with_error(size, error)} {of}" for size, error, of in sizes if size)
    return f"Step    {text}, at {step.time_s:.6g} s"


def _with_error(value: float, std_error: float) -> str:
    """Both to the place of the standard error's second digit."""
    if not std_error > 0:
        return f"{value:.6g}"
    places = min(max(1 - math.floor(math.log10(std_error)), 0), 9)
    return f"{value:.{places}f} +/- {std_error:.{places}f}"


def _time(seconds: float) -> str:
    if math.isnan(seconds):
        return "-"
    length, unit = time_unit(seconds)
    return f"{round(seconds / length, 3):.3g} {unit}"


def _plain(value: Any) -> Any:
    if isinstance(value, Clock):
        names = ["rows_left_out", *(f.name for f in fields(value) if f.name != "series")]
        content = {name: _plain(getattr(value, name)) for name in names}
        exact = content.pop("exact_offset_s", None)
        return content if exact is None else content | {"offset_s": f"{exact:f}"}
    if isinstance(value, ClockStep):
        return vars(value)
    if isinstance(value, pd.DataFrame):
        return [{k: _plain(v) for k, v in row.items()} for row in value.to_dict("records")]
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and math.isnan(value) else value
