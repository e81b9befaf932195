"""Verdicts side by side: for each channel set, and for each condition of a study."""

from collections import ChainMap, Counter
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from toa_cli.model.impairments import Impairments
from toa_cli.report import published
from toa_cli.report.claims.paper import TIMES, Claim, claims_by_condition, claims_of
from toa_cli.report.claims.setup import PARTS, SET_STUDIES, paper_part
from toa_cli.report.claims.verdicts import AGREES, CANNOT_TELL, DISAGREES, ERROR_RATE, IN_PART
from toa_cli.report.run_view import RunView
from toa_cli.report.text.document import Block, Paragraph, TextTable, Title
from toa_cli.report.text.words import counted, listed, literal, number

_EFFECTS = (
    "Brackets give the size of the effect, from the claim's worst point to its best, where a point "
    "is one SIR and one rank, or one step in rank or SNR. For Fig. 2 it is the area under the "
    f"ROC, or its drop. For the others it is a ratio, and above 1{TIMES} it favours the claim."
)
RULE = (
    "Each point of a claim is tested by a bootstrap over the trials that the methods share. The "
    'claim "agrees" if it holds at every point, and "in part" if it holds at some and the others '
    'are too close to tell. It "disagrees" if it is reversed at any point, however slightly. The '
    f"chance of any wrong call within one cell is at most {100 * ERROR_RATE:g} %."
)
# verdict: what one claim does, and what several do
_VERBS = {
    AGREES: ("holds", "hold"),
    IN_PART: ("holds in part", "hold in part"),
    DISAGREES: ("does not hold", "do not hold"),
    CANNOT_TELL: ("cannot be told", "cannot be told"),
}
_BLOCKED = ", blocked"  # ends the name of a channel set that has blocked links added

Judged = tuple[str, str, list[Claim]]  # a column's name, a figure or table, and its claims


def claim_blocks(runs: list[RunView]) -> Iterator[Block]:
    """One row a claim. The figures' claims have one column for each channel set."""
    figures = [run for run in runs if run.manifest.kind in ("detection", "accuracy")]
    if judged := list(_by_set(figures)):
        table = _table(judged)
        yield from (_cells(table), Paragraph(" ".join(_totals(table))))
        yield Paragraph(" ".join([_EFFECTS, *_set_notes(figures)]))
        if unpaired := [literal(run.folder.name) for run in figures if "pairs" not in run.tables]:
            yield Paragraph(
                f"There is no pairs.csv in {listed(unpaired)}, so the methods are taken as "
                "independent there, which decides fewer points. Running it again adds the file."
            )
        yield Title("What in a channel decides each claim", 3)
        causes = table.apply(lambda row: row.dropna().iloc[0].cause, axis=1)
        yield TextTable(causes.rename("What decides it").reset_index())
    if judged := list(_by_set([run for run in runs if run not in figures])):
        yield from (Title("The claims that need no channel", 3), _cells(_table(judged)))


def condition_table(run: RunView) -> TextTable:
    """A study's verdicts, with the conditions as rows if they outnumber the claims."""
    table = _table(_by_condition(run)).map(lambda claim: claim.cell).droplevel(0)
    if run.manifest.published and run.manifest.kind == "detection":
        gaps = [number(gap_to_paper(rows), 2) for _, rows in run.by_condition()]
        table.loc["Typical factor from the published curves"] = gaps
    wide = table.shape[1] > table.shape[0]
    return TextTable((table.T.rename_axis("Condition") if wide else table).reset_index())


def set_name(run: RunView) -> str:
    """That of the run's channel set."""
    return str(run.manifest.about.get("dataset")).removesuffix(".h5")


def _by_condition(run: RunView) -> Iterator[Judged]:
    for name, parts in claims_by_condition(run).items():
        yield from ((name, part, claims) for part, claims in parts.items())


