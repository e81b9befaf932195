"""Positions from a table of measurements: learn the errors, then solve the epochs in batches."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from toa_cli.positioning import baselines
from toa_cli.positioning.learning import learn
from toa_cli.positioning.likelihood import ErrorModel
from toa_cli.positioning.links import Links, pack
from toa_cli.positioning.measurements import Anchors, Fixes, Measurements
from toa_cli.positioning.statuses import decide_statuses, too_few_reasons
from toa_cli.positioning.summaries import Summary, spare_direct_values, summarise
from toa_cli.support.errors import unknown

SOLVERS = ("mixture", "least_squares", "robust")
_EPOCHS_AT_ONCE = 256
_FEWEST_FOR_SCATTER = 8  # fixes
_WIDEST_SCATTER = 0.02  # of the network's size; more is taken for motion


def solve(
    measurements: Measurements,
    anchors: Anchors,
    bounds_m: np.ndarray | None = None,
    solver: str = "mixture",
) -> Fixes:
    """A fix for each epoch. `bounds_m` is (2, 3): the lowest and the highest corner.

    Pass all epochs of one system together, since the errors' sizes are learned from them.
    """
    if solver not in SOLVERS:
        raise unknown("solver", solver, SOLVERS)
    links = pack(measurements, anchors, None if bounds_m is None else np.asarray(bounds_m, float))
    return learn_and_solve(links, np.arange(len(links)), solver)[0]


def learn_and_solve(
    links: Links, in_time: np.ndarray, solver: str = "mixture"
) -> tuple[Fixes, ErrorModel | None]:
    """The fixes, and the central error model if the errors' size could be told.

    `in_time` lists the epochs by tag and time.
    """
    models = learn(links)
    fixes = _solve_links(links, models, solver)
    stated = (links.stated_variance, links.stated_angle_variance)
    if not (links.spare > 0).any() and not all(one.any() for one in stated if one is not None):
        error = _error_from_scatter(fixes, in_time) / links.unit_m
        if links.bearing is not None or not error < _WIDEST_SCATTER:
            fixes.radius_m[:] = np.nan
            return fixes, None
        models = [replace(models[0], range_error=error)]
        fixes = _solve_links(links, models, solver)
    return fixes, models[len(models) // 2]


def _solve_links(links: Links, models: list[ErrorModel], solver: str) -> Fixes:
    fixes, solvable = Fixes.unsolved(len(links), len(links.range)), links.spare >= 0
    fixes.reason[~solvable] = too_few_reasons(links.select(~solvable))
    few_direct = np.zeros(len(links), bool)
    for epochs, batch in batches(links, solvable):
        if solver == "mixture":
            summary = summarise(batch, models)
            few_direct[epochs] = spare_direct_values(batch, summary.indirect) <= 1
        else:
            summary = baselines.fit(batch, models[len(models) // 2], robust=solver == "robust")
        store(fixes, epochs, batch, summary)
        fixes.status[epochs], fixes.reason[epochs] = decide_statuses(batch, summary)
    for epochs, batch in batches(links, few_direct & fixes.blocked.any(axis=1)):
        store(fixes, epochs, batch, summary := summarise(batch, models, cluttered=True))
        fixes.status[epochs], fixes.reason[epochs] = decide_statuses(batch, summary)
    _follow_outside(fixes, replace(links, bounds=None), models)
    return fixes


def _follow_outside(fixes: Fixes, unbounded: Links, models: list[ErrorModel]) -> None:
    """Move a fix beyond the bounds if most links agree on it there. A few may do so by chance,
    or because one wall reflects them all.
    """
    confirmed = np.zeros(len(unbounded), bool)
    for epochs, batch in batches(unbounded, fixes.status == "outside"):
        indirect = summarise(batch, models).indirect
        most_agree = np.mean(indirect, axis=0, where=batch.present[:, 0]) < 0.5
        confirmed[epochs] = most_agree & (spare_direct_values(batch, indirect) > 0)
    for epochs, batch in batches(unbounded, confirmed):
        store(fixes, epochs, batch, summarise(batch, models))
    fixes.reason[confirmed] = "the links agree on this position, which is outside the bounds"


def _error_from_scatter(fixes: Fixes, in_time: np.ndarray) -> float:
    """A link's error in metres, from how far each fix lies from the middle of its neighbours.

    With no spare link, errors show in no other way. That distance has 1.5 times a fix's variance
    and a median of 0.83 times its RMS, so its median is about one horizontal error. The
    Student-t scale that fits Gaussian errors is 0.86 of their standard deviation.
    """
    solved = in_time[np.isfinite(fixes.position_m[in_time, 0])]
    if len(solved) < _FEWEST_FOR_SCATTER:
        return np.nan
    distance = np.hypot(*np.diff(fixes.position_m[solved, :2], 2, axis=0).T) / 2
    return 0.86 * float(np.median(distance / fixes.dilution[solved[1:-1]]))


def batches(links: Links, wanted: np.ndarray) -> Iterator[tuple[np.ndarray, Links]]:
    """The wanted epochs and their links, in batches with the same unknowns and like link counts."""
    kinds = 2 * links.is_unknown.sum(0) + np.isnan(links.height)
    counts = links.present.sum(axis=(0, 1))
    for kind in np.unique(kinds[wanted]):
        alike = np.flatnonzero(wanted & (kinds == kind))
        alike = alike[np.argsort(counts[alike], kind="stable")]
        for epochs in np.array_split(alike, -(-len(alike) // _EPOCHS_AT_ONCE)):
            yield epochs, links.select(epochs)


def store(fixes: Fixes, epochs: np.ndarray, links: Links, summary: Summary) -> None:
    """Write a batch's results into `fixes`, in metres and in the measurements' own order."""
    fixes.position_m[epochs] = (links.origin_m + links.unit_m * summary.place.astype(float)).T
    fixes.radius_m[epochs] = summary.radius * links.unit_m
    fixes.covariance_m2[epochs] = np.moveaxis(summary.covariance, -1, 0) * links.unit_m**2
    fixes.dilution[epochs] = summary.dilution
    present, at = links.present[:, 0], (epochs, links.slot[:, 0])
    fixes.blocked[at] = present & (summary.indirect > 0.5)
    checked = present & (links.spare > 0)  # otherwise any ranges would fit
    fixes.residual_m[at] = np.where(checked, summary.residual * links.unit_m, np.nan)
    fixes.azimuth_residual_deg[at] = np.where(checked, np.degrees(summary.azimuth_residual), np.nan)
