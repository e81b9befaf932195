"""Channel sets from Python."""

import logging
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from toa_cli.channels import sources
from toa_cli.channels.antenna_gains import antenna_set
from toa_cli.channels.channel_set import ChannelSet
from toa_cli.channels.formats.native import write_native
from toa_cli.channels.formats.sionna_cir import (
    LAYOUT,
    is_sionna_cir,
    positions_by_element,
    sionna_links,
)
from toa_cli.channels.links import number_rows
from toa_cli.channels.options import ImportOptions
from toa_cli.channels.spectra import spectrum_set
from toa_cli.support.errors import InputError, require
from toa_cli.support.typed import convert

log = logging.getLogger(__name__)


def from_cir(
    gain: ArrayLike,
    delay_s: ArrayLike,
    carrier_hz: float,
    receiver: ArrayLike | None = None,
    *,
    element_positions_m: ArrayLike | None = None,
    line_of_sight: ArrayLike | None = None,
    true_delay_s: ArrayLike | None = None,
    bandwidth_hz: float | None = None,
    propagation_phase: str = "included",
    array_at: str = "rx",
) -> ChannelSet:
    """A channel set from impulse responses at each antenna.

    `gain` is (links, antennas, paths), and `delay_s` is (links, paths), (paths,) or the shape of
    `gain`. A gain of 0 or NaN, or a delay of -1 or NaN, is padding. Sionna's `(a, tau)` is taken
    as it comes, with the array at the end that `array_at` names.

    `receiver` labels each link's array, and links of one array can interfere; without it all
    share one. `element_positions_m` is (antennas, 3), or Sionna's (3, antennas): x along
    boresight, y left and z up.

    If the gains are taps of a sampled response, `true_delay_s` states when each link's first path
    arrives. They hold within `bandwidth_hz`, by default their sample rate.

    Delays are in seconds, positions in metres and frequencies in Hz.

    >>> import toa_cli
    >>> gain = [[[1, 0.5j], [1j, 0.5]]]  # one link, two antennas, two paths
    >>> toa_cli.from_cir(gain, [30e-9, 42e-9], carrier_hz=15e9).first_delay_s().tolist()
    [3e-08]
    """
    ImportOptions(array_at=array_at)
    gains, delays = _array(gain, "gain", complex), _array(delay_s, "delay_s", float)
    if is_sionna_cir(gains):
        gains, delays, arrays = sionna_links(gains, delays, array_at)
        receiver = arrays if receiver is None else receiver
        if element_positions_m is None and gains.shape[1] > 1:
            log.warning(
                "Sionna numbers a panel's antennas down the columns, and toa's array along the "
                "rows. For methods that use the geometry, give element_positions_m."
            )
    require(
        gains.ndim == 3,
        f"gain must have shape (links, antennas, paths) or Sionna's {LAYOUT}, not {gains.shape}.",
    )
    require(gains.size, f"gain is empty, with shape {gains.shape}.")
    return antenna_set(
        gains,
        delays,
        _hertz(carrier_hz, "carrier_hz"),
        _receivers(receiver, len(gains)),
        propagation_phase,
        true_delay_s=None if true_delay_s is None else _per_link(true_delay_s, "true_delay_s"),
        description="Impulse responses",
        **_optional(element_positions_m, line_of_sight, bandwidth_hz),
    )


def from_frequency_response(
    response: ArrayLike,
    frequencies_hz: ArrayLike,
    true_delay_s: ArrayLike,
    carrier_hz: float | None = None,
    receiver: ArrayLike | None = None,
    *,
    element_positions_m: ArrayLike | None = None,
    line_of_sight: ArrayLike | None = None,
    bandwidth_hz: float | None = None,
) -> ChannelSet:
    """A channel set from responses (links, antennas, frequencies) with known first paths.

    A delay t is the factor exp(-2j pi f t). The frequencies may come in any order and have small
    gaps. They are absolute, and the carrier is then by default their middle, or offsets from
    `carrier_hz`. The other arguments are those of `from_cir`.

    >>> import numpy as np, toa_cli
    >>> frequencies_hz = 5e9 + 1e6 * np.arange(64)
    >>> response = np.exp(-2j * np.pi * frequencies_hz * 30e-9) * np.ones((1, 2, 1))
    >>> toa_cli.from_frequency_response(response, frequencies_hz, [30e-9]).antennas
    2
    """
    responses = _array(response, "response", complex)
    require(
        responses.ndim == 3,
        f"response must have shape (links, antennas, frequencies), not {responses.shape}.",
    )
    return spectrum_set(
        responses,
        _array(frequencies_hz, "frequencies_hz", float),
        _per_link(true_delay_s, "true_delay_s"),
        None if carrier_hz is None else _hertz(carrier_hz, "carrier_hz"),
        _receivers(receiver, len(responses)),
        description="Frequency responses",
        **_optional(element_positions_m, line_of_sight, bandwidth_hz),
    )


