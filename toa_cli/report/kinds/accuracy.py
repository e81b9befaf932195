"""The fine stage's errors: their table and sentences, and the pictures that they can have."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from toa_cli.experiments.statistics import outage_limit
from toa_cli.report.kinds import Plot, View
from toa_cli.report.plots.accuracy import plot_ablation, plot_cdf
from toa_cli.report.plots.comparison import plot_comparison
from toa_cli.report.plots.conditions import plot_conditions
from toa_cli.report.plots.trends import plot_echo_map, plot_figures
from toa_cli.report.run_view import RunView
from toa_cli.report.text.display import LONG_ROWS, method_and_rank, side_by_side
from toa_cli.report.text.rows import labelled_rows
from toa_cli.report.text.standings import coverage_sentences, standings
from toa_cli.report.text.summaries import at_extreme_sirs
from toa_cli.report.text.words import (
    number,
    with_interval,
)
from toa_cli.report.trends import echo_sentences, trend_sentences

_HEADINGS = {"mean": "Mean", "p90": "90th pct", "rmse": "RMSE", "bias": "Bias", "outage": "Outage"}


def _table(run: RunView) -> tuple[pd.DataFrame, str]:
    shown = run.shown()
    if len(shown) > LONG_ROWS and run.figure.metric != "median":
        table = side_by_side(shown, lambda r: with_interval(r.value, r.low, r.high, 2))
        return table, f"{run.measure.label(run.unit)}, with its 95 % interval."
    if len(shown) > LONG_ROWS:
        table = side_by_side(shown, lambda r: f"{number(r['median'], 2)} / {number(r.p90, 2)}")
        note = f"Absolute error in {run.unit}: median / 90th percentile. errors.csv has intervals."
        return table, note

    def cell(metric: str) -> Callable[[Any], str]:
        if metric == run.figure.metric:
            return lambda r: with_interval(r.value, r.low, r.high)
        return lambda r: number(r[metric], 2 if metric in ("bias", "outage") else 3)

    columns: dict[str, Callable[[Any], str]] = {
        "Method": method_and_rank,
        "Median": cell("median"),
        "Median cm": lambda r: number(r.median_cm),
        **{head: cell(metric) for metric, head in _HEADINGS.items() if metric in shown},
        "No peak": lambda r: f"{r.no_peak:g}",
    }
    if run.unit == "cm":
        del columns["Median cm"]
    table = labelled_rows(shown.sort_values(["snr_db", "sir_db"], kind="stable"), columns)
    note = f"Errors in {run.unit}, and a 95 % interval; errors.csv has the others."
    outage = f" Outage is the share beyond {outage_limit(shown):g} samples."
    return table, note + outage * ("outage" in shown)


def _sentences(run: RunView) -> Iterator[str]:
    name = run.measure.name if run.figure.metric == "rmse" else run.measure.name.lower()
    unit = f" {run.unit}" * run.measure.in_samples
    yield from at_extreme_sirs(run.shown(), "value", f"the {name}", unit)
    fair = run.main[run.main.oracle == 0]
    if "condition" in fair and fair.method.nunique() > 1:
        yield standings(run)
    yield from coverage_sentences(run)


def _cdf_or_metric(run: RunView) -> Figure:
    """A CDF marks the median and the mean, so another measure needs the comparison's axes."""
    return plot_cdf(run) if run.figure.metric == "median" else plot_comparison(run)


def _with_bounds(run: RunView) -> pd.DataFrame:
    return pd.concat([run.main, run.tables.get("bounds")], ignore_index=True)


VIEW = View(
    {
        "cdf": Plot({"": _cdf_or_metric}, _sentences),
        "ablation": Plot({"": plot_ablation}, _sentences),
        "comparison": Plot({"": plot_comparison}, _sentences),
        "conditions": Plot({"": plot_conditions}, _sentences),
        "figures": Plot({"": plot_figures}, trend_sentences),
        "echo-map": Plot({"": plot_echo_map}, echo_sentences),
    },
    _table,
    swept_rows=_with_bounds,
)
