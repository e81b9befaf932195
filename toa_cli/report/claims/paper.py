"""The paper's claims, each once, judged from the tables of the figure that it is made about."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from toa_cli.report import published
from toa_cli.report.claims.setup import paper_part
from toa_cli.report.claims.verdicts import CANNOT_TELL, Tally, verdict
from toa_cli.report.run_view import Run, pick
from toa_cli.report.text.words import decibels, listed, number, span

_LOW_SIR_DB, _LOWEST_SIR_DB = -10, -20
_NEAR_PERFECT_AUC = 0.01
_UPDATE_MS = 10  # the paper's 100 Hz
_NOT_MEASURED = "not measured in this run"


class Claim(NamedTuple):
    """A claim, its verdict, and the count or the numbers behind that."""

    claim: str
    verdict: str
    evidence: str

    @property
    def cell(self) -> str:
        """The verdict with its evidence, for a table."""
        return f"{self.verdict} ({self.evidence})"


def claims_of(run: Run) -> list[Claim]:
    """None, unless this is one of the paper's experiments."""
    claims = _CLAIMS.get(paper_part(run) or "")
    return list(claims(run, run.main)) if claims else []


def _tallied(text: str, tally: Tally, values: str = "") -> Claim:
    """The evidence is the count of points, or if there is only one, its `values`."""
    if not tally.points:
        return Claim(text, CANNOT_TELL, _NOT_MEASURED)
    return Claim(text, tally.verdict, values if tally.points == 1 and values else str(tally))


def _falls(text: str, run: Run, steps: list[pd.DataFrame], column: str) -> Claim:
    """That each of the tables is below the one before, at every SIR."""
    sides = ((later, earlier) for earlier, later in pairwise(steps))
    return _tallied(text, run.comparison.lower(sides, column))


def detection_claims(run: Run, table: pd.DataFrame) -> Iterator[Claim]:
    """Those of Fig. 2, on these rows of the run's main table."""
    table = pick(table, snr_db=30)
    tdnc = pick(table, method="tdnc")
    glrt = [pick(table, method="glrt", rank=rank) for rank in (1, 2, 4)]
    alone, jammed = pick(tdnc, sir_db=math.inf), tdnc[tdnc.sir_db < math.inf]

    def beats(text: str, rows: pd.DataFrame) -> Claim:
        return _tallied(text, run.comparison.lower(((ours, rows) for ours in glrt), "auc"))

    yield beats("With an interferer, the GLRT beats TDNC at every SIR and rank", jammed)
    low = tdnc[tdnc.sir_db <= _LOW_SIR_DB]
    yield beats(f"The GLRT beats TDNC at SIR {decibels(_LOW_SIR_DB)} and below", low)
    yield Claim(
        f"Multipath alone degrades TDNC (read as an area above {_NEAR_PERFECT_AUC})",
        verdict(
            (alone.ci_low > _NEAR_PERFECT_AUC).any(), (alone.ci_high < _NEAR_PERFECT_AUC).any()
        ),
        f"the area is {span(alone.auc)}" if len(alone) else _NOT_MEASURED,
    )
    yield beats("With no interferer, the GLRT beats TDNC", alone)
    yield _falls("Detection improves with the rank", run, glrt, "auc")


def _fig3(run: Run, table: pd.DataFrame) -> Iterator[Claim]:
    table = pick(table, snr_db=30)
    glrt, fdnc = pick(table, method="glrt", rank=16), pick(table, method="fdnc")
    jade = pick(table, method="jade", oracle=1)
    both, jammed = (_LOWEST_SIR_DB, math.inf), (_LOWEST_SIR_DB,)
    for better, worse, sirs, text in (
        (glrt, fdnc, both, "The GLRT beats FDNC, with and without an interferer"),
        (jade, fdnc, both, "JADE (oracle order) beats FDNC, with and without an interferer"),
        (glrt, jade, jammed, f"The GLRT beats JADE (oracle order) at SIR {decibels(jammed[0])}"),
    ):
        better, worse = (rows[rows.sir_db.isin(sirs)] for rows in (better, worse))
        tally = run.comparison.lower([(better, worse)], "median")
        yield _tallied(text, tally, _medians(better, worse))


