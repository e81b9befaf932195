"""Samples held as an array in an NPY, NPZ, MAT or HDF5 file."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from toa_cli.recordings.recording import Recording
from toa_cli.recordings.request import Request
from toa_cli.support.containers import NOT_READ, Arrays, named_array, open_arrays
from toa_cli.support.containers.stored import StoredArray
from toa_cli.support.errors import require

log = logging.getLogger(__name__)

_RATE_NAMES = {"fs", "samplerate", "samplingrate", "samprate", "samplingfrequency"}
_Preference = Callable[[StoredArray], bool]


@contextmanager
def open_samples(path: Path, request: Request) -> Iterator[Recording]:
    """The recording, or the template, in a file of arrays."""
    preferences: list[_Preference] = [lambda a: not _is_template(a), _is_iq]
    if request.template:
        preferences = [_is_template, lambda a: len(_sample_axes(a, _iq_axis(a))) == 1, _is_iq]
    with open_arrays(path) as arrays:
        stored = choose_array(path, arrays, request.variable, request.flag("variable"), preferences)
        yield _recording(stored, request, stated_rate(arrays, stored, request.template))


def choose_array(
    path: Path, arrays: Arrays, name: str | None, flag: str, preferences: Sequence[_Preference]
) -> StoredArray:
    """The named array, or the only one left after each preference that any array meets."""
    if name is not None:
        return named_array(arrays, name)
    found = candidates = [array for array in arrays.values() if array.size > 1]
    everything = _listed(list(arrays.values()))
    require(found, f"{path} holds no array of samples, only: {everything}. {NOT_READ}")
    for preferred in preferences:
        found = list(filter(preferred, found)) or found
    require(len(found) == 1, f"{path} holds {_listed(found)}. Choose one with {flag} NAME.")
    if len(candidates) > 1:
        log.info("Reading %s from %s; %s chooses another array.", found[0], path, flag)
    return found[0]


def _listed(arrays: list[StoredArray]) -> str:
    return "; ".join(map(str, arrays[:12])) + ("; and more" if len(arrays) > 12 else "")


def _label(stored: StoredArray) -> str:
    return str(stored.path) if stored.name == "data" else f"'{stored.name}' in {stored.path}"


def _is_template(stored: StoredArray) -> bool:
    return "template" in stored.name.lower()


def _is_iq(stored: StoredArray) -> bool:
    return stored.dtype.kind == "c" or _iq_axis(stored) is not None


def _iq_axis(stored: StoredArray) -> int | None:
    if stored.ndim != 3 or stored.dtype.kind not in "iuf":
        return None
    return next((axis for axis in (2, 0) if stored.shape[axis] == 2), None)


def _sample_axes(stored: StoredArray, iq: int | None) -> list[int]:
    """The axes that can be antennas or time."""
    return [axis for axis, length in enumerate(stored.shape) if length > 1 and axis != iq]


def _pair_axis(stored: StoredArray, channels: int | None) -> int | None:
    """Two real rows or columns are I and Q if the user says that there is one antenna."""
    axes = _sample_axes(stored, None)
    pairs = [axis for axis in axes if stored.shape[axis] == 2]
    if stored.dtype.kind == "c" or len(axes) != 2 or not pairs:
        return None
    require(
        channels,
        f"{_label(stored)} is real with shape {stored.shape}, which can mean two things. Give "
        "--channels 1 for the I and Q of one antenna, or --channels 2 for two real antennas.",
    )
    return pairs[-1] if channels == 1 else None


def _recording(stored: StoredArray, request: Request, rate_hz: float | None) -> Recording:
    label, shape, channels, iq = _label(stored), stored.shape, request.channels, _iq_axis(stored)
    if iq is None and not request.template:
        iq = _pair_axis(stored, channels)
    axes = _sample_axes(stored, iq)
    require(stored.size and axes, f"{label} holds no run of samples: its shape is {shape}.")
    require(
        len(axes) <= 2,
        f"{label} has shape {shape}. Save one capture, as antennas by samples or the reverse.",
    )
    if iq == 2 and shape[0] == 2:
        log.warning("%s has two axes of length 2; took the last for I and Q.", label)
    axes.sort(key=lambda axis: (shape[axis] != channels, shape[axis]))
    *across, time = axes
    antennas = shape[across[0]] if across else 1
    require(
        channels in (None, antennas),
        f"{label} has shape {shape}, which does not fit --channels {channels}. Correct it, or "
        "leave it out to take the longer axis for time.",
    )
    order = [axis for axis in (iq, *across, time) if axis is not None]
    order += [axis for axis in range(stored.ndim) if axis not in order]
    zero = 2.0 ** (8 * stored.dtype.itemsize - 1) if stored.dtype.kind == "u" else 0.0
    real = np.result_type(np.float32, stored.dtype)

    def fetch(start: int, stop: int) -> np.ndarray:
        block = stored[(*[slice(None)] * time, slice(start, stop))].transpose(order)
        block = block.astype(real, copy=False)
        if iq is not None:
            parts, block = block - zero, np.empty(block.shape[1:], np.result_type(real, 1j))
            block.real, block.imag = parts
        return block.reshape(antennas, stop - start)

    return Recording(antennas, shape[time], rate_hz, fetch, label)


def stated_rate(arrays: Arrays, stored: StoredArray, template: bool) -> float | None:
    """The rate that the array states, or else the nearest group around it that states one."""
    rates: dict[str, dict[str, float]] = {}
    for name, array in arrays.items():
        owner, _, key = name.rpartition("/")
        if array.size == 1 and key.lower().replace("_", "").removesuffix("hz") in _RATE_NAMES:
            rates.setdefault(owner, {})[name] = float(array.read().real.item())
    steps = stored.name.split("/")
    owners = ("/".join(steps[:count]) for count in range(len(steps), -1, -1))
    nearest = next((rates[owner] for owner in owners if owner in rates), {})
    values = set(nearest.values())
    if len(values) == 1 and 0 < min(values) < np.inf:
        what = "template's" if template else "sample"
        log.info("Took the %s rate, %.10g Hz, from '%s'.", what, min(values), min(nearest))
        return values.pop()
    if rates and not template:
        log.warning(
            "Ignored %s: the rate must be one positive number in the group of '%s'. "
            "Give --sample-rate-hz.",
            ", ".join(f"'{n}' ({hz:.10g})" for found in rates.values() for n, hz in found.items()),
            stored.name,
        )
    return None
