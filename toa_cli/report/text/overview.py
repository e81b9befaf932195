"""The verdicts that open the report, and the notes that close it."""

from collections.abc import Iterator

from toa_cli.experiments.blind import blind_references
from toa_cli.report import published
from toa_cli.report.claims.paper import claims_of
from toa_cli.report.claims.setup import paper_part, tests_claims_by_condition
from toa_cli.report.claims.verdict_tables import RULE, claim_blocks
from toa_cli.report.run_view import RunView
from toa_cli.report.text.document import Block, Bullets, Paragraph, Title
from toa_cli.report.text.words import listed, number, span

_SCOPE = (
    'These runs reproduce Barros and Studer, "Interference and Multipath Resilient ToA '
    'Estimation". The GLRT is their estimator, and I is its rank. TDNC and FDNC are normalised '
    "correlation in the time and in the frequency domain. The figures do not use the authors' "
    "channels, so only their trends compare. Table I needs no channels, and compares directly. "
    "Table II is from another CPU and another implementation."
)


def opening_blocks(runs: list[RunView]) -> Iterator[Block]:
    """The verdicts of these runs of the paper's experiments, and what they can be held against."""
    claims = list(claim_blocks(runs))
    if claims:
        yield Title("The paper's claims")
    yield Paragraph(_SCOPE)
    yield from claims
    for run in [run for run in runs if paper_part(run) == "table1"][:1]:
        yield from map(Paragraph, _table1_finding(run))


def _table1_finding(run: RunView) -> Iterator[str]:
    table = run.main.dropna(subset="separation_samples")
    table = table[table.snr_db.isin(published.SEPARATIONS)]
    if not run.manifest.published or table.empty:
        return
    theirs = [published.SEPARATIONS[row.snr_db][row.success_rate] for row in table.itertuples()]
    gaps = 100 * (table.separation_symbols / theirs - 1)
    side = "below" if (gaps < 0).all() else "above" if (gaps > 0).all() else "away from"
    yield (
        f"Our values for Table I are {span(gaps.abs())} % {side} the published ones, if those are "
        "read as symbol periods. If they are read as samples, as the paper's heading has it, ours "
        f"are {span(table.separation_samples / theirs)} times as large."
    )


def reading_blocks(runs: list[RunView]) -> list[Block]:
    """The terms and marks that the runs' pictures and sentences use, each explained once."""
    notes = ["Bands, bars and brackets are 95 % intervals over the trials."]
    if any(claims_of(run) or tests_claims_by_condition(run) for run in runs):
        notes.append(RULE)
    if any(run.manifest.kind == "detection" for run in runs):
        notes.append(
            "The area under the ROC is that under the miss rate against the false-alarm rate, so "
            "0 is perfect."
        )
    if any(run.manifest.kind == "accuracy" and "joint" in run.methods for run in runs):
        notes.append("A case is one SNR and SIR under one condition. Identical cases count once.")
    if fine := [run for run in runs if run.manifest.kind == "accuracy"]:
        notes += _blind_notes(fine)
    return [Title("How to read the results"), Bullets(notes)]


def _blind_notes(runs: list[RunView]) -> Iterator[str]:
    references = (blind_references(run.tables.get("orders")) for run in runs)
    single, *by_chance = dict.fromkeys(blind for found in references for blind in found)
    yield (
        "The fine stage searches two samples. A blind guess, drawn at random from those two, has a "
        f"median error of {number(single.median, 2)} samples."
    )
    if by_chance:
        errors = [f"the {b.name} has {number(b.median, 2)} samples" for b in by_chance]
        yield (
            '"Oracle order" means that the true delay picks the best of several model orders, '
            f"which no receiver can do. That gains from chance alone: {listed(errors)}."
        )
