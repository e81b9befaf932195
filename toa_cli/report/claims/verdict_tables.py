"""Verdicts side by side: for each channel set, and for each condition of the blockage study."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from toa_cli.report import published
from toa_cli.report.claims.paper import claims_of, detection_claims
from toa_cli.report.claims.setup import PARTS, paper_part
from toa_cli.report.claims.verdicts import AGREES, CANNOT_TELL, DISAGREES, ERROR_RATE, IN_PART
from toa_cli.report.run_view import Run
from toa_cli.report.text.document import Block, Heading, Paragraph, Table
from toa_cli.report.text.words import counted, listed, literal, number

CLAIMS_HEADING = "The paper's claims"
_RULE = (
    "A claim is tested at each of its points, such as each SIR and rank, by a bootstrap over the "
    'trials that the methods share. It "agrees" if it holds at every point, and holds "in part" '
    'if it holds at some and the others cannot be told. It "disagrees" if it is reversed at any '
    f"point. The chance of any wrong call within one claim is at most {100 * ERROR_RATE:g} %."
)
# verdict: what one claim does, and what several do
_VERBS = {
    AGREES: ("holds", "hold"),
    IN_PART: ("holds in part", "hold in part"),
    DISAGREES: ("does not hold", "do not hold"),
    CANNOT_TELL: ("cannot be told", "cannot be told"),
}
_ONE_COLUMN = "Verdict"


def claim_blocks(runs: list[Run]) -> Iterator[Block]:
    """One row a claim. The figures' claims have one column for each channel set."""
    tables = _claim_tables(runs)
    if not tables:
        return
    yield Heading(CLAIMS_HEADING)
    yield Paragraph(_RULE)
    yield from (Table(table.reset_index().fillna("-")) for table in tables.values())
    figures = [run for run in runs if claims_of(run) and _is_figure(run)]
    if unpaired := [literal(run.folder.name) for run in figures if "pairs" not in run.tables]:
        yield Paragraph(
            f"There is no pairs.csv in {listed(unpaired)}, so the methods are taken as independent "
            "there, which decides fewer points. Running the same command again adds it."
        )


def claim_totals(runs: list[Run]) -> Iterator[str]:
    """How many claims have each verdict: a few sentences on the figures, and on the tables."""
    for about, table in _claim_tables(runs).items():
        verdicts = table.replace(r" \(.*", "", regex=True)
        sentences = [f"We test {counted(len(table), 'claim')} about the paper's {about}."]
        for name, column in verdicts.items():
            found = Counter(column)
            counts = [
                f"{found[v]} {verbs[found[v] > 1]}" for v, verbs in _VERBS.items() if found[v]
            ]
            start = "Of these" if name == _ONE_COLUMN else f"On {literal(name)}"
            sentences.append(f"{start}, {listed(counts)}.")
        if differing := (verdicts.nunique(axis=1) > 1).sum():
            holds = verdicts.isin([AGREES, IN_PART]).any(axis=1)
            turned = (holds & (verdicts == DISAGREES).any(axis=1)).sum()
            sentences.append(
                f"Between these, the verdict differs for {counted(differing, 'claim')}, and is "
                f"reversed for {turned or 'none'}."
            )
        yield " ".join(sentences)


def _is_figure(run: Run) -> bool:
    return run.manifest.kind in ("detection", "accuracy")


def _claim_tables(runs: list[Run]) -> dict[str, pd.DataFrame]:
    """That on the "figures" and that on the "tables", as far as the runs cover them."""
    judged = [run for run in runs if paper_part(run) and run.manifest.kind != "scene"]
    groups = {
        "figures": [run for run in judged if _is_figure(run)],
        "tables": [run for run in judged if not _is_figure(run)],
    }
    return {about: _side_by_side(group) for about, group in groups.items() if group}


def _side_by_side(runs: list[Run]) -> pd.DataFrame:
    """A column is named after its channel set, or after its folder if two runs share a set."""
    names = [str(r.manifest.about.get("dataset")) if _is_figure(r) else _ONE_COLUMN for r in runs]
    places = Counter(zip(map(paper_part, runs), names, strict=True))
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for run, name in zip(runs, names, strict=True):
        part = str(paper_part(run))
        column = name if places[part, name] == 1 or run.folder.name == part else run.folder.name
        for claim in claims_of(run):
            rows.setdefault((PARTS[part][1], claim.claim), {})[column] = claim.cell
    index = pd.MultiIndex.from_tuples(list(rows), names=["In", "The paper's claim"])
    return pd.DataFrame(list(rows.values()), index=index)


def condition_verdicts(run: Run) -> pd.DataFrame:
    """For each condition, the verdicts on Fig. 2's claims and the distance from its curves."""
    rows = []
    for name, table in run.by_condition():
        row = {"Condition": name}
        if run.manifest.published:
            row["Typical factor from the published curves"] = number(gap_to_paper(table), 2)
        rows.append(row | {claim.claim: claim.cell for claim in detection_claims(run, table)})
    return pd.DataFrame(rows)


def gap_to_paper(table: pd.DataFrame) -> float:
    """The typical factor between our AUCs and the published ones: exp(mean |log ratio|)."""
    ratios = table.auc.clip(lower=published.LEAST_AUC) / published.aucs(table)
    return float(np.exp(np.log(ratios).abs().mean()))
