"""Arguments that several commands take, and the check on a file that one is to write."""

from pathlib import Path
from typing import Annotated

import typer

from toa_cli.support.errors import require
from toa_cli.support.files import require_writable

Overrides = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[KEY=VALUE]...", help="Config overrides, in Hydra's syntax.", show_default=False
    ),
]
ConfigDir = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="A folder of your own configs. A method's config runs code."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output if it exists.")]
PICTURES = (".png", ".pdf", ".svg")


def check_output(
    path: Path, suffixes: tuple[str, ...], overwrite: bool, source: Path | None = None
) -> None:
    """Refuse an output that cannot be written, or that would replace something unasked."""
    require(not path.is_dir(), f"{path} is a folder. Name a file to write.")
    require(path.suffix.lower() in suffixes, f"{path} must end in {' or '.join(suffixes)}.")
    require(path.parent.is_dir(), f"The folder {path.parent} does not exist. Create it first.")
    if path.exists():
        require(
            not (source and path.samefile(source)),
            f"{path} is the source itself. Choose another name.",
        )
        require(overwrite, f"{path} exists. Choose another name, or give --overwrite.")
    require_writable(path)
