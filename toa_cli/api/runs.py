"""One run, from its config to its folder."""

import platform
from contextlib import nullcontext
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path

import yaml

from toa_cli._version import __version__
from toa_cli.experiments.base import Experiment, Tables
from toa_cli.experiments.config import Config
from toa_cli.experiments.kinds import experiment_kind
from toa_cli.experiments.settings import Settings
from toa_cli.report.options import FigureOptions
from toa_cli.report.outputs import output_names, write_outputs
from toa_cli.report.run_view import Run
from toa_cli.report.text.page import PAGES, is_ours, write_pages
from toa_cli.runs.dask_engine import connect
from toa_cli.runs.job import numerics
from toa_cli.runs.manifest import Manifest
from toa_cli.runs.run_folder import claim, settings_key
from toa_cli.runs.runner import Runner
from toa_cli.support.errors import RunError, unknown
from toa_cli.support.files import write_atomic
from toa_cli.support.machine import cpu_name
from toa_cli.support.tables import write_table
from toa_cli.support.typed import build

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
        plot = settings.plot or kind.plots[0]
        if plot not in kind.plots:
            raise unknown(f"plot for kind={settings.kind}:", plot, kind.plots)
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

    def execute(self, folder: Path | None = None) -> Run:
        """Compute what the folder lacks, and write its tables and pictures."""
        settings = self.experiment.settings
        folder = folder or settings.out or Path("runs") / f"{self.config.experiment}-{self.key}"
        config = yaml.safe_dump(
            self.config.values, sort_keys=False, allow_unicode=True, default_flow_style=None
        )
        cluster = connect(settings.scheduler) if settings.scheduler else nullcontext()
        try:
            with cluster as client, claim(folder, self.manifest, settings.overwrite) as manifest:
                if not (folder / _CONFIG).exists():
                    write_atomic(folder / _CONFIG, config)
                runner = Runner(folder, manifest, settings.shard_size, settings.workers, client)
                tables = self.experiment.run(runner)
                write_atomic(folder / _CONFIG, config)
                run = _finish(folder, replace(manifest, stages=runner.counts), tables)
                if any(is_ours(folder / name) for name in PAGES):
                    write_pages(folder, [run])
                return run
        except OSError as error:
            raise RunError(
                f"Cannot write to {folder}: {error.strerror or error}. Finished trials are kept: "
                "put that right and run the same command again."
            ) from error


def _finish(folder: Path, manifest: Manifest, tables: Tables) -> Run:
    """Write a run's results, and drop those of an earlier run here that it has no new form of."""
    current = {
        *(f"{name}.csv" for name in tables),
        *output_names(manifest.experiment, manifest.plot),
        _CONFIG,
    }
    for name, table in tables.items():
        write_table(folder / f"{name}.csv", table)
    for name in set(manifest.files) - current:
        (folder / name).unlink(missing_ok=True)
    manifest.write(folder)
    run = Run.read(folder, manifest)
    write_outputs(run)
    manifest = replace(manifest, files=tuple(name for name in manifest.files if name in current))
    manifest.write(folder)
    return replace(run, manifest=manifest)
