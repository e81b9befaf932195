"""Positions from measurements: check them, learn their errors, solve each epoch, and smooth."""

from dataclasses import replace

import numpy as np
import pandas as pd

from toa_cli.positioning import baselines, tracking
from toa_cli.positioning.consistency import check, check_offsets
from toa_cli.positioning.learning import learn
from toa_cli.positioning.likelihood import ErrorModel
from toa_cli.positioning.links import LinkTerms, pack
from toa_cli.positioning.measurements import Anchors, Fixes, Measurements
from toa_cli.positioning.persistence import persistence, unseen_shift
from toa_cli.positioning.posterior import EFFORT_IN_CLUTTER, FULL_EFFORT
from toa_cli.positioning.statuses import decide_statuses
from toa_cli.positioning.summaries import summarise
from toa_cli.support.errors import unknown

SOLVERS = ("mixture", "least_squares", "robust")
_FEWEST_FOR_SCATTER = 8  # fixes
_WIDEST_SCATTER = 0.02  # of the network's size; more is taken for motion
_TRIAL_ERROR = 1e-3  # likewise; so small that a fix's radius is in proportion to it


def solve(
    measurements: Measurements,
    anchors: Anchors,
    bounds_m: np.ndarray | None = None,
    solver: str = "mixture",
    labels: pd.DataFrame | None = None,
    track: bool = False,
) -> Fixes:
    """A fix for each epoch. `bounds_m` is (2, 3): the lowest and the highest corner.

    Pass all epochs of one system together, since the errors' sizes are learned from them.
    `labels` has each epoch's `epoch`, and perhaps its `tag` and `time_s`.
    """
    if solver not in SOLVERS:
        raise unknown("solver", solver, SOLVERS)
    links, mistake = check(pack(measurements, anchors, bounds_m))
    labels = pd.DataFrame({"epoch": range(len(links))}) if labels is None else labels
    models, error = learn(links), 0.0
    angles_stated = links.bearing is None or links.stated_angle_variance.any()
    if not (links.stated_variance.any() and angles_stated) and not (links.spare > 0).any():
        error = _error_from_scatter(links, models[0], labels)
        models = [replace(models[0], range_error=np.nan_to_num(error))]
    fixes, model = _solve_links(links, models, solver, track), models[len(models) // 2]
    if mistake := mistake or check_offsets(links, model):
        solved = fixes.status != "too_few"
        fixes.status[solved] = "inconsistent"
        fixes.reason[solved] = f"the measurements do not fit the anchors; probably {mistake}"
    if mistake or np.isnan(error):
        fixes.radius_m[:] = np.nan
        return fixes
    share = persistence(links, model, fixes)
    if track:
        tracking.track(fixes, links, model, share, labels)
    fixes.radius_m = np.hypot(fixes.radius_m, unseen_shift(links, model, share) * links.unit_m)
    return fixes


def _solve_links(links: LinkTerms, models: list[ErrorModel], solver: str, track: bool) -> Fixes:
    fixes, solvable = Fixes(len(links), len(links.range)), links.spare >= 0
    fixes.reason[~solvable] = [
        f"there are {needed} unknowns, and the usable rows give {needed + spare} measured values"
        for needed, spare in np.c_[links.is_unknown.sum(0), links.spare][~solvable]
    ]
    cluttered = np.zeros(len(links), bool)  # set by the first pass; a track needs no second
    for wanted, effort in ((solvable, FULL_EFFORT), (cluttered, EFFORT_IN_CLUTTER))[: 2 - track]:
        for epochs, batch in links.batches(wanted):
            if solver == "mixture":
                summary = summarise(batch, models, effort)
            else:
                summary = baselines.fit(batch, models[len(models) // 2], robust=solver == "robust")
            summary.store(fixes, epochs, batch)
            fixes.status[epochs], fixes.reason[epochs] = decide_statuses(batch, summary)
            cluttered[epochs] = (summary.direct_spare(batch) <= 1) & fixes.blocked[epochs].any(1)
    # A fix moves beyond the bounds if most links agree on it there. A few may do so by chance, or
    # because one wall reflects them all.
    unbounded, confirmed = replace(links, bounds=None), np.zeros(len(links), bool)
    for epochs, batch in unbounded.batches(fixes.status == "outside"):
        summary = summarise(batch, models)
        most_agree = np.mean(summary.indirect, axis=0, where=batch.present[:, 0]) < 0.5
        confirmed[epochs] = most_agree & (summary.direct_spare(batch) > 0)
    for epochs, batch in unbounded.batches(confirmed):
        summarise(batch, models).store(fixes, epochs, batch)
    fixes.reason[confirmed] = "the links agree on this position, which is outside the bounds"
    return fixes


def _error_from_scatter(links: LinkTerms, model: ErrorModel, labels: pd.DataFrame) -> float:
    """A link's error from the second differences of the fixes, or NaN if they cannot tell.

    With no spare link, errors show in no other way. Half a second difference has 1.5 times a fix's
    variance, which puts its median at about half of the 95 % radius.
    """
    trial = replace(model, range_error=_TRIAL_ERROR)
    fixes = _solve_links(replace(links, rounding=0.0), [trial], "mixture", False)
    solved = labels[np.isfinite(fixes.radius_m)].filter(["tag", "time_s", "epoch"])
    in_time = solved.sort_values(list(solved)).index
    if len(in_time) < _FEWEST_FOR_SCATTER or links.bearing is not None:
        return np.nan
    distance = np.hypot(*np.diff(fixes.position_m[in_time, :2], 2, axis=0).T) / 2
    error = 2 * _TRIAL_ERROR * float(np.median(distance / fixes.radius_m[in_time[1:-1]]))
    return error if error < _WIDEST_SCATTER else np.nan
