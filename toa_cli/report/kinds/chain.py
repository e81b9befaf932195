"""Detection and timing together: its picture, table and sentences."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from toa_cli.report.kinds import Plot, View
from toa_cli.report.plots.axes import SirAxis
from toa_cli.report.plots.layout import finish, first_panels, label_outer, name_panels, panel_grid
from toa_cli.report.plots.series import Series, draw_errors, split, within
from toa_cli.report.run_view import RunView, pick
from toa_cli.report.text.display import LONG_ROWS, method_and_rank, side_by_side
from toa_cli.report.text.rows import labelled_rows
from toa_cli.report.text.summaries import first_case, ranking
from toa_cli.report.text.words import (
    at_sir,
    capitalised,
    decibels,
    detector_label,
    listed,
    number,
    span,
    with_interval,
)


def plot_chain(run: RunView) -> Figure:
    """For each detector, how often the chain lands within a sample, and its error."""
    table = run.shown()
    detectors = table.groupby(table.apply(detector_label, axis=1), sort=False)
    cases, caption = first_panels(list(detectors), run.caption, each=2)
    count = len(cases)
    if run.figure.ieee:  # a row for each detector
        figure, panels = panel_grid(run.figure, 2 * count, column_height=1.5, abreast=count > 1)
        rates, errors = panels[::2], panels[1::2]
    else:  # a column for each
        size = (3.6, 3.2) if count > 1 else (5, 3.8)
        figure, panels = panel_grid(run.figure, 2 * count, max(count, 2), size)
        rates, errors = panels[:count], panels[count:]
    for group in (rates, errors):
        for axes in group[1:]:
            axes.sharey(group[0])
    series, titles = list(split(table)), {}
    for (name, rows), rate, error in zip(cases, rates, errors, strict=True):
        _draw_rates(rate, list(within(series, rows)))
        _draw_finite(error, list(within(series, rows)), run)
        titles[rate] = titles[error] = f"Detector: {name}"
    name_panels(panels, [titles[axes] for axes in panels])
    label_outer(panels, "SIR (dB)")
    snrs = listed([decibels(snr) for snr in table.snr_db.unique()])
    return finish(figure, run.title, f"{caption}, SNR {snrs}", rates, 5, run.figure)


def _draw_rates(axes: Axes, series: list[Series]) -> None:
    axis = SirAxis(axes, pd.concat(rows.sir_db for rows, _ in series))
    for rows, style in series:
        interval = 100 * rows.within_low, 100 * rows.within_high
        axis.draw(rows.sir_db, 100 * rows.within_one_sample, style, interval)
    for rows, _ in series:
        if rows.method.iloc[0] == series[0].rows.method.iloc[0]:  # the methods share the detector
            style = {"label": "A burst reported", "color": "0.45", "marker": "", "linestyle": ":"}
            axis.draw(rows.sir_db, 100 * rows.detected, style)
    axes.set_ylabel("Within one sample (%)")


def _draw_finite(axes: Axes, series: list[Series], run: RunView) -> None:
    """A measure is infinite where too many bursts were missed, and is then left out."""
    columns = ["value", "low", "high"]
    finite = [
        Series(rows.assign(**rows[columns].replace(np.inf, np.nan)), style)
        for rows, style in series
    ]
    if any(rows.value.notna().any() for rows, _ in finite):
        draw_errors(axes, finite, run)
    else:
        axes.set_axis_off()
        axes.text(
            0.5,
            0.5,
            "No finite error: too many\nbursts were missed",
            ha="center",
            transform=axes.transAxes,
        )


def _table(run: RunView) -> tuple[pd.DataFrame, str]:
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


def _sentences(run: RunView) -> Iterator[str]:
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
