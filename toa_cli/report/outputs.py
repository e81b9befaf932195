"""The pictures and formatted tables of a run's folder, and of a sweep's."""

import logging
import re
from functools import partial
from pathlib import Path

from toa_cli.report.curves import CURVES
from toa_cli.report.kinds import find_plot
from toa_cli.report.plots.style import pictures
from toa_cli.report.plots.sweep import plot_sweep
from toa_cli.report.run_view import RunView
from toa_cli.report.sweep_view import SweepView
from toa_cli.report.text.display import display_table
from toa_cli.report.text.latex import as_latex
from toa_cli.report.text.markup import as_markdown, markdown_text
from toa_cli.runs.manifest import SWEEP_TABLE
from toa_cli.support.files import write_output
from toa_cli.support.tables import write_table

log = logging.getLogger(__name__)
SWEEP_PICTURES = ("sweep.png", "sweep.pdf", f"sweep{CURVES}")


def output_names(experiment: str, plot: str) -> list[str]:
    """The files that `write_outputs` writes."""
    ends = find_plot(plot).pictures
    images = [f"{experiment}{end}.{kind}" for end in ends for kind in ("png", "pdf")]
    return [
        *images,
        f"{experiment}.md",
        f"{experiment}.tex",
        *(experiment + end + CURVES for end in ends),
    ]


def write_outputs(run: RunView) -> list[Path]:
    """Draw everything from the run's tables, as `run.figure` asks."""
    name = run.manifest.experiment
    contents: dict[str, str | bytes] = {}
    for end, plot in find_plot(run.manifest.plot).pictures.items():
        drawn = pictures(partial(plot, run), run.figure)
        contents |= {name + end + suffix: content for suffix, content in drawn.items()}
    table, note = display_table(run)
    contents[f"{name}.md"] = f"{markdown_text(note)}\n\n{as_markdown(table)}"
    contents[f"{name}.tex"] = as_latex(table, f"{_table_title(run)} {note}", name)
    # In a folder from before there were curves, a file of that name would be the user's.
    ours = [file for file in contents if not file.endswith(CURVES) or file in run.manifest.files]
    for file in ours:
        write_output(run.folder / file, contents[file], overwrite=True)
    return [run.folder / file for file in ours]


def _table_title(run: RunView) -> str:
    """A sentence for the caption. LaTeX numbers the table itself, so the paper's number goes."""
    if isinstance(run.figure.title, str) and run.figure.title:
        title = run.figure.title
    else:
        title = re.sub(r"^(Fig\.|Table) \w+: (.)", lambda found: found[2].upper(), run.title)
        title += f" ({run.caption})" if run.caption else ""
    return title if title.endswith((".", "?", "!")) else f"{title}."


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
