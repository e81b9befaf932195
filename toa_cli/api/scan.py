"""The receiver run over one recording or stream, for the command line and for Python alike."""

import logging
import math
import os
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from toa_cli.estimators.base import FineMethod
from toa_cli.kernels.peak_search import check_partitions
from toa_cli.model.array import AntennaArray
from toa_cli.model.arrival import Arrival
from toa_cli.model.calibration import Calibration
from toa_cli.receiver.retrial import HEAD_VALUES, try_again
from toa_cli.receiver.stream import Burst, Findings, Match, Receiver, Timer
from toa_cli.recordings.calibration_file import read_calibration
from toa_cli.recordings.stream import Source, Stream
from toa_cli.report.scan_view import Curve, NearMiss, Retry, ScanView
from toa_cli.signals.family import Family
from toa_cli.signals.resampling import resample
from toa_cli.signals.template_file import TemplateFile
from toa_cli.signals.waveform import Waveform
from toa_cli.support.errors import require
from toa_cli.support.limits import MAX_WINDOW

log = logging.getLogger(__name__)

# Resampling may remove at most this share of a template's energy.
_MAX_ENERGY_LOST = 0.5
# So many of a stream's first samples decide whether it is real.
_REAL_TEST_SAMPLES = 1024
_PLOT_POINTS = 3000
# A stream's plot starts with one point for so many samples, and is thinned as it grows.
_STREAM_PLOT_STEP = 16
# A burst in a stream is reported about a block later. Short blocks cost more time a sample.
_SHORT_BLOCK_S = 0.25
_MIN_BLOCK_SAMPLES = 2**15
_BLOCK_SAMPLES_WITHOUT_RATE = 2**18
# The user is told once the scan has fallen this far behind a stream.
_MAX_LAG_S = 0.5


def waveforms_for(
    sent: Waveform | Family, rate_hz: float | None, nominal_rate_hz: float | None = None
) -> list[Waveform]:
    """What to retry for in a recording at that rate.

    A template of unknown rate is taken to be at the rate that the recording should have had.
    That is `nominal_rate_hz`, where time stamps show the true rate to be a little off.
    """
    if isinstance(sent, Waveform):
        candidates = [replace(sent, sample_rate_hz=sent.sample_rate_hz or nominal_rate_hz)]
    elif isinstance(sent, TemplateFile):
        candidates = sent.candidates(nominal_rate_hz or rate_hz)
    else:
        candidates = sent.candidates(rate_hz)
    return waveforms_at(candidates, rate_hz)


def waveforms_at(waveforms: list[Waveform], rate_hz: float | None) -> list[Waveform]:
    """Resampled to that rate, where both rates are known and differ."""
    return [_at(waveform, rate_hz) for waveform in waveforms]


def holds_real_samples(source: Source) -> bool:
    """Whether the samples have no imaginary part, judged by the first that are not all zero.

    A stream that starts with silence is taken to be of the type that it is stored in.
    """
    for chunk in source.head(source.length or _REAL_TEST_SAMPLES).chunks():
        if not np.iscomplexobj(chunk):
            return True
        if chunk[:, :64].imag.any():  # this settles most recordings without reading on
            return False
        if chunk.any():
            return not chunk.imag.any()
    return False


def checked_calibration(given: Calibration | str | os.PathLike | None) -> Calibration | None:
    """A calibration as it is, or from its file, whose warnings are then repeated."""
    if given is None or isinstance(given, Calibration):
        return given
    require(
        isinstance(given, str | os.PathLike),
        "calibration must be the result of toa_cli.calibrate, or the name of its file.",
    )
    calibration = read_calibration(Path(given))
    for warning in calibration.warnings:
        log.warning("%s was made with a warning: %s", given, warning)
    return calibration


def _at(waveform: Waveform, rate_hz: float | None) -> Waveform:
    own_hz = waveform.sample_rate_hz
    if not rate_hz or not own_hz or math.isclose(rate_hz, own_hz, rel_tol=1e-9):
        return waveform
    ratio, rates = rate_hz / own_hz, f"from {own_hz / 1e6:g} to {rate_hz / 1e6:g} MS/s"
    require(
        len(waveform.samples) * ratio <= MAX_WINDOW,
        f"Resampled {rates}, the template has over {MAX_WINDOW:,} samples. Check both rates.",
    )
    require(
        len(waveform.samples) * ratio >= 2,
        f"Resampled {rates}, the template has under two samples. Check both rates.",
    )
    samples = resample(waveform.samples, ratio)
    kept = np.linalg.norm(samples) ** 2 / ratio / np.linalg.norm(waveform.samples) ** 2
    require(
        kept > 1 - _MAX_ENERGY_LOST,
        f"Resampled {rates}, the template loses {1 - kept:.0%} of its energy. Check both rates.",
    )
    return replace(waveform, samples=samples, sample_rate_hz=rate_hz)


