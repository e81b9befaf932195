"""The table of readers for other tools' output. A new format is one file and one entry here."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from toa_cli.channels.channel_set import ChannelSet
from toa_cli.channels.formats import (
    deepmimo,
    deepmimo_v3,
    insite_p2m,
    insite_sqlite,
    mapping,
    nist_qd,
    nist_qd_text,
    path_table,
)
from toa_cli.channels.options import ImportOptions
from toa_cli.channels.rays import Rays, to_channel_set
from toa_cli.support.errors import InputError, require


class ChannelFormat(NamedTuple):
    """One format. `read` gives rays as the source states them, or a finished set."""

    name: str
    takes: Callable[[Path], bool]  # whether a file or folder is meant as this format
    read: Callable[[Path, ImportOptions], Rays | ChannelSet]


MAPPED = ChannelFormat("MAT, HDF5 or NPZ with a mapping", mapping.takes, mapping.read)
READERS = (  # the first that takes a source reads it
    ChannelFormat("DeepMIMO v4 folders", deepmimo.takes, deepmimo.read),
    ChannelFormat("DeepMIMO v3", deepmimo_v3.takes, deepmimo_v3.read),
    ChannelFormat("Wireless InSite p2m", insite_p2m.takes, insite_p2m.read),
    ChannelFormat("Wireless InSite sqlite", insite_sqlite.takes, insite_sqlite.read),
    ChannelFormat("NIST Q-D JSON", nist_qd.takes, nist_qd.read),
    ChannelFormat("NIST Q-D text", nist_qd_text.takes, nist_qd_text.read),
    MAPPED,
    ChannelFormat("CSV", path_table.takes, path_table.read),
)


def reader_for(path: Path) -> ChannelFormat | None:
    """The reader of a file, or of a folder that is read as a whole."""
    return next((reader for reader in READERS if reader.takes(path)), None)


def read_foreign(path: Path, options: ImportOptions, name: str) -> ChannelSet:
    """Read another tool's file or folder, which the description calls `name`."""
    reader, source = _pick(path, options)
    found = reader.read(source, options)
    if isinstance(found, Rays):
        return to_channel_set(found, options, name)
    return replace(found, description=f"{found.description} ({name})")


def _pick(path: Path, options: ImportOptions) -> tuple[ChannelFormat, Path]:
    if options.mapping is not None:
        require(MAPPED.takes(path), "a mapping applies only to a MAT, HDF5 or NPZ file.")
        return MAPPED, path
    require(
        path.is_dir() or (path.is_file() and path.stat().st_size),
        "it is empty, or not a regular file.",
    )
    if reader := reader_for(path):
        return reader, path
    known = f"toa reads its own channel files, {', '.join(reader.name for reader in READERS)}."
    if not path.is_dir():
        raise InputError(f"it is damaged or not a channel source. {known}")
    folders = (sub for sub in sorted(path.iterdir()) if sub.is_dir())  # a project's results
    below = [(reader, sub) for sub in folders if (reader := reader_for(sub))]
    names = ", ".join(sub.name for _, sub in below[:8])
    require(below, f"it holds no channel source. {known}")
    require(len(below) == 1, f"it holds several sources ({names}). Name one of them.")
    return below[0]
