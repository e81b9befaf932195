"""`toa import` and `toa inspect`."""

import logging
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from toa_cli.channels.options import ImportOptions
from toa_cli.cli.options import PICTURES, Overwrite, check_output
from toa_cli.support.files import write_output

log = logging.getLogger(__name__)

_Carrier = Annotated[
    float | None, typer.Option(metavar="F", help="Carrier in Hz, if the source does not state it.")
]
_ArrayAt = Annotated[
    str, typer.Option(metavar="rx|tx", help="The end of each traced link that has the array.")
]
_Boresight = Annotated[
    tuple[float, float] | None,
    typer.Option(
        metavar="AZ EL",
        help="Where every array faces, in degrees from +x and above the horizon. "
        "By default each faces the mean of its direct paths.",
    ),
]
_Mapping = Annotated[
    Path | None, typer.Option(metavar="YAML", help="The layout of a MAT, HDF5 or NPZ file.")
]
_Seed = Annotated[int, typer.Option(metavar="N", help="Seed for phases that the source lacks.")]


def import_channels(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="A file or a folder.")],
    out: Annotated[Path, typer.Option(metavar="FILE.h5", help="The channel file to write.")],
    carrier_hz: _Carrier = None,
    array_at: _ArrayAt = "rx",
    boresight: _Boresight = None,
    mapping: _Mapping = None,
    seed: _Seed = 0,
    overwrite: Overwrite = False,
) -> None:
    """Convert rays, or responses at each antenna, to a channel file.

    Reads Wireless InSite (p2m, sqlite or a study folder), NIST Q-D, DeepMIMO, CSV, and any
    MAT, HDF5 or NPZ file through a mapping. Every link that has paths is kept.

    \b
    Example:
      toa import my_study --array-at tx --out city.h5
    """
    from toa_cli.channels.formats.native import write_native
    from toa_cli.channels.sources import find_source, load_channels
    from toa_cli.channels.summary import counts

    options = ImportOptions(carrier_hz, array_at.lower(), boresight, mapping, seed)
    source = find_source(source)
    check_output(out, (".h5", ".hdf5"), overwrite, source)
    channels = load_channels(source, options)
    write_native(channels, out, overwrite)
    print(f"Wrote {out}: {counts(channels)}")


def inspect(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A channel source, or a packaged set's name.")
    ],
    carrier_hz: _Carrier = None,
    array_at: _ArrayAt = "rx",
    boresight: _Boresight = None,
    mapping: _Mapping = None,
    seed: _Seed = 0,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="PICTURE",
            help="A PNG, PDF or SVG to write. By default NAME-channels.png in this folder.",
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Describe a channel set, or draft a mapping for an unknown file.

    For a channel set: counts, delay spread, K-factor, the links that a run would use, and a
    picture. For any other MAT, HDF5 or NPZ file: its variables and a mapping to start from.

    \b
    Examples:
      toa inspect factory
      toa inspect rays.mat > mapping.yaml
    """
    from toa_cli.channels.formats.mapping_draft import draft_mapping
    from toa_cli.channels.sources import find_source, load_channels, needs_mapping, source_name
    from toa_cli.channels.summary import summary

    options = ImportOptions(carrier_hz, array_at.lower(), boresight, mapping, seed)
    source = find_source(file)
    if mapping is None and needs_mapping(source):
        print(draft_mapping(source))
        return
    if plot is not None:
        check_output(plot, PICTURES, overwrite, source)
    channels = load_channels(source, options)
    print(summary(channels))

    from toa_cli.report.plots.channels import plot_channels
    from toa_cli.report.plots.style import render

    name = source_name(source)
    picture = render(plot_channels(channels, name), plot.suffix[1:].lower() if plot else "png")
    target = plot or _free_name(
        f"{(name if source.is_dir() else Path(name).stem)[:60]}-channels", picture
    )
    try:
        write_output(target, picture, overwrite if plot else target.exists())
    except OSError as error:
        if plot is not None:
            raise
        log.warning("No picture: %s. Choose a place for it with --plot.", error.strerror)
    else:
        print(f"\nPicture: {target}")


def _free_name(stem: str, content: bytes) -> Path:
    """The first name that is unused, or that holds this very picture."""
    paths = (Path(f"{stem}{f'-{number}' if number > 1 else ''}.png") for number in count(1))
    return next(p for p in paths if not p.exists() or (p.is_file() and p.read_bytes() == content))
