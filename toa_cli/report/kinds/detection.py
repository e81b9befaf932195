"""The coarse stage: Fig. 2, the curves whose areas it shows, and their table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from toa_cli.report import published
from toa_cli.report.claims.setup import is_blockage_study, paper_part
from toa_cli.report.claims.verdict_tables import gap_to_paper
from toa_cli.report.kinds import Plot, View
from toa_cli.report.plots.axes import SirAxis, log_axis
from toa_cli.report.plots.layout import finish, first_panels, label_outer, name_panels, panel_grid
from toa_cli.report.plots.series import Series, rank_key, split, within
from toa_cli.report.plots.style import add_grid, line_width
from toa_cli.report.run_view import Measure, RunView, by_condition, pick
from toa_cli.report.text.display import side_by_side
from toa_cli.report.text.summaries import at_extreme_sirs
from toa_cli.report.text.words import at_sir, capitalised, decibels, listed, literal, span

_AUC = "Area under the ROC"


def plot_auc(run: RunView) -> Figure:
    """AUC against SIR, on a linear axis and on a logarithmic one."""
    table = run.shown()
    figure, panels = panel_grid(run.figure, 2, size=(5, 4), column_height=1.9)
    linear, logarithmic = panels
    series = list(split(table))
    _draw_auc(linear, series, 0, run.manifest.published)
    _draw_auc(logarithmic, series, published.LEAST_AUC, run.manifest.published)
    log_axis(logarithmic, "y")
    linear.set_ylim(0, None)
    snrs = listed([decibels(snr) for snr in table.snr_db.unique()])
    floor = f"Logarithmic; lower values are drawn at {published.LEAST_AUC:g}"
    name_panels(panels, [f"SNR {snrs}; an area of 0 is perfect", floor])
    label_outer(panels, "SIR (dB)", _AUC)
    return finish(figure, run.title, run.caption, linear, _columns(run, series), run.figure)


def plot_auc_conditions(run: RunView) -> Figure:
    """AUC against SIR, with one panel a condition."""
    table = run.shown()
    cases, caption = first_panels(list(by_condition(table)), run.caption)
    figure, panels = panel_grid(run.figure, len(cases), 3, (3.4, 2.7), 1.5, sharey=True)
    series = list(split(table, [*rank_key(table), "snr_db"]))
    for axes, (_, rows) in zip(panels, cases, strict=True):
        _draw_auc(axes, list(within(series, rows)), published.LEAST_AUC, run.manifest.published)
    log_axis(panels[0], "y")
    name_panels(panels, [name for name, _ in cases])
    label_outer(panels, "SIR (dB)", _AUC)
    return finish(figure, run.title, caption, panels, _columns(run, series), run.figure)


def _columns(run: RunView, series: list[Series]) -> int:
    """Of the legend. Two set the published curves beside ours."""
    return 2 if run.manifest.published and len(series) > 1 else 4


def _draw_auc(axes: Axes, series: list[Series], floor: float, with_published: bool) -> None:
    """A published curve is a broad, pale line with the colour and the dashes of ours."""
    ours = pd.concat(rows.sir_db for rows, _ in series)
    axis, finite = SirAxis(axes, ours), ours[np.isfinite(ours)]
    for rows, style in series:
        auc, *interval = (rows[name].clip(lower=floor) for name in ("auc", "ci_low", "ci_high"))
        axis.draw(rows.sir_db, auc, style, interval)
    low, high, levels = finite.min(), finite.max(), set(ours)
    sirs = [sir for sir in published.AUC_SIR_DB if low <= sir <= high or sir in levels]
    pale: dict[str, Any] = {
        "marker": "",
        "linewidth": line_width(1.8),
        "alpha": 0.45,
        "zorder": 1.5,
    }
    for rows, style in series if with_published else ():
        first = rows.iloc[0]
        theirs = [published.auc(first.method, first["rank"], first.snr_db, sir) for sir in sirs]
        if any(theirs):
            name = "TDNC" if pd.isna(first["rank"]) else f"GLRT, I = {first['rank']}"
            axis.draw(sirs, theirs, style | pale | {"label": f"Published {name}"})


def plot_roc(run: RunView) -> Figure:
    """The curves at the lowest, the middle and the highest SIR."""
    table = run.shown("roc")
    sirs = np.unique(table.sir_db)
    sirs = np.unique(sirs[[0, (len(sirs) - 1) // 2, -1]])
    figure, panels = panel_grid(run.figure, len(sirs), 3, (3.4, 3.3), sharey=True)
    for axes, sir in zip(panels, sirs, strict=True):
        for rows, style in split(table[table.sir_db == sir]):
            axes.plot(rows.false_alarm_rate, rows.miss_rate, **style, markevery=0.15)
        axes.set_xscale("symlog", linthresh=1e-3, linscale=0.4)
        axes.set_xlim(0, 1)
        add_grid(axes)
    panels[0].set_yscale("symlog", linthresh=1e-3, linscale=0.4)
    panels[0].set_ylim(0, 1.1)
    name_panels(panels, [capitalised(at_sir(sir)) for sir in sirs])
    label_outer(panels, "False-alarm rate", "Miss rate")
    return finish(figure, f"{run.title}, ROC", run.caption, panels[0], 4, run.figure)


def _table(run: RunView) -> tuple[pd.DataFrame, str]:
    table = side_by_side(run.shown(), lambda r: f"{r.auc:.4f} [{r.ci_low:.4f}, {r.ci_high:.4f}]")
    return table, "Area under the ROC with its 95 % interval; 0 is perfect."


def _sentences(run: RunView) -> Iterator[str]:
    yield from at_extreme_sirs(run.shown(), "auc", "the area under the ROC")
    theirs = published.aucs(pick(run.main, sir_db=run.main.sir_db.max()))
    if run.manifest.published and paper_part(run) == run.manifest.experiment and theirs.any():
        yield f"There the paper has {span(theirs)}, on its own channels."


def _condition_sentences(run: RunView) -> Iterator[str]:
    if not is_blockage_study(run):
        yield from _sentences(run)
        return
    yield (
        "This study asks whether blocked links could explain the floor of the paper's Fig. 2. "
        "What it says of the authors' channels is our inference."
    )
    tables = dict(run.by_condition())
    gaps = pd.Series({name: gap_to_paper(rows) for name, rows in tables.items()}).dropna()
    if run.manifest.published and len(gaps):
        rows = tables[str(gaps.idxmin())]
        rows = rows.assign(theirs=published.aucs(rows)).dropna(subset="theirs")
        floor = pick(rows, sir_db=rows.sir_db.max())
        yield (
            f'The condition "{literal(gaps.idxmin())}" comes closest to the published curves. '
            f"{capitalised(at_sir(rows.sir_db.max()))}, its areas are {span(floor.auc)}, and the "
            f"paper's are {span(floor.theirs)}."
        )


VIEW = View(
    {
        "auc": Plot({"": plot_auc, "-roc": plot_roc}, _sentences),
        "auc-conditions": Plot({"": plot_auc_conditions}, _condition_sentences),
    },
    _table,
    Measure(_AUC, "auc", logarithmic=False),
)
