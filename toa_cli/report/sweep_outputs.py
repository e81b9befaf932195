"""The table and the picture of a sweep's folder."""

import logging
from functools import partial
from pathlib import Path

from toa_cli.report.curves import CURVES
from toa_cli.report.plots.style import pictures
from toa_cli.report.plots.sweep import plot_sweep
from toa_cli.report.sweep_view import SweepView
from toa_cli.runs.sweep_manifest import SWEEP_TABLE
from toa_cli.support.files import write_output
from toa_cli.support.tables import write_table

log = logging.getLogger(__name__)
SWEEP_PICTURES = ("sweep.png", "sweep.pdf", f"sweep{CURVES}")


def write_sweep_outputs(sweep: SweepView) -> list[Path]:
    """The pictures, then the table. They follow the first run's `figure` keys."""
    table, images = sweep.folder / SWEEP_TABLE, [sweep.folder / name for name in SWEEP_PICTURES]
    write_table(table, sweep.table(), overwrite=True)
    if not sweep.keys or len({run.manifest.kind for run in sweep.runs}) > 1:
        log.warning("A picture needs a swept key and one kind of experiment, so none is drawn.")
        for path in images:
            path.unlink(missing_ok=True)
        return [table]
    drawn = pictures(partial(plot_sweep, sweep), sweep.runs[0].figure)
    for path in images:
        write_output(path, drawn[path.name.removeprefix("sweep")], overwrite=True)
    return [*images, table]
