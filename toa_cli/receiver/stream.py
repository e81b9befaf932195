"""From a stream of samples to the arrival of every burst, block by block.

chunks -> condition -> Block -> detect -> peaks -> fit -> Fits -> posterior -> decide -> Arrival
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import fft

from toa_cli.estimators.base import Estimate, FineMethod, Status
from toa_cli.estimators.posterior import Posterior
from toa_cli.kernels.threads import one_blas_thread
from toa_cli.model.array import AntennaArray
from toa_cli.model.arrival import Arrival
from toa_cli.model.calibration import Calibration
from toa_cli.receiver.block_search import BlockSearch
from toa_cli.receiver.condition.blocks import Block, Conditioner, RawBlock
from toa_cli.receiver.condition.front_end import FrontEnd
from toa_cli.receiver.condition.noise import Noise
from toa_cli.receiver.decision import BurstEvidence, MatchKind, status
from toa_cli.receiver.detect.bank import Bank
from toa_cli.receiver.first_path import FirstPaths, Timed
from toa_cli.receiver.fit.channel import Fits
from toa_cli.receiver.summary import Match
from toa_cli.signals.algebra import power
from toa_cli.support.errors import require
from toa_cli.support.machine import keep_freed_memory, usable_cpus

# Raise this whenever a change alters what the receiver finds.
REVISION = 6
DEFAULT_METHOD = "posterior"
_MAX_THREADS = 4

# A posterior, or another method that times one of a posterior's bursts again.
Timer = Posterior | Callable[[Timed, int, Noise], Estimate]


def check_false_alarm_rate(rate: float) -> None:
    """Refuse a rate that no threshold can serve."""
    require(1e-30 <= rate <= 0.1, f"The false-alarm rate must be from 1e-30 to 0.1, not {rate}.")


@dataclass
class Findings:
    """What a block holds. Delays are in the recording's samples."""

    samples: int  # of the recording that it covers
    trace: np.ndarray  # rows of delays, scores and thresholds
    bursts: list[Match] = field(default_factory=list)
    outside_search: list[Match] = field(default_factory=list)  # at other carrier offsets
    partial: list[Match] = field(default_factory=list)  # to only a part of the template
    profile: np.ndarray | None = None  # for a plot: the first burst's delays and powers