def load_channels(
    name_or_path: str | os.PathLike,
    *,
    carrier_hz: float | None = None,
    array_at: str = "rx",
    boresight_deg: tuple[float, float] | None = None,
    mapping: str | os.PathLike | None = None,
    seed: int = 0,
) -> ChannelSet:
    """A packaged channel set by its name, or any file or folder that `toa import` reads.

    The keywords are that command's options. The set's delays are in seconds, its angles in
    radians and its positions in metres.

    >>> import toa_cli
    >>> hall = toa_cli.load_channels("workshop")
    >>> hall.gain.shape, hall.carrier_hz
    ((1382, 25), 15000000000.0)
    """
    options = ImportOptions(
        None if carrier_hz is None else _hertz(carrier_hz, "carrier_hz"),
        array_at,
        None if boresight_deg is None else _direction(boresight_deg),
        None if mapping is None else _path(mapping, "mapping"),
        convert(int, seed, "seed"),
    )
    return sources.load_channels(sources.find_source(_path(name_or_path, "name_or_path")), options)


def save_channels(channels: ChannelSet, path: str | os.PathLike, overwrite: bool = False) -> None:
    """Write a channel file, for `dataset.path` and `load_channels`.

    >>> import pathlib, tempfile, toa_cli
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "one.h5")
    ...     toa_cli.save_channels(toa_cli.from_cir([[[1], [1j]]], [30e-9], 15e9), path)
    ...     toa_cli.load_channels(path).antennas
    2
    """
    write_native(channels, Path(path), overwrite)


def _array(values: Any, name: str, dtype: type) -> np.ndarray:
    """A copy of a list, or of a NumPy, JAX, PyTorch, TensorFlow or Dr.Jit array."""
    parts = values if isinstance(values, tuple | list) and len(values) == 2 else ()
    if parts and type(parts[0]).__module__.startswith("drjit"):  # which has no complex tensors
        return _array(parts[0], name, float) + 1j * _array(parts[1], name, float)
    if hasattr(values, "detach"):  # PyTorch, perhaps on a GPU or with a gradient
        values = values.numpy(force=True)
    try:
        array = np.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers ({error}).") from error
    kinds, wanted = ("biufc", "numbers") if dtype is complex else ("biuf", "real numbers")
    require(array.dtype.kind in kinds, f"{name} must hold {wanted}, not {array.dtype}.")
    return np.where(np.ma.getmask(values), np.nan, array.astype(dtype))


def _path(value: Any, name: str) -> Path:
    require(
        isinstance(value, str | os.PathLike) and os.fspath(value),
        f"{name} must be a name or a path, not {value!r}.",
    )
    return Path(value).expanduser()


def _direction(degrees: Any) -> tuple[float, float]:
    angles = _array(degrees, "boresight_deg", float)
    require(angles.shape == (2,), "boresight_deg must be an azimuth and an elevation.")
    return float(angles[0]), float(angles[1])


def _per_link(values: Any, name: str) -> np.ndarray:
    return _array(values, name, float).ravel()


def _hertz(value: Any, name: str) -> float:
    number = _array(value, name, float)
    require(number.size == 1, f"{name} must be one number, not {number.size}.")
    return number.item()


def _receivers(receiver: Any, links: int) -> np.ndarray:
    """Whole numbers as they are, and any other labels numbered."""
    if receiver is None:
        return np.zeros(links, np.int64)
    labels = np.ravel(receiver.numpy(force=True) if hasattr(receiver, "detach") else receiver)
    require(len(labels) == links, f"receiver has {len(labels)} labels for {links} links.")
    return labels.astype(np.int64) if labels.dtype.kind in "iu" else number_rows(labels)


def _optional(positions: Any, clear: Any, bandwidth_hz: Any) -> dict[str, Any]:
    return {
        "element_positions_m": None
        if positions is None
        else positions_by_element(_array(positions, "element_positions_m", float)),
        "line_of_sight": None if clear is None else _per_link(clear, "line_of_sight") > 0,
        "bandwidth_hz": None if bandwidth_hz is None else _hertz(bandwidth_hz, "bandwidth_hz"),
    }
