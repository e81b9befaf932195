"""From a stream of samples to the arrival of every burst, block by block.

chunks -> condition -> Block -> detect -> Candidate -> fit -> Hypothesis -> decide -> Arrival
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from toa_cli.estimators.base import Estimate, FineMethod, Status
from toa_cli.estimators.paths import Paths
from toa_cli.fitting.search import MAX_PATHS
from toa_cli.kernels.threads import one_blas_thread
from toa_cli.model.array import AntennaArray
from toa_cli.model.arrival import Arrival
from toa_cli.receiver.block_search import BlockSearch
from toa_cli.receiver.condition.blocks import Conditioner, RawBlock
from toa_cli.receiver.condition.front_end import FrontEnd, is_real
from toa_cli.receiver.decision import Decision, Outcome, status_with
from toa_cli.receiver.detect.bank import Bank
from toa_cli.receiver.detect.candidates import Candidate
from toa_cli.receiver.detect.detector import Detector, check_false_alarm_rate
from toa_cli.receiver.fine_timing import Timer
from toa_cli.receiver.fit.fitter import Fitter
from toa_cli.support.errors import require
from toa_cli.support.machine import keep_freed_memory, usable_cpus

__all__ = [
    "DEFAULT_METHOD",
    "REVISION",
    "Burst",
    "Findings",
    "FineCurve",
    "Match",
    "Receiver",
    "Timer",
    "check_false_alarm_rate",
    "is_real",
]

# Raise this whenever a change alters what the receiver finds.
REVISION = 5
DEFAULT_METHOD = "paths"
_MAX_THREADS = 4


@dataclass(frozen=True)
class Match:
    """In the recording's own samples, and cycles a sample."""

    delay: float
    score: float
    waveform: int  # an index into the templates
    offset: float


@dataclass(frozen=True)
class Burst(Match):
    """`delay` is the fitted first path's."""

    arrivals: tuple[Arrival, ...]  # one for each timer


class FineCurve(NamedTuple):
    """A fine score around one burst, for a plot. Delays are in the recording's samples."""

    name: str
    delays: np.ndarray
    values: np.ndarray


@dataclass
class Findings:
    """What a block holds: its bursts, its near misses, and what a plot needs."""

    samples: int  # of the recording that it covers
    trace: np.ndarray  # rows of delays, scores and thresholds
    bursts: list[Burst] = field(default_factory=list)
    outside_search: list[Match] = field(default_factory=list)  # at other carrier offsets
    partial: Match | None = None  # the best match to only a part of the template
    fine_curve: FineCurve | None = None


