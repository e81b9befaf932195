"""From one burst at every array, through the receiver, to a position.

The stored trials are the arrivals. All of a method's trials then go to each solver in one table,
as a user's would, so that a solver can learn the size of the errors from them.
"""

import hashlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.constants import speed_of_light

from toa_cli.channels.network import Network
from toa_cli.estimators.base import FineMethod
from toa_cli.experiments import position_tables
from toa_cli.experiments.base import ChannelExperiment, Tables
from toa_cli.experiments.first_arrivals import FirstArrivals
from toa_cli.experiments.position_bound import DIRECTIONS, TIMES, BoundJob
from toa_cli.experiments.position_tables import SolvedTrials
from toa_cli.experiments.scene import box_table
from toa_cli.experiments.settings import Settings
from toa_cli.model.arrival import Arrival
from toa_cli.positioning.measurements import Anchors, Measurements
from toa_cli.positioning.solver import SOLVERS, solve
from toa_cli.runs.job import Cell, Job, Values
from toa_cli.runs.runner import Runner, Trials
from toa_cli.simulation.network import Installation, NetworkSource
from toa_cli.support.typed import build

log = logging.getLogger(__name__)
REVISION = 1  # raise this whenever a change alters the trials
_ARRIVAL_FIELDS = ("range_m", "std_error_m", "azimuth_deg", "elevation_deg", "ok")


@dataclass(frozen=True)
class ArrivalsJob(Job):
    """A cell is one method at one of the tag's arrays, which `slot` counts. `range_m` is the
    arrival time times the speed of light. Every value is NaN where no burst was found.
    """

    receivers: list[FirstArrivals]
    sources: list[NetworkSource]

    def cells(self) -> list[Cell]:
        return [
            {**cell, "slot": slot}
            for receiver, source in zip(self.receivers, self.sources, strict=True)
            for cell in receiver.sweep.method_cells()
            for slot in range(source.max_anchors)
        ]

    def trial(self, index: int) -> Values:
        parts = []
        for receiver, source in zip(self.receivers, self.sources, strict=True):
            sweep, sample_m = receiver.sweep, speed_of_light / source.sample_rate_hz
            levels = [(snr, sir) for snr in sweep.snr_db for sir in sweep.sir_db]
            shape = (
                len(sweep.condition.methods),
                len(levels),
                source.max_anchors,
                len(_ARRIVAL_FIELDS),
            )
            measured = np.full(shape, np.nan)
            for slot, reception in enumerate(
                source.receptions(index, source.survey(index)).values()
            ):
                for level, (snr, sir) in enumerate(levels):
                    for method, arrival in enumerate(receiver(reception.capture(snr, sir), snr)):
                        if arrival is not None:
                            measured[method, level, slot] = _arrival_values(arrival, sample_m)
            parts.append(measured.reshape(-1, len(_ARRIVAL_FIELDS)))
        return dict(zip(_ARRIVAL_FIELDS, np.concatenate(parts).T, strict=True))


def _arrival_values(arrival: Arrival, sample_m: float) -> np.ndarray:
    values = [arrival.delay, arrival.std_error, arrival.azimuth, arrival.elevation]
    units = [sample_m, sample_m, 180 / np.pi, 180 / np.pi, 1]
    return np.array([*values, arrival.status == "ok"], float) * units


