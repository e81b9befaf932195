"""The paper's claims, each once, judged from the tables of the figure that it is made about."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from toa_cli.report import published
from toa_cli.report.claims.verdicts import CANNOT_TELL, Tally, verdict
from toa_cli.report.plots.series import at_sir
from toa_cli.report.run_view import Run, pick
from toa_cli.report.text.display import number, span, with_interval

_LOW_SIR_DB = -10
_NEAR_PERFECT_AUC = 0.01
_UPDATE_MS = 10  # the paper's 100 Hz
_NOT_MEASURED = "not measured in this run"


class Claim(NamedTuple):
    """A claim, its verdict, and the numbers behind that."""

    claim: str
    verdict: str
    evidence: str
    tally: Tally | None = None

    @property
    def brief(self) -> str:
        """The verdict, with a count if it rests on only some of the claim's points."""
        lower, higher, points = self.tally or (0, 0, 0)
        if not 0 < (count := higher or lower) < points:
            return self.verdict
        return f"{self.verdict} ({'reversed' if higher else 'holds'} at {count} of {points})"


def paper_part(run: Run) -> str | None:
    """The figure or table whose claims this run judges: `fig2` and `fig2-inf` judge Fig. 2's."""
    part = run.manifest.experiment.partition("-")[0]
    fits = part in _CLAIMS and _CLAIMS[part][0] == run.manifest.kind
    return part if fits and "condition" not in run.main else None


def claims_of(run: Run) -> list[Claim]:
    """None, unless this is one of the paper's experiments."""
    part = paper_part(run)
    return list(_CLAIMS[part][1](run, run.main)) if part else []


def _cell(rows: pd.DataFrame, column: str) -> str:
    if rows.empty:
        return "-"
    return with_interval(rows[column].iloc[0], rows.ci_low.iloc[0], rows.ci_high.iloc[0])


def _tallied(text: str, tally: Tally, example: str = "") -> Claim:
    if not tally.points:
        return Claim(text, CANNOT_TELL, _NOT_MEASURED)
    parts = (str(tally) if tally.points > 1 else "", example)
    return Claim(text, tally.verdict, "; ".join(filter(None, parts)), tally)


def _example(sir: float, column: str, series: dict[str, pd.DataFrame]) -> str:
    rows = {name: pick(table, sir_db=sir) for name, table in series.items()}
    cells = [f"{_cell(row, column)} for {name}" for name, row in rows.items() if len(row)]
    return f"{at_sir(sir)}: {', '.join(cells)}" if cells else ""


def detection_claims(run: Run, table: pd.DataFrame) -> Iterator[Claim]:
    """Those of Fig. 2, on these rows of the run's main table."""
    table = pick(table, snr_db=30)
    tdnc = pick(table, method="tdnc")
    glrt = {f"I = {rank}": pick(table, method="glrt", rank=rank) for rank in (1, 2, 4)}
    alone, jammed = pick(tdnc, sir_db=math.inf), tdnc[tdnc.sir_db < math.inf]
    low = tdnc[tdnc.sir_db <= _LOW_SIR_DB]

    def beats(text: str, rows: pd.DataFrame, sir: float, shown: str) -> Claim:
        tally = run.judge.lower(((ours, rows) for ours in glrt.values()), "auc")
        return _tallied(text, tally, _example(sir, "auc", {shown: glrt[shown], "TDNC": tdnc}))

    yield beats("With an interferer the GLRT beats TDNC at every SIR and rank", jammed, 0, "I = 1")
    yield beats(f"It beats TDNC at SIR {_LOW_SIR_DB} dB and below", low, _LOW_SIR_DB, "I = 1")
    yield Claim(
        f"Multipath alone degrades TDNC (read as an AUC above {_NEAR_PERFECT_AUC})",
        verdict(
            (alone.ci_low > _NEAR_PERFECT_AUC).any(), (alone.ci_high < _NEAR_PERFECT_AUC).any()
        ),
        _example(math.inf, "auc", {"TDNC": tdnc}) or _NOT_MEASURED,
    )
    yield beats("With no interferer the GLRT beats TDNC", alone, math.inf, "I = 4")
    yield _falls("Detection improves with the rank", run, glrt, "auc", -20)


def _falls(text: str, run: Run, series: dict[str, pd.DataFrame], column: str, sir: float) -> Claim:
    """A trend, which the paper does not claim for every SIR."""
    steps = ((later, earlier) for earlier, later in pairwise(series.values()))
    tally = run.judge.lower(steps, column)
    claim = _tallied(f"{text} (read as: at some SIRs)", tally, _example(sir, column, series))
    return claim._replace(verdict=verdict(tally.lower > 0, tally.higher > 0))


