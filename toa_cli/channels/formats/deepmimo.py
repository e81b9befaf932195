"""A DeepMIMO v4 scenario folder: one file for each quantity, transmitter and receiver set."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from toa_cli.channels.frames import unit_vectors
from toa_cli.channels.limits import MAX_PATH_GAINS
from toa_cli.channels.options import ImportOptions
from toa_cli.channels.quantities import POSITIONS, Columns
from toa_cli.channels.rays import Rays, join, rows
from toa_cli.support.containers import open_arrays
from toa_cli.support.errors import InputError, require
from toa_cli.support.text import read_text

_DELAY_FILE = re.compile(r"delay_(t\d+_tx\d+)_r(\d{1,9})\.(npz|mat|npy|npz\.npy)")
_QUANTITIES = {
    "delay": "delay_s",
    "power": "power_db",
    "phase": "phase_deg",
    "aoa_az": "azimuth_deg",
    "aoa_el": "zenith_deg",  # despite its name
    "aod_az": "departure_azimuth_deg",
    "aod_el": "departure_zenith_deg",
}
_OPTIONAL = ("aod_az", "aod_el", "inter", "rx_pos", "tx_pos")
# DeepMIMO stores each tracer's phases as they come.
_PHASE_BY_TRACER = {"sionna": "missing", "matlab": "conjugate"}


def _delay_files(folder: Path) -> list[Path]:
    """One file for each pair of a transmitter and a receiver set."""
    return sorted(path for path in folder.iterdir() if _DELAY_FILE.fullmatch(path.name))


def takes(path: Path) -> bool:
    """A scenario's folder."""
    return path.is_dir() and bool(_delay_files(path))


def read(folder: Path, options: ImportOptions) -> Rays:
    """Read every transmitter and receiver set of a scenario."""
    carrier_hz, tracer = _parameters(folder / "params.json")
    pairs = {tuple(re.split(r"_r|\.", path.name)[:2]): path for path in _delay_files(folder)}
    transmitters = [transmitter for transmitter, _ in pairs]
    parts, links, paths = [], 0, 0
    for (transmitter, receiver_set), path in pairs.items():
        columns, users = _pair(path)
        user = columns["receiver"]
        columns["receiver"] = np.c_[np.full(len(user), int(receiver_set)), user]
        columns["transmitter"] = np.full(len(user), transmitters.index(transmitter))
        parts.append(columns)
        links, paths = links + users, paths + len(user)
        require(
            paths <= MAX_PATH_GAINS,
            f"it has over {MAX_PATH_GAINS:,} paths. Copy fewer transmitters.",
        )
    phase = next((v for name, v in _PHASE_BY_TRACER.items() if name in tracer.lower()), "included")
    rays = Rays(join(parts), f"DeepMIMO from {tracer}", carrier_hz, phase, links=links)
    return _with_aodt_angles(rays) if re.search("aerial|aodt", tracer.lower()) else rays


def _with_aodt_angles(rays: Rays) -> Rays:
    """DeepMIMO 4.0.5 converts AODT's paths to angles unlike any other tracer's.

    It counts elevation from the horizon, and gives arrivals along the direction of travel. No
    file says which version converted it, so the direct paths decide where there are any.
    """
    columns = rays.columns
    tilts = [name for name in columns if "zenith" in name]
    from_horizon, along_travel = not any((columns[name] > 90.01).any() for name in tilts), True
    if columns.keys() >= {"line_of_sight", *POSITIONS}:
        offset = columns["transmitter_position_m"] - columns["receiver_position_m"]
        azimuth, tilt = np.radians([columns["azimuth_deg"], columns["zenith_deg"]])
        direct = columns["line_of_sight"] & np.isfinite(azimuth + tilt + offset.sum(axis=1))
        if direct.any():
            offset, azimuth, tilt = offset[direct], azimuth[direct], tilt[direct]
            level, polar = (
                (unit_vectors(azimuth, elevation) * offset).sum()
                for elevation in (tilt, np.pi / 2 - tilt)
            )
            from_horizon = abs(level) >= abs(polar)
            along_travel = (level if from_horizon else polar) < 0
    if from_horizon:
        columns = {name.replace("zenith", "elevation"): values for name, values in columns.items()}
    return replace(rays, columns=columns, arrival_along_travel=bool(along_travel))


def _parameters(path: Path) -> tuple[float | None, str]:
    require(
        path.is_file(),
        "params.json is missing. It names the carrier and the tracer, and the tracer decides what "
        "the phases mean: copy the whole scenario folder.",
    )
    text = read_text(path)
    try:
        tracing = json.loads(text)["rt_params"]
        carrier_hz = float(tracing.get("frequency") or 0) or None
        return carrier_hz, ascii(tracing.get("raytracer_name", "an unnamed tracer")).strip("'")
    except Exception as error:  # any part of it may be missing, or of another type
        raise InputError(f"params.json has no readable 'rt_params'; cut off? ({error})") from error


def _pair(delay_file: Path) -> tuple[Columns, int]:
    """The paths between one transmitter and one receiver set, and the set's size."""
    found = {}
    for key in dict.fromkeys((*_QUANTITIES, *_OPTIONAL)):
        path = delay_file.with_name(key + delay_file.name.removeprefix("delay"))
        if key not in _OPTIONAL or path.exists():
            with open_arrays(path) as arrays:
                real = [array for array in arrays.values() if array.dtype.kind != "c"]
                require(len(real) == 1, f"{path.name} must hold one array of real numbers.")
                found[key] = real[0].read(MAX_PATH_GAINS).astype(float)
    shape = found["delay"].shape
    require(len(shape) == 2, f"{delay_file.name} must be users by paths, not {shape}.")
    columns = {}
    for key, values in found.items():
        if key.endswith("_pos"):
            fits = values.size == 3 or values.shape == (shape[0], 3)
            name = "receiver_position_m" if key == "rx_pos" else "transmitter_position_m"
        else:
            fits, name = values.shape == shape, _QUANTITIES.get(key, "line_of_sight")
        require(fits, f"{key} has shape {values.shape} beside {delay_file.name}, of shape {shape}.")
        columns[name] = values.reshape(-1, 1, 3) if key.endswith("_pos") else values
    if "inter" in found:
        columns["line_of_sight"] = found["inter"] == 0
    table = rows(shape, receiver=np.arange(shape[0])[:, None], **columns)
    real_path = ~np.isnan(table["delay_s"])
    return {name: values[real_path] for name, values in table.items()}, shape[0]
