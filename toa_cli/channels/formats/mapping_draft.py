"""A first mapping for an unknown file, guessed from its variables' names and values."""

import json
import re
from pathlib import Path

import numpy as np

from toa_cli.support.column_names import plain_name
from toa_cli.support.containers import open_arrays
from toa_cli.support.containers.stored import StoredArray

_PATTERNS = {  # tried in this order, and a variable is used once
    "carrier": r"^(?!.*(sampl|subcarrier)).*(carrier|freq)|^f_?c$|^f0$",
    "delay": r"delay|tau|toa",
    "phase": r"phase",
    "gain": r"gain|alpha|coef|amp|pow|pwr|loss|^[ahp]$",
    "departure_tilt": r"zod|eod|(aod|dod|dep).*(el|zen|theta)|(el|zen|theta).*(aod|dod|dep|_tx?$)",
    "departure_azimuth": r"aod|dod|dep(?!th)|(az|phi).*_tx?$",
    "tilt": r"zoa|eoa|elev|(^|_|aoa|doa)el($|_)|zen|theta",
    "azimuth": r"az|phi|aoa|doa",
    "line_of_sight": r"(^|_|is)los($|_)|line_of_sight",
    "receiver": r"^(rx|receiver)(_?(id|idx|index))?$",
    "transmitter": r"^(tx|transmitter)(_?(id|idx|index))?$",
}
_ANTENNA_PATTERNS = {
    "sample_rate_hz": r"^f_?s$|sampl.*(rate|freq)",
    "bandwidth_hz": r"bandwidth|^bw",
    "true_delay": r"(true|first).*(delay|tau|toa|tof)|^to[af]($|_)",
    "delay": r"delay|tau",
    "frequency": r"freq|subcarrier|^f$",
    "element_positions_m": r"(ant|elem).*pos",
    **{role: _PATTERNS[role] for role in ("line_of_sight", "receiver", "transmitter")},
}
_SIONNA_AXES = ("link", "receiver", "antenna", "transmitter", "0", "path", "0")
_SCALARS = ("carrier", "sample_rate_hz", "bandwidth_hz")
_PHASE_LINE = "propagation_phase: included  # or missing, if the phases lack -2 pi fc tau"
_NEEDED = {"delay": "delay_s", "gain": "gain", "azimuth": "azimuth_deg", "tilt": "elevation_deg"}
_SAMPLE_VALUES = 1_000_000


def draft_mapping(path: Path) -> str:
    """YAML to start from, under a commented list of the file's variables."""
    with open_arrays(path) as arrays:
        found = _match(arrays, _PATTERNS)
        carrier = found.pop("carrier", None)
        phased = (array for array in arrays.values() if array.dtype.kind == "c")
        gain = max(phased, key=lambda array: array.size, default=None)
        has_angles = any("azimuth" in role or "tilt" in role for role in found)
        # Links by paths with no antenna axis are rays, even if no angle's name gives it away.
        flat = (
            gain is not None
            and gain.ndim < 3
            and "delay" in found
            and found["delay"].shape == gain.shape
        )
        if gain is None or has_angles or flat:
            body = _ray_lines(arrays, found)
        else:
            body = _antenna_lines(arrays, gain)
        lines = [
            f"# {_quoted(path.name)} is not a channel file. Its variables:",
            *(f"#   {_quoted(a.name):<24} {a.shape!s:<20} {a.dtype}" for a in arrays.values()),
            "#",
            "# Every line below is a guess. Check it, then give it to toa import --mapping.",
            f"carrier_hz: {_quoted(carrier.name)}" if carrier else "# carrier_hz: 15e9",
            *body,
        ]
    return "\n".join(lines)


def _ray_lines(arrays: dict[str, StoredArray], found: dict[str, StoredArray]) -> list[str]:
    shape = (found.get("delay") or max(arrays.values(), key=lambda array: array.size)).shape
    return [
        _axes_line(shape, ["path"]),
        *_variable_lines(found, _NEEDED),
        _PHASE_LINE,
        "# boresight_deg: [0, 0]  # if the angles are already in the array's frame",
    ]


