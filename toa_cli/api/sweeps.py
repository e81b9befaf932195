"""Several runs: one folder a job, and one table and one picture of them all."""

import hashlib
import logging
import os
import re
from collections.abc import Callable
from pathlib import Path

from toa_cli.api.runs import RUNS, Prepared
from toa_cli.config.jobs import SweepJob
from toa_cli.report.outputs import SWEEP_PICTURES, write_sweep_outputs
from toa_cli.report.run_view import RunView
from toa_cli.report.sweep_view import SweepView
from toa_cli.runs.locks import locked
from toa_cli.runs.manifest import (
    MANIFEST,
    SWEEP_TABLE,
    SweepManifest,
    SweptRun,
    read_sweep_manifest,
)
from toa_cli.runs.run_folder import make_folder
from toa_cli.support.errors import InputError, require

log = logging.getLogger(__name__)


def run_sweep(
    jobs: list[SweepJob], on_finished: Callable[[RunView], object] = id
) -> tuple[SweepView, list[Path]]:
    """Check every job, then run them in turn. Gives the sweep, and its own files."""
    names = [_folder_name(job.varied) for job in jobs]
    keys, outs = zip(*map(_checked, names, jobs), strict=True)
    root, folders = _folders(jobs, names, list(keys), list(outs))
    _check_root(root)
    make_folder(root)
    with locked(root):
        entries = (
            SweptRun(name, Path(os.path.relpath(folder, root)).as_posix(), job.varied)
            for name, folder, job in zip(names, folders, jobs, strict=True)
        )
        manifest, runs = SweepManifest(tuple(entries)), []
        for number, (name, job, folder) in enumerate(zip(names, jobs, folders, strict=True), 1):
            log.info("Job %d of %d: %s", number, len(jobs), name)
            runs.append(Prepared.of(job.config).execute(folder))
            on_finished(runs[-1])
        manifest.write(root)
        sweep = SweepView(root, manifest, runs)
        return sweep, write_sweep_outputs(sweep)


def _checked(name: str, job: SweepJob) -> tuple[str, Path | None]:
    """The hash of the job's settings, and its `out`."""
    try:
        logging.disable(logging.WARNING)  # its notices come when it runs
        prepared = Prepared.of(job.config)
    except InputError as error:
        raise InputError(f"In job {name}: {error}") from error
    finally:
        logging.disable(logging.NOTSET)
    return prepared.key, prepared.experiment.settings.out


def _folders(
    jobs: list[SweepJob], names: list[str], keys: list[str], outs: list[Path | None]
) -> tuple[Path, list[Path]]:
    """The sweep's folder, and each job's."""
    digest = hashlib.sha256("".join(keys).encode()).hexdigest()
    default = RUNS / f"{jobs[0].config.experiment}-sweep-{digest[:8]}"
    root = (outs[0] if len(set(outs)) == 1 else None) or default
    # An `out` that differs in every job, such as runs/seed${seed}, is that job's own folder.
    own = len(set(outs) - {None}) == len(jobs) > 1
    folders = [
        (out or root) / (job.subfolder or ("" if own else name))
        for out, job, name in zip(outs, jobs, names, strict=True)
    ]
    require(
        len({folder.resolve() for folder in (root, *folders)}) > len(jobs),
        "hydra.sweep.subdir must give every job a folder of its own. Try ${hydra.job.num}.",
    )
    return root, folders


def _check_root(root: Path) -> None:
    """Refuse a folder in which the sweep would replace something that is not a sweep's."""
    require(not (root / MANIFEST).exists(), f"{root} holds a single run. Choose another out=.")
    stored, table = read_sweep_manifest(root), root / SWEEP_TABLE
    foreign = [] if stored else [root / name for name in SWEEP_PICTURES if (root / name).exists()]
    if table.exists() and not (table.is_file() and table.read_bytes().startswith(b"job,")):
        foreign.append(table)
    require(
        not foreign, f"{', '.join(map(str, foreign))} was not written by toa. Choose another out=."
    )


def _folder_name(varied: dict[str, str]) -> str:
    """Readable, safe on any file system, and different for different jobs."""
    name = ",".join(f"{key}={value}" for key, value in varied.items()) or "job"
    safe = re.sub(r"[^\w=,.+\[\]-]", "_", name)[:80].strip(".")
    return safe if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"
