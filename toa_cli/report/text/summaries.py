"""What a run shows, in a few sentences computed from its tables."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from toa_cli.report import published
from toa_cli.report.claims.setup import is_blockage_study, paper_part
from toa_cli.report.claims.verdict_tables import gap_to_paper
from toa_cli.report.run_view import Run, by_condition, pick
from toa_cli.report.text.joint_sentences import coverage_sentences, joint_sentences
from toa_cli.report.text.positioning import positioning_summary
from toa_cli.report.text.time_transfer import time_transfer_summary
from toa_cli.report.text.words import (
    at_sir,
    capitalised,
    counted,
    decibels,
    detector_label,
    listed,
    literal,
    method_in_sentence,
    number,
    share,
    span,
)

_MOST_LISTED = 4  # of more series than this, a sentence names only the best and the worst


def findings(run: Run) -> list[str]:
    """Each is a sentence or a few, in which a name in backticks is code."""
    return list(_SUMMARIES[run.manifest.plot](run))


def _name(row: pd.Series, table: pd.DataFrame) -> str:
    """The method, with its rank if it has several."""
    ranked = table[table.method == row.method]["rank"].nunique() > 1
    return method_in_sentence(row) + (f" at I = {row['rank']}" if ranked else "")


def _values(rows: pd.DataFrame, column: str, unit: str = "") -> str:
    """A sentence's verb and the methods' values, from the lowest up."""
    ordered = [row for _, row in rows.sort_values(column, kind="stable").iterrows()]
    parts = [
        f"{number(row[column], 2)}{'' if place else unit} for {_name(row, rows)}"
        for place, row in enumerate(ordered)
    ]
    if len(parts) > _MOST_LISTED:
        return f"ranges from {parts[0]} to {parts[-1]}"
    return f"is {listed(parts)}"


def _first_case(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The rows of the first condition at the highest SNR, and those in words."""
    name, rows = next(by_condition(table))
    snr = rows.snr_db.max()
    where = f'In "{literal(name)}" at' if "condition" in rows else "At"
    return pick(rows, snr_db=snr), f"{where} SNR {decibels(snr)}"


def _at_extreme_sirs(table: pd.DataFrame, column: str, what: str, unit: str = "") -> Iterator[str]:
    """The methods' values under the strongest interferer, and under the weakest."""
    rows, where = _first_case(table)
    low, *high = sorted({rows.sir_db.min(), rows.sir_db.max()})
    text = f"{where} {at_sir(low, 'and')}, {what} {_values(pick(rows, sir_db=low), column, unit)}."
    for sir in high:
        text += f" {capitalised(at_sir(sir))}, it {_values(pick(rows, sir_db=sir), column, unit)}."
    yield text


def _detection(run: Run) -> Iterator[str]:
    yield from _at_extreme_sirs(run.shown(), "auc", "the area under the ROC")
    theirs = published.aucs(pick(run.main, sir_db=run.main.sir_db.max()))
    if run.manifest.published and paper_part(run) == run.manifest.experiment and theirs.any():
        yield f"There the paper has {span(theirs)}, on its own channels."


def _detection_conditions(run: Run) -> Iterator[str]:
    if not is_blockage_study(run):
        yield from _detection(run)
        return
    yield (
        "This study asks whether blocked links could explain the floor of the paper's Fig. 2. "
        "What it says of the authors' channels is our inference."
    )
    tables = dict(run.by_condition())
    gaps = pd.Series({name: gap_to_paper(rows) for name, rows in tables.items()}).dropna()
    if run.manifest.published and len(gaps):
        rows = tables[str(gaps.idxmin())]
        rows = rows.assign(theirs=published.aucs(rows)).dropna(subset="theirs")
        floor = pick(rows, sir_db=rows.sir_db.max())
        yield (
            f'The condition "{literal(gaps.idxmin())}" comes closest to the published curves. '
            f"{capitalised(at_sir(rows.sir_db.max()))}, its areas are {span(floor.auc)}, and the "
            f"paper's are {span(floor.theirs)}."
        )


def _accuracy(run: Run) -> Iterator[str]:
    about_joint = list(joint_sentences(run))
    if not about_joint or "condition" not in run.main:
        yield from _at_extreme_sirs(run.shown(), "median", "the median error", f" {run.unit}")
    yield from about_joint
    yield from coverage_sentences(run)


