"""Little-endian I and Q with no header, interleaved by antenna."""

import logging
import os
from pathlib import Path

from toa_cli.recordings.formats.interleaved import Encoding, Extent, interleaved
from toa_cli.recordings.formats.raw_evidence import SampleTypeEvidence, examine
from toa_cli.recordings.recording import Recording
from toa_cli.recordings.request import Request
from toa_cli.support.errors import InputError, require, unknown

log = logging.getLogger(__name__)

SAMPLE_TYPES = {
    "cu8": Encoding("u", 1, zero=127.5),
    "cs8": Encoding("i", 1),
    "cs16": Encoding("i", 2),
    "cf32": Encoding("f", 4),
    "cf64": Encoding("f", 8),
}
_ALIASES = {
    alias: name
    for name, aliases in {
        "cu8": "cu8 uc8 complex16u",
        "cs8": "cs8 sc8 ci8 complex16s",
        "cs16": "cs16 sc16 ci16 complex32s",
        "cf32": "cf32 fc32 cfile complex complex64",
        "cf64": "cf64 fc64 complex128",
    }.items()
    for alias in aliases.split()
}
_WORDS = {
    "cu8": "unsigned 8-bit integers",
    "cs8": "signed 8-bit integers",
    "cs16": "signed 16-bit integers",
    "cf32": "complex64",
    "cf64": "complex128",
}
_FORMATS = "toa reads SigMF, WAV, GNU Radio file-meta, NPY, NPZ, MAT, HDF5 and raw I and Q."
_HEADED_SUFFIXES = {".npy", ".npz", ".mat", ".h5", ".hdf5", ".wav"}
_OTHER_SUFFIXES = {".csv", ".txt", ".json", ".yaml", ".gz", ".xz", ".bz2", ".zst", ".tar", ".flac"}
_PICKLE_SUFFIXES = {".pkl", ".pickle", ".joblib"}
_PICKLE_STARTS = (b"\x80\x04\x95", b"\x80\x05\x95")


def type_named(name: str) -> str:
    """The key of `SAMPLE_TYPES` for any usual spelling."""
    if found := _ALIASES.get(name.lower().removesuffix("_le")):
        return found
    raise unknown("sample type", name, SAMPLE_TYPES)


def stated_type(path: Path, request: Request) -> str | None:
    """The key of `SAMPLE_TYPES` that was asked for, or else the one that the suffix names."""
    if request.sample_type is not None:
        return type_named(request.sample_type)
    return _ALIASES.get(path.suffix[1:].lower())


def agrees_with_request(encoding: Encoding, request: Request) -> bool:
    """Whether the type in a header is the one that was asked for, if any was."""
    if request.sample_type is None:
        return True
    asked = SAMPLE_TYPES[type_named(request.sample_type)]
    return Encoding(asked.kind, asked.width) == encoding


def read_raw(path: Path, request: Request) -> Recording:
    """A file with no header, of the type that `check_type` settles."""
    stated = stated_type(path, request)
    _require_raw(path, path.suffix.lower())
    name, antennas = check_type(str(path), stated, request, examine(path)), request.channels or 1
    size = path.stat().st_size
    require(
        size % (antennas * SAMPLE_TYPES[name].size) == 0,
        f"{path} has {size:,} bytes, which is not a whole number of {name} ({_WORDS[name]}) "
        f"samples on {antennas} channel(s). It is cut off, or it has another sample type or "
        "channel count.",
    )
    return interleaved(path, SAMPLE_TYPES[name], antennas, [Extent(0, size)])


def check_type(
    source: str, stated: str | None, request: Request, evidence: SampleTypeEvidence
) -> str:
    """The stated type, or complex64 if the antennas are given, unless the bytes rule it out."""
    advice = _advice(evidence, request.flag("sample_type"))
    if stated is None and request.channels is None and not request.template:
        raise InputError(
            f"{source} has no header that toa knows. {advice} If it interleaves several "
            f"antennas, add --channels N. {_FORMATS}"
        )
    name = stated or "cf32"
    read_as = f"{name} ({_WORDS[name]})"
    require(name not in evidence.ruled_out, f"{source} does not hold {read_as}. {advice}")
    if evidence.likely not in (None, name):
        log.warning("Reading %s as %s, which may be wrong. %s", source, read_as, advice)
    return name


def _advice(evidence: SampleTypeEvidence, flag: str) -> str:
    if name := evidence.likely:
        return f"It looks like {name} ({_WORDS[name]}); if so, give {flag} {name}."
    possible = [name for name in SAMPLE_TYPES if name not in evidence.ruled_out]
    return f"If it is raw I and Q, give {flag} with one of {', '.join(possible)}."


def _require_raw(path: Path, suffix: str) -> None:
    """Any bytes read as samples, so refuse a file that shows signs of being something else."""
    with path.open("rb") as file:
        head = file.read(3)
        require(head, f"{path} is empty. Record or copy it again.")
        file.seek(-1, os.SEEK_END)
        pickled = head in _PICKLE_STARTS and file.read() == b"."
    require(
        not pickled and suffix not in _PICKLE_SUFFIXES,
        f"{path} is a Python pickle, which toa never loads. Save the samples with numpy.save.",
    )
    require(
        suffix not in _HEADED_SUFFIXES,
        f"{path} lacks the header of a {suffix} file, so it is cut off, damaged or misnamed. "
        + _FORMATS,
    )
    require(suffix not in _OTHER_SUFFIXES, f"{path} is a {suffix} file. Convert it: {_FORMATS}")