def _antenna_lines(arrays: dict[str, StoredArray], gain: StoredArray) -> list[str]:
    """Complex gains with no angles beside them: paths, taps or frequencies at each antenna."""
    real = {name: array for name, array in arrays.items() if array.dtype.kind != "c"}
    found = {"gain": gain} | _match(real, _ANTENNA_PATTERNS)
    rates = {key: found.pop(key) for key in ("sample_rate_hz", "bandwidth_hz") if key in found}
    if "frequency" in found:
        axis = "frequency"
    else:
        axis = "path" if "delay" in found and "true_delay" not in found else "tap"
    lines = [
        f"{key}: {_quoted(array.name)}" for key, array in rates.items() if key == "bandwidth_hz"
    ]
    if axis == "tap" and "delay" not in found:
        rate = rates.get("sample_rate_hz")
        lines.append(f"sample_rate_hz: {_quoted(rate.name) if rate else 'FILL_IN'}")
    if axis == "frequency":
        found.pop("delay", None)
    one_antenna = axis != "path" and sum(length > 1 for length in gain.shape) < 3
    return [
        *lines,
        _axes_line(gain.shape, [axis] if one_antenna else ["antenna", axis]),
        *_variable_lines(found, {} if axis == "path" else {"true_delay": "true_delay_s"}),
        *[_PHASE_LINE] * (axis == "path"),
    ]


def _variable_lines(found: dict[str, StoredArray], needed: dict[str, str]) -> list[str]:
    return [
        "variables:",
        *(f"  {_key(role, array)}: {_quoted(array.name)}" for role, array in found.items()),
        *(f"  {key}: FILL_IN" for role, key in needed.items() if role not in found),
    ]


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"[\w/.]+", name) else json.dumps(name)


def _match(arrays: dict[str, StoredArray], patterns: dict[str, str]) -> dict[str, StoredArray]:
    left, found = dict(arrays), {}
    for role, pattern in patterns.items():
        for name, array in left.items():
            if re.search(pattern, plain_name(name.split("/")[-1])) and (
                (array.size == 1) == (role in _SCALARS)
            ):
                found[role] = left.pop(name)
                break
    if complex_name := next((name for name in left if left[name].dtype.kind == "c"), None):
        found.setdefault("gain", left[complex_name])
    return found


def _axes_line(shape: tuple[int, ...], inner: list[str]) -> str:
    """The last axes that are longer than 1 are `inner`, and those before them tell links apart."""
    outer = sum(length > 1 for length in shape) - len(inner)
    names = [*(["link"] if outer <= 1 else ["receiver", "transmitter", *"0" * (outer - 2)]), *inner]
    axes = [names.pop() if length > 1 else "0" for length in shape[::-1]][::-1]
    if inner == ["antenna", "path"] and len(shape) in (6, 7):
        sionna = _SIONNA_AXES[-len(shape) :]
        axes = [a if n > 1 or a in inner else "0" for a, n in zip(sionna, shape, strict=True)]
    return f"axes: [{', '.join(axes)}]  # of shape {shape}; a number picks that index"


def _key(role: str, array: StoredArray) -> str:
    """The role's name with the unit that the first values suggest."""
    if role in ("line_of_sight", "receiver", "transmitter", "element_positions_m"):
        return role
    if array.dtype.kind == "c":
        return "gain"
    per_axis = int(_SAMPLE_VALUES ** (1 / max(1, sum(length > 1 for length in array.shape))))
    values = array[(slice(per_axis),) * array.ndim].astype(float).ravel()
    values = np.append(values[np.isfinite(values) & (values != -1)], 0)
    name, top, signed = array.name.lower(), np.abs(values).max(), values.min() < 0
    if role in ("delay", "true_delay"):
        return f"{role}_s" if top < 1e-3 else f"{role}_ns"
    if role == "frequency":
        return (
            "frequency_hz"
            if top > 1e5
            else "frequency_ghz"
            if top < 300 and not signed
            else "frequency_mhz"
        )
    if role == "gain":
        if "loss" in name:
            return "path_loss_db"
        if signed or "db" in name:
            return "power_dbm" if "dbm" in name else "power_db"
        return "power_w" if re.search("pow|pwr", name) else "amplitude"
    unit, right_angle = ("deg", 90) if top > 6.3 else ("rad", np.pi / 2)
    zenith = not signed and (top > right_angle or re.search("zen|zo[ad]|theta", name))
    return f"{role.replace('tilt', 'zenith' if zenith else 'elevation')}_{unit}"
