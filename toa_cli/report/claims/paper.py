"""The paper's claims, each once, judged from the tables of the figure that it is made about."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from toa_cli.experiments.pairs import SHARED
from toa_cli.report import published
from toa_cli.report.claims.setup import paper_part, tests_claims_by_condition
from toa_cli.report.claims.verdicts import CANNOT_TELL, Sides, matched_rows, verdict
from toa_cli.report.run_view import RunView, pick
from toa_cli.report.text.words import MINUS, decibels, listed, number, span

_LOW_SIR_DB, _LOWEST_SIR_DB = -10, -20
_NEAR_PERFECT_AUC = 0.01
_UPDATE_MS = 10  # the paper's 100 Hz
_NOT_MEASURED = "not measured in this run"
TIMES = "\N{MULTIPLICATION SIGN}"


class Claim(NamedTuple):
    """A claim, its verdict, the size of the effect, and what in a channel decides it."""

    claim: str
    verdict: str
    evidence: str
    cause: str = ""

    @property
    def cell(self) -> str:
        """The verdict with its evidence, for a table."""
        return f"{self.verdict} ({self.evidence})"


def claims_of(run: RunView) -> list[Claim]:
    """None, unless this is one of the paper's experiments."""
    claims = _CLAIMS.get(paper_part(run) or "")
    return list(claims(run, run.main)) if claims else []


def claims_by_condition(run: RunView) -> dict[str, dict[str, list[Claim]]]:
    """Those of a study that repeats the figures, by condition and then by figure."""
    parts = ["fig2"] if run.manifest.kind == "detection" else ["fig3", "fig4"]
    conditions = run.by_condition() if tests_claims_by_condition(run) else ()
    return {name: {p: list(_CLAIMS[p](run, rows)) for p in parts} for name, rows in conditions}


def _lower(
    run: RunView, sides: Sides, column: str, on: Iterable[str] = SHARED, **test: int
) -> tuple[str, str]:
    """The verdict on "the first side is lower", and by how much, from its worst point to its best.

    Areas under the ROC reach 0, so they are subtracted. Everything else is divided.
    """
    sides = list(sides)
    if not (points := matched_rows(sides, on)):
        return CANNOT_TELL, _NOT_MEASURED
    first, second = (pd.DataFrame(list(rows))[column] for rows in zip(*points, strict=True))
    effect = _areas(second - first) if column == "auc" else span(second / first) + TIMES
    return run.comparison.lower(sides, column, on, **test).verdict, effect


def _areas(values: pd.Series) -> str:
    """From the least to the greatest, to the published digits."""
    ends = (
        f"{round(v, 4) + 0:.{1 + (abs(v) >= 0.01)}g}"
        for v in map(float, values.agg(["min", "max"]))
    )
    return " to ".join(dict.fromkeys(ends)).replace("-", MINUS)


def _steps(tables: Iterable[pd.DataFrame]) -> Sides:
    """For the claim that each table is below the one before."""
    return [(later, earlier) for earlier, later in pairwise(tables)]


def _fig2(run: RunView, table: pd.DataFrame) -> Iterator[Claim]:
    table = pick(table, snr_db=30)
    tdnc = pick(table, method="tdnc")
    glrt = [pick(table, method="glrt", rank=rank) for rank in (1, 2, 4)]
    alone = pick(tdnc, sir_db=math.inf)

    def beats(rows: pd.DataFrame) -> tuple[str, str]:
        return _lower(run, ((ours, rows) for ours in glrt), "auc")

    yield Claim(
        "The GLRT beats TDNC at every finite SIR",
        *beats(tdnc[tdnc.sir_db < math.inf]),
        "Once the interferer is weak, a clear first path leaves TDNC all but perfect, so the GLRT "
        "can lead only where some first paths are blocked.",
    )
    yield Claim(
        f"The GLRT beats TDNC at SIR {decibels(_LOW_SIR_DB)} and below",
        *beats(tdnc[tdnc.sir_db <= _LOW_SIR_DB]),
        "The GLRT removes the interferer's few directions, which pays as long as the interferer is "
        "strong enough to upset TDNC.",
    )
    yield Claim(
        f"Multipath alone gives TDNC an area above {_NEAR_PERFECT_AUC}",
        verdict(
            (alone.ci_low > _NEAR_PERFECT_AUC).any(), (alone.ci_high < _NEAR_PERFECT_AUC).any()
        ),
        _areas(alone.auc) if len(alone) else _NOT_MEASURED,
        "Echoes harm TDNC only on links whose first path is much weaker than they are.",
    )
    yield Claim(
        "The GLRT beats TDNC with no interferer",
        *beats(alone),
        "The GLRT gains by removing the echoes that hide a blocked first path, and has nothing to "
        "gain on clear links.",
    )
    yield Claim(
        "Detection improves with the rank",
        *_lower(run, _steps(glrt), "auc"),
        "A higher rank helps while an interferer or an echo is stronger than the first path, and "
        "otherwise every rank is nearly perfect.",
    )


