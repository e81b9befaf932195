"""The pictures and formatted tables of one run folder."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from toa_cli.report.plots.accuracy import plot_ablation, plot_cdf
from toa_cli.report.plots.chain import plot_chain
from toa_cli.report.plots.comparison import plot_comparison
from toa_cli.report.plots.conditions import plot_conditions
from toa_cli.report.plots.detection import plot_auc, plot_auc_conditions, plot_roc
from toa_cli.report.plots.positioning import plot_position_errors, plot_position_map
from toa_cli.report.plots.scene import plot_scene
from toa_cli.report.plots.style import pictures
from toa_cli.report.plots.tables import plot_runtimes, plot_success
from toa_cli.report.plots.time_transfer import plot_time_transfer
from toa_cli.report.run_view import Run
from toa_cli.report.text.display import display_table
from toa_cli.report.text.latex import as_latex
from toa_cli.report.text.markup import as_markdown, markdown_text
from toa_cli.support.errors import unknown
from toa_cli.support.files import write_atomic

# For each value of `plot`: its pictures, by what follows the experiment's name in their own.
_PLOTS: dict[str, dict[str, Callable[[Run], Figure]]] = {
    "scene": {"": plot_scene},
    "auc": {"": plot_auc, "-roc": plot_roc},
    "auc-conditions": {"": plot_auc_conditions},
    "cdf": {"": plot_cdf},
    "ablation": {"": plot_ablation},
    "comparison": {"": plot_comparison},
    "conditions": {"": plot_conditions},
    "resolvability": {"": plot_success},
    "runtime": {"": plot_runtimes},
    "chain": {"": plot_chain},
    "positioning": {"": plot_position_errors, "-map": plot_position_map},
    "time_transfer": {"": plot_time_transfer},
}


def output_names(experiment: str, plot: str) -> list[str]:
    """The files that `write_outputs` writes."""
    if plot not in _PLOTS:
        raise unknown("plot", plot, _PLOTS)
    images = [f"{experiment}{end}.{kind}" for end in _PLOTS[plot] for kind in ("png", "pdf")]
    return [*images, f"{experiment}.md", f"{experiment}.tex"]


def write_outputs(run: Run) -> list[Path]:
    """Draw everything from the run's tables, as `run.figure` asks."""
    name = run.manifest.experiment
    paths = [run.folder / file for file in output_names(name, run.manifest.plot)]
    contents: list[str | bytes] = []
    for plot in _PLOTS[run.manifest.plot].values():
        contents += pictures(partial(plot, run), run.figure).values()
    table, note = display_table(run)
    latex = as_latex(table, f"{_table_title(run)} {note}", name)
    contents += [f"{markdown_text(note)}\n\n{as_markdown(table)}", latex]
    for path, content in zip(paths, contents, strict=True):
        write_atomic(path, content)
    return paths


def _table_title(run: Run) -> str:
    """A sentence for the caption. LaTeX numbers the table itself, so the paper's number goes."""
    if isinstance(run.figure.title, str) and run.figure.title:
        title = run.figure.title
    else:
        title = re.sub(r"^(Fig\.|Table) \w+: (.)", lambda found: found[2].upper(), run.title)
        title += f" ({run.caption})" if run.caption else ""
    return title if title.endswith((".", "?", "!")) else f"{title}."
