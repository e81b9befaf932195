"""The receiver run over one recording or stream, for the command line and for Python alike."""

import logging
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from toa_cli.api.results import arrival
from toa_cli.estimators.base import FineMethod
from toa_cli.estimators.glrt import Glrt
from toa_cli.estimators.whitened import Whitened
from toa_cli.kernels.peak_search import SEARCH_SAMPLES, check_partitions
from toa_cli.model.array import AntennaArray
from toa_cli.model.arrival import Arrival
from toa_cli.model.calibration import Calibration
from toa_cli.receiver.near_misses import try_again
from toa_cli.receiver.receiver import Burst, Findings, Receiver
from toa_cli.receiver.timing import Timer, isolated
from toa_cli.recordings.calibration_file import read_calibration
from toa_cli.recordings.recording import Recording
from toa_cli.recordings.stream import Source, Stream
from toa_cli.report.scan_view import Curve, NearMiss, ScanView, SecondLook
from toa_cli.signals.family import Family
from toa_cli.signals.resampling import resample
from toa_cli.signals.template_file import TemplateFile
from toa_cli.signals.waveform import Waveform
from toa_cli.support.errors import require
from toa_cli.support.limits import MAX_WINDOW

log = logging.getLogger(__name__)

_MOST_LOST = 0.5  # of a template's energy, beyond half the recording's rate
_PLOT_POINTS = 3000


def waveforms_for(
    sent: Waveform | Family, rate_hz: float | None, nominal_rate_hz: float | None = None
) -> list[Waveform]:
    """What to look for in a recording at that rate.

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
        kept > 1 - _MOST_LOST,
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
    width: float  # of the carrier search, to either side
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
        self.view = ScanView(
            source.name,
            source.antennas,
            rate_hz,
            source.timeline.scale,
            search.false_alarm_rate,
            search.receiver.front.factor,
        )

    def blocks(self) -> Iterator[list[Arrival]]:
        """The arrivals of each block of samples, as soon as it has been scanned."""
        source = self.source
        if isinstance(source, Stream):
            source = Recording.of(np.hstack(list(source.chunks())))
        if calibration := self.search.calibration:
            raw = source
            source = replace(
                raw, fetch=lambda a, b: calibration.equaliser.read(raw.read, raw.length, a, b)
            )
        self._samples = source
        points = _PLOT_POINTS * self._for_plot
        for block in self.search.receiver.scan(source, [self.search.timer], points):
            self._note(block)
            yield [self._arrival(burst) for burst in block.bursts]
            if self._stopped():
                return
        self.view.samples = source.length

    def look_again(self) -> None:
        """Try the start of the samples with I and Q swapped, and at wider carrier offsets."""
        search = self.search
        again = try_again(self._samples, search.templates, search.offset, search.width, search.real)
        match = again.burst and NearMiss(again.burst.delay, again.burst.score, again.burst.offset)
        self.view.second_look = SecondLook(
            again.samples, again.search, match, again.swapped, again.other_offset
        )

    def _note(self, block: Findings) -> None:
        view = self.view
        if self._for_plot and block.bursts and not view.bursts:
            view.first_burst = self._curve(block.bursts[0])
        view.samples += block.samples
        view.bursts += len(block.bursts)
        view.strays += len(block.strays)
        for stray in block.strays:
            if not view.best_stray or stray.score > view.best_stray.score:
                view.best_stray = NearMiss(stray.delay, stray.score, stray.offset)
        if block.partial and (not view.partial or block.partial.score > view.partial.score):
            view.partial = NearMiss(block.partial.delay, block.partial.score)
        if block.trace.size:
            delay, score, threshold = block.trace[:, np.argmax(block.trace[1] / block.trace[2])]
            if not view.closest or score / threshold > view.closest.score / view.closest.threshold:
                view.closest = NearMiss(delay, score, threshold=threshold)
        if self._for_plot:
            view.trace = np.hstack([view.trace, block.trace])

    def _curve(self, first: Burst) -> Curve | None:
        if not (reading := first.reading):
            return None
        timer, factor = self.search.timer, self.search.receiver.front.factor
        method = timer.method if isinstance(timer.method, Glrt) else Whitened()
        setup, samples = timer.setups[reading.waveform], isolated(reading, echoes=False)
        starts = round(reading.delay) - 1 + np.array([-2, 0, 2])
        windows = np.stack([samples[:, at : at + len(setup.template)] for at in starts])
        grid = np.tile(np.linspace(0, SEARCH_SAMPLES, 100, endpoint=False), (len(starts), 1))
        delays = first.origin + factor * (starts[:, None] + grid).ravel() - self._delay
        name = "GLRT score" if isinstance(method, Glrt) else "Whitened score"
        return Curve(name, delays, method.bind_scores(setup)(windows, grid).ravel())

    def _arrival(self, burst: Burst) -> Arrival:
        found, rate_hz, search = arrival(burst.estimates[0]), self._rate_hz, self.search
        delay, error = found.delay - self._delay, found.std_error
        timed = rate_hz and math.isfinite(delay)
        timeline = self.source.timeline
        return replace(
            found,
            delay=delay,
            status=burst.doubt or found.status,
            score=burst.score,
            sequence=search.waveforms[burst.waveform].sequence,
            carrier_offset=burst.offset if search.width else None,
            delay_seconds=delay / rate_hz if rate_hz else None,
            std_error_s=error / rate_hz if rate_hz and error is not None else None,
            arrival_s=timeline.time_s(delay, rate_hz, search.template_length) if timed else None,
        )