def _fig3(run: RunView, table: pd.DataFrame) -> Iterator[Claim]:
    table = pick(table[table.sir_db.isin([_LOWEST_SIR_DB, math.inf])], snr_db=30)
    glrt, fdnc = pick(table, method="glrt", rank=16), pick(table, method="fdnc")
    jade = pick(table, method="jade", oracle=1)
    yield Claim(
        "The GLRT beats FDNC",
        *_lower(run, [(glrt, fdnc)], "median"),
        "The GLRT removes the interferer and those echoes that it can tell from the first path, so "
        "its lead is least where echoes are close.",
    )
    yield Claim(
        "JADE (oracle order) beats FDNC",
        *_lower(run, [(jade, fdnc)], "median"),
        "JADE separates echoes that correlation merges, and the oracle alone would beat FDNC under "
        "the interferer.",
    )
    yield Claim(
        f"The GLRT beats JADE (oracle order) at SIR {decibels(_LOWEST_SIR_DB)}",
        *_lower(run, [(pick(glrt, sir_db=_LOWEST_SIR_DB), jade)], "median"),
        "The oracle caps JADE's error in any channel, so the GLRT wins only where close echoes "
        "leave its own error below that cap.",
    )


def _fig4(run: RunView, table: pd.DataFrame) -> Iterator[Claim]:
    glrt = pick(table, method="glrt")
    yield Claim(
        "The GLRT's error falls with the rank",
        *_lower(run, _steps(pick(glrt, snr_db=30, rank=rank) for rank in (4, 8, 16)), "median"),
        "A higher rank removes more echoes, but not those so close that the GLRT takes them for "
        "part of the first path.",
    )
    yield Claim(
        "The GLRT's error falls with the SNR",
        *_lower(run, _steps(pick(glrt, snr_db=snr, rank=16) for snr in (10, 20, 30)), "median"),
        "Echoes within two samples of the first path bias the estimate by more than the noise "
        "scatters it, and then a higher SNR gains little.",
    )
    orders = run.tables.get("orders", table[:0])
    if "condition" in table:
        orders = orders[orders.condition.isin(table.condition)]
    orders = pick(orders, method="jade", snr_db=30, sir_db=math.inf).sort_values("median")
    chosen_from = math.comb(len(orders), 2)
    yield Claim(
        "A wrong order at least doubles JADE's error",
        *_lower(run, [(orders[:1], orders[-1:])], "median", times=2, chosen_from=chosen_from),
        "The order matters where the right one resolves the early echoes, which none does if a "
        "wall behind the array gives every path a close twin.",
    )


def _table1(run: RunView, table: pd.DataFrame) -> Iterator[Claim]:
    table = table.dropna(subset="separation_samples")
    steps = _steps(pick(table, snr_db=snr) for snr in published.SEPARATIONS)
    yield Claim(
        "Resolvability improves with the SNR",
        *_lower(run, steps, "separation_samples", ["success_rate"]),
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


def _table2(run: RunView, table: pd.DataFrame) -> Iterator[Claim]:
    """The paper's estimator is `glrt-literal`. Our faster `glrt` is no claim of theirs."""
    fdnc, literal, jade = (pick(table, method=name) for name in ("fdnc", "glrt-literal", "jade"))
    yield Claim(
        "FDNC is the fastest", *_lower(run, [(fdnc, literal), (fdnc, jade)], "mean_ms", ["snr_db"])
    )
    # A maximum has no interval, and one pause of the machine sets it. So the 99th percentile
    # stands in for it, and all SNRs must concur.
    ours, theirs = literal.p99_ms, jade.p99_ms
    yield Claim(
        "The GLRT as printed has a lower worst runtime than JADE (read as the 99th percentile)",
        verdict(ours.max() < theirs.min(), ours.min() > theirs.max()),
        f"{span(ours)} ms against {span(theirs)} ms" if len(ours) and len(jade) else _NOT_MEASURED,
    )
    yield Claim(
        f"The GLRT as printed suits updates at 100 Hz (read as a mean below {_UPDATE_MS} ms)",
        verdict(literal.ci_high.max() < _UPDATE_MS, literal.ci_low.min() > _UPDATE_MS),
        f"{span(literal.mean_ms)} ms" if len(literal) else _NOT_MEASURED,
    )


_CLAIMS: dict[str, Callable[[RunView, pd.DataFrame], Iterator[Claim]]] = {
    "fig2": _fig2,
    "fig3": _fig3,
    "fig4": _fig4,
    "table1": _table1,
    "table2": _table2,
}
