"""How the methods stand over many conditions, and how often their standard errors hold."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from toa_cli.report.run_view import RunView
from toa_cli.report.text.words import (
    at_sir,
    decibels,
    listed,
    literal,
    method_in_sentence,
    number,
    span,
)


def standings(run: RunView) -> str:
    """Each method's median error over the lowest in each case, at its best rank."""
    fair = run.main[run.main.oracle == 0]
    medians = fair.pivot_table("median", ["condition", "snr_db", "sir_db"], "method", "min")
    ratios = medians.div(medians.min(axis=1), axis=0)
    parts = [
        f"{number(typical, 2)} ({number(ratios[method].max(), 2)}) for {_name(run, method)}"
        for method, typical in np.exp(np.log(ratios).mean()).sort_values().items()
    ]
    return (
        f"In each of the {len(ratios)} cases, divide a method's median error by the least of those "
        "that use no oracle. The geometric mean, and in brackets the worst, is "
        f"{listed(parts)}."
    )


def coverage_sentences(run: RunView) -> Iterator[str]:
    """For each method that states a standard error, how often that holds the truth."""
    # Older tables give it over all the trials that state a standard error.
    coverage = "coverage_ok" if "coverage_ok" in run.main else "within_2_std_errors"
    stated = run.main[run.main[coverage].notna()]
    for place, (method, rows) in enumerate(stated.groupby("method", sort=False)):
        name, held = _name(run, str(method)), 100 * rows[coverage]
        trials = "its `ok` trials" if "ok_share" in rows else "the trials"
        text = f"Two standard errors of {name} hold the truth in {span(held)} % of {trials}"
        text += "." if place else ", where 95 % is ideal."
        if "condition" in rows and len(rows) > 1:
            text += f" They hold it least often in {_case(rows.loc[held.idxmin()])}."
        if "ok_share" in rows:
            text += f" It marks {span(100 * rows.ok_share)} % of the trials as `ok`."
        elif fallen := 100 * rows.fallback.max() / run.manifest.stages["main"]:
            text += f" It falls back on a simpler method in up to {number(fallen, 2)} % of them."
        yield text


def _name(run: RunView, method: str) -> str:
    return method_in_sentence({"method": method, "label": run.figure.label(method), "oracle": 0})


def _case(row: pd.Series) -> str:
    if "condition" in row:
        return f'"{literal(row.condition)}" {at_sir(row.sir_db)}'
    return f"SNR {decibels(row.snr_db)} {at_sir(row.sir_db, 'and')}"
