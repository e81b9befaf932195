"""`joint`'s gains and its coverage, in words."""

from collections.abc import Iterator

import pandas as pd

from toa_cli.report.gains import CASE, best_rivals, gains
from toa_cli.report.options import method_label
from toa_cli.report.plots.series import at_sir, decibels
from toa_cli.report.run_view import Run
from toa_cli.report.text.display import span


def joint_sentences(run: Run) -> Iterator[str]:
    """Its gains and its coverage, as ranges over all cases. Nothing if the run lacks it."""
    table = gains(run.main)
    # With no interferer, conditions that differ only in the interferer are one case.
    table = table.drop_duplicates(["snr_db", "sir_db", "median", "over_rival"])
    compared = table.dropna(subset="over_rival")
    if len(compared):
        tally = run.judge.lower([(compared, best_rivals(run.main))], "median", CASE)
        against = [f"{span(table.over_glrt)} over the GLRT"] * bool(table.over_glrt.notna().any())
        if set(compared.rival) != {"glrt"}:
            against.append(f"{span(compared.over_rival)} over the best rival without an oracle")
        worst = compared.loc[compared.over_rival.idxmin()]
        yield (
            f"Across {tally.points} distinct cases, Joint ML's gain (the other's median error over "
            f"its own) is {', and '.join(against)}, which it surely beats in {tally.lower} and "
            f"trails in {tally.higher}; it does worst against {method_label(worst.rival)} "
            f"{_where(worst)}."
        )
    stated = table.dropna(subset="within_2_std_errors")
    if len(stated):
        fallen = 100 * table.fallback / run.manifest.stages["main"]
        start = f"It falls back in {span(fallen)} % of the trials; otherwise the"
        yield (
            f"{start if fallen.any() else 'The'} truth lies within two of its standard errors in "
            f"{span(100 * stated.within_2_std_errors)} % of the trials, against an ideal 95 %, "
            f"and least often {_where(stated.loc[stated.within_2_std_errors.idxmin()])}."
        )


def _where(row: pd.Series) -> str:
    if "condition" in row:
        return f'in "{row.condition}" {at_sir(row.sir_db)}'
    return f"at SNR {decibels(row.snr_db)} {at_sir(row.sir_db, 'and')}"
