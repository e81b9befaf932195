"""Several runs: one folder a job, and one table of them all."""

import hashlib
import logging
import re
from pathlib import Path

import pandas as pd

from toa_cli.api.runs import Prepared, summary
from toa_cli.config.jobs import SweepJob
from toa_cli.runs.locks import locked
from toa_cli.runs.manifest import MANIFEST
from toa_cli.runs.run_folder import make_folder
from toa_cli.support.errors import InputError, require
from toa_cli.support.tables import write_table

log = logging.getLogger(__name__)
_TABLE = "sweep.csv"


def run_sweep(jobs: list[SweepJob]) -> None:
    """Check every job, then run them in turn."""
    names, outs, digest = [_folder_name(job.varied) for job in jobs], [], hashlib.sha256()
    for name, job in zip(names, jobs, strict=True):
        try:
            logging.disable(logging.WARNING)  # its notices come when it runs
            prepared = Prepared.of(job.config)
        except InputError as error:
            raise InputError(f"In job {name}: {error}") from error
        finally:
            logging.disable(logging.NOTSET)
        digest.update(prepared.key.encode())
        outs.append(prepared.experiment.settings.out)
    default = Path("runs") / f"{jobs[0].config.experiment}-sweep-{digest.hexdigest()[:8]}"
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
    combined, tables = root / _TABLE, []
    require(not (root / MANIFEST).exists(), f"{root} holds a single run. Choose another out=.")
    require(
        not combined.exists() or (combined.is_file() and combined.read_bytes().startswith(b"job,")),
        f"{combined} was not written by toa. Choose another out=.",
    )
    make_folder(root)
    with locked(root):
        for number, (name, job, folder) in enumerate(zip(names, jobs, folders, strict=True), 1):
            log.info("Job %d of %d: %s", number, len(jobs), name)
            run = Prepared.of(job.config).execute(folder)
            print(summary(run), end="\n\n")
            labels = {"job": name} | {
                f"sweep_{k}" if k in run.main else k: _number_or_text(v)
                for k, v in job.varied.items()
            }
            tables.append(pd.DataFrame(labels, index=run.main.index).join(run.main))
        write_table(combined, pd.concat(tables))
    print(f"Combined table: {combined}")


def _folder_name(varied: dict[str, str]) -> str:
    """Readable, safe on any file system, and different for different jobs."""
    name = ",".join(f"{key}={value}" for key, value in varied.items()) or "job"
    safe = re.sub(r"[^\w=,.+\[\]-]", "_", name)[:80].strip(".")
    return safe if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def _number_or_text(value: str) -> int | float | str:
    try:
        return int(value) if value.lstrip("-").isdecimal() else float(value)
    except ValueError:
        return value