def _medians(first: pd.DataFrame, second: pd.DataFrame) -> str:
    return f"{span(first['median'])} against {span(second['median'])} samples"


def _fig4(run: Run, table: pd.DataFrame) -> Iterator[Claim]:
    glrt = pick(table, method="glrt")
    by_rank = [pick(glrt, snr_db=30, rank=rank) for rank in (4, 8, 16)]
    yield _falls("The GLRT's error falls with the rank", run, by_rank, "median")
    by_snr = [pick(glrt, snr_db=snr, rank=16) for snr in (10, 20, 30)]
    yield _falls("The GLRT's error falls with the SNR", run, by_snr, "median")
    orders = run.tables.get("orders", table[:0])
    orders = pick(orders, method="jade", snr_db=30, sir_db=math.inf).sort_values("median")
    best, worst = orders[:1], orders[-1:]
    yield _tallied(
        "A wrong order harms JADE severely (read as doubling the median error)",
        run.comparison.lower(
            [(best, worst)], "median", times=2, chosen_from=math.comb(len(orders), 2)
        ),
        _medians(worst, best),
    )


def _table1(run: Run, table: pd.DataFrame) -> Iterator[Claim]:
    table = table.dropna(subset="separation_samples")
    by_snr = [pick(table, snr_db=snr) for snr in published.SEPARATIONS]
    steps = ((later, earlier) for earlier, later in pairwise(by_snr))
    yield _tallied(
        "Resolvability improves with the SNR",
        run.comparison.lower(steps, "separation_samples", ["success_rate"]),
    )
    rows = table[(table.success_rate == 0.9) & table.snr_db.isin(published.FOLDS)]
    symbol = rows.separation_samples / rows.separation_symbols
    theirs = rows.snr_db.map(published.FOLDS)
    least, most = (symbol / rows.ci_high).round(), (symbol / rows.ci_low).round()
    folds = [number(1 / separation) for separation in rows.separation_symbols]
    yield Claim(
        "The resolution is 3 times finer than a symbol at SNR 10 dB, and 10 times at 30 dB",
        verdict(
            ((least == theirs) & (most == theirs)).sum() == len(published.FOLDS),
            ((least > theirs) | (most < theirs)).any(),
        ),
        f"{listed(folds)} times" if folds else _NOT_MEASURED,
    )


def _table2(run: Run, table: pd.DataFrame) -> Iterator[Claim]:
    """The paper's estimator is `glrt-literal`. Our faster `glrt` is no claim of theirs."""
    fdnc, literal, jade = (pick(table, method=name) for name in ("fdnc", "glrt-literal", "jade"))
    yield _tallied(
        "FDNC is the fastest",
        run.comparison.lower([(fdnc, literal), (fdnc, jade)], "mean_ms", ["snr_db"]),
    )
    # A maximum has no interval, and one pause of the machine sets it. So all SNRs must concur.
    ours, theirs = literal.max_ms, jade.max_ms
    yield Claim(
        "The GLRT as printed (glrt-literal) has a lower maximum runtime than JADE",
        verdict(ours.max() < theirs.min(), ours.min() > theirs.max()),
        f"{span(ours)} ms against {span(theirs)} ms" if len(ours) and len(jade) else _NOT_MEASURED,
    )
    yield Claim(
        f"The GLRT as printed suits updates at 100 Hz (read as a mean below {_UPDATE_MS} ms)",
        verdict(literal.ci_high.max() < _UPDATE_MS, literal.ci_low.min() > _UPDATE_MS),
        f"{span(literal.mean_ms)} ms" if len(literal) else _NOT_MEASURED,
    )


_CLAIMS: dict[str, Callable[[Run, pd.DataFrame], Iterator[Claim]]] = {
    "fig2": detection_claims,
    "fig3": _fig3,
    "fig4": _fig4,
    "table1": _table1,
    "table2": _table2,
}
