"""Any MAT, HDF5 or NPZ file, read through a YAML mapping of its variables."""

import logging
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from toa_cli.channels import quantities
from toa_cli.channels.channel_set import ChannelSet
from toa_cli.channels.formats.mapping_antennas import MappedGains, mapped_set
from toa_cli.channels.formats.mapping_axes import AXES, DELAY_AXES, arranged
from toa_cli.channels.limits import MAX_MAPPING_BYTES
from toa_cli.channels.options import PHASE_CONVENTIONS, ImportOptions
from toa_cli.channels.quantities import (
    DELAYS,
    FREQUENCIES,
    LABELS,
    PER_LINK,
    PER_PATH,
    POSITIONS,
    TRUE_DELAYS,
    Columns,
)
from toa_cli.channels.rays import Rays, rows
from toa_cli.support.column_names import plain_name
from toa_cli.support.containers import container_kind, named_array, open_arrays
from toa_cli.support.containers.stored import StoredArray
from toa_cli.support.errors import InputError, require, unknown
from toa_cli.support.text import read_text

log = logging.getLogger(__name__)

_ELEMENTS = "element_positions_m"
_ANTENNA_VARIABLES = (*TRUE_DELAYS, *FREQUENCIES, _ELEMENTS)
_ANTENNA_KEYS = ("sample_rate_hz", "bandwidth_hz")
_RAY_KEYS = ("boresight_deg", "azimuth_sense", "arrival_direction")
_CHOICES = {  # the first is the default
    "propagation_phase": PHASE_CONVENTIONS,
    "azimuth_sense": ("counterclockwise", "clockwise"),
    "arrival_direction": ("towards_source", "along_travel"),
}


