"""A run's main table, with its numbers rounded and its columns named for a reader."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from toa_cli.report.kinds import view
from toa_cli.report.run_view import RunView
from toa_cli.report.text.rows import labelled_rows
from toa_cli.report.text.words import (
    series_label,
)

LONG_ROWS = 16  # beyond this, methods go side by side
_CASE_KEYS = ("condition", "snr_db", "sir_db", "detector", "coarse_rank", "method")


def display_table(run: RunView) -> tuple[pd.DataFrame, str]:
    """Text cells, and a line that says what they hold."""
    return view(run.manifest.kind).table(run)


def method_and_rank(row: Any) -> str:
    return series_label(row, ("rank",))


def side_by_side(
    table: pd.DataFrame,
    cell: Callable[[Any], str],
    shared: dict[str, Callable[[Any], str]] | None = None,
) -> pd.DataFrame:
    """One column a method, after the `shared` columns, which are the same for all methods."""
    keys = [key for key in _CASE_KEYS if key in table]
    ranks = ("rank",) if table.duplicated(keys).any() else ()
    long = labelled_rows(
        table, (shared or {}) | {"series": lambda row: series_label(row, ranks), "cell": cell}
    )
    labels = list(long.columns[:-2])
    rows = [
        dict(zip(labels, key, strict=True)) | dict(zip(group.series, group.cell, strict=True))
        for key, group in long.groupby(labels, sort=False)
    ]
    return pd.DataFrame(rows).fillna("-")
