"""The time of one estimate: Table II."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from toa_cli.report import published
from toa_cli.report.kinds import Plot, View
from toa_cli.report.plots.axes import log_axis, name_rows
from toa_cli.report.plots.layout import finish, panel_grid
from toa_cli.report.plots.style import add_grid, marker_size, method_style
from toa_cli.report.run_view import Measure, RunView
from toa_cli.report.text.display import method_and_rank
from toa_cli.report.text.rows import labelled_rows
from toa_cli.report.text.summaries import first_case, ranked_name, ranking
from toa_cli.report.text.words import number, series_label, with_interval


def plot_runtimes(run: RunView) -> Figure:
    """Each method's mean latency, with a line from its least to its greatest."""
    table = run.shown().reset_index(drop=True)
    figure, (axes,) = panel_grid(
        run.figure,
        size=(8, min(1.3 + 0.3 * len(table), 60)),
        column_height=0.5 + 0.16 * len(table),
    )
    for place, row in table.iterrows():
        style = method_style(row.method, table.method)
        axes.hlines(place, row.min_ms, row.max_ms, color=style["color"])
        axes.plot(row.mean_ms, place, **style, markersize=marker_size(1.7))
    keys = ("rank", "snr_db", "condition")
    name_rows(axes, [series_label(row, keys) for _, row in table.iterrows()])
    axes.set_xlabel("Runtime (ms): mean and range")
    log_axis(axes, "x")
    add_grid(axes)
    return finish(figure, run.title, str(run.manifest.about.get("cpu", "")), options=run.figure)


def _table(run: RunView) -> tuple[pd.DataFrame, str]:
    columns: dict[str, Callable[[Any], str]] = {
        "Method": method_and_rank,
        "Mean": lambda r: with_interval(r.mean_ms, r.ci_low, r.ci_high),
        "Max": lambda r: number(r.max_ms),
        "Min": lambda r: number(r.min_ms),
        "Std": lambda r: number(r.std_ms, 2),
    }
    note = f"Milliseconds for one call on one core of {run.manifest.about.get('cpu')}."
    if run.manifest.published:
        columns["Published mean / max"] = lambda r: " / ".join(
            map(str, published.RUNTIMES_MS.get(r.method, {}).get(r.snr_db, "-"))
        )
        note += " The published values are from a Ryzen 9 7900X."
    return labelled_rows(run.shown(), columns), note


def _sentences(run: RunView) -> Iterator[str]:
    table = run.shown()
    rows, where = first_case(table)
    yield f"{where}, the mean runtime of one estimate {ranking(rows, 'mean_ms', ' ms')}."
    slowest = table.loc[table.max_ms.idxmax()]
    name = ranked_name(slowest, table)
    yield f"The slowest call, by {name}, took {number(slowest.max_ms, 2)} ms."


VIEW = View(
    {"runtime": Plot({"": plot_runtimes}, _sentences)},
    _table,
    Measure("Mean time of one estimate (ms)", "mean_ms"),
)
