"""Computing the trials that a run folder lacks."""

import json
import logging
import sys
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from tqdm import tqdm

from toa_cli.runs.dask_engine import run_on_dask
from toa_cli.runs.job import FILES_READ, Job, Values, pack
from toa_cli.runs.local_engine import run_locally
from toa_cli.runs.manifest import Manifest
from toa_cli.runs.reuse import Reuse
from toa_cli.runs.run_folder import CELLS, previous_stores, set_aside, stage_store
from toa_cli.support.errors import RunError
from toa_cli.support.machine import usable_cpus
from toa_cli.support.tables import read_table, write_table

log = logging.getLogger(__name__)


class Trials(NamedTuple):
    """What a job measured: one row of `cells` for each column of the (trials, cells) values."""

    cells: pd.DataFrame
    values: Values

    @property
    def size(self) -> int:
        """The number of trials."""
        return len(next(iter(self.values.values())))


@dataclass
class Runner:
    """Runs the stages of one experiment, and keeps their trials."""

    folder: Path
    manifest: Manifest
    shard_size: int
    workers: int | None = None
    client: Any = None  # of Dask
    redo_user_code: bool = False  # rather than trust the record of the files that it read
    related: dict[Path, Manifest] = field(default_factory=dict)  # runs with other methods
    stages: dict[str, Trials] = field(default_factory=dict)

    @property
    def counts(self) -> dict[str, int]:
        """Trials in each finished stage."""
        return {name: stage.size for name, stage in self.stages.items()}

    def run(self, stage: str, job: Job, trials: int, alone: bool = False) -> Trials:
        """`alone` is for timing: one local worker, whatever the settings say."""
        store, cells = stage_store(self.folder, self.manifest, stage), pd.DataFrame(job.cells())
        store.folder.mkdir(parents=True, exist_ok=True)
        write_table(store.folder / CELLS, cells, exact=True, overwrite=True)
        reuse = Reuse(cells, self.manifest.identity, trials, self.redo_user_code)
        for shard in store:
            if reuse.outdated(shard).any():
                set_aside(shard.path, self.manifest)
        if reuse.changed:
            changed = ", ".join(sorted(reuse.changed))
            log.warning("%s changed, so the results that rest on it are computed again.", changed)
        workers = 1 if alone else self.workers or len(usable_cpus())
        # Short runs still get several shards a worker.
        ranges = store.missing(trials, min(self.shard_size, max(trials // (4 * workers), 1)))
        stored = trials - sum(stop - start for start, stop in ranges)
        if stored:
            log.info("%s of %s trials are already stored.", f"{stored:,}", f"{trials:,}")
        if ranges:
            others = [stage_store(*run, stage) for run in self.related.items()]
            for other in (*others, *previous_stores(self.folder, stage)):
                for shard in other:
                    reuse.take(shard)
            if reuse.reused():
                log.info("Reusing the stored results of %s.", ", ".join(reuse.reused()))
            label = self.manifest.experiment + ("" if stage == "main" else f" {stage}")
            pause = 0.2 if sys.stderr.isatty() else 10
            bar = tqdm(
                desc=label,
                total=trials,
                initial=stored,
                unit="trial",
                mininterval=pause,
                smoothing=0.05,
            )
            shards = _completed(job, reuse, ranges, workers, None if alone else self.client)
            with bar, closing(shards):
                for start, stop, values, provenance in shards:
                    store.write(start, stop, values, provenance)
                    bar.update(stop - start)
        found = read_trials(self.folder, self.manifest, stage, trials)
        if found is None:
            raise RunError(f"Files in {store.folder} changed during the run. Run it again.")
        self.stages[stage] = found
        return found


def _completed(
    job: Job, reuse: Reuse, ranges: list[tuple[int, int]], workers: int, client: Any
) -> Generator[tuple, None, None]:
    """Each range with its values and their provenance, once the methods it lacks are computed."""
    by_lack: dict[tuple[str, ...], list[tuple[int, int]]] = {}
    for span in ranges:
        by_lack.setdefault(reuse.lacking(*span), []).append(span)
    for span in by_lack.pop((), []):
        yield *span, *reuse.merged(*span, (), {}, {})
    for lacking, spans in by_lack.items():
        part = job.only(lacking)
        methods, packed = {str(cell.get("method", "")) for cell in part.cells()}, pack(part)
        shards = (
            run_on_dask(client, packed, spans) if client else run_locally(packed, spans, workers)
        )
        with closing(shards):
            for span, values in shards:
                files = json.loads(str(values.pop(FILES_READ, "{}")))
                yield *span, *reuse.merged(*span, methods, values, files)


def read_stages(folder: Path, manifest: Manifest) -> dict[str, Trials]:
    """All stages of a finished run, or none if any lacks a trial."""
    stages = {name: read_trials(folder, manifest, name, n) for name, n in manifest.stages.items()}
    whole = {name: trials for name, trials in stages.items() if trials is not None}
    return whole if len(whole) == len(stages) else {}


def read_trials(folder: Path, manifest: Manifest, stage: str, trials: int) -> Trials | None:
    """A stage's stored trials, or None unless they are all there."""
    store = stage_store(folder, manifest, stage)
    values = store.read(trials)
    if values is None or not (store.folder / CELLS).is_file():
        return None
    cells = read_table(store.folder / CELLS)
    return Trials(cells, values) if {v.shape[1] for v in values.values()} == {len(cells)} else None
