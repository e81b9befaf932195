"""The table and the summary of a time-transfer run."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from toa_cli.report.run_view import Run, by_condition, pick
from toa_cli.report.text.rows import labelled_rows
from toa_cli.report.text.words import at_sir, listed, number, series_label, with_interval

_LEVELS = ["condition", "snr_db", "sir_db", "channel"]


def time_transfer_table(run: Run) -> tuple[pd.DataFrame, str]:
    """Text cells, and a line that says what they hold."""
    table = run.shown()
    columns: dict[str, Callable[[Any], str]] = {
        "Channel": lambda r: r.channel,
        "Method": series_label,
        "Offset ps": lambda r: with_interval(r.median_ps, r.ci_low, r.ci_high),
        "90th pct": lambda r: number(r.p90_ps, 2),
        "One way ps": lambda r: number(r.one_way_median_ps, 2),
        "Range cm": lambda r: number(100 * r.range_median_m, 2),
    }
    note = (
        "Median absolute errors of the clock offset, with its 95 % interval, of a single arrival "
        "and of the range. A failed fit counts as infinite."
    )
    if "bounds" in run.tables:
        note += " The bound is for unbiased estimates; one that merges close paths can beat it."
        keys = [key for key in _LEVELS if key in table]
        bounds = run.tables["bounds"][[*keys, "median_ps"]].rename(columns={"median_ps": "bound"})
        table = table.merge(bounds, how="left", on=keys)
        columns["Bound ps"] = lambda r: number(r.bound, 2)
    return labelled_rows(table, columns), note


def time_transfer_summary(run: Run) -> Iterator[str]:
    """The first condition's medians, under the weakest and the strongest interferer."""
    _, table = next(by_condition(run.shown()))
    table = pick(table, snr_db=table.snr_db.max())
    least_interfered = pick(table, sir_db=table.sir_db.max(), channel=table.channel.iloc[0])
    yield (
        f"The median error of a single arrival {at_sir(table.sir_db.max())} is "
        f"{_by_method(least_interfered, 'one_way_median_ps')}."
    )
    for sir in dict.fromkeys([table.sir_db.max(), table.sir_db.min()]):
        for channel, rows in pick(table, sir_db=sir).groupby("channel", sort=False):
            yield (
                f"Over a {channel} channel {at_sir(sir)}, that of the clock offset is "
                f"{_by_method(rows, 'median_ps')}."
            )


def _by_method(rows: pd.DataFrame, column: str) -> str:
    return listed(
        [f"{number(row[column], 2)} ps for {series_label(row)}" for _, row in rows.iterrows()]
    )
