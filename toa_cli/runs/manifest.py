"""`run.json`, which says what a run holds and was made from, and `sweep.json`, a list of runs."""

import json
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from toa_cli.support.errors import InputError, require
from toa_cli.support.files import write_output
from toa_cli.support.text import read_text
from toa_cli.support.typed import build

T = TypeVar("T")
MANIFEST, SWEEP_MANIFEST, SWEEP_TABLE = "run.json", "sweep.json", "sweep.csv"
VERSION = 1  # of both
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
        _write(folder / MANIFEST, "toa-run", self)


@dataclass(frozen=True)
class SweptRun:
    name: str
    folder: str  # relative to the sweep's own
    varied: dict  # each swept key, with its value as typed


@dataclass(frozen=True)
class SweepManifest:
    runs: tuple[SweptRun, ...]

    def write(self, folder: Path) -> None:
        _write(folder / SWEEP_MANIFEST, "toa-sweep", self)


def read_manifest(folder: Path) -> Manifest:
    """Read and validate a run's manifest."""
    manifest = _read(folder / MANIFEST, "toa-run", Manifest)
    require(
        all(map(_PLAIN_NAME.fullmatch, (*manifest.files, *manifest.stages, manifest.experiment))),
        f"{folder / MANIFEST} is damaged: it names a file outside its folder.",
    )
    return manifest


def read_sweep_manifest(folder: Path) -> SweepManifest | None:
    """None if the folder has none."""
    path = folder / SWEEP_MANIFEST
    return _read(path, "toa-sweep", SweepManifest) if path.exists() else None


def _write(path: Path, name: str, manifest: Any) -> None:
    content = {"format": name, "version": VERSION, **asdict(manifest)}
    write_output(path, json.dumps(content, indent=1, ensure_ascii=False) + "\n", overwrite=True)


def _read(path: Path, name: str, kind: type[T]) -> T:
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is damaged ({error}). Run again into a new folder.") from error
    require(
        isinstance(content, dict) and content.pop("format", None) == name,
        f"{path} was not written by toa. Choose another folder.",
    )
    version = content.pop("version", None)
    require(isinstance(version, int), f"{path} is damaged: it has no format version.")
    require(
        version <= VERSION,
        f"{path} has format version {version}, and this toa reads up to {VERSION}. Upgrade toa.",
    )
    content.pop("inherited", None)  # which some sweeps have, and nothing reads
    try:
        return build(kind, content)
    except InputError as error:
        raise InputError(f"{path} is damaged: {error}") from error