def _ablation(run: Run) -> Iterator[str]:
    table = next(by_condition(run.shown()))[1]
    glrt = pick(table, method="glrt")
    if glrt["rank"].nunique() < 2 and glrt.snr_db.nunique() < 2:
        yield from _accuracy(run)
        return
    name = method_in_sentence(glrt.iloc[0])
    top = pick(glrt, snr_db=glrt.snr_db.max(), rank=glrt["rank"].max())
    for key, words, unit, fixed in (
        ("rank", "rank", "", "snr_db"),
        ("snr_db", "SNR", " dB", "rank"),
    ):
        low, high = glrt[key].min(), glrt[key].max()
        if low < high:
            start = pick(glrt, **{key: low, fixed: glrt[fixed].max()})
            ratios = pd.Series(top["median"].to_numpy() / start["median"].to_numpy())
            yield (
                f"Raising the {words} from {low:g} to {high:g}{unit} {_change(ratios, name)}"
                f"{', depending on the SIR' if len(ratios) > 1 else ''}."
            )
    stored = run.main.loc[top.index]  # the paired test works in the stored unit
    rivals = table[(table.method != "glrt") & (table.snr_db == top.snr_db.max())]
    subject = f"At I = {top['rank'].iloc[0]} and SNR {decibels(top.snr_db.max())}, {name}"
    for _, rows in rivals.groupby("method", sort=False):
        tally = run.comparison.lower([(stored, run.main.loc[rows.index])], "median")
        beaten = f", and is beaten at {tally.higher}" if tally.higher else ""
        rival = method_in_sentence(rows.iloc[0])
        yield f"{subject} beats {rival} at {share(tally.lower, len(top), 'SIR')}{beaten}."
        subject = "It"


def _change(ratios: pd.Series, name: str) -> str:
    """What happens to a method's error, from the ratios of after to before."""
    least, most = (round(100 * (ratio - 1)) for ratio in (ratios.min(), ratios.max()))
    if least < 0 < most:
        return (
            f"lowers the median error of {name} by up to {-least} %, or raises it by up to {most} %"
        )
    sizes = " to ".join(map(str, sorted({abs(least), abs(most)})))
    return f"{'lowers' if most <= 0 else 'raises'} the median error of {name} by {sizes} %"


def _resolvability(run: Run) -> Iterator[str]:
    rows = pick(run.main.dropna(subset="separation_samples"), success_rate=0.9).itertuples()
    found = [f"{number(r.separation_samples, 2)} samples at SNR {decibels(r.snr_db)}" for r in rows]
    if found:
        yield f"Two paths give two peaks in 90 % of the trials at a separation of {listed(found)}."
    else:
        yield "No separation gives two peaks in 90 % of the trials."


def _runtime(run: Run) -> Iterator[str]:
    table = run.shown()
    rows, where = _first_case(table)
    yield f"{where}, the mean runtime of one estimate {_values(rows, 'mean_ms', ' ms')}."
    slowest = table.loc[table.max_ms.idxmax()]
    yield f"The slowest call, by {_name(slowest, table)}, took {number(slowest.max_ms, 2)} ms."


def _chain(run: Run) -> Iterator[str]:
    table, where = _first_case(run.shown())
    table = table.assign(name=table.apply(detector_label, axis=1))
    low, *high = sorted({table.sir_db.min(), table.sir_db.max()})
    for sir in (low, *high):
        shares = [
            f"{span(100 * rows.within_one_sample, 3)} % with {_detector(str(name))}"
            for name, rows in pick(table, sir_db=sir).groupby("name", sort=False)
        ]
        start = f"{where} {at_sir(sir, 'and')}, the share of bursts timed within one sample"
        yield f"{start if sir == low else capitalised(at_sir(sir)) + ', it'} is {listed(shares)}."
    first = pick(table, name=table.name.iloc[0], sir_db=low)
    if np.isfinite(first["median"]).all():
        detector = _detector(first.name.iloc[0])
        errors = _values(first, "median", f" {run.unit}")
        yield f"{capitalised(at_sir(low))}, the median error after {detector} {errors}."


def _detector(label: str) -> str:
    return "toa's receiver" if label == "whitened" else label.replace(", I", " at I")


def _scene(run: Run) -> Iterator[str]:
    counts = run.main.role.value_counts()
    yield (
        f"The scene has {counted(counts.get('receiver', 0), 'receiver')} and "
        f"{counted(counts.get('transmitter', 0), 'transmitter')}, with "
        f"{run.manifest.about.get('links')}."
    )
    yield f"The active receiver has the most usable links: {counts.get('seen transmitter', 0):,}."


_SUMMARIES: dict[str, Callable[[Run], Iterator[str]]] = {
    "scene": _scene,
    "auc": _detection,
    "auc-conditions": _detection_conditions,
    "cdf": _accuracy,
    "ablation": _ablation,
    "comparison": _accuracy,
    "conditions": _accuracy,
    "resolvability": _resolvability,
    "runtime": _runtime,
    "chain": _chain,
    "positioning": positioning_summary,
    "time_transfer": time_transfer_summary,
}
