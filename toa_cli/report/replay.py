"""One replayed trial, as text and as a picture. `trial` is an `experiments.replay.Replay`."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from toa_cli.report.options import FigureOptions
from toa_cli.report.plots.axes import name_rows
from toa_cli.report.plots.layout import COLUMN_INCHES, finish
from toa_cli.report.plots.style import (
    BLACK,
    GREY,
    add_grid,
    method_style,
    new_figure,
    plain,
    render,
    styled,
)
from toa_cli.report.text.words import counted, detector_label, levels, series_label

_HEADINGS = {
    "delay": "Stored delay",
    "early": "Early score",
    "hit": "Stored score",
    "replayed": "Replayed",
    "error": "Error",
    "std_error": "Std error",
    "status": "Status",
}
_WEAKEST_DB = -40
_SHOWN_SAMPLES = 3  # at least


def replay_text(trial: Any, options: FigureOptions) -> str:
    """The truth, and each method's stored answer beside today's."""
    answers = options.labelled(trial.answers)
    table = pd.DataFrame({"Method": [_name(row) for _, row in answers.iterrows()]})
    for column, heading in _HEADINGS.items():
        if (
            column in answers
            and answers[column].notna().any()
            and (column != "early" or "hit" in answers)
        ):
            table[heading] = answers[column].map(str if column == "status" else _digits)
    truth = f"True delay {trial.true_delay:.4f} samples, first of {len(trial.path_delays)} paths."
    return f"{_title(trial)}\n{truth}\n\n{table.to_string(index=False)}"


def replay_picture(trial: Any, options: FigureOptions, suffix: str) -> bytes:
    """Each method's score against delay, its answer, and the true paths."""
    with styled(options):
        return render(_plot(trial, options), suffix)


def _digits(value: float) -> str:
    return "-" if pd.isna(value) else f"{value:.4f}"


def _title(trial: Any) -> str:
    where = f", {trial.condition}" if trial.condition else ""
    return f"Trial {trial.trial}, link {trial.link}{where}: {levels(trial.snr_db, trial.sir_db)}"


def _name(row: pd.Series) -> str:
    name = series_label(row, ["rank"])
    return f"{name} after {detector_label(row)}" if "detector" in row else name


def _plot(trial: Any, options: FigureOptions) -> Figure:
    answers, scores, delays, gains = (
        trial.answers,
        trial.scores,
        trial.path_delays,
        trial.path_gains,
    )
    methods = [*answers.method, *scores.method]
    answers = options.labelled(answers if "delay" in answers else answers[:0])
    heights = [2.6 * (len(scores) > 0), (0.3 + 0.22 * len(answers)) * (len(answers) > 0), 1.5]
    heights = list(filter(None, heights))
    figure = new_figure(COLUMN_INCHES if options.ieee else 8, sum(heights) + 0.5)
    grid = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)
    panels = list(grid[:, 0])
    curves = options.labelled(scores).groupby(["method", "rank"], sort=False, dropna=False)
    for _, rows in curves:
        style = method_style(rows.method.iloc[0], methods)
        style["label"] = plain(series_label(rows.iloc[0], ["rank"]))
        scaled = (rows.score - rows.score.min()) / (np.ptp(rows.score) or 1)
        panels[0].plot(rows.delay, scaled, **style, markevery=len(rows) // 8 + 1)
        panels[0].set_ylabel("Score, scaled to [0, 1]")
    names = []
    for place, (_, row) in enumerate(answers.iterrows()):
        style = {k: method_style(row.method, methods)[k] for k in ("color", "marker")}
        panels[-2].errorbar(row.delay, place, xerr=2 * row.get("std_error", np.nan), **style)
        names.append(_name(row) + ("" if row.get("status", "ok") == "ok" else f" ({row.status})"))
    if names:
        name_rows(panels[-2], names, stripes=True)
        panels[-2].set_title("Answers, with two standard errors where stated")
    levels_db = 20 * np.log10(np.maximum(np.abs(gains) / np.abs(gains).max(), 1e-9))
    panels[-1].vlines(delays, _WEAKEST_DB, levels_db, color=BLACK, linewidth=1)
    panels[-1].plot(delays, levels_db, "o", color=BLACK)
    drawn = pd.concat([scores.delay.astype(float), answers.get("delay")])
    drawn = [0, _SHOWN_SAMPLES, delays[0] + 1, *drawn[np.isfinite(drawn)]]
    panels[-1].set(xlim=(min(drawn) - 0.05, max(drawn) + 0.05), ylim=(_WEAKEST_DB, 4))
    panels[-1].set(xlabel="Delay (samples)", ylabel="True paths (dB)")
    if later := int((delays > max(drawn)).sum()):
        panels[-1].set_title(f"{counted(later, 'later path')} not shown", loc="right")
    for axes in panels:
        axes.axvline(delays[0], color=GREY, linewidth=1, zorder=1, label="True delay")
        add_grid(axes)
    return finish(figure, _title(trial), "", panels[0], 4, options)
