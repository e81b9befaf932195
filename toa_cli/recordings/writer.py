"""Writing a recording a block at a time, as complex64."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

import h5py
import numpy as np

from toa_cli.recordings.formats.sigmf_files import DATA, META
from toa_cli.support.errors import import_extra, require
from toa_cli.support.files import output_file

SAMPLE = np.dtype("<c8")


def files_for(path: Path) -> list[Path]:
    """The files that `write_recording` writes for this name, the one to open first."""
    if path.suffix in (META, DATA):
        return [path.with_suffix(META), path.with_suffix(DATA)]
    require(
        path.suffix.lower() in (".npy", ".h5", ".hdf5"),
        f"{path} must end in .npy, .h5 or {META}, which chooses the format.",
    )
    return [path]


def write_recording(
    path: Path,
    blocks: Iterable[np.ndarray],
    antennas: int,
    length: int,
    sample_rate_hz: float,
    overwrite: bool = False,
) -> list[Path]:
    """Write consecutive (antennas, n) blocks. `files_for(path)` appear once all are in.

    NPY has no place for the sample rate.
    """
    files = files_for(path)
    frames = _frames(blocks, antennas, length)
    with ExitStack() as stack:
        partials = [stack.enter_context(output_file(file, overwrite)) for file in files]
        if path.suffix in (META, DATA):
            _write_sigmf(partials[0], partials[1], frames, antennas, sample_rate_hz)
        elif path.suffix.lower() == ".npy":
            _write_npy(partials[0], frames, (antennas, length))
        else:
            _write_hdf5(partials[0], frames, (antennas, length), sample_rate_hz)
    return files


def _frames(blocks: Iterable[np.ndarray], antennas: int, length: int) -> Iterator[np.ndarray]:
    """Each block as (n, antennas), which in memory is interleaved by antenna."""
    written = 0
    for block in blocks:
        if block.ndim != 2 or len(block) != antennas or written + block.shape[1] > length:
            raise ValueError(f"A block of shape {block.shape} does not fit {antennas, length}.")
        written += block.shape[1]
        yield np.ascontiguousarray(block.T, SAMPLE)
    if written < length:
        raise ValueError(f"The blocks hold {written} samples, not {length}.")


def _write_npy(path: Path, frames: Iterable[np.ndarray], shape: tuple[int, int]) -> None:
    header = {"descr": SAMPLE.str, "fortran_order": True, "shape": tuple(map(int, shape))}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(frame.tobytes() for frame in frames)


def _write_hdf5(
    path: Path, frames: Iterable[np.ndarray], shape: tuple[int, int], rate_hz: float
) -> None:
    with h5py.File(path, "w") as file:
        file["sample_rate_hz"] = float(rate_hz)
        samples, start = file.create_dataset("samples", shape, SAMPLE), 0
        for frame in frames:
            samples[:, start : start + len(frame)] = frame.T
            start += len(frame)


def _write_sigmf(
    meta: Path, data: Path, frames: Iterable[np.ndarray], antennas: int, rate_hz: float
) -> None:
    sigmf, digest = import_extra("sigmf", "sigmf"), hashlib.sha512()
    with data.open("wb") as file:
        for frame in frames:
            content = frame.tobytes()
            digest.update(content)
            file.write(content)
        handle = sigmf.SigMFFile(
            global_info={
                "core:datatype": "cf32_le",
                "core:num_channels": int(antennas),
                "core:sample_rate": float(rate_hz),
                "core:sha512": digest.hexdigest(),
            }
        )
        handle.add_capture(0)
        meta.write_text(handle.dumps() + "\n", encoding="utf-8")
