"""A run's main table, with its numbers rounded and its columns named for a reader."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from toa_cli.report import published
from toa_cli.report.gains import coverage, gains
from toa_cli.report.run_view import Run
from toa_cli.report.text.positioning import positioning_table
from toa_cli.report.text.rows import labelled_rows
from toa_cli.report.text.time_transfer import time_transfer_table
from toa_cli.report.text.words import (
    detector_label,
    number,
    series_label,
    with_interval,
)

_LONG_ROWS = 16  # beyond this, methods go side by side
_CASE_KEYS = ("condition", "snr_db", "sir_db", "detector", "coarse_rank", "method")
_GAIN_NOTE = (
    "The last five columns are about {}. A gain is the other method's median error divided by its "
    "own. Coverage is how often the truth lies within two of its standard errors, ideally 95 %."
)


def display_table(run: Run) -> tuple[pd.DataFrame, str]:
    """Text cells, and a line that says what they hold."""
    return _DISPLAYS[run.manifest.kind](run)


def _method(row: Any) -> str:
    return series_label(row, ("rank",))


def _side_by_side(
    table: pd.DataFrame,
    cell: Callable[[Any], str],
    shared: dict[str, Callable[[Any], str]] | None = None,
) -> pd.DataFrame:
    """One column a method, after the `shared` columns, which are the same for all methods."""
    keys = [key for key in _CASE_KEYS if key in table]
    ranks = ("rank",) if table.duplicated(keys).any() else ()
    long = labelled_rows(
        table, (shared or {}) | {"series": lambda row: series_label(row, ranks), "cell": cell}
    )
    labels = list(long.columns[:-2])
    rows = [
        dict(zip(labels, key, strict=True)) | dict(zip(group.series, group.cell, strict=True))
        for key, group in long.groupby(labels, sort=False)
    ]
    return pd.DataFrame(rows).fillna("-")


def _detection(run: Run) -> tuple[pd.DataFrame, str]:
    table = _side_by_side(run.shown(), lambda r: f"{r.auc:.4f} [{r.ci_low:.4f}, {r.ci_high:.4f}]")
    return table, "Area under the ROC with its 95 % interval; 0 is perfect."


def _accuracy(run: Run) -> tuple[pd.DataFrame, str]:
    shown = run.shown()
    if len(shown) > _LONG_ROWS:
        table = _side_by_side(shown, lambda r: f"{number(r['median'], 2)} / {number(r.p90, 2)}")
        note = f"Absolute error in {run.unit}: median / 90th percentile. errors.csv has intervals."
        if (found := gains(shown)).empty:
            return table, note
        table = table.merge(_gain_columns(run, found), how="left").fillna("-")
        return table, f"{note} {_GAIN_NOTE.format(run.figure.label('joint'))}"
    columns: dict[str, Callable[[Any], str]] = {
        "Method": _method,
        "Median": lambda r: with_interval(r["median"], r.ci_low, r.ci_high),
        "Median cm": lambda r: number(r.median_cm),
        "Mean": lambda r: number(r["mean"]),
        "90th pct": lambda r: number(r.p90),
        "No peak": lambda r: f"{r.no_peak:g}",
    }
    if run.unit == "cm":
        del columns["Median cm"]
    table = labelled_rows(shown.sort_values(["snr_db", "sir_db"], kind="stable"), columns)
    return table, f"Absolute error in {run.unit}, with the median's 95 % interval."


def _gain_columns(run: Run, found: pd.DataFrame) -> pd.DataFrame:
    label = run.figure.label
    columns: dict[str, Callable[[Any], str]] = {
        f"Gain over {label('glrt')}": lambda r: number(r.over_glrt, 2),
        "Best rival": lambda r: "-" if pd.isna(r.rival) else label(r.rival),
        "Gain over it": lambda r: number(r.over_rival, 2),
        "Coverage %": lambda r: number(100 * r.coverage, 2),
    }
    if "ok_share" in found:
        columns["Status ok %"] = lambda r: number(100 * r.ok_share, 2)
    else:
        columns["Fallbacks"] = lambda r: f"{r.fallback:g}"
    return labelled_rows(found.assign(coverage=coverage(found)), columns)


def _resolvability(run: Run) -> tuple[pd.DataFrame, str]:
    def symbols(row: Any) -> str:
        scale = row.separation_symbols / row.separation_samples
        return with_interval(row.separation_symbols, row.ci_low * scale, row.ci_high * scale)

    columns: dict[str, Callable[[Any], str]] = {
        "Success": lambda r: f"{100 * r.success_rate:g} %",
        "Samples": lambda r: (
            r.note if pd.notna(r.note) else with_interval(r.separation_samples, r.ci_low, r.ci_high)
        ),
        "Symbol periods": symbols,
        "J_max": lambda r: "-" if pd.isna(r.j_max) else f"{r.j_max:g}",
    }
    if run.manifest.published:
        columns["Published"] = lambda r: (
            f"{theirs[r.success_rate]:.2f}"
            if (theirs := published.SEPARATIONS.get(r.snr_db))
            else "-"
        )
        columns["Published J_max"] = lambda r: str(published.J_MAX.get(r.snr_db, "-"))
    note = "Separation at which the score shows two peaks, with its 95 % interval. "
    search = max(run.tables.get("success", pd.DataFrame()).get("search_samples", [2]))
    note += f"J_max is {search:.3g} over the 10 % separation in samples, rounded up."
    return labelled_rows(run.main, columns), note


def _runtime(run: Run) -> tuple[pd.DataFrame, str]:
    columns: dict[str, Callable[[Any], str]] = {
        "Method": _method,
        "Mean": lambda r: with_interval(r.mean_ms, r.ci_low, r.ci_high),
        "Max": lambda r: number(r.max_ms),
        "Min": lambda r: number(r.min_ms),
        "Std": lambda r: number(r.std_ms, 2),
    }
    note = f"Milliseconds for one call on one core of {run.manifest.about.get('cpu')}."
    if run.manifest.published:
        columns["Published mean / max"] = lambda r: " / ".join(
            map(str, published.RUNTIMES_MS.get(r.method, {}).get(r.snr_db, "-"))
        )
        note += " The published values are from a Ryzen 9 7900X."
    return labelled_rows(run.shown(), columns), note


def _chain(run: Run) -> tuple[pd.DataFrame, str]:
    table = run.shown()
    shared: dict[str, Callable[[Any], str]] = {
        "Detector": detector_label,
        "Detected %": lambda r: f"{100 * r.detected:.1f}",
    }
    note = "The detector whitened is toa's receiver. A miss counts as an infinite error."
    if "false_alarm_share" in table and table.false_alarm_share.notna().any():
        shared["Early %"] = lambda r: _percent(r.false_alarm_share)
        note += " An early detection is a false alarm, more than a sample before the burst."
    if len(table) > _LONG_ROWS:
        wide = _side_by_side(
            table, lambda r: f"{_percent(r.within_one_sample)} / {number(r['median'], 2)}", shared
        )
        return (
            wide,
            f"For each fine method: % within one sample / median error in {run.unit}. {note}",
        )
    columns: dict[str, Callable[[Any], str]] = {
        "Fine stage": _method,
        "Within a sample %": lambda r: (
            f"{100 * r.within_one_sample:.1f} [{100 * r.within_low:.1f}, {100 * r.within_high:.1f}]"
        ),
        "Median": lambda r: with_interval(r["median"], r.ci_low, r.ci_high),
        "90th pct": lambda r: number(r.p90),
        "Extra bursts": lambda r: f"{r.extra_bursts:g}",
    }
    note = f"Errors are in {run.unit}, and brackets hold 95 % intervals. {note}"
    return labelled_rows(table, shared | columns), note


def _percent(share: float) -> str:
    return "-" if pd.isna(share) else f"{100 * share:.1f}"


def _scene(run: Run) -> tuple[pd.DataFrame, str]:
    counts = run.main.groupby("role", sort=False).size()
    table = pd.DataFrame({"Points": counts.index, "Count": [f"{count:,}" for count in counts]})
    return table, f"{run.manifest.about.get('links')}."


_DISPLAYS = {
    "scene": _scene,
    "detection": _detection,
    "accuracy": _accuracy,
    "resolvability": _resolvability,
    "runtime": _runtime,
    "chain": _chain,
    "positioning": positioning_table,
    "time_transfer": time_transfer_table,
}
