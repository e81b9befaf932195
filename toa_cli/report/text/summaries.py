"""What a run shows, in a few sentences computed from its tables."""

from collections.abc import Callable, Iterator

import pandas as pd

from toa_cli.experiments.blind import blind_references
from toa_cli.report import published
from toa_cli.report.claims.paper import detection_claims
from toa_cli.report.claims.verdict_tables import gap_to_paper
from toa_cli.report.claims.verdicts import AGREES
from toa_cli.report.plots.series import at_sir, decibels, series_label
from toa_cli.report.run_view import Run, pick
from toa_cli.report.text.display import listed, number, span
from toa_cli.report.text.joint_gain import joint_sentences

_MOST_LISTED = 8


def summary(run: Run) -> str:
    """One paragraph."""
    return " ".join(_SUMMARIES[run.manifest.plot](run))


def _name(row: pd.Series, table: pd.DataFrame) -> str:
    """The method, with its rank if it has several."""
    ranked = table[table.method == row.method]["rank"].nunique() > 1
    return series_label(row, ()) + (f" at I = {row['rank']}" if ranked else "")


def _ranking(rows: pd.DataFrame, column: str) -> str:
    ranked = [
        f"{number(row[column], 2)} for {_name(row, rows)}"
        for _, row in rows.sort_values(column, kind="stable").iterrows()
    ]
    return listed(ranked[:_MOST_LISTED] + ["more for the rest"] * (len(ranked) > _MOST_LISTED))


def _headline(run: Run) -> tuple[pd.DataFrame, str]:
    """The rows of the first condition at the highest SNR, and those in words."""
    name, table = next(run.by_condition())
    snr = table.snr_db.max()
    where = f'In "{name}" at' if "condition" in table else "At"
    return pick(table, snr_db=snr), f"{where} SNR {decibels(snr)}"


def _extremes(run: Run, column: str, what: str) -> Iterator[str]:
    """The methods in order, under the strongest interferer and under the weakest."""
    table, where = _headline(run)
    low, *high = sorted({table.sir_db.min(), table.sir_db.max()})
    yield f"{where} {at_sir(low, 'and')}, {what} is {_ranking(pick(table, sir_db=low), column)}."
    for sir in high:
        start = at_sir(sir)
        yield f"{start[0].upper()}{start[1:]} it is {_ranking(pick(table, sir_db=sir), column)}."


def _detection(run: Run) -> Iterator[str]:
    yield from _extremes(run, "auc", "the area under the ROC")
    table, _ = _headline(run)
    theirs = _published_auc(pick(table, sir_db=table.sir_db.max()))
    if run.manifest.published and theirs.notna().any():
        yield f"There the paper has {span(theirs)}, on its own channels."


def _detection_sweep(run: Run) -> Iterator[str]:
    tables = dict(run.by_condition())
    yield "This is a sensitivity study: what it says of the authors' channels is our inference."
    verdicts = {n: [c.verdict for c in detection_claims(run, rows)] for n, rows in tables.items()}
    agreeing = pd.Series({name: found.count(AGREES) for name, found in verdicts.items()})
    yield (
        f"Depending on the condition, {span(agreeing, 1)} of the "
        f"{max(map(len, verdicts.values()))} claims about Fig. 2 agree."
    )
    gaps = pd.Series({name: gap_to_paper(rows) for name, rows in tables.items()}).dropna()
    if run.manifest.published and len(gaps):
        rows = tables[str(gaps.idxmin())]
        rows = rows.assign(theirs=_published_auc(rows)).dropna(subset="theirs")
        floor = pick(rows, sir_db=rows.sir_db.max())
        yield (
            f'"{gaps.idxmin()}" comes closest to the published curves, typically within a factor '
            f"of {number(gaps.min(), 2)}: {at_sir(rows.sir_db.max())} its areas are "
            f"{span(floor.auc)}, and the paper's {span(floor.theirs)}."
        )


def _published_auc(rows: pd.DataFrame) -> pd.Series:
    theirs = [published.auc(r.method, r.rank, r.snr_db, r.sir_db) for r in rows.itertuples()]
    return pd.Series(theirs, rows.index, dtype=float)


def _blind(run: Run) -> Iterator[str]:
    table = run.main
    middle, *oracles = blind_references(run.tables.get("orders"))
    beaten = table[table["median"] >= middle.median]
    names = listed(list(dict.fromkeys(series_label(row, ()) for _, row in beaten.iterrows())))
    text = f"Always answering the middle scores {number(middle.median, 2)} samples"
    if (scale := table.median_cm / table["median"]).round(2).nunique() == 1:
        text += f" ({number(middle.median * scale.median(), 2)} cm)"
    if len(beaten):
        text += (
            f", no worse than {names} at {'its' if beaten.method.nunique() == 1 else 'their'} worst"
        )
    for blind in oracles:
        text += f"; the {blind.name} scores {number(blind.median, 2)}"
    if oracles:
        text += (
            f", against up to {number(table['median'][table.oracle == 1].max(), 2)} for the oracle"
        )
    yield f"{text}."


