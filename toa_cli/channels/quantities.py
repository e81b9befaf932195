"""The names that readers, CSV headers and mappings give to path quantities, with their units."""

import logging
from collections.abc import Callable, Collection

import numpy as np

from toa_cli.channels.frames import unit_vectors
from toa_cli.support.errors import require

log = logging.getLogger(__name__)

Columns = dict[str, np.ndarray]  # one row a path

DELAYS = {"delay_s": 1.0, "delay_us": 1e-6, "delay_ns": 1e-9}
TRUE_DELAYS = {f"true_{name}": scale for name, scale in DELAYS.items()}
FREQUENCIES = {"frequency_hz": 1.0, "frequency_mhz": 1e6, "frequency_ghz": 1e9}
AMPLITUDES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "gain": lambda complex_gain: complex_gain,
    "gain_re": lambda real_part: real_part,
    "amplitude": lambda amplitude: amplitude,
    "power_w": np.sqrt,
    "power_db": lambda db: 10 ** (db / 20),
    "power_dbm": lambda dbm: 10 ** ((dbm - 30) / 20),
    "path_loss_db": lambda db: 10 ** (-db / 20),
}
LABELS = ("receiver", "transmitter", "link")
POSITIONS = ("receiver_position_m", "transmitter_position_m")  # (paths, 3)
ANGLE_PREFIX = {"rx": "", "tx": "departure_"}


def _in_angle_units(*stems: str) -> tuple[str, ...]:
    return tuple(f"{stem}_{unit}" for stem in stems for unit in ("deg", "rad"))


PHASES = _in_angle_units("phase")
_AZIMUTHS = {end: _in_angle_units(f"{p}azimuth") for end, p in ANGLE_PREFIX.items()}
_TILTS = {end: _in_angle_units(f"{p}elevation", f"{p}zenith") for end, p in ANGLE_PREFIX.items()}
ANGLES = (*_AZIMUTHS["rx"], *_TILTS["rx"], *_AZIMUTHS["tx"], *_TILTS["tx"])
PER_PATH = (*DELAYS, *AMPLITUDES, "gain_im", *PHASES, *ANGLES)
PER_LINK = (*LABELS, "line_of_sight")


def one_of(columns: Collection[str], names: Collection[str], hint: str = "") -> str:
    """The one name among `names` that is present."""
    present = [name for name in names if name in columns]
    require(present, f"it needs one of {', '.join(names)}.{hint}")
    require(len(present) == 1, f"it has both {' and '.join(present[:2])}; keep one.")
    return present[0]


def delays(columns: Columns) -> np.ndarray:
    """Seconds; NaN for padding."""
    name = one_of(columns, DELAYS)
    values = columns[name]
    return np.where((values == -1) | np.isinf(values), np.nan, values) * DELAYS[name]


def gains(columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Linear gains, and whether each one's phase is known."""
    name = one_of(columns, AMPLITUDES)
    gain = AMPLITUDES[name](columns[name])
    require((name == "gain_re") == ("gain_im" in columns), "gain_re and gain_im go together.")
    if name in ("gain", "gain_re"):
        require(not columns.keys() & PHASES, f"{name} has its own phase; leave the phase out.")
        return gain + 1j * columns.get("gain_im", 0), np.ones(len(gain), bool)
    require(
        name not in ("amplitude", "power_w") or not np.any(columns[name][columns[name] != -1] < 0),
        f"{name} is negative. If it is in decibels, name it power_db.",
    )
    phase = np.full(len(gain), np.nan)
    if columns.keys() & PHASES:
        phase = _radians(columns, one_of(columns, PHASES))
    known = np.isfinite(phase)
    return gain * np.exp(1j * np.where(known, phase, 0)), known


def with_propagation_phase(gain: np.ndarray, cycles: np.ndarray, convention: str) -> np.ndarray:
    """Gains that hold -2 pi fc tau exactly once. `cycles` is fc tau."""
    if convention == "missing":
        return gain * np.exp(-2j * np.pi * cycles)
    return gain.conj() if convention == "conjugate" else gain


def directions(columns: Columns, end: str) -> np.ndarray:
    """(paths, 3): unit vectors along which the paths are seen from the "rx" or "tx" end."""
    hint = " An array at the transmitter takes the departure angles." if end == "tx" else ""
    azimuth_name, tilt_name = (one_of(columns, names[end], hint) for names in (_AZIMUTHS, _TILTS))
    azimuth, tilt = _radians(columns, azimuth_name), _radians(columns, tilt_name)
    elevation = np.pi / 2 - tilt if "zenith" in tilt_name else tilt
    for name, values, limit, advice in (
        (azimuth_name, azimuth, 2 * np.pi, ""),
        (tilt_name, elevation, np.pi / 2, ", and whether it counts from the zenith or the horizon"),
    ):
        bad = columns[name][np.abs(values) > limit * 1.001]
        require(not len(bad), f"{name} cannot be {bad[:1].sum():g}. Check its unit{advice}.")
    if "zenith_deg" in tilt_name and len(tilt) >= 10 and not np.any(columns[tilt_name] > 3.15):
        log.warning("No %s exceeds pi. Is it in radians?", tilt_name)
    return unit_vectors(azimuth, elevation)


def _radians(columns: Columns, name: str) -> np.ndarray:
    return np.radians(columns[name]) if name.endswith("_deg") else columns[name]
