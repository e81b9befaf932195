"""The time of one estimate: Table II."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from toa_cli.report import published
from toa_cli.report.kinds import Plot, View
from toa_cli.report.plots.tables import plot_runtimes
from toa_cli.report.run_view import Measure, Run
from toa_cli.report.text.display import method_and_rank
from toa_cli.report.text.rows import labelled_rows
from toa_cli.report.text.summaries import first_case, ranked_name, ranking
from toa_cli.report.text.words import (
    number,
    with_interval,
)


def _table(run: Run) -> tuple[pd.DataFrame, str]:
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


def _sentences(run: Run) -> Iterator[str]:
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
