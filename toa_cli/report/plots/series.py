"""Splitting a table into labelled series, and drawing their errors beside the blind references."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from toa_cli.experiments.blind import Blind, blind_references
from toa_cli.experiments.statistics import outage_limit
from toa_cli.report.plots.axes import SweptAxis, log_axis
from toa_cli.report.plots.layout import finish
from toa_cli.report.plots.style import line_width, marker_size, method_style, plain, shade
from toa_cli.report.run_view import RunView
from toa_cli.report.text.words import series_label
from toa_cli.report.units import rates_differ

__all__ = ["finish"]

_VARIANTS = (("D", (0, (4, 1.5))), ("v", (0, (1, 1))), ("s", "-."), ("^", (0, (7, 2))))
WORST_BLIND_SAMPLES = 1.5
_LIGHTEST, _DARKEST = 0.4, -0.7


class Series(NamedTuple):
    """The rows of one curve, and its keyword arguments for `Axes.plot`."""

    rows: pd.DataFrame
    style: dict[str, Any]


def split(
    table: pd.DataFrame, by: Sequence[str] = ("rank", "snr_db", "condition")
) -> Iterator[Series]:
    """One series for each method and each value of the keys `by`.

    A method keeps its hue. Its variants go from light to dark and differ in marker and dashes, so
    that they stay apart in greyscale.
    """
    for method, rows in table.groupby("method", sort=False):
        keys = [key for key in by if key in rows and rows[key].notna().any()]
        named = [key for key in keys if key == "rank" or table[key].nunique() > 1]
        groups = [group for _, group in rows.groupby(["method", *keys], sort=False, dropna=False)]
        others = itertools.islice(itertools.cycle(_VARIANTS), len(groups) - 1)
        shades = np.linspace(_LIGHTEST, _DARKEST, len(groups))
        looks = [*reversed(list(others)), None]
        for group, look, lightness in zip(groups, looks, shades, strict=True):
            style = method_style(str(method), table.method)
            style["label"] = plain(series_label(group.iloc[0], named))
            if len(groups) > 1:
                style["color"] = shade(style["color"], lightness)
            if look:
                style["marker"], style["linestyle"] = look
                style |= {"markerfacecolor": "white", "markersize": marker_size(1.2)}
            yield Series(group, style)


def within(series: Sequence[Series], panel: pd.DataFrame) -> Iterator[Series]:
    """The parts of the series that are among a panel's rows, so that all panels share a legend."""
    for rows, style in series:
        if len(kept := rows[rows.index.isin(panel.index)]):
            yield Series(kept, style)


def rank_key(table: pd.DataFrame) -> list[str]:
    """["rank"], unless the rank only follows the condition, as when the arrays differ."""
    if "condition" not in table:
        return ["rank"]
    by_method, by_case = (
        table.groupby(keys)["rank"] for keys in ("method", ["condition", "method"])
    )
    return [] if by_case.nunique().max() <= 1 < by_method.nunique().max() else ["rank"]


def draw_errors(axes: Axes, series: Sequence[Series], run: RunView, key: str = "sir_db") -> None:
    """The run's measure against the SIR or the SNR, with its interval."""
    axis = SweptAxis(key, axes, pd.concat(rows[key] for rows, _ in series))
    for rows, style in series:
        axis.draw(rows[key], rows.value, style, (rows.low, rows.high))
    if run.measure.logarithmic:
        log_axis(axes, "y")
    axes.set_ylabel(run.measure.label(run.unit))


class BlindCurve(NamedTuple):
    """A blind reference, the length of a sample in the unit that is shown, and a line style."""

    reference: Blind
    one_sample: float
    style: dict[str, Any]


def blind_curves(run: RunView, panel: pd.DataFrame) -> Iterator[BlindCurve]:
    """Those that apply to a panel's rows. Rows of different sample rates share none."""
    if not run.figure.shows_blind or rates_differ(panel.one_sample):
        return
    for blind in blind_references(run.tables.get("orders")):
        style = {
            "color": "0.55",
            "alpha": 0.7,
            "linewidth": line_width(1.75),
            "linestyle": (0, (1, 1.5)) if blind.draws > 1 else "-",
            "zorder": 1,
            "label": f"Blind: {blind.name}",
        }
        yield BlindCurve(blind, float(panel.one_sample.iloc[0]), style)


def draw_blind(axes: Axes, run: RunView, panel: pd.DataFrame) -> None:
    """The blind references' errors, as levels."""
    for reference, one_sample, style in blind_curves(run, panel):
        axes.axhline(blind_level(run, reference, one_sample), **style)


def blind_level(run: RunView, reference: Blind, one_sample: Any) -> Any:
    """The run's measure for a blind reference, in the unit that is shown."""
    if run.figure.metric == "outage":
        return 1 - reference.cdf(np.array([outage_limit(run.main)]))[0] + 0 * one_sample
    errors = np.linspace(0, WORST_BLIND_SAMPLES, 1000)
    levels = {"median": reference.median, "mean": reference.mean, "p90": reference.quantile(0.9)}
    levels["rmse"] = np.sqrt(np.trapezoid(2 * errors * (1 - reference.cdf(errors)), errors))
    return one_sample * levels.get(run.figure.metric, np.nan)  # a bias has no blind level
