"""The table that picks a recording's reader."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path

from toa_cli.recordings.formats.arrays import open_samples
from toa_cli.recordings.formats.gnuradio import is_file_meta, read_file_meta
from toa_cli.recordings.formats.raw import read_raw
from toa_cli.recordings.formats.sigmf import read_sigmf
from toa_cli.recordings.formats.sigmf_files import is_sigmf, metadata_naming
from toa_cli.recordings.formats.wav import is_wav, read_wav
from toa_cli.recordings.recording import Recording
from toa_cli.recordings.request import Request
from toa_cli.support.containers import container_kind
from toa_cli.support.errors import require

_Opened = AbstractContextManager[Recording]
_OPTIONS = {
    "variable": "names an array in an NPZ, MAT or HDF5 file",
    "sample_type": "describes a raw file",
}


@dataclass(frozen=True)
class Reader:
    """A format. `read` returns a context manager if it keeps the file open."""

    what: str
    recognises: Callable[[Path], object]
    read: Callable[[Path, Request], Recording | _Opened]
    options: tuple[str, ...] = ()


READERS = (  # the first that recognises a file reads it
    Reader("SigMF", is_sigmf, read_sigmf, ("sample_type",)),
    Reader("a file of arrays", container_kind, open_samples, ("variable",)),
    Reader("a WAV file", is_wav, read_wav),
    Reader("the data of a SigMF recording", metadata_naming, read_sigmf, ("sample_type",)),
    Reader("a GNU Radio file-meta recording", is_file_meta, read_file_meta, ("sample_type",)),
    Reader("a raw file", Path.is_file, read_raw, ("sample_type",)),
)


def open_file(path: Path, request: Request) -> _Opened:
    """The samples of a file in any format, valid inside a `with` block."""
    if not is_sigmf(path):  # which may be named without its suffix
        require(path.exists(), f"{path}: no such file.")
        require(path.is_file(), f"{path} is a folder or a pipe. Give a file.")
    reader = next(reader for reader in READERS if reader.recognises(path))
    for option, meaning in _OPTIONS.items():
        require(
            getattr(request, option) is None or option in reader.options,
            f"{request.flag(option)} {meaning}, and {path} is {reader.what}. Leave it out.",
        )
    opened = reader.read(path, request)
    return nullcontext(opened) if isinstance(opened, Recording) else opened
