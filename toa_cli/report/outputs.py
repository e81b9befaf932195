"""The pictures and formatted tables of one run folder."""

import warnings
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from toa_cli.report.plots.accuracy import plot_ablation, plot_cdf
from toa_cli.report.plots.comparison import plot_comparison
from toa_cli.report.plots.conditions import plot_conditions
from toa_cli.report.plots.detection import plot_auc, plot_auc_conditions, plot_chain, plot_roc
from toa_cli.report.plots.scene import plot_scene
from toa_cli.report.plots.style import render
from toa_cli.report.plots.tables import plot_runtimes, plot_success
from toa_cli.report.run_view import Run
from toa_cli.report.text.display import display_table
from toa_cli.report.text.markup import as_latex, as_markdown, markdown_text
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
}


def output_names(experiment: str, plot: str) -> list[str]:
    """The files that `write_outputs` writes."""
    if plot not in _PLOTS:
        raise unknown("plot", plot, _PLOTS)
    pictures = [f"{experiment}{end}.{kind}" for end in _PLOTS[plot] for kind in ("png", "pdf")]
    return [*pictures, f"{experiment}.md", f"{experiment}.tex"]


def write_outputs(run: Run) -> list[Path]:
    """Draw everything from the run's tables."""
    paths = [run.folder / name for name in output_names(run.manifest.experiment, run.manifest.plot)]
    table, note = display_table(run)
    contents: list[str | bytes] = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # in a user's text; drawn as a box
        for plot in _PLOTS[run.manifest.plot].values():
            figure = plot(run)
            contents.append(render(figure, "png"))
            figure.set_layout_engine(None)  # laid out once for both
            contents.append(render(figure, "pdf"))
    contents += [f"{markdown_text(note)}\n\n{as_markdown(table)}", as_latex(table)]
    for path, content in zip(paths, contents, strict=True):
        write_atomic(path, content)
    return paths
