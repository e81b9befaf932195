"""`sweep.json`: which runs a sweep consists of."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from toa_cli.support.errors import InputError, require
from toa_cli.support.files import write_output
from toa_cli.support.text import read_text
from toa_cli.support.typed import build

SWEEP_MANIFEST, SWEEP_TABLE = "sweep.json", "sweep.csv"
FORMAT, VERSION = "toa-sweep", 1


@dataclass(frozen=True)
class SweptRun:
    name: str
    folder: str  # relative to the sweep's own
    varied: dict  # each swept key, with its value as typed


@dataclass(frozen=True)
class SweepManifest:
    runs: tuple[SweptRun, ...]

    def write(self, folder: Path) -> None:
        content = {"format": FORMAT, "version": VERSION, **asdict(self)}
        text = json.dumps(content, indent=1, ensure_ascii=False)
        write_output(folder / SWEEP_MANIFEST, f"{text}\n", overwrite=True)


def read_sweep_manifest(folder: Path) -> SweepManifest | None:
    """None if the folder has none."""
    path = folder / SWEEP_MANIFEST
    if not path.exists():
        return None
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError:
        content = None
    require(
        isinstance(content, dict) and content.pop("format", None) == FORMAT,
        f"{path} is damaged, or was not written by toa. Remove it, or choose another folder.",
    )
    version = content.pop("version", None)
    require(
        isinstance(version, int) and version <= VERSION,
        f"{path} has format version {version}, and this toa reads up to {VERSION}. Upgrade toa.",
    )
    try:
        return build(SweepManifest, {"runs": content.get("runs")})
    except InputError as error:
        raise InputError(f"{path} is damaged: {error}") from error
