"""All fine methods side by side: against SIR, SNR and runtime."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from toa_cli.report.plots.series import (
    decibels,
    draw_blind,
    draw_medians,
    finish,
    log_axis,
    second_unit,
    split,
)
from toa_cli.report.plots.style import add_grid, new_figure
from toa_cli.report.run_view import Run


def plot_comparison(run: Run) -> Figure:
    """Median errors and bounds in samples and centimetres, and error against runtime."""
    table = pd.concat([run.main, run.tables.get("bounds")], ignore_index=True)
    table = table.dropna(subset="median")  # a bound that these channels do not give
    figure = new_figure(11, 9)
    by_sir, by_runtime, *by_snr = figure.subplots(2, 2).ravel()
    snr, sirs = table.snr_db.max(), (table.sir_db.min(), table.sir_db.max())
    draw_medians(by_sir, table[table.snr_db == snr])
    by_sir.set_title(f"(a) Against SIR, at SNR {decibels(snr)}", fontsize=10)
    for axes, sir, letter in zip(by_snr, sirs, "cd", strict=True):
        for rows, style in split(
            table[table.sir_db == sir].sort_values("snr_db", kind="stable"), ("rank", "condition")
        ):
            axes.plot(rows.snr_db, rows["median"], **style)
            axes.fill_between(
                rows.snr_db, rows.ci_low, rows.ci_high, color=style["color"], alpha=0.18, lw=0
            )
        axes.set(xlabel="SNR (dB)", xticks=table.snr_db.unique())
        axes.set_title(f"({letter}) Against SNR, at SIR {decibels(sir)}", fontsize=10)
    if "runtimes" in run.tables:
        _against_runtime(by_runtime, run, snr, sirs)
    else:
        by_runtime.remove()
    centimetres = (table.median_cm / table["median"]).dropna()
    for axes in list(figure.axes):
        draw_blind(axes, run)
        log_axis(axes, "y")
        axes.set_ylabel("Median absolute error (samples)")
        add_grid(axes)
        if np.allclose(centimetres, scale := centimetres.iloc[0]):
            second_unit(axes, "right", scale, "cm")
    return finish(figure, run.title, run.caption, by_sir, columns=5)


def _against_runtime(axes: Axes, run: Run, snr: float, sirs: tuple[float, float]) -> None:
    keys = [key for key in ("condition", "method", "rank", "snr_db") if key in run.main]
    timed = run.main.merge(run.tables["runtimes"][[*keys, "mean_ms"]], on=keys)
    for rows, style in split(timed[(timed.snr_db == snr) & timed.sir_db.isin(sirs)]):
        rows, style = rows.sort_values("sir_db"), style | {"markersize": 8, "linestyle": ":"}
        axes.plot(rows.mean_ms, rows["median"], **style, fillstyle="none")
        axes.plot(rows.mean_ms.iloc[-1], rows["median"].iloc[-1], **style)
    log_axis(axes, "x")
    axes.set_xlabel("Mean runtime of one estimate, over all SIRs (ms)")
    axes.set_title(
        f"(b) At SNR {decibels(snr)}: SIR {decibels(sirs[0])} hollow, {decibels(sirs[1])} filled",
        fontsize=10,
    )