class _Loader(yaml.BaseLoader):
    """Reads every scalar as text, spells keys our way, and refuses a key given twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        given = super().construct_mapping(node, deep)
        entries = {plain_name(str(key)): value for key, value in given.items()}
        line = node.start_mark.line + 1
        require(len(entries) == len(node.value), f"the block at line {line} gives a key twice.")
        return entries


def takes(path: Path) -> bool:
    """Any file of named arrays."""
    return container_kind(path) is not None


def read(path: Path, options: ImportOptions) -> Rays | ChannelSet:
    """Read the variables that the mapping names."""
    if (mapping := options.mapping) is None:
        raise InputError(
            f"its layout is unknown. 'toa inspect {path}' prints a mapping to start from; give "
            "that with --mapping (in a run, dataset.mapping=)."
        )
    text = read_text(mapping, MAX_MAPPING_BYTES)
    advice = "Indent with spaces or tabs, not both. " if "\n\t" in text and "\n " in text else ""
    text = text.replace("\N{NO-BREAK SPACE}", " ").expandtabs()  # YAML takes neither for a space
    with open_arrays(path) as arrays:
        try:
            return _read(arrays, yaml.load(text, _Loader), options)
        except (yaml.YAMLError, RecursionError) as error:
            problem = " ".join(str(error).replace('in "<unicode string>",', "at").split())
            raise InputError(
                f"the mapping {mapping} is not valid YAML. {advice}The parser says: {problem}"
            ) from error
        except InputError as error:
            raise InputError(f"with the mapping {mapping}: {error}") from error


def _read(
    arrays: dict[str, StoredArray], document: Any, options: ImportOptions
) -> Rays | ChannelSet:
    keys = ("axes", "variables", "carrier_hz", "propagation_phase", *_RAY_KEYS, *_ANTENNA_KEYS)
    spec = _block(document, "the file", keys)
    names = (*PER_PATH, *PER_LINK, *POSITIONS, *_ANTENNA_VARIABLES)
    variables = _block(spec.get("variables"), "'variables'", names)
    choice = {key: plain_name(_text(spec.get(key, c[0]), key)) for key, c in _CHOICES.items()}
    for key, value in choice.items():
        if value not in _CHOICES[key]:
            raise unknown(key, value, _CHOICES[key])
    axes = _axes(spec.get("axes"))
    delay_axis = next((axis for axis in axes if axis in DELAY_AXES), "path")
    require(
        "propagation_phase" in spec
        or delay_axis != "path"
        or not variables.keys() & {"gain", "gain_re", *quantities.PHASES},
        "say whether the phases hold -2 pi fc tau, with propagation_phase: "
        + " or ".join(PHASE_CONVENTIONS),
    )
    hertz = {key: _frequency(arrays, spec, key) for key in ("carrier_hz", *_ANTENNA_KEYS)}
    grid, sizes = _grid(arrays, variables, axes, delay_axis)
    if "antenna" in axes or delay_axis != "path":
        unused = [key for key in _RAY_KEYS if key in spec] + ["--boresight"] * bool(
            options.boresight_deg
        )
        require(not unused, f"gains at each antenna have no angles. Leave out {', '.join(unused)}.")
        return mapped_set(
            MappedGains(grid, delay_axis, choice["propagation_phase"], **hertz), options
        )
    unused = [
        key for key in (*_ANTENNA_KEYS, *_ANTENNA_VARIABLES) if key in spec or key in variables
    ]
    require(
        not unused and "antenna" not in sizes,
        f"{(*unused, 'an antenna axis')[0]} needs antenna, tap or frequency in the main 'axes'.",
    )
    boresight = None
    if "boresight_deg" in spec:
        given = [_number(item) for item in _texts(spec["boresight_deg"], "boresight_deg")]
        require(None not in given, "'boresight_deg' needs two numbers, as in [0, -10].")
        boresight = ImportOptions(boresight_deg=tuple(given)).boresight_deg  # type: ignore[arg-type]
    columns = rows(
        [sizes.get(axis, 1) for axis in (*LABELS, "path")],
        **{k: v[:, :, :, 0] if k in POSITIONS else v[:, :, :, 0, :, 0] for k, v in grid.items()},
    )
    return Rays(
        _without_zero_rows(columns),
        "Mapped arrays",
        hertz["carrier_hz"],
        choice["propagation_phase"],
        boresight_deg=boresight,
        azimuth_clockwise=choice["azimuth_sense"] == "clockwise",
        arrival_along_travel=choice["arrival_direction"] == "along_travel",
    )


def _block(value: Any, what: str, keys: Collection[str]) -> dict[str, Any]:
    require(isinstance(value, dict) and value, f"{what} must hold lines of 'key: value'.")
    for key in value:
        if key not in keys:
            raise unknown("key", key, keys)
    return value


def _text(value: Any, key: str) -> str:
    require(isinstance(value, str) and value, f"'{key}' needs a single value.")
    return value.strip()


def _texts(value: Any, key: str) -> list[str]:
    require(isinstance(value, list), f"'{key}' needs a list in square brackets.")
    return [_text(item, key) for item in value]


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _axes(value: Any) -> list[str]:
    """Axis names; a number in their place picks that index."""
    axes = [axis.lower() for axis in _texts(value, "axes")]
    for axis in axes:
        if not (axis.isdecimal() and len(axis) < 10):
            if axis not in AXES:
                raise unknown("axis", axis, AXES)
            require(axes.count(axis) == 1, f"'axes' names {axis} twice.")
    require(sum(a in DELAY_AXES for a in axes) < 2, "'axes' has one of path, tap and frequency.")
    return axes


def _frequency(arrays: dict[str, StoredArray], spec: dict[str, Any], key: str) -> float | None:
    """A number, or the variable that holds it."""
    if key not in spec:
        return None
    text = _text(spec[key], key)
    if (number := _number(text)) is None:
        require(text[:1].isalpha() or text[:1] in "/_", f"write {key} as in 3.5e9, not '{text}'.")
        stored = named_array(arrays, text)
        require(stored.size == 1, f"{key}: '{text}' must hold one number.")
        number = float(stored.read().real.item())
    require(
        key == "carrier_hz" or 1e3 <= number < np.inf,
        f"{key} is in Hz, as in 100e6, not {number:g}.",
    )
    return number


def _grid(
    arrays: dict[str, StoredArray], variables: dict[str, Any], axes: list[str], delay_axis: str
) -> tuple[dict[str, np.ndarray], dict[str, int]]:
    """Each variable and label as `arranged` gives it, and the length of each axis."""
    sizes: dict[str, int] = {}
    grid = {}
    # The strengths have every axis, so they go first and settle the lengths.
    for key in sorted(variables, key=lambda key: key not in quantities.AMPLITUDES):
        entry = variables[key] if isinstance(variables[key], dict) else {"name": variables[key]}
        _block(entry, f"'{key}'", ("name", "axes"))
        stored = named_array(arrays, _text(entry.get("name"), key))
        choices = [_axes(entry["axes"])] if "axes" in entry else _usual_axes(key, axes, delay_axis)
        require(
            ("xyz" in choices[0]) == (key in (*POSITIONS, _ELEMENTS)),
            f"{key}: positions have an xyz axis, and nothing else has.",
        )
        require(
            {*choices[0]} & {*DELAY_AXES} <= {delay_axis},
            f"{key}: the file's 'axes' call that axis {delay_axis}.",
        )
        require(key == "gain" or stored.dtype.kind != "c", f"{key}: '{stored.name}' is complex.")
        grid[key] = arranged(stored, choices, sizes)
    shape = [sizes.get(axis, 1) for axis in LABELS]
    for axis, index in zip(LABELS, np.indices(shape, sparse=True), strict=True):
        if axis in sizes:
            grid.setdefault(axis, index[..., None, None, None])
    return grid, sizes


def _usual_axes(key: str, axes: list[str], delay_axis: str) -> list[list[str]]:
    """The axes that a variable may have without saying so, likeliest first."""
    labels = [axis for axis in axes if axis in LABELS]
    if key in DELAYS and ("antenna" in axes or delay_axis == "tap"):
        shared = [axis for axis in axes if axis != "antenna"]
        return [axes, shared, [a for a in shared if not a.isdecimal()], [delay_axis]]
    if key in PER_PATH:
        return [axes]
    if key in FREQUENCIES:
        return [[delay_axis]]
    if key == _ELEMENTS:
        return [["antenna", "xyz"], ["xyz", "antenna"]]
    if key in POSITIONS:
        end = key.split("_")[0]
        return [[*([end] if end in labels else labels or [delay_axis]), "xyz"]]
    return [labels or [delay_axis]]


def _without_zero_rows(columns: Columns) -> Columns:
    """Padding with zeros would read as a path of 0 dB that takes no time."""
    if not any("_db" in name for name in columns):
        return columns
    blank = np.all([columns[name] == 0 for name in PER_PATH if name in columns], axis=0)
    if blank.any():
        log.info("Took %d paths whose every value is 0 for padding.", blank.sum())
    return {name: values[~blank] for name, values in columns.items()}