def _accuracy(run: Run) -> Iterator[str]:
    errors = list(_extremes(run, "median", "the median error in samples"))
    joint = list(joint_sentences(run))
    if not joint:
        yield from (*errors, *_blind(run))
    elif "condition" in run.main:
        yield from (*joint, *_blind(run))
    else:
        yield from (errors[0], *joint)


def _ablation(run: Run) -> Iterator[str]:
    table, where = _headline(run)
    glrt = pick(next(run.by_condition())[1], method="glrt")
    if glrt.empty:
        yield from _accuracy(run)
        return
    top = pick(glrt, snr_db=glrt.snr_db.max(), rank=glrt["rank"].max())
    changes: list[str] = []
    for key, name, unit, fixed in (
        ("rank", "rank", "", "snr_db"),
        ("snr_db", "SNR", " dB", "rank"),
    ):
        low, high = glrt[key].min(), glrt[key].max()
        start = pick(glrt, **{key: low, fixed: glrt[fixed].max()})
        ratios = top["median"].to_numpy() / start["median"].to_numpy()
        if low < high:
            what = "it" if changes else "the GLRT's median error"
            changes.append(
                f"raising the {name} from {low:g} to {high:g}{unit} multiplies {what} by "
                f"{span(pd.Series(ratios))}"
            )
    if changes:
        yield f"Depending on the SIR, {', and '.join(changes)}."
    standings = []
    for _, rows in table[table.method != "glrt"].groupby("method", sort=False):
        tally = run.judge.lower([(top, rows)], "median")
        name = series_label(rows.iloc[0], ())
        ahead, behind = (
            {len(top): "all", 0: "none"}.get(count, f"{count} of them") for count in tally[:2]
        )
        standings.append(f"ahead of {name} at {ahead} and behind at {behind}")
    if standings:
        yield (
            f"{where} and I = {top['rank'].iloc[0]}, of the {len(top)} SIRs the GLRT is surely "
            f"{'; and '.join(standings)}."
        )
    yield from _blind(run)


def _resolvability(run: Run) -> Iterator[str]:
    table = run.main.dropna(subset="separation_samples")
    rows = pick(table, success_rate=0.9).itertuples()
    if found := [f"{number(r.separation_samples, 2)} at SNR {decibels(r.snr_db)}" for r in rows]:
        yield f"Nine trials in ten show two peaks at a separation, in samples, of {listed(found)}."
    else:
        yield "No separation shows two peaks in nine trials of ten."
    table = table[table.snr_db.isin(published.SEPARATIONS)]
    if not run.manifest.published or table.empty:
        return
    theirs = [published.SEPARATIONS[row.snr_db][row.success_rate] for row in table.itertuples()]
    gaps = 100 * (table.separation_symbols / theirs - 1)
    side = "lower than" if (gaps < 0).all() else "higher than" if (gaps > 0).all() else "away from"
    yield (
        f"Read as symbol periods, our {len(table)} values are {span(gaps.abs())} % {side} the "
        f"published ones; in samples, as the paper's heading has it, they are "
        f"{span(table.separation_samples / theirs)} times those."
    )
    if len(counts := table.dropna(subset="j_max").drop_duplicates("snr_db")):
        ours, printed = counts.j_max, counts.snr_db.map(published.J_MAX)
        yield f"J_max is {listed(list(map(str, ours)))}, against {listed(list(map(str, printed)))}."


def _runtime(run: Run) -> Iterator[str]:
    table, where = _headline(run)
    yield f"{where}, one estimate's mean runtime in ms is {_ranking(table, 'mean_ms')}."
    slowest = run.main.loc[run.main.max_ms.idxmax()]
    yield f"The slowest call took {number(slowest.max_ms, 2)} ms, by {_name(slowest, run.main)}."


def _chain(run: Run) -> Iterator[str]:
    table = run.main
    worst = table.loc[table.within_one_sample.idxmin()]
    yield (
        f"The chain detects {span(100 * table.detected, 3)} % of the bursts, and times "
        f"{span(100 * table.within_one_sample, 3)} % within one sample, fewest with "
        f"{_name(worst, table)} {at_sir(worst.sir_db)}."
    )
    yield from _extremes(run, "median", "the median error in samples")


def _scene(run: Run) -> Iterator[str]:
    counts = run.main.role.value_counts()
    yield (
        f"The scene has {counts.get('receiver', 0):,} receivers and "
        f"{counts.get('transmitter', 0):,} transmitters, with {run.manifest.about.get('links')}."
    )
    yield f"The active receiver has the most usable links: {counts.get('seen transmitter', 0):,}."


_SUMMARIES: dict[str, Callable[[Run], Iterator[str]]] = {
    "scene": _scene,
    "auc": _detection,
    "auc-conditions": _detection_sweep,
    "cdf": _accuracy,
    "ablation": _ablation,
    "comparison": _accuracy,
    "conditions": _accuracy,
    "resolvability": _resolvability,
    "runtime": _runtime,
    "chain": _chain,
}
