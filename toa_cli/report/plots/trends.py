"""Figs. 3 and 4 under several conditions on common axes, and a map of their trends."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy.constants import speed_of_light

from toa_cli.experiments.pairs import OWN, SHARED
from toa_cli.report.plots.axes import log_axis
from toa_cli.report.plots.layout import (
    COLUMN_INCHES,
    finish,
    first_panels,
    label_outer,
    name_panels,
)
from toa_cli.report.plots.series import draw_errors, split, within
from toa_cli.report.plots.style import add_grid, new_figure, plain
from toa_cli.report.run_view import RunView, by_condition, pick
from toa_cli.report.text.words import MINUS, at_sir, number
from toa_cli.report.trends import echo_trends

_ROWS = 4  # two of Fig. 3 and two of Fig. 4
_GREATEST_GAIN = 100


def plot_figures(run: RunView) -> Figure:
    """One column a condition. The CDFs are at the highest rank and SNR."""
    table, curves = run.shown(), run.shown("cdf")
    snr, unranked = table.snr_db.max(), table["rank"].isna()
    at_snr, at_rank = table.snr_db == snr, (table["rank"] == table["rank"].max()).fillna(False)
    table = table[at_snr | at_rank]
    series = list(split(table, ("rank", "snr_db")))
    cases, caption = first_panels(list(by_condition(table)), run.caption, _ROWS)
    size = (2 * COLUMN_INCHES, 6.5) if run.figure.ieee else (np.clip(4.4 * len(cases), 7, 13), 9.2)
    figure = new_figure(*size)
    panels = figure.subplots(_ROWS, len(cases), sharex="row", sharey="row", squeeze=False)
    for (name, rows), (jammed, clear, by_rank, by_snr) in zip(cases, panels.T, strict=True):
        best = rows[at_snr[rows.index] & (at_rank | unranked)[rows.index]]
        for axes, sir in ((jammed, rows.sir_db.min()), (clear, rows.sir_db.max())):
            for row, style in within(series, pick(best, sir_db=sir)):
                curve = curves.merge(row[[key for key in (*SHARED, *OWN) if key in curves]])
                axes.plot(curve.error, curve.probability, **style | {"marker": ""})
            axes.set(xlabel=f"Absolute error ({run.unit})", ylim=(0, 1))
            axes.set_ylabel(f"Fig. 3: CDF\n{at_sir(sir)}")
            add_grid(axes)
        draw_errors(by_rank, list(within(series, rows[at_snr[rows.index]])), run)
        draw_errors(by_snr, list(within(series, rows[(at_rank | unranked)[rows.index]])), run)
        for axes, key in ((by_rank, "rank"), (by_snr, "SNR")):
            axes.set_ylabel(f"Fig. 4 by {key}\n{axes.get_ylabel()}")
        jammed.set_title(plain(name), fontweight="bold")
    for axes in panels[:2, 0]:
        axes.set_xlim(max(curves.error.quantile(0.02), 1e-7), curves.error.max())
        log_axis(axes, "x")
    for axes in panels[:, 1:].ravel():
        axes.set_ylabel("")
    order = [style["label"] for _, style in series]
    return finish(figure, run.title, caption, list(panels[::-1].ravel()), 3, run.figure, order)


def plot_echo_map(run: RunView) -> Figure:
    """For each SIR: the GLRT's error, and its gains, against the echo's delay and level."""
    gains, ranks, snrs = echo_trends(run)
    errors = LogNorm(max(gains["median"].min(), 1e-9), max(gains["median"].max(), 1e-8))
    maps = {
        "median": (f"Median error ({run.unit})", "Oranges", errors),
        "rank": (f"Gain from {ranks}", "Blues", LogNorm(1, _GREATEST_GAIN, clip=True)),
        "snr_db": (f"Gain from {snrs}", "Blues", LogNorm(1, _GREATEST_GAIN, clip=True)),
    }
    sirs, caption = first_panels(list(gains.sir_db.unique()), run.caption, len(maps))
    cases = [(key, sir) for key in maps for sir in sirs]
    width, height = (COLUMN_INCHES, 1.2) if run.figure.ieee else (4.8, 1.9)
    figure = new_figure(width * len(sirs), height * len(maps))
    panels = list(figure.subplots(len(maps), len(sirs), squeeze=False).ravel())
    for axes, (key, sir) in zip(panels, cases, strict=True):
        cells = pick(gains, sir_db=sir).pivot_table(key, "echo_db", "echo_delay_ns")[::-1]
        _, colours, norm = maps[key]
        axes.imshow(cells, colours, norm, aspect="auto", alpha=0.65)
        for (row, column), value in np.ndenumerate(cells):
            text = number(value, 1 if key == "median" else 2)
            axes.text(column, row, text, ha="center", va="center", size="small", in_layout=False)
        axes.set_xticks(range(cells.shape[1]), [f"{ns:g}" for ns in cells.columns])
        axes.set_yticks(range(len(cells)), [f"{db:g}".replace("-", MINUS) for db in cells.index])
    name_panels(panels, [f"{maps[key][0]} {at_sir(sir)}" for key, sir in cases])
    sample_ns = 1e7 * run.sample_cm(run.main).iloc[0] / speed_of_light
    label_outer(panels, f"The echo's delay (ns; a sample is {sample_ns:.3g})", "Its level (dB)")
    return finish(figure, run.title, caption, options=run.figure)
