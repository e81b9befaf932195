"""`run.json`: what a run folder holds, and what it was made from."""

import json
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from toa_cli.support.errors import InputError, require
from toa_cli.support.files import write_output
from toa_cli.support.text import read_text
from toa_cli.support.typed import build

MANIFEST = "run.json"
FORMAT, VERSION = "toa-run", 1
_PLAIN_NAME = re.compile(r"[^/\\:.][^/\\:]*")


@dataclass(frozen=True)
class Manifest:
    """A folder may be resumed by any run with the same `identity`."""

    experiment: str
    kind: str
    plot: str
    title: str
    published: bool  # whether the plot overlays the paper's values
    identity: dict[str, Any]  # every setting, checksum and version that decides a trial
    about: dict[str, Any]  # for readers: versions, CPU and data
    files: tuple[str, ...]  # those that toa writes here, and may replace
    stages: dict[str, int] = field(default_factory=dict)  # trials in each; empty until finished

    def write(self, folder: Path) -> None:
        content = {"format": FORMAT, "version": VERSION, **asdict(self)}
        text = json.dumps(content, indent=1, ensure_ascii=False)
        write_output(folder / MANIFEST, f"{text}\n", overwrite=True)


def read_manifest(folder: Path) -> Manifest:
    """Read and validate a folder's manifest."""
    path = folder / MANIFEST
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is damaged ({error}). Run again into a new folder.") from error
    require(
        isinstance(content, dict) and content.pop("format", None) == FORMAT,
        f"{path} was not written by toa. Choose another folder.",
    )
    version = content.pop("version", None)
    require(isinstance(version, int), f"{path} is damaged: it has no format version.")
    require(
        version <= VERSION,
        f"{folder} has format version {version}, and this toa reads up to {VERSION}. Upgrade toa.",
    )
    try:
        manifest = build(Manifest, content)
    except InputError as error:
        raise InputError(f"{path} is damaged: {error}") from error
    require(
        all(map(_PLAIN_NAME.fullmatch, (*manifest.files, *manifest.stages, manifest.experiment))),
        f"{path} is damaged: it names a file outside its folder.",
    )
    return manifest