def _fig3(run: Run, table: pd.DataFrame) -> Iterator[Claim]:
    table = pick(table, snr_db=30)
    methods = {
        "GLRT": pick(table, method="glrt", rank=16),
        "FDNC": pick(table, method="fdnc"),
        "JADE": pick(table, method="jade", oracle=1),
    }
    for better, worse, sirs, text in (
        ("GLRT", "FDNC", (-20, math.inf), "The GLRT beats FDNC, with and without an interferer"),
        ("JADE", "FDNC", (-20, math.inf), "JADE (oracle order) beats FDNC, with and without one"),
        ("GLRT", "JADE", (-20,), "The GLRT beats JADE (oracle order) at SIR -20 dB"),
    ):
        rows = methods[better][methods[better].sir_db.isin(sirs)]
        tally = run.judge.lower([(rows, methods[worse])], "median")
        shown = {name: methods[name] for name in (better, worse)}
        yield _tallied(text, tally, _example(sirs[-1], "median", shown))


def _fig4(run: Run, table: pd.DataFrame) -> Iterator[Claim]:
    glrt = pick(table, method="glrt")
    for name, series in (
        ("rank", {f"I = {r}": pick(glrt, snr_db=30, rank=r) for r in (4, 8, 16)}),
        ("SNR", {f"SNR {s} dB": pick(glrt, snr_db=s, rank=16) for s in (10, 20, 30)}),
    ):
        text = f"The GLRT's error falls with the {name}"
        yield _falls(text, run, series, "median", 0)
    orders = run.tables.get("orders", table[:0])
    orders = pick(orders, method="jade", snr_db=30, sir_db=math.inf).sort_values("median")
    best, worst = orders[:1], orders[-1:]
    shown = {f"order {rows['order'].iloc[0]}": rows for rows in (best, worst) if len(rows)}
    yield _tallied(
        "A wrong order harms JADE severely (read as doubling the median error)",
        run.judge.lower([(best, worst)], "median", times=2, chosen_from=math.comb(len(orders), 2)),
        _example(math.inf, "median", shown),
    )


def _table1(run: Run, table: pd.DataFrame) -> Iterator[Claim]:
    table = table.dropna(subset="separation_samples")
    by_snr = [pick(table, snr_db=snr) for snr in published.SEPARATIONS]
    steps = ((later, earlier) for earlier, later in pairwise(by_snr))
    yield _tallied(
        "Resolvability improves with the SNR",
        run.judge.lower(steps, "separation_samples", ["success_rate"]),
    )
    text = "It is 3 times finer than a symbol at 10 dB, and 10 times at 30 dB (as whole numbers)"
    rows = table[(table.success_rate == 0.9) & table.snr_db.isin(published.FOLDS)]
    symbol, theirs = (
        rows.separation_samples / rows.separation_symbols,
        rows.snr_db.map(published.FOLDS),
    )
    least, most = (symbol / rows.ci_high).round(), (symbol / rows.ci_low).round()
    yield Claim(
        text,
        verdict(
            ((least == theirs) & (most == theirs)).sum() == len(published.FOLDS),
            ((least > theirs) | (most < theirs)).any(),
        ),
        ", ".join(
            f"{number(1 / r.separation_symbols)} at {r.snr_db:g} dB" for r in rows.itertuples()
        )
        or _NOT_MEASURED,
    )


def _table2(run: Run, table: pd.DataFrame) -> Iterator[Claim]:
    """The paper's estimator is `glrt-literal`. Our faster `glrt` is no claim of theirs."""
    fdnc, literal, jade = (pick(table, method=name) for name in ("fdnc", "glrt-literal", "jade"))
    yield _tallied(
        "FDNC is the fastest",
        run.judge.lower([(fdnc, literal), (fdnc, jade)], "mean_ms", ["snr_db"]),
    )
    # A maximum has no interval, and one pause of the machine sets it. So all SNRs must concur.
    ours, theirs = literal.max_ms, jade.max_ms
    yield Claim(
        "The GLRT, as printed, has a lower maximum runtime than JADE",
        verdict(ours.max() < theirs.min(), ours.min() > theirs.max()),
        f"{span(ours)} ms against {span(theirs)} ms" if len(ours) and len(jade) else _NOT_MEASURED,
    )
    yield Claim(
        f"It suits updates at 100 Hz (read as a mean below {_UPDATE_MS} ms)",
        verdict(literal.ci_high.max() < _UPDATE_MS, literal.ci_low.min() > _UPDATE_MS),
        f"{span(literal.mean_ms)} ms" if len(literal) else _NOT_MEASURED,
    )


_CLAIMS: dict[str, tuple[str, Callable[[Run, pd.DataFrame], Iterator[Claim]]]] = {
    "fig2": ("detection", detection_claims),
    "fig3": ("accuracy", _fig3),
    "fig4": ("accuracy", _fig4),
    "table1": ("resolvability", _table1),
    "table2": ("runtime", _table2),
}
