"""Verdicts side by side: for each channel set, and for each condition of a sweep."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from toa_cli.report import published
from toa_cli.report.claims.paper import claims_of, detection_claims, paper_part
from toa_cli.report.claims.verdicts import AGREES, CANNOT_TELL, DISAGREES, ERROR_RATE
from toa_cli.report.run_view import Run
from toa_cli.report.text.display import listed, number
from toa_cli.report.text.document import Block

_PARTS = {
    "fig2": "Fig. 2",
    "fig3": "Fig. 3",
    "fig4": "Fig. 4",
    "table1": "Table I",
    "table2": "Table II",
}
_RULE = (
    "Methods share their trials, so each point of a claim is a paired bootstrap test. Holm's "
    f"correction holds the chance of any wrong call within a claim to {100 * ERROR_RATE:g} %. A "
    'claim "disagrees" if it is surely reversed at any point. Otherwise it "agrees" if it surely '
    "holds at every point, or at some if it says so. The numbers behind each verdict stand under "
    "its figure."
)


def claim_blocks(runs: list[Run]) -> Iterator[Block]:
    """One row a claim. The figures' claims have one column for each channel set."""
    judged = [run for run in runs if paper_part(run)]
    if not judged:
        return
    yield "h2", "The paper's claims"
    figures = [run for run in judged if run.manifest.kind in ("detection", "accuracy")]
    for group, by_set in ((figures, True), ([run for run in judged if run not in figures], False)):
        if group:
            table = _side_by_side(group, by_set)
            yield from (("p", _totals(table, by_set)), ("table", table.reset_index().fillna("-")))
    yield "p", _RULE
    if unpaired := [run.folder.name for run in figures if "pairs" not in run.tables]:
        yield (
            "p",
            f"There is no pairs.csv in {listed(unpaired)}, so the sides are taken as independent "
            "there, which decides fewer points. Running the same command again adds it.",
        )


def _side_by_side(runs: list[Run], by_set: bool) -> pd.DataFrame:
    names = [str(run.manifest.about.get("dataset")) if by_set else "Verdict" for run in runs]
    places = Counter(zip(map(paper_part, runs), names, strict=True))
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for run, name in zip(runs, names, strict=True):
        part = str(paper_part(run))
        column = name if places[part, name] == 1 or run.folder.name == part else run.folder.name
        for claim in claims_of(run):
            rows.setdefault((_PARTS[part], claim.claim), {})[column] = claim.brief
    index = pd.MultiIndex.from_tuples(list(rows), names=["In", "The paper's claim"])
    return pd.DataFrame(list(rows.values()), index=index)


def _totals(table: pd.DataFrame, by_set: bool) -> str:
    table = table.replace(r" \(.*", "", regex=True)

    def counts(name: str) -> str:
        found = Counter(table[name])
        where = f" on {name}" if by_set or table.shape[1] > 1 else ""
        words = {AGREES: "confirmed", DISAGREES: "contradicted", CANNOT_TELL: "undecided"}
        return listed([f"{found[key]} {word}" for key, word in words.items()]) + where

    about = "figures" if by_set else "tables"
    text = f"Of {len(table)} claims about the {about}, we count {'; '.join(map(counts, table))}."
    if by_set and table.shape[1] > 1:
        turned = (table == AGREES).any(axis=1) & (table == DISAGREES).any(axis=1)
        text += (
            f" The verdict depends on the column for {(table.nunique(axis=1) > 1).sum()}, and "
            f"turns into its opposite for {turned.sum()}."
        )
    return text


def condition_verdicts(run: Run) -> pd.DataFrame:
    """For each condition, the verdicts on Fig. 2's claims and the distance from its curves."""
    rows = []
    for name, table in run.by_condition():
        claims = {claim.claim: claim.brief for claim in detection_claims(run, table)}
        gap = {"Gap to the paper's curves": gap_to_paper(table)} if run.manifest.published else {}
        rows.append({"Condition": name} | {k: number(v, 2) for k, v in gap.items()} | claims)
    return pd.DataFrame(rows)


def gap_to_paper(table: pd.DataFrame) -> float:
    """The typical factor between our AUCs and the published ones: exp(mean |log ratio|)."""
    logs = [
        abs(np.log(max(row.auc, published.LEAST_AUC) / theirs))
        for row in table.itertuples()
        if (theirs := published.auc(row.method, row.rank, row.snr_db, row.sir_db))
    ]
    return float(np.exp(np.mean(logs))) if logs else np.nan
