"""Detection and timing together: the table and its sentences."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from toa_cli.report.kinds import Plot, View
from toa_cli.report.plots.chain import plot_chain
from toa_cli.report.run_view import Run, pick
from toa_cli.report.text.display import LONG_ROWS, method_and_rank, side_by_side
from toa_cli.report.text.rows import labelled_rows
from toa_cli.report.text.summaries import first_case, ranking
from toa_cli.report.text.words import (
    at_sir,
    capitalised,
    detector_label,
    listed,
    number,
    span,
    with_interval,
)


def _table(run: Run) -> tuple[pd.DataFrame, str]:
    table = run.shown()
    shared: dict[str, Callable[[Any], str]] = {
        "Detector": detector_label,
        "Detected %": lambda r: f"{100 * r.detected:.1f}",
    }
    note = f"Errors are in {run.unit}, and a miss counts as infinite. "
    note += "The detector whitened is toa's receiver."
    if "false_alarm_share" in table and table.false_alarm_share.notna().any():
        shared["Early %"] = lambda r: _percent(r.false_alarm_share)
        note += " An early detection is a false alarm, more than a sample before the burst."
    if len(table) > LONG_ROWS:
        wide = side_by_side(
            table, lambda r: f"{_percent(r.within_one_sample)} / {number(r.value, 2)}", shared
        )
        return (
            wide,
            f"For each fine method: % within one sample / {run.measure.name}. {note}",
        )
    columns: dict[str, Callable[[Any], str]] = {
        "Fine stage": method_and_rank,
        "Within a sample %": lambda r: (
            f"{100 * r.within_one_sample:.1f} [{100 * r.within_low:.1f}, {100 * r.within_high:.1f}]"
        ),
        run.measure.name.removesuffix(" error"): lambda r: with_interval(r.value, r.low, r.high),
        "90th pct": lambda r: number(r.p90),
        "Extra bursts": lambda r: f"{r.extra_bursts:g}",
    }
    note = f"{note} Brackets hold 95 % intervals."
    return labelled_rows(table, shared | columns), note


def _percent(share: float) -> str:
    return "-" if pd.isna(share) else f"{100 * share:.1f}"


def _sentences(run: Run) -> Iterator[str]:
    table, where = first_case(run.shown())
    table = table.assign(name=table.apply(detector_label, axis=1))
    low, *high = sorted({table.sir_db.min(), table.sir_db.max()})
    for sir in (low, *high):
        shares = [
            f"{span(100 * rows.within_one_sample, 3)} % with {_detector(str(name))}"
            for name, rows in pick(table, sir_db=sir).groupby("name", sort=False)
        ]
        start = f"{where} {at_sir(sir, 'and')}, the share of bursts timed within one sample"
        yield f"{start if sir == low else capitalised(at_sir(sir)) + ', it'} is {listed(shares)}."
    first = pick(table, name=table.name.iloc[0], sir_db=low)
    if np.isfinite(first["median"]).all():
        detector = _detector(first.name.iloc[0])
        errors = ranking(first, "median", f" {run.unit}")
        yield f"{capitalised(at_sir(low))}, the median error after {detector} {errors}."


def _detector(label: str) -> str:
    return "toa's receiver" if label == "whitened" else label.replace(", I", " at I")


VIEW = View({"chain": Plot({"": plot_chain}, _sentences)}, _table)