def _by_set(runs: list[RunView]) -> Iterator[Judged]:
    """A column is named after its channel set, or after its folder if that name is taken."""
    taken = set()
    for run in runs:
        judged: Iterable[Judged] = ()
        if run.manifest.experiment in SET_STUDIES:
            judged = _by_condition(run)
        elif claims := claims_of(run):
            name = set_name(run) if claims[0].cause else "Verdict"
            judged = [(name, str(paper_part(run)), claims)]
        for name, part, claims in judged:
            yield f"{name} ({run.folder.name})" if (name, part) in taken else name, part, claims
            taken.add((name, part))


def _table(judged: Iterable[Judged]) -> pd.DataFrame:
    """Of `Claim`s, in the paper's order. A set with blocked links stands beside the set itself."""
    rows: dict[tuple[str, str], dict[str, Claim]] = {}
    for name, part, claims in sorted(judged, key=lambda each: each[1]):
        for claim in claims:
            rows.setdefault((PARTS[part][1], claim.claim), {})[name] = claim
    index = pd.MultiIndex.from_tuples(list(rows), names=["In", "The paper's claim"])
    table = pd.DataFrame(list(rows.values()), index=index)
    sets = [name.removesuffix(_BLOCKED) for name in table]
    return table.iloc[:, np.argsort([sets.index(name) for name in sets], kind="stable")]


def _cells(table: pd.DataFrame) -> TextTable:
    return TextTable(
        table.map(lambda claim: claim.cell, na_action="ignore").fillna("-").reset_index()
    )


def _set_notes(runs: list[RunView]) -> Iterator[str]:
    """What the columns' names leave unsaid."""
    if "inf" in map(set_name, runs):
        yield 'The set "inf" is the standard indoor factory of 3GPP TR 38.901.'
    studies = [run for run in runs if run.manifest.experiment in SET_STUDIES]
    names = dict.fromkeys(name for run in studies for name, _ in run.by_condition())
    if names:
        counts = [f"{run.main.sir_db.nunique()} in `{run.manifest.experiment}`" for run in studies]
        yield f"The other halls and blocked links are judged at fewer SIRs: {listed(counts)}."
    for name in (name for name in names if name.endswith(_BLOCKED)):
        stated = ChainMap(*(run.manifest.identity for run in studies))
        share = stated.get(f"{name}.impairments.blocked_share", 0)
        loss = stated.get(f"{name}.impairments.blocked_loss_db", Impairments.blocked_loss_db)
        yield (
            f'In "{literal(name)}" the early paths of {100 * share:g} % of the links are {loss:g} '
            "dB down, a level that we chose with the floor of the paper's Fig. 2 in view."
        )


def _totals(table: pd.DataFrame) -> Iterator[str]:
    """The count of each verdict on the first set, and what the other sets change."""
    verdicts = table.map(lambda claim: claim.verdict, na_action="ignore")
    name, found = verdicts.columns[0], Counter(verdicts.iloc[:, 0].dropna())
    counts = [f"{found[v]} {verbs[found[v] > 1]}" for v, verbs in _VERBS.items() if found[v]]
    yield f"Of {counted(found.total(), 'claim')} on {literal(name)}, {listed(counts)}."
    if (blocked := name + _BLOCKED) in verdicts and found[DISAGREES]:
        mended = sum(verdicts[blocked][verdicts[name] == DISAGREES] == AGREES)
        which = "both" if mended == found[DISAGREES] == 2 else mended or "none"
        yield f"Of those that do not, {which} {_VERBS[AGREES][mended > 1]} once links are blocked."
    if (sets := verdicts.shape[1]) > 1:
        agrees = verdicts == AGREES
        always, ever = sum(agrees.all(axis=1)), sum(agrees.any(axis=1))
        yield (
            f"Across the {sets} columns, {always or 'none'} {_VERBS[AGREES][always > 1]} in all "
            f"and {ever or 'none'} in at least one."
        )


def gap_to_paper(table: pd.DataFrame) -> float:
    """The typical factor between our AUCs and the published ones: exp(mean |log ratio|)."""
    ratios = table.auc.clip(lower=published.LEAST_AUC) / published.aucs(table)
    return float(np.exp(np.log(ratios).abs().mean()))