@dataclass(frozen=True)
class Search:
    """What is looked for, and how. Offsets are in cycles a sample."""

    waveforms: list[Waveform]  # at the recording's rate
    method: FineMethod
    array: AntennaArray
    partitions: int
    false_alarm_rate: float
    offset: float
    width: float  # the carrier search reaches this far to either side
    real: bool
    calibration: Calibration | None = None

    @property
    def template_length(self) -> int:
        return len(self.waveforms[0].samples)

    @cached_property
    def templates(self) -> list[np.ndarray]:
        """As they reach the receiver, which with a calibration is through its equaliser."""
        sent = [w.samples / np.abs(w.samples).max() for w in self.waveforms]
        if self.calibration:
            sent = [self.calibration.template(samples, self.offset) for samples in sent]
        return [np.asarray(samples, complex) for samples in sent]

    @cached_property
    def receiver(self) -> Receiver:
        rate, antennas = self.false_alarm_rate, self.array.antennas
        return Receiver(self.templates, antennas, rate, self.offset, self.width, self.real)

    @cached_property
    def timer(self) -> Timer:
        check_partitions(self.partitions)
        return self.receiver.timer(self.method, self.array, self.partitions)

    def run(self, source: Source, rate_hz: float | None) -> "ScanResult":
        """Scan to the end."""
        scan = Scan(self, source, rate_hz)
        return ScanResult([found for block in scan.blocks() for found in block], scan.view)


@dataclass(frozen=True)
class ScanResult:
    arrivals: list[Arrival]
    view: ScanView


