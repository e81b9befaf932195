"""The least separation of two paths: Table I."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from toa_cli.report import published
from toa_cli.report.kinds import Plot, View
from toa_cli.report.plots.tables import plot_success
from toa_cli.report.run_view import Measure, Run, pick
from toa_cli.report.text.rows import labelled_rows
from toa_cli.report.text.words import (
    decibels,
    listed,
    number,
    with_interval,
)


def _table(run: Run) -> tuple[pd.DataFrame, str]:
    def symbols(row: Any) -> str:
        scale = row.separation_symbols / row.separation_samples
        return with_interval(row.separation_symbols, row.ci_low * scale, row.ci_high * scale)

    columns: dict[str, Callable[[Any], str]] = {
        "Success": lambda r: f"{100 * r.success_rate:g} %",
        "Samples": lambda r: (
            r.note if pd.notna(r.note) else with_interval(r.separation_samples, r.ci_low, r.ci_high)
        ),
        "Symbol periods": symbols,
        "J_max": lambda r: "-" if pd.isna(r.j_max) else f"{r.j_max:g}",
    }
    if run.manifest.published:
        columns["Published"] = lambda r: (
            f"{theirs[r.success_rate]:.2f}"
            if (theirs := published.SEPARATIONS.get(r.snr_db))
            else "-"
        )
        columns["Published J_max"] = lambda r: str(published.J_MAX.get(r.snr_db, "-"))
    note = "Separation at which the score shows two peaks, with its 95 % interval. "
    search = max(run.tables.get("success", pd.DataFrame()).get("search_samples", [2]))
    note += f"J_max is {search:.3g} over the 10 % separation in samples, rounded up."
    return labelled_rows(run.main, columns), note


def _sentences(run: Run) -> Iterator[str]:
    rows = pick(run.main.dropna(subset="separation_samples"), success_rate=0.9).itertuples()
    found = [f"{number(r.separation_samples, 2)} samples at SNR {decibels(r.snr_db)}" for r in rows]
    if found:
        yield f"Two paths give two peaks in 90 % of the trials at a separation of {listed(found)}."
    else:
        yield "No separation gives two peaks in 90 % of the trials."


VIEW = View(
    {"resolvability": Plot({"": plot_success}, _sentences)},
    _table,
    Measure("Least separation", "separation_samples", in_samples=True),
)
