"""The table and the summary of a positioning run."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from toa_cli.report.run_view import Run, by_condition, pick
from toa_cli.report.text.rows import labelled_rows
from toa_cli.report.text.words import at_sir, number, series_label, with_interval

OWN_SOLVER = "mixture"
SOLVER_NAMES = {
    OWN_SOLVER: "toa locate",
    "robust": "robust loss",
    "least_squares": "least squares",
    "bound": "position error bound",
}


def positioning_table(run: Run) -> tuple[pd.DataFrame, str]:
    """Text cells, and a line that says what they hold."""
    table = run.shown()
    if "bounds" in run.tables:
        table = pd.concat([table, run.tables["bounds"].assign(label="-", solver="bound")])
    columns: dict[str, Callable[[Any], str]] = {
        "From": lambda r: r.measurements,
        "Method": series_label,
        "Solver": lambda r: SOLVER_NAMES.get(r.solver, r.solver),
        "Median m": lambda r: with_interval(r.median_m, r.ci_low, r.ci_high),
        "90th pct": lambda r: number(r.p90_m, 2),
        "Ok %": lambda r: _percent(r.ok),
        "Coverage %": _coverage,
    }
    note = (
        "Horizontal error over all trials, with the median's 95 % interval; a trial without a "
        "position counts as infinite. Coverage is how often the radius holds the truth, ideally "
        "95 %: among the ok fixes / among all fixes."
    )
    if "bounds" in run.tables:
        note += " The bound is for unbiased estimates from the clear links alone."
    return labelled_rows(table.sort_values("measurements", kind="stable"), columns), note


def positioning_summary(run: Run) -> Iterator[str]:
    """The first condition under its strongest interferer: the best method, and its baselines."""
    _, table = next(by_condition(run.shown()))
    table = pick(table, snr_db=table.snr_db.max(), sir_db=table.sir_db.min())
    if network := run.manifest.about.get("network"):
        yield f"{network}."
    for measurements, rows in table.groupby("measurements", sort=False):
        own = pick(rows, solver=OWN_SOLVER)
        best = own.loc[own.median_m.idxmin()]
        if not best.placed:
            yield f"From {measurements}, no trial has a position."
            continue
        baselines = pick(rows, method=best.method).query("solver != @OWN_SOLVER")
        yield (
            f"From {measurements} {at_sir(best.sir_db)}, {series_label(best)} gives a median error "
            f"of {number(best.median_m, 2)} m and a 90th percentile of {number(best.p90_m, 2)} m, "
            f"where the better baseline solver has a median of "
            f"{number(baselines.median_m.min(), 2)} m."
        )
        if best.ok:
            yield (
                f"{_percent(best.ok)} % of those fixes are ok, and the radius holds the truth in "
                f"{_percent(best.coverage)} % of them and {_percent(best.coverage_of_placed)} % "
                "of all."
            )


def _coverage(row: Any) -> str:
    if pd.isna(row.coverage_of_placed):
        return "-"
    return f"{_percent(row.coverage)} / {_percent(row.coverage_of_placed)}"


def _percent(share: float) -> str:
    return "-" if pd.isna(share) else f"{100 * share:.0f}"
