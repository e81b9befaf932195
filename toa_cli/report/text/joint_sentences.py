"""How `joint` compares with the other methods, and how honest the standard errors are, in words."""

from collections.abc import Iterator

import pandas as pd

from toa_cli.report.gains import CASE, best_rivals, coverage, gains
from toa_cli.report.run_view import Run
from toa_cli.report.text.words import (
    at_sir,
    decibels,
    literal,
    method_in_sentence,
    number,
    share,
    span,
)


def joint_sentences(run: Run) -> Iterator[str]:
    """Its wins and losses over all cases. Nothing if the run lacks it, or a rival."""
    # With no interferer, conditions that differ only in the interferer are one case.
    cases = gains(run.main).drop_duplicates(["snr_db", "sir_db", "median", "over_rival"])
    cases = cases.dropna(subset="over_rival")
    if cases.empty:
        return
    joint = _name(run, "joint")
    tally = run.comparison.lower([(cases, best_rivals(run.main))], "median", CASE)
    undecided = tally.points - tally.lower - tally.higher
    yield (
        f"Among the methods that use no oracle, {joint} has the lowest median error in "
        f"{share(tally.lower, tally.points, 'case')}"
        + (f", and is beaten in {tally.higher}" if tally.higher else "")
        + (f"; the difference is too small to tell in {undecided}." if undecided else ".")
    )
    if cases.over_glrt.notna().any():
        yield (
            f"In the typical case, {_name(run, 'glrt')} has "
            f"{number(cases.over_glrt.median(), 2)} times the median error of {joint}."
        )
    if len(cases) > 1:
        worst = cases.loc[cases.over_rival.idxmin()]
        yield (
            f"The case that favours {joint} least is {_case(worst)}, where its error is "
            f"{number(1 / worst.over_rival, 2)} times that of {_name(run, worst.rival)}."
        )


def coverage_sentences(run: Run) -> Iterator[str]:
    """For each method that states a standard error, how often that holds the truth."""
    stated = run.main[coverage(run.main).notna()]
    for place, (method, rows) in enumerate(stated.groupby("method", sort=False)):
        name, held = _name(run, str(method)), 100 * coverage(rows)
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


def _name(run: Run, method: str) -> str:
    return method_in_sentence({"method": method, "label": run.figure.label(method), "oracle": 0})


def _case(row: pd.Series) -> str:
    if "condition" in row:
        return f'"{literal(row.condition)}" {at_sir(row.sir_db)}'
    return f"SNR {decibels(row.snr_db)} {at_sir(row.sir_db, 'and')}"