class Positioning(ChannelExperiment):
    tables = ("positions", "cdf", "fixes", "bounds", "anchors", "boxes")
    stage = FineMethod

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        installation = build(Installation, settings.positioning, "positioning")
        self.sources = [NetworkSource(sweep.source, installation) for sweep in self.sweeps]
        sites = [_positions_checksum(source.network) for source in self.sources]
        self.depends_on(positioning=installation, sites=sites, network_revision=REVISION)
        receivers = [FirstArrivals.for_run(self, sweep) for sweep in self.sweeps]
        self.use(ArrivalsJob(receivers, self.sources))
        self.about |= {"network": _describe(self.sources[0])}
        log.info("%s.", self.about["network"])

    def run(self, runner: Runner) -> Tables:
        trials = self.settings.trials
        arrivals = runner.run("main", self.job, trials)
        tables = position_tables.solved_tables(self.solve(arrivals))
        if self.settings.bounds:
            bounds = runner.run("bounds", BoundJob(self.sweeps, self.sources), trials)
            tables = position_tables.with_bounds(tables, bounds)
        first = self.sources[0]
        tables["anchors"] = pd.DataFrame(first.network.anchors_m, columns=["x_m", "y_m", "z_m"])
        if scene := first.trials.channels.scene:
            tables["boxes"] = box_table(scene)
        return tables

    def solve(self, arrivals: Trials) -> Iterator[SolvedTrials]:
        """Every solver on every method's arrivals, without and with any directions."""
        start = 0
        for sweep, source in zip(self.sweeps, self.sources, strict=True):
            site = _SurveyedTrials.of(source, arrivals.size)
            for cell in sweep.method_cells():
                columns = slice(start, start + source.max_anchors)
                start = columns.stop
                measured = {name: values[:, columns] for name, values in arrivals.values.items()}
                kinds = [TIMES]
                if np.isfinite(measured["azimuth_deg"]).any() and site.knows_headings:
                    kinds.append(DIRECTIONS)
                for kind in kinds:
                    measurements = site.measurements(measured, kind == DIRECTIONS)
                    for solver in SOLVERS:
                        fixes = solve(measurements, site.anchors, site.bounds_m, solver)
                        labels = {**cell, "measurements": kind, "solver": solver}
                        yield SolvedTrials(labels, fixes, site.tags_m, site.clear_links)


@dataclass(frozen=True)
class _SurveyedTrials:
    """The trials of one condition, as the solvers are told of them; and the truth, to score."""

    anchors: Anchors  # as surveyed in each trial, one for each slot
    bounds_m: np.ndarray
    height_m: np.ndarray | None
    knows_headings: bool
    tags_m: np.ndarray
    clear_links: np.ndarray

    @classmethod
    def of(cls, source: NetworkSource, trials: int) -> "_SurveyedTrials":
        network, surveyed, tags = source.network, [], []
        for index in range(trials):
            place, survey = source.placement(index), source.survey(index)
            columns = np.c_[survey.position_m, survey.heading_deg, survey.tilt_deg]
            # Slots beyond the tag's arrays have no measurement, so any anchor will do there.
            surveyed.append(columns[np.resize(place.anchors, source.max_anchors)])
            tags.append(place.tag)
        table, tags_m = np.nan_to_num(surveyed), network.points_m[tags]
        return cls(
            Anchors(table[..., :3], heading_deg=table[..., 3], tilt_deg=table[..., 4]),
            network.bounds_m,
            tags_m[:, 2] if source.installation.known_height else None,
            bool(np.isfinite(network.heading_rad).all()),
            tags_m,
            network.clear[tags].sum(axis=1),
        )

    def measurements(self, measured: Values, directions: bool) -> Measurements:
        """Only arrivals with the status "ok" are used, as in `toa locate`."""
        names = _ARRIVAL_FIELDS[: 4 if directions else 2]
        kept: dict[str, Any] = {
            name: np.where(measured["ok"] == 1, measured[name], np.nan) for name in names
        }
        return Measurements(**kept, clock=0, height_m=self.height_m)


def _positions_checksum(network: Network) -> str:
    """A channel set's own checksum may leave out the positions, on which these trials depend."""
    parts = (network.anchors_m, network.points_m, network.link)
    return hashlib.sha256(b"".join(np.asarray(p, "<f8").tobytes() for p in parts)).hexdigest()[:16]


def _describe(source: NetworkSource) -> str:
    network, tags = source.network, source.tags
    blocked = 1 - network.clear[tags].sum() / network.hears[tags].sum()
    return (
        f"{len(tags):,} of {len(network.points_m):,} points have links to "
        f"{source.min_anchors} or more of the {len(network.anchors_m):,} arrays, "
        f"and {100 * blocked:.0f} % of those links are blocked"
    )
