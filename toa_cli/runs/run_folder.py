"""Taking charge of an output folder without harming what is in it."""

import hashlib
import json
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from toa_cli.runs.locks import locked
from toa_cli.runs.manifest import MANIFEST, Manifest, read_manifest
from toa_cli.runs.shards import ShardStore
from toa_cli.support.errors import InputError, require
from toa_cli.support.files import PARTIAL_SUFFIX

CELLS = "cells.csv"
_TRIALS = "trials"
_PREVIOUS = ".previous"  # in _TRIALS: replaced shards by their key, until the run has finished
_SETTLED = "settled_methods"
_DIFFERENCES_SHOWN = 4


def settings_key(identity: dict[str, Any]) -> str:
    """A hash of everything that decides a trial."""
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()


def stage_store(folder: Path, manifest: Manifest, stage: str) -> ShardStore:
    """Where one stage of a run keeps its trials."""
    return ShardStore(folder / _TRIALS / stage, settings_key(manifest.identity))


def method_names(identity: dict[str, Any]) -> dict[str, list[str]]:
    """Each condition's list of methods, by its key."""
    keys = [f"{condition}.methods" for condition in identity.get("conditions") or ()]
    return {key: identity[key] for key in ("methods", *keys) if key in identity}


def with_methods(identity: dict[str, Any], kept: Iterable[str]) -> dict[str, Any]:
    """The settings that decide the results of these methods, without those of the others."""
    lists = method_names(identity)
    own = tuple(f"{key}.{name}." for name in kept for key in lists)
    every = tuple(f"{key}." for key in lists)
    return {
        key: value
        for key, value in identity.items()
        if key.startswith(own) or not f"{key}.".startswith(every)
    }


def set_aside(shard: Path, manifest: Manifest) -> None:
    """Take a shard out of its stage, but keep it for `previous_stores`."""
    stage = shard.parent
    folder = stage.parent / _PREVIOUS / settings_key(manifest.identity) / stage.name
    folder.mkdir(parents=True, exist_ok=True)
    shard.replace(folder / shard.name)


def previous_stores(folder: Path, stage: str) -> list[ShardStore]:
    """The shards that were set aside, some of whose methods may still serve."""
    found = sorted(folder.glob(f"{_TRIALS}/{_PREVIOUS}/*/{stage}"))
    return [ShardStore(path, path.parent.name) for path in found]


def related_runs(folders: Iterable[Path], manifest: Manifest) -> dict[Path, Manifest]:
    """Those of the folders that hold a run which differs in its methods alone."""
    related = {}
    for folder in folders:
        with suppress(InputError):
            other = read_manifest(folder)
            if with_methods(other.identity, ()) == with_methods(manifest.identity, ()):
                related[folder] = other
    return related


def has_trials(folder: Path) -> bool:
    """False for a run that was passed on with its tables alone."""
    return (folder / _TRIALS).is_dir()


def make_folder(folder: Path) -> None:
    """Create an output folder, or say why that cannot be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {folder} as the output folder: {error.strerror}.") from error


@contextmanager
def claim(folder: Path, manifest: Manifest, overwrite: bool) -> Iterator[Manifest]:
    """Lock the folder for this run: new, resumed, given more methods, or with `overwrite`
    cleared of an old run.

    Yields the manifest to write when the run has finished.
    """
    make_folder(folder)
    with locked(folder):
        old = read_manifest(folder) if (folder / MANIFEST).exists() else None
        changes = _differences(old, manifest) if old else ""
        require(
            overwrite or not changes,
            f"{folder} holds a run that differs: {changes}. Choose another out=, or replace it "
            "with overwrite=true.",
        )
        ours = (*old.files, _TRIALS) if old else ()
        foreign = [n for n in (*manifest.files, _TRIALS) if n not in ours and (folder / n).exists()]
        require(
            not foreign,
            f"{folder} holds {', '.join(foreign)}, which toa did not write and will not replace. "
            "Choose another out=.",
        )
        if old and old.identity != manifest.identity:
            _set_trials_aside(folder, old)
        if old and not changes:  # its tables stay until there are new ones
            files = tuple(dict.fromkeys((*old.files, *manifest.files)))
            manifest = replace(manifest, files=files)
            about = old.about | {_SETTLED: _settled_methods(old)}
            replace(old, files=files, identity=manifest.identity, about=about).write(folder)
        else:
            for name in old.files if old else ():
                (folder / name).unlink(missing_ok=True)
            manifest.write(folder)
        for pattern in ("", f"{_TRIALS}/*/"):
            for partial in folder.glob(f"{pattern}.*{PARTIAL_SUFFIX}"):
                partial.unlink()
        yield manifest
        shutil.rmtree(folder / _TRIALS / _PREVIOUS, ignore_errors=True)


def _set_trials_aside(folder: Path, old: Manifest) -> None:
    for stage in folder.glob(f"{_TRIALS}/*/"):
        for path in stage_store(folder, old, stage.name).files():
            set_aside(path, old)
        (stage / CELLS).unlink(missing_ok=True)
        with suppress(OSError):  # it stays if the user has put something there
            stage.rmdir()


def _settled_methods(run: Manifest) -> list[str]:
    """Its methods, without any that a stopped run was adding, and which may still be changed."""
    every = {name for names in method_names(run.identity).values() for name in names}
    return run.about.get(_SETTLED, sorted(every))


def _differences(stored: Manifest, wanted: Manifest) -> str:
    """What has changed, other than that methods were added."""
    old, new = (with_methods(run.identity, _settled_methods(stored)) for run in (stored, wanted))
    keys = [key for key in {**new, **old} if old.get(key) != new.get(key)]
    if any(key.startswith("numerics.") for key in keys):
        keys = [key for key in keys if key.startswith("numerics.")]  # no setting could mend these
    shown = [
        f"{key} is {old.get(key, 'absent')} there and {new.get(key, 'absent')} here"
        for key in keys[:_DIFFERENCES_SHOWN]
    ]
    more = len(keys) - len(shown)
    return "; ".join(shown) + (f"; and {more} more" if more else "")
