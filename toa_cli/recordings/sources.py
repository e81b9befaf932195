"""Opening any recording or template."""

import logging
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path

from toa_cli.recordings.formats.gnuradio import data_file
from toa_cli.recordings.formats.piped import is_pipe, open_pipe
from toa_cli.recordings.formats.readers import open_file
from toa_cli.recordings.formats.sigmf_files import DATA, META
from toa_cli.recordings.recording import Recording
from toa_cli.recordings.request import Request
from toa_cli.recordings.stream import Source
from toa_cli.signals.waveform import Waveform
from toa_cli.support.errors import require
from toa_cli.support.limits import MAX_TEMPLATE

log = logging.getLogger(__name__)


def open_recording(
    path: Path,
    channels: int | None = None,
    variable: str | None = None,
    sample_type: str | None = None,
) -> AbstractContextManager[Recording]:
    """A recording that can be read inside a `with` block.

    `channels` is the number of antennas: a raw file interleaves that many, and in an array it
    picks their axis. `variable` names the array in an NPZ, MAT or HDF5 file. `sample_type` is
    that of a raw file, such as "cs16".
    """
    return open_file(path, Request(channels, variable, sample_type))


def open_source(
    path: Path, request: Request, stopped: Callable[[], bool] = bool
) -> AbstractContextManager[Source]:
    """A file, a named pipe, or "-" for standard input. A pipe ends once `stopped()` is true."""
    return open_pipe(path, request, stopped) if is_pipe(path) else open_file(path, request)


def distinct_recordings(paths: Sequence[Path]) -> list[Path]:
    """Without repeats, such as the data and the metadata of one recording that a glob lists."""
    first: dict[Path, Path] = {}
    for path in paths:
        entry = path.with_suffix(META) if path.suffix == DATA else data_file(path)
        if (kept := first.setdefault(entry.absolute(), path)) is not path:
            log.info("%s is the same recording as %s, which is read once.", path, kept)
    return list(first.values())


def read_template(
    path: Path, variable: str | None = None, sample_type: str | None = None
) -> Waveform:
    """A sampled waveform as a complex vector, from any format that a recording can have."""
    with open_file(path, Request(None, variable, sample_type, template=True)) as source:
        require(
            source.antennas == 1,
            f"{source.name} is {source.antennas} by {source.length:,}, and --template takes one "
            "row or column. If those are I and Q, save I + jQ.",
        )
        require(
            source.length <= MAX_TEMPLATE,
            f"{source.name} has {source.length:,} samples, and --template takes at most "
            f"{MAX_TEMPLATE:,}. Keep only the known part of the burst.",
        )
        samples = source.read(0, source.length)[0]
    require(samples.any(), f"{source.name} is all zeros. --template needs the sent waveform.")
    return Waveform(samples, source.sample_rate_hz)
