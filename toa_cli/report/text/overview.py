"""The summary that opens the report, and the notes that close it."""

from collections.abc import Iterator

import pandas as pd

from toa_cli.experiments.blind import blind_references
from toa_cli.report import published
from toa_cli.report.claims.setup import paper_part
from toa_cli.report.claims.verdict_tables import claim_totals
from toa_cli.report.run_view import Run, pick
from toa_cli.report.text.document import Block, Bullets, Heading, Paragraph
from toa_cli.report.text.words import at_sir, listed, literal, method_in_sentence, number, span

_SCOPE = (
    'These runs reproduce Barros and Studer, "Interference and Multipath Resilient ToA '
    'Estimation". The GLRT is their estimator, and I is its rank. TDNC and FDNC are normalised '
    "correlation in the time and in the frequency domain."
)
# What can be compared with the paper, by the kind of a run.
_ON_OTHER_CHANNELS = "The figures do not use the authors' channels, so only their trends compare."
_LIMITS = {
    "detection": _ON_OTHER_CHANNELS,
    "accuracy": _ON_OTHER_CHANNELS,
    "resolvability": "Table I needs no channels, and compares directly.",
    "runtime": "Table II is from another CPU and another implementation.",
}


def opening_blocks(runs: list[Run]) -> Iterator[Block]:
    """What these runs of the paper's experiments found, in a few lines."""
    kinds = {run.manifest.kind for run in runs}
    limits = dict.fromkeys(text for kind, text in _LIMITS.items() if kind in kinds)
    yield Heading("Summary")
    yield Paragraph(" ".join([_SCOPE, *limits]))
    by_part = {paper_part(run): run for run in reversed(runs)}
    findings = [
        text
        for part, finding in _FINDINGS.items()
        if part in by_part
        for text in finding(by_part[part])
    ]
    if items := [*findings, *claim_totals(runs)]:
        yield Bullets(items)


def _fig3_finding(run: Run) -> Iterator[str]:
    rows = pick(run.main, snr_db=run.main.snr_db.max(), sir_db=run.main.sir_db.min())
    glrt, fdnc = (pick(rows, method=name).median_cm for name in ("glrt", "fdnc"))
    if len(glrt) == len(fdnc) == 1:
        yield (
            f"On {literal(run.manifest.about.get('dataset'))} {at_sir(rows.sir_db.min())}, the "
            f"GLRT's median error is {span(glrt)} cm, where FDNC has {span(fdnc)} cm."
        )


def _table1_finding(run: Run) -> Iterator[str]:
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


_FINDINGS = {"fig3": _fig3_finding, "table1": _table1_finding}


def reading_blocks(runs: list[Run]) -> Iterator[Block]:
    """The terms and marks that the runs' pictures and sentences use, each explained once."""
    if all(run.manifest.kind == "scene" for run in runs):
        return
    notes = ["Bands, bars and brackets are 95 % intervals over the trials."]
    if any(run.manifest.kind == "detection" for run in runs):
        notes.append(
            "The area under the ROC is that under the miss rate against the false-alarm rate, so "
            "0 is perfect."
        )
    if any(run.manifest.kind == "accuracy" and "joint" in run.methods for run in runs):
        notes.append("A case is one SNR and SIR under one condition. Identical cases count once.")
    fine = [run for run in runs if run.manifest.kind == "accuracy"]
    if fine:
        notes += _blind_notes(fine)
    yield Heading("How to read the results")
    yield Bullets(notes)


def _blind_notes(runs: list[Run]) -> Iterator[str]:
    references = (blind_references(run.tables.get("orders")) for run in runs)
    middle, *by_chance = dict.fromkeys(blind for found in references for blind in found)
    on_page = [run for run in runs if paper_part(run)] or runs
    beaten = pd.concat(run.shown()[run.main["median"] >= middle.median] for run in on_page)
    names = listed(list(dict.fromkeys(method_in_sentence(row) for _, row in beaten.iterrows())))
    yield (
        "The fine stage searches two samples, and the truth lies in the middle one. A blind guess, "
        f"always the middle, therefore has a median error of {number(middle.median, 2)} samples. "
        "A method that does no better has learnt nothing from the signal"
        + (f", which happens in some cases to {names}." if names else ".")
    )
    if by_chance:
        errors = [f"the {b.name} has {number(b.median, 2)} samples" for b in by_chance]
        yield (
            '"Oracle order" means that the true delay picks the best of several model orders, '
            f"which no receiver can do. That gains from chance alone: {listed(errors)}."
        )
