"""Opening any channel source."""

from pathlib import Path

from toa_cli.channels.channel_set import ChannelSet
from toa_cli.channels.formats.native import is_native, read_native, read_trusted
from toa_cli.channels.options import ImportOptions
from toa_cli.support.containers import container_kind
from toa_cli.support.errors import InputError, require

PACKAGED = Path(__file__).parents[1] / "data"


def find_source(name: Path) -> Path:
    """The file or folder of that name or, failing that, the packaged set."""
    packaged = _packaged_sets()
    require(
        name.exists() or str(name) in packaged,
        f"{name}: no such file or folder. The packaged sets are: {', '.join(packaged)}.",
    )
    return name if name.exists() else packaged[str(name)]


def _packaged_sets() -> dict[str, Path]:
    return {path.stem: path for path in sorted(PACKAGED.glob("*.h5"))}


def source_name(path: Path) -> str:
    """The last part of a path, fit to store and to print."""
    return path.resolve().name.encode(errors="replace").decode()


def needs_mapping(path: Path) -> bool:
    """Whether this is a file of arrays in a layout that only a mapping can explain."""
    if path.parent == PACKAGED or container_kind(path) is None or is_native(path):
        return False
    from toa_cli.channels.formats.readers import MAPPED, reader_for

    return reader_for(path) is MAPPED


def load_channels(path: Path, options: ImportOptions) -> ChannelSet:
    """Read a channel file or any foreign source."""
    require(path.exists(), f"{path}: no such file or folder.")
    packaged = path.parent == PACKAGED
    if options.mapping is None and (packaged or is_native(path)):
        channels = read_trusted(path) if packaged else read_native(path)
        require(
            options.array_at == "rx"
            and options.boresight_deg is None
            and options.carrier_hz in (None, channels.carrier_hz),
            f"{path} is a channel file, whose carrier, array end and boresight were fixed on "
            "import. Leave those options out, or import its source again with them.",
        )
        return channels
    from toa_cli.channels.formats.readers import read_foreign  # the readers are slow to import

    try:
        return read_foreign(path, options, source_name(path))
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror or error}.") from error
    except InputError as error:
        if str(path) in _packaged_sets():
            hint = "It hides the packaged set of that name; to use that, rename it."
            raise InputError(f"./{path}: {error} {hint}") from error
        if str(error).startswith(str(path)):
            raise
        raise InputError(f"{path}: {error}") from error