class Scan:
    """One pass over a source. Its `view` grows as `blocks` goes, in memory that does not.

    With `for_plot` the view keeps the scores. The samples end early once `stopped()` is true.
    """

    def __init__(
        self,
        search: Search,
        source: Source,
        rate_hz: float | None,
        for_plot: bool = False,
        stopped: Callable[[], bool] = bool,
    ) -> None:
        if calibration := search.calibration:
            sent = (waveform.samples for waveform in search.waveforms)
            calibration.check(source.antennas, rate_hz, sent, search.offset)
        self.search, self.source, self._rate_hz = search, source, rate_hz
        self._for_plot, self._stopped = for_plot, stopped
        self._delay = calibration.delay if calibration else 0.0
        self._head: list[np.ndarray] = []  # a stream's first chunks, kept for `retry`
        self._head_length = max(HEAD_VALUES // source.antennas, 4 * search.template_length)
        self.view = ScanView(
            source.name,
            source.antennas,
            rate_hz,
            source.timeline.scale,
            search.false_alarm_rate,
            search.receiver.decimation,
        )

    def blocks(self, low_latency: bool = False) -> Iterator[list[Arrival]]:
        """The arrivals of each block of samples, as soon as it has been scanned.

        `low_latency` asks for blocks that are short enough to follow a stream. A file that is
        cut into the same blocks gives the same arrivals to the last digit.
        """
        search, length, rate_hz = self.search, self.source.length, self._rate_hz
        if length:
            search.receiver.check_length(length)
        size = round(_SHORT_BLOCK_S * rate_hz) if rate_hz else _BLOCK_SAMPLES_WITHOUT_RATE
        step = max(length // _PLOT_POINTS, 1) if length else _STREAM_PLOT_STEP
        blocks = search.receiver.scan(
            self._equalised(self._chunks()),
            [search.timer],
            block_samples=max(size, _MIN_BLOCK_SAMPLES) if low_latency else None,
            trace_every=step if self._for_plot else None,
            live=isinstance(self.source, Stream),
        )
        if isinstance(self.source, Stream) and rate_hz:
            blocks = _with_notice_of_lag(blocks, self.source, rate_hz)
        for block in blocks:
            self._add_to_view(block)
            yield [self._arrival(burst) for burst in block.bursts]

    def retry(self) -> None:
        """Try the start of the samples with I and Q swapped, and at wider carrier offsets."""
        search, source = self.search, self.source
        head = self._head or source.head(self._head_length).chunks()
        samples = np.hstack(list(self._equalised(head)))
        again = try_again(samples, search.templates, search.offset, search.width, search.real)
        match = self._near_miss(again.burst) if again.burst else None
        self.view.retry = Retry(
            again.samples, again.search, match, again.swapped, again.other_offset
        )

    def _chunks(self) -> Iterator[np.ndarray]:
        room = self._head_length if isinstance(self.source, Stream) else 0
        for chunk in self.source.chunks():
            if self.view.bursts:
                self._head.clear()
            elif room > 0:
                self._head.append(chunk)
                room -= chunk.shape[1]
            yield chunk
            if self._stopped():
                break

    def _equalised(self, chunks: Iterable[np.ndarray]) -> Iterable[np.ndarray]:
        calibration = self.search.calibration
        return calibration.equaliser.stream(chunks) if calibration else chunks

    def _add_to_view(self, block: Findings) -> None:
        view = self.view
        if (curve := block.fine_curve) and not view.bursts:
            view.first_burst = Curve(curve.name, curve.delays - self._delay, curve.values)
        view.samples += block.samples
        view.bursts += len(block.bursts)
        view.outside_search += len(block.outside_search)
        view.best_outside_search = _best(
            view.best_outside_search, *map(self._near_miss, block.outside_search)
        )
        view.partial = _best(
            view.partial, self._near_miss(block.partial) if block.partial else None
        )
        trace = block.trace - np.array([[self._delay], [0], [0]])
        if trace.size:
            delay, score, threshold = trace[:, np.argmax(trace[1] / trace[2])]
            if not view.closest or score / threshold > view.closest.score / view.closest.threshold:
                view.closest = NearMiss(delay, score, threshold=threshold)
        if self._for_plot:
            view.trace = _thinned(np.hstack([view.trace, trace]))

    def _near_miss(self, match: Match) -> NearMiss:
        return NearMiss(match.delay - self._delay, match.score, match.offset)

    def _arrival(self, burst: Burst) -> Arrival:
        (found,), rate_hz = burst.arrivals, self._rate_hz
        delay, sequence = found.delay - self._delay, self.search.waveforms[burst.waveform].sequence
        if not rate_hz or not math.isfinite(delay):
            return replace(found, delay=delay, sequence=sequence)
        return replace(
            found,
            delay=delay,
            sequence=sequence,
            delay_seconds=delay / rate_hz,
            std_error_s=None if found.std_error is None else found.std_error / rate_hz,
            arrival_s=self.source.timeline.time_s(delay, rate_hz, self.search.template_length),
        )


def _best(*misses: NearMiss | None) -> NearMiss | None:
    return max(filter(None, misses), key=lambda miss: miss.score, default=None)


def _thinned(trace: np.ndarray) -> np.ndarray:
    """Bound a plot's points: once there are twice too many, keep each bin's highest score."""
    if trace.shape[1] <= 2 * _PLOT_POINTS:
        return trace
    bins = (trace[0] - trace[0].min()) * _PLOT_POINTS // np.ptp(trace[0])
    order = np.lexsort((-trace[1], bins))
    return trace[:, order[np.unique(bins[order], return_index=True)[1]]]


def _with_notice_of_lag(
    blocks: Iterator[Findings], stream: Stream, rate_hz: float
) -> Iterator[Findings]:
    """Pass the blocks on, and warn once if scanning them takes longer than they last.

    Time spent waiting for samples does not count, nor does the first block, which warms up.
    """
    yield from islice(blocks, 1)
    start_s, samples = time.monotonic() - stream.pipe.waited_s, 0
    for block in blocks:
        samples += block.samples
        busy_s = time.monotonic() - stream.pipe.waited_s - start_s
        yield block
        if busy_s > samples / rate_hz + _MAX_LAG_S:
            log.warning(
                "The scan cannot keep up: it takes %.3g MS/s of a stream of %.3g MS/s. A radio "
                "will drop samples, and later times will then be wrong. Narrow the search, or "
                "record to a file first.",
                samples / busy_s / 1e6,
                rate_hz / 1e6,
            )
            break
    yield from blocks
