"""One capture, written in every format without the package's own writer."""

import json
import struct
import tarfile
from fractions import Fraction

import h5py
import numpy as np
import sigmf
from scipy.io import savemat

from toa_cli.recordings.sources import open_recording

RATE_HZ = 2e6
KIWI_RATE_HZ, WEEK_S = Fraction("12001.0843"), 604_800


def capture(antennas=3, length=40):
    """Multiples of 1/128 within (-1, 1), which every sample type holds exactly."""
    parts = np.random.default_rng(0).integers(-127, 128, (2, antennas, length)) / 128
    return parts[0] + 1j * parts[1]


def iq(samples, axis=-1):
    return np.stack([samples.real, samples.imag], axis)


def read_all(path, **options):
    with open_recording(path, **options) as recording:
        return recording.read(0, recording.length)


def raw(path, samples):
    samples.T.astype("<c8").tofile(path)
    return path


def npy(path, samples):
    np.save(path, samples)
    return path.with_suffix(".npy")


def npz(path, samples):
    np.savez_compressed(path, x=samples, fs=RATE_HZ)
    return path.with_suffix(".npz")


def mat5(path, samples):
    savemat(path.with_suffix(".mat"), {"capture": {"x": samples, "SampleRate": RATE_HZ}})
    return path.with_suffix(".mat")


def mat73(path, samples):
    with h5py.File(path.with_suffix(".mat"), "w", userblock_size=512) as file:
        records = np.rec.fromarrays([samples.real, samples.imag], names="real,imag")
        file.create_dataset("x", data=records.T, compression="gzip")
        file["Fs"] = [[RATE_HZ]]
    with path.with_suffix(".mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path.with_suffix(".mat")


def hdf5(path, samples):
    with h5py.File(path.with_suffix(".h5"), "w") as file:
        file.create_dataset("run/x", data=samples, compression="gzip")
        file["run/x"].attrs["sample_rate"] = RATE_HZ
    return path.with_suffix(".h5")


def sigmf_pair(path, samples, datatype="cf32_le"):
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    parts = iq(samples.T) if datatype[0] == "c" else samples.T.real
    if kind != "f":
        parts = (parts + (kind == "u")) * 2 ** (bits - 1)
    data = path.with_suffix(".sigmf-data")
    parts.astype(f"{'>' if 'be' in datatype else '<'}{kind}{bits // 8}").tofile(data)
    facts = {"datatype": datatype, "num_channels": len(samples), "sample_rate": RATE_HZ}
    handle = sigmf.SigMFFile(data_file=data, global_info={f"core:{k}": v for k, v in facts.items()})
    handle.add_capture(0)
    handle.tofile(path, skip_validate=True)
    return path.with_suffix(".sigmf-meta")


def edit_metadata(meta, captures=None, annotations=(), **fields):
    """Drop the checksum and set global fields."""
    document = json.loads(meta.read_text())
    document["global"].pop("core:sha512", None)
    document["global"] |= {f"core:{name}": value for name, value in fields.items()}
    document |= {"captures": captures or [], "annotations": annotations}
    meta.write_text(json.dumps(document))
    return meta


def sigmf_archive(path, samples):
    sigmf.fromfile(sigmf_pair(path, samples)).archive(path.with_suffix(".sigmf"))
    return path.with_suffix(".sigmf")


def sigmf_collection(path, samples):
    """Names that sort against the antennas' order."""
    metas = [sigmf_pair(path.with_name(f"rx{99 - i}"), x[None]).name for i, x in enumerate(samples)]
    sigmf.SigMFCollection(metas, base_path=path.parent).tofile(path)
    return path.with_suffix(".sigmf-collection")


def tar_beside(path):
    files = sorted(path.parent.glob("*.sigmf-*"))
    with tarfile.open(path.with_suffix(".sigmf"), "w") as archive:
        for file in files:
            archive.add(file, f"capture/{file.name}")
    return path.with_suffix(".sigmf")


def sigmf_archived_collection(path, samples):
    return tar_beside(sigmf_collection(path, samples))


def wav_chunk(name, content, size=None):
    size = len(content) if size is None else size
    return name + struct.pack("<I", size) + content + bytes(len(content) % 2)


def kiwi_stamp(time_s, age_s=1):
    return struct.pack("<BBII", age_s, 0, *divmod(round(time_s % WEEK_S * 10**9), 10**9))


def kiwi_wav(path, samples, start_s, stamps=None, lost=(), rate_hz=KIWI_RATE_HZ):
    """Chunks of 512 samples. `stamps` replace the true ones, and `lost` chunks are left out."""
    stamps = {0: bytes(10)} | (stamps or {})
    chunks = [wav_chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 12_001, 48_004, 4, 16))]
    for number, frames in enumerate(np.rint(iq(samples[0]) * 2**15).reshape(-1, 512, 2)):
        if number not in lost:
            stamp = stamps.get(number) or kiwi_stamp(start_s + 512 * number / rate_hz)
            chunks += [
                wav_chunk(b"kiwi", stamp),
                wav_chunk(b"data", frames.astype("<i2").tobytes()),
            ]
    path.write_bytes(wav_chunk(b"RIFF", b"WAVE" + b"".join(chunks)))
    return path


ARRAYS = [npy, npz, mat5, mat73, hdf5]
FORMATS = [raw, *ARRAYS, sigmf_pair, sigmf_archive, sigmf_collection, sigmf_archived_collection]
