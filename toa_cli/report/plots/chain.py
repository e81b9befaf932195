"""Detection and fine estimation together, for each detector."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from toa_cli.report.plots.axes import SirAxis
from toa_cli.report.plots.layout import finish, first_panels, label_outer, name_panels, panel_grid
from toa_cli.report.plots.series import Series, draw_medians, split, within
from toa_cli.report.run_view import Run
from toa_cli.report.text.words import decibels, detector_label, listed


def plot_chain(run: Run) -> Figure:
    """For each detector, how often the chain lands within a sample, and its median error."""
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
        _draw_errors(error, list(within(series, rows)), run.unit)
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


def _draw_errors(axes: Axes, series: list[Series], unit: str) -> None:
    """A median is infinite where most bursts were missed, and is then left out."""
    columns = ["median", "ci_low", "ci_high"]
    finite = [
        Series(rows.assign(**rows[columns].replace(np.inf, np.nan)), style)
        for rows, style in series
    ]
    if any(rows["median"].notna().any() for rows, _ in finite):
        draw_medians(axes, finite, unit)
    else:
        axes.set_axis_off()
        axes.text(
            0.5,
            0.5,
            "No median error: most\nbursts were missed",
            ha="center",
            transform=axes.transAxes,
        )
