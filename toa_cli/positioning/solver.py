"""Positions from a table of measurements: learn the errors, then solve the epochs in batches."""

from collections.abc import Iterator

import numpy as np

from toa_cli.positioning import baselines
from toa_cli.positioning.learning import learn
from toa_cli.positioning.likelihood import ErrorModel
from toa_cli.positioning.links import Links, pack
from toa_cli.positioning.measurements import Anchors, Fixes, Measurements
from toa_cli.positioning.posterior import Effort
from toa_cli.positioning.statuses import judge, too_few_reasons
from toa_cli.positioning.summaries import Summary, spare_direct_values, summarise
from toa_cli.support.errors import unknown

SOLVERS = ("mixture", "least_squares", "robust")
_EFFORT = Effort(rounds=1, centres=12, draws=16)
_EPOCHS_AT_ONCE = 256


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
    return solve_links(links, learn(links), solver)


def solve_links(links: Links, models: list[ErrorModel], solver: str = "mixture") -> Fixes:
    """The same for packed links and known error models."""
    slots, _, epochs = links.range.shape
    fixes = Fixes(
        position_m=np.full((epochs, 3), np.nan),
        radius_m=np.full(epochs, np.nan),
        status=np.full(epochs, "too_few", object),
        reason=np.full(epochs, "", object),
        blocked=np.zeros((epochs, slots), bool),
        residual_m=np.full((epochs, slots), np.nan),
        azimuth_residual_deg=np.full((epochs, slots), np.nan),
        covariance_m2=np.full((epochs, 3, 3), np.nan),
    )
    fixes.reason[links.spare < 0] = too_few_reasons(links.select(links.spare < 0))
    wanted = links.spare >= 0
    for second_look in (False, True):  # at the epochs with few direct links
        doubtful = np.zeros(epochs, bool)
        for chosen in batches(links, wanted):
            batch = links.select(chosen)
            if solver == "mixture":
                summary = summarise(batch, models, _EFFORT, cluttered=second_look)
                few_direct = spare_direct_values(batch, summary.indirect) <= 1
                doubtful[chosen] = few_direct & (summary.indirect > 0.5).any(
                    0, where=batch.present[:, 0]
                )
            else:
                summary = baselines.fit(batch, models[len(models) // 2], robust=solver == "robust")
            store(fixes, chosen, batch, summary)
            fixes.status[chosen], fixes.reason[chosen] = judge(batch, summary)
        wanted = doubtful
    if not (links.spare > 0).any() and not links.stated_variance.any():
        fixes.radius_m[:] = np.nan  # no error was stated, and none could be learned
    return fixes


def batches(links: Links, wanted: np.ndarray) -> Iterator[np.ndarray]:
    """The wanted epochs' indices, in batches that have the same unknowns and like link counts."""
    kinds = 2 * links.is_unknown.sum(0) + np.isnan(links.height)
    counts = links.present.sum(axis=(0, 1))
    for kind in np.unique(kinds[wanted]):
        alike = np.flatnonzero(wanted & (kinds == kind))
        alike = alike[np.argsort(counts[alike], kind="stable")]
        yield from np.array_split(alike, -(-len(alike) // _EPOCHS_AT_ONCE))


def store(fixes: Fixes, epochs: np.ndarray, links: Links, summary: Summary) -> None:
    """Write a batch's results into `fixes`, in metres and in the measurements' own order."""
    fixes.position_m[epochs] = (links.origin_m + links.unit_m * summary.place.astype(float)).T
    fixes.radius_m[epochs] = summary.radius * links.unit_m
    fixes.covariance_m2[epochs] = np.moveaxis(summary.covariance, -1, 0) * links.unit_m**2
    present, at = links.present[:, 0], (epochs, links.slot[:, 0])
    fixes.blocked[at] = present & (summary.indirect > 0.5)
    fixes.residual_m[at] = np.where(present, summary.residual * links.unit_m, np.nan)
    fixes.azimuth_residual_deg[at] = np.degrees(summary.azimuth_residual)
