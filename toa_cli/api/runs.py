"""One run, from its config to its folder, and from its folder back to its trials."""

import platform
from contextlib import nullcontext
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import yaml

from toa_cli._version import __version__
from toa_cli.experiments.base import ChannelExperiment, Experiment, Tables
from toa_cli.experiments.config import Config
from toa_cli.experiments.kinds import experiment_kind
from toa_cli.experiments.replay import Replay
from toa_cli.experiments.settings import Settings
from toa_cli.experiments.trial_table import trial_table
from toa_cli.report.kinds import view
from toa_cli.report.options import FigureOptions
from toa_cli.report.outputs import output_names, write_outputs
from toa_cli.report.run_view import RunView
from toa_cli.report.text.page import PAGES, is_ours, write_pages
from toa_cli.runs.dask_engine import connect
from toa_cli.runs.job import numerics
from toa_cli.runs.manifest import MANIFEST, Manifest, read_manifest
from toa_cli.runs.run_folder import claim, related_runs, settings_key, with_methods
from toa_cli.runs.runner import Runner, Trials, read_stages
from toa_cli.support.errors import InputError, RunError, require, unknown
from toa_cli.support.files import write_output
from toa_cli.support.machine import cpu_name
from toa_cli.support.tables import write_table
from toa_cli.support.text import read_text
from toa_cli.support.typed import build

RUNS = Path("runs")  # holds the folders that no `out` names
_CONFIG = "config.yaml"


@dataclass(frozen=True)
class Prepared:
    """A run that has passed every check and has touched nothing yet."""

    config: Config
    experiment: Experiment
    manifest: Manifest

    @classmethod
    def of(cls, config: Config) -> "Prepared":
        settings = build(Settings, config.values)
        kind = experiment_kind(settings.kind)
        plots = view(settings.kind).plots
        if (plot := settings.plot or next(iter(plots))) not in plots:
            raise unknown(f"plot for kind={settings.kind}:", plot, plots)
        FigureOptions.of(settings.figure).check_labels(settings.methods)
        experiment = kind(settings)
        experiment.depends_on(kind=settings.kind, numerics=numerics())
        versions = {name: version(name) for name in ("jax", "jaxlib", "numpy", "scipy")}
        versions |= {"toa": __version__, "python": platform.python_version()}
        manifest = Manifest(
            config.experiment,
            settings.kind,
            plot,
            settings.title,
            settings.published,
            experiment.identity,
            experiment.about | {"cpu": cpu_name(), "versions": versions},
            (
                *(f"{name}.csv" for name in kind.tables),
                *output_names(config.experiment, plot),
                _CONFIG,
            ),
        )
        return cls(config, experiment, manifest)

    @property
    def key(self) -> str:
        return settings_key(self.manifest.identity)[:8]

    def drawing(self) -> ChannelExperiment:
        """The experiment, if each of its trials is one capture at one array."""
        if isinstance(self.experiment, ChannelExperiment) and self.experiment.replayable:
            return self.experiment
        raise InputError(
            "Only trials of kind accuracy, detection or chain can be replayed or exported, and "
            f"this is kind={self.manifest.kind}."
        )

    def execute(self, folder: Path | None = None) -> RunView:
        """Compute what the folder lacks, and write its tables and pictures."""
        settings = self.experiment.settings
        folder = folder or settings.out or RUNS / f"{self.config.experiment}-{self.key}"
        # Other methods give another default folder, so a sibling may hold results of these.
        siblings = () if settings.out else RUNS.glob(f"{self.config.experiment}-*/**/{MANIFEST}")
        related = related_runs({path.parent for path in siblings} - {folder}, self.manifest)
        config = self.config.as_yaml()
        cluster = connect(settings.scheduler) if settings.scheduler else nullcontext()
        try:
            with cluster as client, claim(folder, self.manifest, settings.overwrite) as manifest:
                if not (folder / _CONFIG).exists():
                    write_output(folder / _CONFIG, config)
                runner = Runner(
                    folder,
                    manifest,
                    settings.shard_size,
                    settings.workers,
                    client,
                    redo_user_code=settings.overwrite,
                    related=related,
                )
                tables = self.experiment.run(runner)
                write_output(folder / _CONFIG, config, overwrite=True)
                run = _finish(folder, replace(manifest, stages=runner.counts), tables)
                if any(is_ours(folder / name) for name in PAGES):
                    write_pages(folder, [run])
                return run
        except OSError as error:
            raise RunError(
                f"Cannot write to {folder}: {error.strerror or error}. Finished trials are kept: "
                "put that right and run the same command again."
            ) from error


def _finish(folder: Path, manifest: Manifest, tables: Tables) -> RunView:
    """Write a run's results, and drop those of an earlier run here that it has no new form of."""
    current = {
        *(f"{name}.csv" for name in tables),
        *output_names(manifest.experiment, manifest.plot),
        _CONFIG,
    }
    for name, table in tables.items():
        write_table(folder / f"{name}.csv", table, overwrite=True)
    for name in set(manifest.files) - current:
        (folder / name).unlink(missing_ok=True)
    manifest.write(folder)
    run = RunView.read(folder, manifest)
    write_outputs(run)
    manifest = replace(manifest, files=tuple(name for name in manifest.files if name in current))
    manifest.write(folder)
    return replace(run, manifest=manifest)


def stored_trials(folder: Path) -> pd.DataFrame:
    """Every trial of a finished run."""
    manifest, stages = _stored(folder)
    main = [*stages.values()][-1] if "main" not in stages else stages["main"]
    return trial_table(main._replace(cells=experiment_kind(manifest.kind).results(main.cells)))


def replay_trial(folder: Path, index: int, point: dict) -> Replay:
    """One trial of a finished run, drawn from the folder's config."""
    manifest, stages = _stored(folder)
    try:
        values = yaml.safe_load(read_text(folder / _CONFIG))
        prepared = Prepared.of(Config(manifest.experiment, values))
    except (InputError, yaml.YAMLError) as error:
        where = "Its paths start from the folder in which the run was started."
        raise InputError(f"{folder / _CONFIG} cannot be set up again: {error} {where}") from error
    old, new = (with_methods(run.identity, ()) for run in (manifest, prepared.manifest))
    changed = [k for k in old if new.get(k, old[k]) != old[k] and not k.startswith("numerics.")]
    require(not changed, f"{', '.join(changed)} changed since this run, and so would its trials.")
    return Replay.of(prepared.drawing(), stages, index, point)


def _stored(folder: Path) -> tuple[Manifest, dict[str, Trials]]:
    manifest = read_manifest(folder)
    if not (stages := read_stages(folder, manifest)):
        raise InputError(f"{folder} holds no whole set of trials. Run its command again.")
    return manifest, stages
