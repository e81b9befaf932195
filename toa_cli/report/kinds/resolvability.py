"""The least separation of two paths: Table I."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from toa_cli.report import published
from toa_cli.report.kinds import Plot, View
from toa_cli.report.plots.axes import log_axis, second_unit
from toa_cli.report.plots.layout import finish, panel_grid
from toa_cli.report.plots.style import BLUE, GREEN, PURPLE, VERMILION, add_grid, marker_size
from toa_cli.report.run_view import Measure, RunView, pick
from toa_cli.report.text.rows import labelled_rows
from toa_cli.report.text.words import decibels, listed, number, with_interval
from toa_cli.report.units import sample_length

_LOOKS = ((VERMILION, "^", ":"), (GREEN, "d", "--"), (BLUE, "o", "-"), (PURPLE, "v", "-."))
_RISING = (0.03, 0.97)  # the success rates between which a curve is worth showing
_MARGIN = 1.3  # the factor by which the axis reaches beyond that


def plot_success(run: RunView) -> Figure:
    """The success rate against the paths' separation, for each SNR."""
    table = run.tables["success"]
    figure, (axes,) = panel_grid(run.figure, size=(7.6, 4.2))
    shown = []  # the separations that the axis must cover
    looks = itertools.cycle(_LOOKS)
    for (snr, rows), (colour, marker, dashes) in zip(table.groupby("snr_db"), looks, strict=False):
        curve = _without_pilot_inside_main(rows)
        x, marked = curve.separation_symbols, (curve.stage == "main").tolist()
        style = {"color": colour, "linestyle": dashes, "marker": marker, "markevery": marked}
        axes.plot(x, curve.success_rate, **style, label=f"SNR {decibels(snr)}")
        axes.fill_between(x, curve.ci_low, curve.ci_high, color=colour, alpha=0.15, lw=0)
        shown += _rise(curve)
    points = [
        (gap, rate)
        for snr in table.snr_db.unique()
        for rate, gap in published.SEPARATIONS.get(snr, {}).items()
    ]
    if run.manifest.published and points:
        gaps, rates = zip(*points, strict=True)
        label = "Published, read as symbol periods"
        axes.plot(gaps, rates, "ks", fillstyle="none", markersize=marker_size(1.4), label=label)
        shown += gaps
    shown = shown or list(table.separation_symbols)
    axes.set(
        xlabel="Separation of the two paths (symbol periods)",
        ylabel="Share of trials with two peaks",
        xlim=(min(shown) / _MARGIN, max(shown) * _MARGIN),
    )
    log_axis(axes, "x")
    symbol = float((table.separation_samples / table.separation_symbols).iloc[0])
    unit, sample = run.unit, sample_length(run.unit, run.sample_cm(table)).iloc[0]
    if math.isnan(sample):  # the run does not record its sample rate
        unit, sample = "samples", 1
    second_unit(axes, "top", symbol * sample, f"Separation ({unit})")
    add_grid(axes)
    return finish(figure, run.title, f"{run.caption} at each marker", axes, 4, run.figure)


def _without_pilot_inside_main(rows: pd.DataFrame) -> pd.DataFrame:
    """The main stage's points, continued at either end by the pilot's, which have few trials."""
    main = rows[rows.stage == "main"].separation_symbols
    inside = rows.separation_symbols.between(main.min(), main.max())
    return rows[~inside | (rows.stage == "main")].sort_values("separation_symbols")


def _rise(curve: pd.DataFrame) -> list[float]:
    """The separations between which a curve first climbs; none if it never passes one half."""
    x, rate = curve.separation_symbols, curve.success_rate
    if not (rate > 0.5).any():
        return []
    middle = x[rate > 0.5].min()
    before, after = x[(x < middle) & (rate < _RISING[0])], x[(x >= middle) & (rate > _RISING[1])]
    return [before.max() if len(before) else x.min(), after.min() if len(after) else middle]


def _table(run: RunView) -> tuple[pd.DataFrame, str]:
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


def _sentences(run: RunView) -> Iterator[str]:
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
