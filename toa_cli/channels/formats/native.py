"""Our own HDF5 channel format."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from toa_cli.channels.channel_set import LINK_VECTORS, PATH_FIELDS, ChannelSet, Scene
from toa_cli.channels.limits import MAX_PATH_GAINS
from toa_cli.support.containers import container_kind
from toa_cli.support.errors import InputError, require
from toa_cli.support.files import output_file
from toa_cli.support.isolation import contained

FORMAT = "toa-channels"
VERSION = 2
_ANTENNA_DATASETS = ("element_positions_m", "true_delay_s")


def is_native(path: Path) -> bool:
    """Whether a file is meant as a channel file, valid or not."""
    return container_kind(path) in ("hdf5", "mat73") and contained(_is_marked, path)


def _is_marked(path: Path) -> bool:
    try:
        with h5py.File(path, "r") as file:
            marked = "format" in file.attrs and _attribute(file, "format") == FORMAT
            return marked or all(name in file for name in (*PATH_FIELDS, "receiver"))
    except (OSError, KeyError, RuntimeError, TypeError, ValueError):
        return True  # damaged: reading it says so


def read_native(path: Path) -> ChannelSet:
    """Read and validate a channel file, in a child process since damage can crash HDF5."""
    return contained(read_trusted, path)


def read_trusted(path: Path) -> ChannelSet:
    """The same in this process, which saves starting the child."""
    try:
        with h5py.File(path, "r") as file:
            return _read(file)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path}: not a readable channel file; cut off? ({error})") from error


def write_native(channels: ChannelSet, path: Path, overwrite: bool = False) -> None:
    """Write a channel file atomically, in the arrays' own precision."""
    with output_file(path, overwrite) as partial, h5py.File(partial, "w") as file:
        file.attrs.update(
            format=FORMAT,
            version=VERSION,
            carrier_hz=channels.carrier_hz,
            description=channels.description,
        )
        if channels.bandwidth_hz is not None:
            file.attrs["bandwidth_hz"] = channels.bandwidth_hz
        names = (*PATH_FIELDS, "receiver", "line_of_sight", *LINK_VECTORS, *_ANTENNA_DATASETS)
        arrays = {name: getattr(channels, name) for name in names}
        if scene := channels.scene:
            arrays["scene/boxes_m"] = scene.boxes_m
            arrays["scene/box_kinds"] = np.array(scene.box_kinds, dtype="S")
            arrays["scene/transmitters_m"] = scene.transmitters_m
        for name, values in arrays.items():
            if values is not None:
                file.create_dataset(
                    name, data=values, compression="gzip", shuffle=True, fletcher32=True
                )


def _read(file: h5py.File) -> ChannelSet:
    require(_attribute(file, "format") == FORMAT, f"its 'format' attribute is not '{FORMAT}'.")
    version = _attribute(file, "version")
    require(isinstance(version, int | float) and version >= 1, "'version' must be 1 or more.")
    require(
        version <= VERSION,
        f"it has format version {version}, and this toa reads up to {VERSION}. Upgrade toa.",
    )
    carrier_hz = _frequency(file, "carrier_hz")
    receiver = _numbers(file, "receiver", float)
    require(
        np.isfinite(receiver).all() and (receiver == np.round(receiver)).all(),
        "'receiver' must hold integers.",
    )
    gain = _numbers(file, "gain", complex)
    rays = gain.ndim != 3
    require(rays or version >= 2, "a 'gain' with an antenna axis needs 'version' 2.")
    optional = LINK_VECTORS if rays else (*LINK_VECTORS, *_ANTENNA_DATASETS)
    banded = not rays and "bandwidth_hz" in file.attrs
    return ChannelSet(
        gain=gain,
        delay_s=_numbers(file, "delay_s", float),
        azimuth_rad=_numbers(file, "azimuth_rad", float) if rays else None,
        elevation_rad=_numbers(file, "elevation_rad", float) if rays else None,
        receiver=receiver.astype(np.int64),
        carrier_hz=carrier_hz,
        bandwidth_hz=_frequency(file, "bandwidth_hz") if banded else None,
        line_of_sight=_numbers(file, "line_of_sight", bool) if "line_of_sight" in file else None,
        scene=_scene(file) if "scene" in file else None,
        description=str(_attribute(file, "description")) if "description" in file.attrs else "",
        **{name: _numbers(file, name, float) for name in optional if name in file},
    )


def _attribute(file: h5py.File, name: str) -> Any:
    """A scalar attribute. MATLAB stores scalars as arrays and text as bytes."""
    require(name in file.attrs, f"the attribute '{name}' is missing.")
    value = np.asarray(file.attrs[name])
    require(value.size == 1, f"the attribute '{name}' must be a single value.")
    item = value.item()
    return item.decode(errors="replace") if isinstance(item, bytes) else item


def _frequency(file: h5py.File, name: str) -> float:
    value = _attribute(file, name)
    require(isinstance(value, int | float), f"'{name}' must be a number.")
    return float(value)


def _numbers(file: h5py.File, name: str, dtype: type) -> np.ndarray:
    data = file.get(name)
    require(isinstance(data, h5py.Dataset), f"the dataset '{name}' is missing.")
    kinds, wanted = ("biufc", "numbers") if dtype is complex else ("biuf", "real numbers")
    require(data.dtype.kind in kinds, f"'{name}' must hold {wanted}, not {data.dtype}.")
    require(
        data.size <= MAX_PATH_GAINS, f"'{name}' has {data.size:,} values; limit {MAX_PATH_GAINS:,}."
    )
    return np.asarray(data[()], dtype=dtype)


def _scene(file: h5py.File) -> Scene:
    boxes = _numbers(file, "scene/boxes_m", float)
    kinds = tuple(file["scene/box_kinds"].asstr()[()])
    points = _numbers(file, "scene/transmitters_m", float)
    require(
        boxes.shape == (len(kinds), 2, 3) and points.shape[1:] == (3,),
        "the datasets under 'scene' have the wrong shapes.",
    )
    return Scene(boxes, kinds, points)
