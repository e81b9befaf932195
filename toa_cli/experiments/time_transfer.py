"""Two-way time transfer: exchanges through the receiver, then the fit of `toa clock`."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.constants import speed_of_light

from toa_cli.clocks.exchanges import exchange_clock
from toa_cli.estimators.base import FineMethod
from toa_cli.experiments.base import ChannelExperiment, Tables, TrialGrid, summarise
from toa_cli.experiments.first_arrivals import FirstArrivals
from toa_cli.experiments.settings import Settings
from toa_cli.experiments.statistics import (
    gaussian_error_quantile,
    quantile_interval,
    sample_quantile,
)
from toa_cli.runs.job import Cell, Job, Values
from toa_cli.runs.runner import Trials
from toa_cli.simulation.two_way import (
    RECIPROCAL,
    Message,
    Protocol,
    TwoWaySource,
    TwoWayTrial,
)
from toa_cli.support.errors import InputError, require
from toa_cli.support.table_reader import ExactTimes
from toa_cli.support.typed import build

log = logging.getLogger(__name__)
REVISION = 2  # raise this whenever a change alters the trials
BOUND = "crb"


class Errors(NamedTuple):
    """Estimates less the truth; infinite if too few bursts were found to fit the clock."""

    offset_ps: float = np.inf
    drift_ppm: float = np.inf
    range_m: float = np.inf
    one_way_ps: float = np.inf  # of the first request's arrival, to compare with the offset


@dataclass(frozen=True)
class TimeTransferJob(Job):
    """The values are the fields of `Errors`. A bound's cell holds only `offset_ps`, which there
    is a standard deviation.
    """

    receivers: list[FirstArrivals]
    sources: list[TwoWaySource]
    bounds: bool

    def cells(self) -> list[Cell]:
        cells: list[Cell] = []
        for receiver, source in zip(self.receivers, self.sources, strict=True):
            names = [*receiver.sweep.condition.methods, *[BOUND] * self.bounds]
            for level in zip(*(receiver.sweep.cells(name, [{}]) for name in names), strict=True):
                cells += [
                    {**c, "channel": kind} for kind in source.protocol.channels for c in level
                ]
        return cells

    def trial(self, index: int) -> Values:
        rows: list[Errors] = []
        for receiver, source in zip(self.receivers, self.sources, strict=True):
            trial = source.draw(index)
            for snr in receiver.sweep.snr_db:
                for sir in receiver.sweep.sir_db:
                    rows += self._at_level(trial, receiver, snr, sir)
        return dict(zip(Errors._fields, np.transpose(rows), strict=True))

    def _at_level(
        self, trial: TwoWayTrial, receiver: FirstArrivals, snr_db: float, sir_db: float
    ) -> Iterator[Errors]:
        at_b = _measured_arrivals_s(trial.requests, receiver, snr_db, sir_db)
        for channel, replies in trial.replies.items():
            at_a = _measured_arrivals_s(replies, receiver, snr_db, sir_db)
            for t2, t4 in zip(at_b, at_a, strict=True):
                yield _clock_errors(trial, t2, replies, t4)
            if self.bounds:
                yield Errors(1e12 * offset_bound_s(trial, channel, snr_db, sir_db), *[np.nan] * 3)


def offset_bound_s(trial: TwoWayTrial, channel: str, snr_db: float, sir_db: float) -> float:
    """The Cramer-Rao bound on the offset at the first exchange, with drift and range unknown.

    Over a reciprocal channel only the shift between two copies of one response matters, so each
    message has the bound for a known response. Otherwise it has that of its first path.
    """

    def variance(message: Message) -> float:
        reception = message.reception
        if channel == RECIPROCAL:
            return reception.common_delay_bound(snr_db, sir_db) ** 2
        return reception.first_path_covariance(snr_db, sir_db)[0, 0]

    rate = trial.requests[0].reception.scenario.signal.sample_rate_hz
    out, back = (np.array(list(map(variance, m))) for m in (trial.requests, trial.replies[channel]))
    t1, t4 = np.array([m.sent_s for m in trial.requests]), _true_arrivals_s(trial.replies[channel])
    ones = np.ones_like(t1)
    # Each arrival's derivatives by the offset, the drift and the time of flight.
    jacobian = np.vstack([np.c_[ones, t1, ones], np.c_[-ones, -t4, ones]])
    fisher = jacobian.T @ (jacobian / np.r_[out, back][:, None])
    return float(np.sqrt(np.linalg.inv(fisher)[0, 0]) / rate)


def _true_arrivals_s(messages: list[Message]) -> np.ndarray:
    """When their first paths arrive, by the receiving clock."""
    rate = messages[0].reception.scenario.signal.sample_rate_hz
    return np.array([m.capture_start_s + m.reception.link.first / rate for m in messages])


def _measured_arrivals_s(
    messages: list[Message], receiver: FirstArrivals, snr_db: float, sir_db: float
) -> np.ndarray:
    """(methods, messages): the arrivals by the receiving clock; NaN where no burst is found."""
    rate = receiver.sweep.condition.scenario.signal.sample_rate_hz
    stamps = [
        [
            np.nan if arrival is None else message.capture_start_s + arrival.delay / rate
            for arrival in receiver(message.reception.capture(snr_db, sir_db), snr_db)
        ]
        for message in messages
    ]
    return np.transpose(stamps)


def _clock_errors(
    trial: TwoWayTrial, t2: np.ndarray, replies: list[Message], t4: np.ndarray
) -> Errors:
    t1, t3 = ([message.sent_s for message in sent] for sent in (trial.requests, replies))
    one_way_ps = 1e12 * np.nan_to_num(t2 - _true_arrivals_s(trial.requests), nan=np.inf)[0]
    stamps = np.array([t1, t2, t3, t4])[:, np.isfinite(t2 + t4)]
    if stamps.shape[1] < 2:
        return Errors(one_way_ps=one_way_ps)
    sent, received, answered, returned = (ExactTimes(np.trunc(t), t - np.trunc(t)) for t in stamps)
    try:
        clock = exchange_clock(sent, received, answered, returned)
    except InputError:  # too few of the exchanges agree
        return Errors(one_way_ps=one_way_ps)
    return Errors(
        1e12 * (clock.offset_s - (trial.offset_s + trial.drift * stamps[0, 0])),
        clock.drift_ppm - 1e6 * trial.drift,
        clock.range_m - speed_of_light * trial.flight_s,
        one_way_ps,
    )


class TimeTransfer(ChannelExperiment):
    tables = ("offsets", "bounds")
    stage = FineMethod

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        protocol = build(Protocol, settings.time_transfer, "time_transfer")
        self.depends_on(time_transfer=protocol, bounds=settings.bounds, two_way_revision=REVISION)
        receivers = [FirstArrivals.for_run(self, sweep) for sweep in self.sweeps]
        sources = [
            TwoWaySource(sweep.source, _supported_protocol(protocol, sweep))
            for sweep in self.sweeps
        ]
        for sweep in self.sweeps:
            self.check_samples(3 * protocol.exchanges, sweep.condition.scenario)
        self.use(TimeTransferJob(receivers, sources, settings.bounds))

    @staticmethod
    def tabulate(stages: dict[str, Trials]) -> Tables:
        cells, values = stages["main"]
        cells, is_bound = cells.drop(columns="rank"), cells.method == BOUND
        tables = {"offsets": summarise(Trials(cells[~is_bound], values), _summary)}
        if is_bound.any():
            tables["bounds"] = summarise(Trials(cells[is_bound], values), _bound_summary)
        return tables


def _supported_protocol(protocol: Protocol, sweep: TrialGrid) -> Protocol:
    """Sampled responses have no separate echoes, whose phases could be drawn again."""
    if sweep.source.channels.true_delay_s is None or protocol.channels == (RECIPROCAL,):
        return protocol
    reason = "This channel set holds sampled responses, so its links can only be reciprocal."
    require(RECIPROCAL in protocol.channels, reason)
    log.warning(reason)
    return replace(protocol, channels=(RECIPROCAL,))


def _summary(
    offset_ps: np.ndarray, drift_ppm: np.ndarray, range_m: np.ndarray, one_way_ps: np.ndarray
) -> dict[str, float]:
    size = np.abs(offset_ps)
    low, high = quantile_interval(size, 0.5)
    return {
        "median_ps": sample_quantile(size, 0.5),
        "ci_low": low,
        "ci_high": high,
        "p90_ps": sample_quantile(size, 0.9),
        "one_way_median_ps": sample_quantile(np.abs(one_way_ps), 0.5),
        "range_median_m": sample_quantile(np.abs(range_m), 0.5),
        "drift_median_ppm": sample_quantile(np.abs(drift_ppm), 0.5),
        "fitted": np.isfinite(size).mean(),
    }


def _bound_summary(offset_ps: np.ndarray, **_: np.ndarray) -> dict[str, float]:
    """What an unbiased estimator that met the bound in every trial would show."""
    if np.isnan(offset_ps).any():
        return dict.fromkeys(("median_ps", "p90_ps"), np.nan)
    return {
        "median_ps": gaussian_error_quantile(offset_ps, 0.5),
        "p90_ps": gaussian_error_quantile(offset_ps, 0.9),
    }
