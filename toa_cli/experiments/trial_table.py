"""Stored trials as one long table."""

import numpy as np
import pandas as pd

from toa_cli.estimators.base import Status
from toa_cli.runs.runner import Trials

_FIRST = ("trial", "link", "condition", "method", "rank", "snr_db", "sir_db")
_ANSWER = ("true_delay", "delay", "error", "std_error", "status")
_CONSTANTS = ["sample_cm", "outage_samples"]


def trial_table(trials: Trials, first: int = 0) -> pd.DataFrame:
    """One row for each trial and cell. Trials are numbered from `first`."""
    cells = trials.cells.drop(columns=_CONSTANTS, errors="ignore")
    table = cells.loc[np.tile(cells.index, trials.size)].reset_index(drop=True)
    table["trial"] = np.repeat(first + np.arange(trials.size), len(cells))
    for name, values in trials.values.items():
        table[name] = values[:, cells.index].ravel()
    if "status" in table:
        table["status"] = table.status.map({status.value: status.word for status in Status})
    if "error" in table:
        for name in {"link", "true_delay"} - set(table):  # which early releases did not store
            table[name] = np.nan
        table["delay"] = table.true_delay + table.error
    leading = [name for name in (*_FIRST, *_ANSWER) if name in table]
    return table[[*leading, *table.columns.drop(leading)]]
