"""Turning a table of results into rows of text."""

from collections.abc import Callable
from typing import Any

import pandas as pd


def labelled_rows(table: pd.DataFrame, columns: dict[str, Callable[[Any], str]]) -> pd.DataFrame:
    """The condition, SNR and SIR where the table has them, then each column's text for a row."""
    labels: dict[str, Callable[[Any], str]] = {}
    if "condition" in table:
        labels["Condition"] = lambda row: row.condition
    labels |= {
        title: lambda row, key=key: f"{row[key]:g}"
        for title, key in (("SNR dB", "snr_db"), ("SIR dB", "sir_db"))
        if key in table
    }
    every = labels | columns
    return pd.DataFrame([{k: f(row) for k, f in every.items()} for _, row in table.iterrows()])