class Receiver:
    """Finds the templates, all at the recording's rate, in samples from so many antennas.

    `offset` and `search` are in cycles a sample. `real` says that the samples are real. A
    `calibration` is undone on the samples, and on the delays.
    """

    def __init__(
        self,
        templates: Sequence[np.ndarray],
        antennas: int,
        false_alarm_rate: float,
        offset: float = 0.0,
        search: float = 0.0,
        real: bool = False,
        calibration: Calibration | None = None,
    ) -> None:
        check_false_alarm_rate(false_alarm_rate)
        require(abs(offset) <= 0.5, "The carrier offset must be within half the sample rate.")
        require(0 <= search <= 0.5, "The carrier search must be from 0 to half the sample rate.")
        self.offset, self.search, self.real, self._calibration = offset, search, real, calibration
        self._given = templates = [template / np.abs(template).max() for template in templates]
        # No mixer lies between a real template and real samples, unless the user says so.
        self.has_no_mixer = fixed = real and not (offset or search or np.imag(templates).any())
        if calibration:  # They reach the receiver through its equaliser.
            templates = [calibration.template(template, offset) + 0j for template in templates]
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
        self.bank = bank = Bank(
            list(map(front.template, templates)), search * front.factor, front.real
        )
        self._antennas, self._shift = antennas, float(front.lead * front.factor - first)
        self._shift -= calibration.delay if calibration else 0.0
        self._conditioner = Conditioner(front, bank, antennas)
        self._search = BlockSearch(bank, false_alarm_rate, fixed)
        carrier = front.centre * front.factor * (fixed and not front.real)
        self._first_paths = FirstPaths(
            bank, self._search.fitter, carrier, front.lead, bool(calibration)
        )

    @property
    def decimation(self) -> int:
        """The recording's samples for each lag that is tested."""
        return self.front.factor

    def changed(self, false_alarm_rate: float, search: float) -> "Receiver":
        """The same receiver, but for these two."""
        rest = self.offset, search, self.real, self._calibration
        return Receiver(self._given, self._antennas, false_alarm_rate, *rest)

    def timer(self, method: FineMethod, array: AntennaArray, partitions: int) -> Timer:
        """A fine method for this receiver's bursts."""
        if isinstance(method, Posterior):
            return method
        from toa_cli.receiver.fine_timing import FineTimer  # imports JAX

        return FineTimer(method, self.bank, array, partitions)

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
        timers: Sequence[Timer] = (Posterior(),),
        block_samples: int | None = None,
        trace_every: int | None = None,
        live: bool = False,
    ) -> Iterator[Findings]:
        """The findings of each block, in memory that does not grow with the recording.

        The chunks are (antennas, n) arrays, and how they are cut changes nothing. `block_samples`
        caps a block's length. A `live` scan yields each block before it reads on; any other works
        on several blocks at once, with the same results. With `trace_every`, the trace has a
        point for so many samples, and the first burst gets a delay profile.
        """
        chunks = self._calibration.equaliser.stream(chunks) if self._calibration else chunks
        work = partial(self._findings, timers, trace_every)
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
        bank, own, block = self.bank, source.own, self._conditioner.condition(source)
        batches, trace = self._search(block, bool(every))
        lags = source.extent.start + trace[0]
        trace[0] = self._delay(block, trace[0] - bank.window_start)
        if every:
            trace = highest_scores(trace[:, (own.start <= lags) & (lags < own.stop)], every)
        covered = (own.start + bank.centre) * self.decimation
        end = (own.stop + bank.centre) * self.decimation if source.length is None else source.length
        found, profiled = Findings(end - covered, trace), math.inf
        low = own.start - bank.span / 4 if covered else -math.inf
        high = own.stop + bank.span / 4 if source.length is None else math.inf
        for fits, evidence in batches:
            lags = source.extent.start + fits.column(fits.main) + bank.window_start
            matches = self._matches(block, fits, evidence)
            rows: dict[int, list[int]] = {outcome: [] for outcome in MatchKind}
            for row in np.flatnonzero((low <= lags) & (lags < high)).tolist():
                rows[evidence[row].outcome].append(row)
            found.partial += [matches[row] for row in rows[MatchKind.PARTIAL]]
            found.outside_search += [matches[row] for row in rows[MatchKind.OUTSIDE_SEARCH]]
            if not (bursts := rows[MatchKind.BURST]):
                continue
            methods = [timer if isinstance(timer, Posterior) else Posterior() for timer in timers]
            timed = {m: self._first_paths(block, fits.take(bursts), m) for m in set(methods)}
            for at, row in enumerate(bursts):
                arrivals = tuple(
                    self._arrival(block, timer, timed[method], at, evidence[row], matches[row])
                    for timer, method in zip(timers, methods, strict=True)
                )
                found.bursts.append(replace(matches[row], arrivals=arrivals))
            if every and lags[bursts].min() < profiled:
                profiled = lags[bursts].min()
                found.profile = self._profile(block, timed[methods[0]], int(lags[bursts].argmin()))
        found.bursts.sort(key=lambda burst: burst.delay)
        return found

    def _delay(self, block: Block, columns: float | np.ndarray) -> np.ndarray:
        """From a block's columns to the recording's own samples."""
        return (block.source.extent.start + np.asarray(columns)) * self.decimation + self._shift

    def _matches(self, block: Block, fits: Fits, evidence: list[BurstEvidence]) -> list[Match]:
        delays = self._delay(block, fits.column(fits.main)).tolist()
        offsets = (self.front.offset + fits.refined_offset / self.decimation).tolist()
        return [*map(Match, delays, (e.score for e in evidence), offsets, fits.waveform.tolist())]

    def _arrival(
        self,
        block: Block,
        timer: Timer,
        timed: Timed,
        row: int,
        evidence: BurstEvidence,
        match: Match,
    ) -> Arrival:
        if isinstance(timer, Posterior):
            found = Estimate(timed.delay[row], Status.OK, timed.std_error[row])
        else:
            found = timer(timed, row, block.noise)
        word, reason = status(evidence, timed.doubt[row], block.source.own.stop + self.bank.centre)
        column = timed.fits.origin[row] + timed.fits.stretch[row] * found.delay
        azimuth, elevation = (None if math.isnan(angle) else angle for angle in found[3:])
        return Arrival(
            float(self._delay(block, column)),
            word if reason else Status(found.status).word,
            math.hypot(found.std_error, evidence.spread) * self.decimation,
            azimuth,
            elevation,
            score=match.score,
            carrier_offset=match.offset if self.bank.search else None,
            reason=reason or Status(found.status).reason,
        )

    def _profile(self, block: Block, timed: Timed, row: int) -> np.ndarray:
        """Delays around a burst, and the whitened matched filter's power over the noise's."""
        bank, fits = self.bank, timed.fits
        white = fft.fft(block.noise.whitener @ timed.segments[row])
        matched = white * bank.spectra[fits.waveform[row]].conj()
        fractions = np.arange(8) / 8
        powers = power(fft.ifft(matched[:, None] * bank.delay_ramps(-fractions))).mean(0).T.ravel()
        delays = np.arange(len(powers)) / len(fractions)
        low, high = timed.delay[row] - 5 * bank.cell, fits.main[row] + 8 * bank.cell
        near = (low < delays) & (delays < high)
        columns = fits.origin[row] + fits.stretch[row] * delays[near]
        return np.stack([self._delay(block, columns), powers[near]])


def highest_scores(trace: np.ndarray, every: float) -> np.ndarray:
    """Of rows of delays, scores and thresholds, the highest score in each stretch of delays."""
    bins = trace[0] // every
    order = np.lexsort((-trace[1], bins))
    return trace[:, order[np.unique(bins[order], return_index=True)[1]]]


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
