"""What a run shows, in a few sentences computed from its tables."""

from collections.abc import Iterator

import pandas as pd

from toa_cli.report.kinds import find_plot
from toa_cli.report.run_view import RunView, by_condition, pick
from toa_cli.report.text.words import (
    at_sir,
    capitalised,
    decibels,
    listed,
    literal,
    method_in_sentence,
    number,
)

_MOST_LISTED = 4  # of more series than this, a sentence names only the best and the worst


def findings(run: RunView) -> list[str]:
    """Each is a sentence or a few, in which a name in backticks is code."""
    return list(find_plot(run.manifest.plot).sentences(run))


def ranked_name(row: pd.Series, table: pd.DataFrame) -> str:
    """The method, with its rank if it has several."""
    ranked = table[table.method == row.method]["rank"].nunique() > 1
    return method_in_sentence(row) + (f" at I = {row['rank']}" if ranked else "")


def ranking(rows: pd.DataFrame, column: str, unit: str = "") -> str:
    """A sentence's verb and the methods' values, from the lowest up."""
    ordered = [row for _, row in rows.sort_values(column, kind="stable").iterrows()]
    parts = [
        f"{number(row[column], 2)}{'' if place else unit} for {ranked_name(row, rows)}"
        for place, row in enumerate(ordered)
    ]
    if len(parts) > _MOST_LISTED:
        return f"ranges from {parts[0]} to {parts[-1]}"
    return f"is {listed(parts)}"


def first_case(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The rows of the first condition at the highest SNR, and those in words."""
    name, rows = next(by_condition(table))
    snr = rows.snr_db.max()
    where = f'In "{literal(name)}" at' if "condition" in rows else "At"
    return pick(rows, snr_db=snr), f"{where} SNR {decibels(snr)}"


def at_extreme_sirs(table: pd.DataFrame, column: str, what: str, unit: str = "") -> Iterator[str]:
    """The methods' values under the strongest interferer, and under the weakest."""
    rows, where = first_case(table)
    low, *high = sorted({rows.sir_db.min(), rows.sir_db.max()})
    text = f"{where} {at_sir(low, 'and')}, {what} {ranking(pick(rows, sir_db=low), column, unit)}."
    for sir in high:
        text += f" {capitalised(at_sir(sir))}, it {ranking(pick(rows, sir_db=sir), column, unit)}."
    yield text
