"""Trials as one HDF5 file (`toa-trials`), with a row for each trial, condition, SNR and SIR."""

import itertools
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from tqdm import tqdm

from toa_cli.experiments.base import ChannelExperiment
from toa_cli.runs.job import Cell, Job, Values, pack, run_shard
from toa_cli.runs.local_engine import run_locally
from toa_cli.support.errors import require
from toa_cli.support.machine import usable_cpus

FORMAT, VERSION = "toa-trials", 1
_WINDOW_TYPE = np.dtype("<c16")
_TRIALS_A_TASK = 200
_TRIALS_A_WORKER = 1000  # fewer do not pay for starting one


@dataclass(frozen=True)
class ExportJob(Job):
    """Writes each trial's windows straight to their place in the file, so that none pile up."""

    experiment: ChannelExperiment
    path: Path
    offset: int  # of the first window, in bytes

    def cells(self) -> list[Cell]:
        return [cell for sweep in self.experiment.sweeps for cell in sweep.cells("", [{}])]

    def trial(self, index: int) -> Values:
        batches, truths = [], []
        for sweep in self.experiment.sweeps:
            trial = sweep.source.draw(index)
            seen = self.experiment.seen(trial)
            batches += [trial.captures(snr, sweep.sir_db, seen) for snr in sweep.snr_db]
            truths += [(trial.link, trial.toa - seen.start)] * len(sweep.snr_db) * len(sweep.sir_db)
        with self.path.open("rb+") as file:
            file.seek(self.offset + index * sum(batch.nbytes for batch in batches))
            file.writelines(np.ascontiguousarray(batch, _WINDOW_TYPE).data for batch in batches)
        links, delays = zip(*truths, strict=True)
        return {"link": np.array(links), "true_delay": np.array(delays)}


def export_trials(experiment: ChannelExperiment, path: Path, config: str) -> tuple[int, ...]:
    """Write the experiment's trials as its methods would get them. Gives the windows' shape."""
    settings, first = experiment.settings, experiment.sweeps[0]
    scenario, seen = first.source.scenario, experiment.seen(first.source.draw(0))
    require(
        all(
            (other.signal, other.array, other.samples)
            == (scenario.signal, scenario.array, scenario.samples)
            for other in (sweep.source.scenario for sweep in experiment.sweeps)
        ),
        "One file holds one signal, array and capture length. Export such conditions one by one.",
    )
    cells, trials = ExportJob(experiment, path, 0).cells(), settings.trials
    shape = trials * len(cells), scenario.array.antennas, seen.stop - seen.start
    with h5py.File(path, "w") as file:
        file.attrs.update(format=FORMAT, version=VERSION, config=config, noise_w=scenario.noise_w)
        file.attrs["sample_rate_hz"] = scenario.signal.sample_rate_hz
        file["template"] = scenario.signal.template()
        file["positions"] = scenario.array.coordinates()
        for name in ("trial", "link"):
            file.create_dataset(name, shape[:1], np.int64)
        for name in ("true_delay", "snr_db", "sir_db"):
            file.create_dataset(name, shape[:1], float)
        if settings.conditions:
            file.create_dataset("condition", shape[:1], h5py.string_dtype())
        windows = file.create_dataset("window", shape, _WINDOW_TYPE)
        windows[-1] = 0  # the first write gives the windows their place
        job = pack(ExportJob(experiment, path, windows.id.get_offset()))
    ranges = list(itertools.pairwise([*range(0, trials, _TRIALS_A_TASK), trials]))
    workers = min(settings.workers or len(usable_cpus()), trials // _TRIALS_A_WORKER)
    here = ((span, run_shard(job, *span)) for span in ranges)
    with (
        h5py.File(path, "r+") as file,
        closing(run_locally(job, ranges, workers) if workers > 1 else here) as tasks,
        tqdm(desc="export", total=trials, unit="trial", delay=2) as bar,
    ):
        for (start, stop), values in tasks:
            rows = slice(start * len(cells), stop * len(cells))
            file["trial"][rows] = np.repeat(np.arange(start, stop), len(cells))
            for name in ("link", "true_delay"):
                file[name][rows] = values[name].ravel()
            for name in {"condition", "snr_db", "sir_db"} & file.keys():
                file[name][rows] = [cell[name] for cell in cells] * (stop - start)
            bar.update(stop - start)
    return shape
