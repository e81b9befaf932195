"""A comparison of clocks, for the terminal and as JSON."""

import json
import math
from dataclasses import fields, is_dataclass
from typing import Any

import pandas as pd

from toa_cli.clocks.results import BeaconClock, ClockStep, ExchangeClock

_UNITS = ((1.0, "s"), (1e-3, "ms"), (1e-6, "us"), (1e-9, "ns"), (1e-12, "ps"))


def time_unit(seconds: float) -> tuple[float, str]:
    """The unit that suits a time of this size: its length in seconds, and its name."""
    return next((unit for unit in _UNITS if abs(seconds) >= unit[0]), _UNITS[-1])


def clock_json(found: BeaconClock | ExchangeClock) -> str:
    """Every field but the series. An unknown value is null, and `offset_s` has every digit."""
    content = _plain(found)
    if isinstance(found, BeaconClock):
        return json.dumps(content, indent=1)
    del content["offset_s"], content["exact_offset_s"]
    return f'{{\n "offset_s": {found.exact_offset_s:f},{json.dumps(content, indent=1)[1:]}'


def clock_text(found: BeaconClock | ExchangeClock) -> str:
    """Each figure with its standard error."""
    if isinstance(found, BeaconClock):
        return "\n\n".join(map(_beacon_text, (found, *found.others)))
    offset = f"{found.exact_offset_s:.12f} s"
    if math.isfinite(found.offset_std_error_s):
        offset += f" +/- {_time(found.offset_std_error_s)}"
    return "\n".join(
        [
            f"Offset  {offset} (B less A, at the first t1)",
            f"Drift   {_with_error(found.drift_ppm, found.drift_std_error_ppm)} ppm",
            f"Range   {_with_error(found.range_m, found.range_std_error_m)} m",
            f"Jitter  {_time(found.jitter_s)}",
            f"Rows    {found.rows_used:,} used, {found.rows_left_out:,} left out",
            *map(_step_text, found.steps),
        ]
    )


def _beacon_text(found: BeaconClock) -> str:
    lines = [f"{key:<8}{text}" for key, text in (("File", found.file),) if text]
    lines += [f"Sequence {found.sequence}"] if found.sequence else []
    lines += [
        f"Drift   {_with_error(found.drift_ppm, found.drift_std_error_ppm)} ppm",
        f"Jitter  {_time(found.jitter_s)}",
        f"Rows    {found.rows_used:,} used, {found.rows_left_out:,} left out, "
        f"{found.missed_beats:,} beats missed",
        *map(_step_text, found.steps),
    ]
    if len(table := found.deviations):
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
    size = _with_error(step.size_s / length, step.std_error_s / length)
    return f"Step    {size} {unit}, at {step.time_s:.6g} s"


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
    if is_dataclass(value):
        return {f.name: _plain(getattr(value, f.name)) for f in fields(value) if f.name != "series"}
    if isinstance(value, pd.DataFrame):
        return [{k: _plain(v) for k, v in row.items()} for row in value.to_dict("records")]
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and math.isnan(value) else value
