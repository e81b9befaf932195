"""Stored runs and sweeps to their tables, pictures and report, without simulating."""

import logging
from collections.abc import Sequence
from pathlib import Path

from toa_cli.experiments.kinds import experiment_kind
from toa_cli.report.options import FigureOptions
from toa_cli.report.outputs import write_outputs, write_sweep_outputs
from toa_cli.report.run_view import RunView
from toa_cli.report.sweep_view import SweepView
from toa_cli.report.text.page import check_pages, write_pages
from toa_cli.runs.locks import locked
from toa_cli.runs.manifest import (
    MANIFEST,
    SWEEP_MANIFEST,
    Manifest,
    read_manifest,
    read_sweep_manifest,
)
from toa_cli.runs.run_folder import has_trials, method_names
from toa_cli.runs.runner import read_stages
from toa_cli.support.errors import InputError, require
from toa_cli.support.tables import write_table

log = logging.getLogger(__name__)


def report(folder: Path, overrides: Sequence[str] = ()) -> list[Path]:
    """Redraw every run and sweep in a folder, and write the pages on the runs.

    Overrides such as "figure.style=ieee" restyle them. Gives the pages and the sweeps' files.
    """
    require(folder.is_dir(), f"{folder}: no such folder.")
    sweeps = {
        path: manifest
        for path in _holders(folder, SWEEP_MANIFEST)
        if (manifest := read_sweep_manifest(path))
    }
    swept = [path / run.folder for path, manifest in sweeps.items() for run in manifest.runs]
    listed = swept if folder in sweeps else _holders(folder, MANIFEST)
    require(
        listed or swept, f"{folder} holds no run: neither it nor a folder in it has a {MANIFEST}."
    )
    check_pages(folder)
    manifests = {path: read_manifest(path) for path in (*listed, *swept)}
    FigureOptions.of({}, overrides).check_labels(
        name
        for manifest in manifests.values()
        for names in method_names(manifest.identity).values()
        for name in names
    )
    runs = {path: _redraw(path, manifest, overrides) for path, manifest in manifests.items()}
    written = []
    for path, sweep in sweeps.items():
        with locked(path):
            own = [runs[path / run.folder] for run in sweep.runs]
            written += write_sweep_outputs(SweepView(path, sweep, own))
    paged = [runs[path] for path in listed if folder in (path, path.parent)]
    return written + (write_pages(folder, paged) if paged else [])


def _holders(folder: Path, name: str) -> list[Path]:
    """The folder itself if it holds that file, or else those of its folders that do."""
    if (folder / name).exists():
        return [folder]
    return [path.parent for path in sorted(folder.glob(f"*/{name}"))]


def _redraw(folder: Path, manifest: Manifest, overrides: Sequence[str]) -> RunView:
    with locked(folder):
        if stages := read_stages(folder, manifest):
            for name, table in experiment_kind(manifest.kind).tabulate(stages).items():
                if f"{name}.csv" in manifest.files:
                    write_table(folder / f"{name}.csv", table, overwrite=True)
        elif manifest.stages and has_trials(folder):
            log.warning("%s lacks some trials, so it is drawn from its tables.", folder)
        run = RunView.read(folder, manifest, overrides)
        try:
            write_outputs(run)
        except (KeyError, AttributeError, IndexError, TypeError) as error:
            raise InputError(
                f"The tables in {folder} were changed ({error!r}). Run its command again."
            ) from error
        return run