class Receiver:
    """Finds the templates, all at the recording's rate, in samples from so many antennas.

    `offset` and `search` are in cycles a sample. `real` says that the samples are real. With
    `thorough`, every candidate and its rivals get a fit: the slow search, kept as a reference.
    """

    def __init__(
        self,
        templates: Sequence[np.ndarray],
        antennas: int,
        false_alarm_rate: float,
        offset: float = 0.0,
        search: float = 0.0,
        real: bool = False,
        thorough: bool = False,
    ) -> None:
        require(abs(offset) <= 0.5, "The carrier offset must be within half the sample rate.")
        require(0 <= search <= 0.5, "The carrier search must be from 0 to half the sample rate.")
        nonzero = np.flatnonzero(np.any([template != 0 for template in templates], axis=0))
        first, self._length = int(nonzero[0]), int(nonzero[-1] + 1 - nonzero[0])
        require(
            all(
                np.abs(t[first : first + self._length] - t[first]).max() > 1e-9 * abs(t[first])
                for t in templates
            ),
            "The template is constant, so it marks no instant.",
        )
        # Some trailing silence may be part of the waveform; much is padding.
        templates = [template[first : first + self._length * 7 // 4] for template in templates]
        self.front = front = FrontEnd.of(templates, offset, search, real)
        self.bank = Bank(list(map(front.template, templates)), search * front.factor, antennas)
        self._antennas = antennas
        self._shift = front.lead * front.factor - first
        self._conditioner = Conditioner(front, self.bank, antennas)
        self._detector = Detector(self.bank, antennas, false_alarm_rate, front.real)
        self._fitter = Fitter(self.bank, front.real, thorough)

    @property
    def decimation(self) -> int:
        """The recording's samples for each lag that is tested."""
        return self.front.factor

    def timer(self, method: FineMethod, array: AntennaArray, partitions: int) -> Timer:
        """A fine method for this receiver's bursts."""
        return Timer(method, self.bank, array, partitions)

    def check_length(self, length: int) -> None:
        """Refuse a recording that cannot hold a burst."""
        least = max(round(0.9 * self._length), 3 * self._antennas * self.decimation)
        require(
            length >= least,
            f"The capture has {length:,} samples an antenna, fewer than one window of "
            f"{least:,}. Record for longer, or check which axis is time.",
        )

    def scan(
        self,
        chunks: Iterable[np.ndarray],
        timers: Sequence[Timer] = (),
        block_samples: int | None = None,
        trace_every: int | None = None,
        live: bool = False,
    ) -> Iterator[Findings]:
        """The findings of each block, in memory that does not grow with the recording.

        The chunks are (antennas, n) arrays, and how they are cut changes nothing. `block_samples`
        caps a block's length. A `live` scan yields each block before it reads on; any other works
        on several blocks at once, with the same results. With `trace_every`, the trace has a
        point for so many samples, and the first burst gets a fine curve.
        """
        timers = timers or [self.timer(Paths(), AntennaArray(self._antennas, 1), 1)]
        every = max(trace_every // self.decimation, 1) if trace_every else None
        work = partial(self._findings, timers, every)
        threads = 1 if live else min(len(usable_cpus()), _MAX_THREADS)
        latest = -math.inf
        keep_freed_memory()
        with one_blas_thread():
            for found in _in_order(work, self._conditioner.cut(chunks, block_samples), threads):
                # Neighbouring blocks both report a burst on their border.
                near = self.bank.span * self.decimation / 2
                found.bursts = [burst for burst in found.bursts if burst.delay > latest + near]
                latest = found.bursts[-1].delay if found.bursts else latest
                yield found

    def _findings(self, timers: Sequence[Timer], every: int | None, source: RawBlock) -> Findings:
        if source.length is not None:
            self.check_length(source.length)
        bank, own, start = self.bank, source.own, source.extent.start
        paths = [timer.method.max_paths for timer in timers if isinstance(timer.method, Paths)]
        block, max_paths = self._conditioner.condition(source), max(paths, default=MAX_PATHS)
        search = BlockSearch(block, self._detector, self._fitter, self.decimation, max_paths)
        peaks, trace = search.first_scan(every)
        if every:
            trace = trace[:, (own.start <= start + trace[0]) & (start + trace[0] < own.stop)]
        trace[0] = self._delay(start + trace[0] - bank.window_start)
        covered = (own.start + bank.centre) * self.decimation
        end = (own.stop + bank.centre) * self.decimation if source.length is None else source.length
        found, decided = Findings(end - covered, trace), list(search.decisions(peaks))
        low = own.start - bank.span / 4 if covered else -math.inf
        high = own.stop + bank.span / 4 if source.length is None else math.inf
        for candidate, decision in sorted(decided, key=lambda pair: pair[1].hypothesis.delay):
            best = decision.hypothesis
            if not low <= start + best.delay + bank.window_start < high:
                continue
            match = self._match(start + best.delay, candidate, best.waveform, best.offset)
            if decision.outcome == Outcome.OUTSIDE_SEARCH:
                found.outside_search.append(match)
                continue
            if every and not found.bursts:
                name, delays, values = timers[0].score_curve(best)
                found.fine_curve = FineCurve(name, np.asarray(self._delay(start + delays)), values)
            arrivals = (self._arrival(timer(best), start, match, decision) for timer in timers)
            found.bursts.append(Burst(**vars(match), arrivals=tuple(arrivals)))
        if part := max(search.partial_matches, key=lambda candidate: candidate.score, default=None):
            found.partial = self._match(start + part.delay, part, part.waveform, part.offset)
        return found

    def _delay(self, working: float | np.ndarray) -> float | np.ndarray:
        """From working samples to the recording's own."""
        return working * self.decimation + self._shift

    def _match(self, delay: float, candidate: Candidate, waveform: int, offset: float) -> Match:
        total = self.front.offset + offset / self.decimation
        return Match(float(self._delay(delay)), candidate.score, waveform, float(total))

    def _arrival(self, timed: Estimate, start: int, match: Match, decision: Decision) -> Arrival:
        status, reason = status_with(decision, Status(timed.status))
        azimuth, elevation = (
            None if math.isnan(a) else a for a in (timed.azimuth, timed.elevation)
        )
        return Arrival(
            float(self._delay(start + timed.delay)),
            status,
            timed.std_error * self.decimation,
            azimuth,
            elevation,
            score=match.score,
            carrier_offset=match.offset if self.bank.search else None,
            reason=reason,
        )


def _in_order(
    work: Callable[[RawBlock], Findings], blocks: Iterator[RawBlock], threads: int
) -> Iterator[Findings]:
    """Each block's findings, with only a few under way at once. If reading fails, the blocks that
    were read before are still reported.
    """
    running: deque[Future[Findings]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        while True:
            try:
                block = next(blocks, None)
            except BaseException:
                yield from (future.result() for future in running)
                raise
            if block is None:
                break
            if threads == 1 or (block.length is not None and not running):
                yield work(block)
                continue
            running.append(pool.submit(work, block))
            while running and (len(running) > threads or running[0].done()):
                yield running.popleft().result()
        yield from (future.result() for future in running)
    finally:
        pool.shutdown(cancel_futures=True)
