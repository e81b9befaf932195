"""The tables of the positioning experiment. Errors are horizontal, and in metres."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from toa_cli.experiments.base import Tables
from toa_cli.experiments.statistics import (
    empirical_cdf,
    quantile_interval,
    rate_interval,
    sample_quantile,
)
from toa_cli.positioning.measurements import Fixes
from toa_cli.runs.job import Cell
from toa_cli.runs.runner import Trials

MAPPED_SOLVER = "mixture"  # that of `toa locate`; the others are baselines
_MAX_MAPPED_TRIALS = 5000  # trials of each method in fixes.csv
_CDF_POINTS = 200
_BOUND_DRAWS = 64  # errors drawn from each trial's bound


@dataclass(frozen=True)
class SolvedTrials:
    """One solver's answers to all trials of one method, and the truth."""

    labels: Cell
    fixes: Fixes
    tags_m: np.ndarray
    clear_links: np.ndarray

    @property
    def error_m(self) -> np.ndarray:
        """Infinite where there is no position."""
        distance = np.linalg.norm((self.fixes.position_m - self.tags_m)[:, :2], axis=1)
        return np.where(np.isnan(distance), np.inf, distance)


def solved_tables(all_solved: Iterable[SolvedTrials]) -> Tables:
    """The summary, the CDFs, and the single fixes of toa's own solver."""
    rows, curves, fixes = [], [], []
    for solved in all_solved:
        labels = _without_rank(solved.labels)
        rows.append(labels | _summary(solved))
        curves.append(
            _labelled(labels, empirical_cdf(solved.error_m, _CDF_POINTS, "error_m").round(5))
        )
        if labels["solver"] == MAPPED_SOLVER:
            fixes.append(_labelled(labels, _fixes(solved)))
    return {"positions": pd.DataFrame(rows), "cdf": pd.concat(curves), "fixes": pd.concat(fixes)}


def with_bounds(tables: Tables, bounds: Trials) -> Tables:
    """Add what an unbiased solver that met the bound in every trial would show.

    `median_peb_m` is the median of the position error bound itself, which is an RMS error.
    """
    rows, curves = [], [tables["cdf"]]
    for index, cell in enumerate(bounds.cells.to_dict("records")):
        minor, major = (bounds.values[name][:, index] for name in ("minor_m", "major_m"))
        used = (tables["positions"].measurements == cell["measurements"]).any()
        if not used or np.isnan(major).any():
            continue
        labels, errors = _without_rank(cell), _errors_at_bound(minor, major)
        rows.append(
            labels
            | {
                "median_m": sample_quantile(errors, 0.5),
                "p90_m": sample_quantile(errors, 0.9),
                "median_peb_m": sample_quantile(np.hypot(minor, major), 0.5),
                "bounded": np.isfinite(major).mean(),
                "trials": len(major),
            }
        )
        curve = empirical_cdf(errors, _CDF_POINTS, "error_m").round(5)
        curves.append(_labelled(labels | {"solver": "bound"}, curve))
    return tables | {"cdf": pd.concat(curves), "bounds": pd.DataFrame(rows)} if rows else tables


def _summary(solved: SolvedTrials) -> dict[str, float]:
    error, ok = solved.error_m, solved.fixes.status == "ok"
    placed = np.isfinite(error)
    inside = placed & (error <= solved.fixes.radius_m)
    (low, high), (p90_low, p90_high) = (quantile_interval(error, share) for share in (0.5, 0.9))
    coverage_low, coverage_high = (
        rate_interval(inside[ok].sum(), ok.sum()) if ok.any() else (np.nan, np.nan)
    )
    return {
        "median_m": sample_quantile(error, 0.5),
        "ci_low": low,
        "ci_high": high,
        "p90_m": sample_quantile(error, 0.9),
        "p90_low": p90_low,
        "p90_high": p90_high,
        "placed": placed.mean(),
        "ok": ok.mean(),
        "coverage": inside[ok].mean() if ok.any() else np.nan,
        "coverage_low": coverage_low,
        "coverage_high": coverage_high,
        "coverage_of_placed": inside[placed].mean() if placed.any() else np.nan,
        "trials": len(error),
    }


def _fixes(solved: SolvedTrials) -> pd.DataFrame:
    tags, found = solved.tags_m, solved.fixes.position_m
    table = {
        "trial": np.arange(len(tags)),
        "true_x_m": tags[:, 0],
        "true_y_m": tags[:, 1],
        "true_z_m": tags[:, 2],
        "clear_links": solved.clear_links,
        "x_m": found[:, 0],
        "y_m": found[:, 1],
        "error_m": solved.error_m,
        "radius_m": solved.fixes.radius_m,
        "status": solved.fixes.status,
    }
    return pd.DataFrame(table).head(_MAX_MAPPED_TRIALS).round(4)


def _errors_at_bound(minor_m: np.ndarray, major_m: np.ndarray) -> np.ndarray:
    """Gaussian errors with each trial's deviations, from a golden-ratio lattice of quantiles,
    which needs fewer points than random draws.
    """
    steps = np.arange(_BOUND_DRAWS)
    shares = np.array([(steps + 0.5) / _BOUND_DRAWS, (steps * (5**0.5 - 1) / 2 + 0.3) % 1])
    along, across = special.ndtri((1 + shares) / 2)
    return np.hypot(np.outer(major_m, along), np.outer(minor_m, across)).ravel()


def _without_rank(labels: dict) -> dict:
    return {name: value for name, value in labels.items() if name not in ("rank", "order")}


def _labelled(labels: dict, table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(labels, index=table.index).join(table)
