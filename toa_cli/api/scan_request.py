"""Setting up the scan of a recording: its sample rate, its templates, its receiver and method."""

import json
import logging
import math
import os
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from toa_cli.api.arguments import geometry
from toa_cli.api.scan import HEAD_VALUES, Scan
from toa_cli.estimators.registry import fine_method
from toa_cli.model.array import AntennaArray
from toa_cli.model.calibration import Calibration
from toa_cli.receiver.stream import DEFAULT_METHOD, Receiver, Timer, check_false_alarm_rate
from toa_cli.receiver.summary import ScanSummary
from toa_cli.recordings.stream import Source
from toa_cli.signals.family import Family
from toa_cli.signals.resampling import at_rate
from toa_cli.signals.template_file import TemplateFile
from toa_cli.signals.waveform import Waveform
from toa_cli.signals.zadoff_chu import Signal
from toa_cli.support.errors import require

log = logging.getLogger(__name__)
# The paper's waveform is tried resampled if the recording's rate over its own is in this range.
_PLAUSIBLE_RATE_RATIOS = (0.65, 32)


@dataclass(frozen=True)
class ScanRequest:
    """What to look for in any recording, and how."""

    sent: Family | Waveform
    method: str = DEFAULT_METHOD
    method_entry: Any = None  # its YAML, unless it is the packaged one
    rank: int | None = None
    partitions: int = 13
    array: AntennaArray | None = None
    false_alarm_rate: float = 1e-6
    sample_rate_hz: float | None = None  # outranks the recording's own
    carrier_offset: float = 0.0
    carrier_search: float = 0.0
    in_hz: bool = False  # whether those two are in Hz, and not in cycles a sample
    calibration: Calibration | None = None
    guess_symbol_rate: bool = False  # of the paper's waveform, which is sent at any rate
    needs_rate: bool = False  # because the template's was given

    def __post_init__(self) -> None:
        check_false_alarm_rate(self.false_alarm_rate)  # once, and not for every recording

    def scan(self, source: Source) -> Scan:
        """Ready to run. A template of unknown rate is taken to be at the rate that the recording
        should have had, even if time stamps show the true rate to be a little off.
        """
        sent, rate_hz = self.sent, self._rate(source)
        nominal_hz = None if self.sample_rate_hz else source.nominal_rate_hz
        if isinstance(sent, Waveform):
            if nominal_hz and not sent.sample_rate_hz:
                log.info(
                    "By its time stamps %s has %.4f samples a second. The template states no "
                    "rate, so it is taken to have the header's %g.",
                    *(source.name, rate_hz, nominal_hz),
                )
            candidates = [replace(sent, sample_rate_hz=sent.sample_rate_hz or nominal_hz)]
        else:
            candidates = sent.candidates((isinstance(sent, TemplateFile) and nominal_hz) or rate_hz)
        if self.guess_symbol_rate and rate_hz and not self._is_resampled(source, rate_hz):
            return self._scan(source, candidates, rate_hz)
        return self._scan(source, [at_rate(each, rate_hz) for each in candidates], rate_hz)

    def _scan(self, source: Source, waveforms: list[Waveform], rate_hz: float | None) -> Scan:
        antennas, unit = source.antennas, (self.in_hz and rate_hz) or 1
        offset, search = self.carrier_offset / unit, self.carrier_search / unit
        if self.calibration:
            self.calibration.check(antennas, rate_hz, (w.samples for w in waveforms), offset)
        receiver, timer = _prepared(
            tuple(waveform.samples.astype(complex).tobytes() for waveform in waveforms),
            (antennas, self.false_alarm_rate, offset, search, _is_real(source), self.calibration),
            (self.method, json.dumps(self.method_entry), self.rank, self.array, self.partitions),
        )
        scale, decimation = source.timeline.scale, receiver.decimation
        summary = ScanSummary(
            source.name, antennas, rate_hz, scale, self.false_alarm_rate, decimation
        )
        return Scan(source, waveforms, receiver, timer, summary)

    def _rate(self, source: Source) -> float | None:
        rate_hz = self.sample_rate_hz or source.sample_rate_hz
        if rate_hz is None and self.calibration:
            rate_hz = self.calibration.sample_rate_hz
        if rate_hz is None and isinstance(self.sent, Family) and not self.guess_symbol_rate:
            rate_hz = self.sent.sample_rate_hz
            log.info(
                "The recording states no sample rate, so it is taken to be the waveform's, "
                "%g MS/s. If it is not, give --sample-rate-hz.",
                rate_hz / 1e6,
            )
        require(rate_hz or not self.needs_rate, "template_rate_hz needs sample_rate_hz as well.")
        for flag, value in (("offset", self.carrier_offset), ("search", self.carrier_search)):
            require(
                rate_hz or not (value and self.in_hz),
                f"--carrier-{flag}-hz needs --sample-rate-hz, as the file has no rate.",
            )
        return rate_hz

    def _is_resampled(self, source: Source, rate_hz: float) -> bool:
        """Whether the recording's start matches the paper's waveform better resampled than at
        its own samples a symbol.
        """
        signal = self.sent
        assert isinstance(signal, Signal)
        if math.isclose(ratio := rate_hz / signal.sample_rate_hz, 1, rel_tol=1e-6):
            return False
        (own,), plain = (
            signal.candidates(),
            replace(self, calibration=None, method=DEFAULT_METHOD, method_entry=None),
        )

        def score(waveform: Waveform) -> float:
            if head.length < len(waveform.samples):
                return 0
            found = plain._scan(head, [waveform], rate_hz).arrivals()
            return max((arrival.score or 0 for arrival in found), default=0)

        if _PLAUSIBLE_RATE_RATIOS[0] <= ratio <= _PLAUSIBLE_RATE_RATIOS[1]:
            head = source.head(HEAD_VALUES // source.antennas)
            if score(at_rate(own, rate_hz)) > score(own):
                return True
        log.warning(
            "The recording is at %g MHz and the configured signal at %g MHz. Assuming %d samples a "
            "symbol; if that is wrong, set signal.symbol_rate_hz or give --template.",
            *(rate_hz / 1e6, signal.sample_rate_hz / 1e6, signal.oversampling),
        )
        return False


def checked_calibration(given: Calibration | str | os.PathLike | None) -> Calibration | None:
    """A calibration as it is, or from its file, whose warnings are then repeated."""
    if given is None or isinstance(given, Calibration):
        return given
    from toa_cli.recordings.calibration_file import read_calibration

    require(
        isinstance(given, str | os.PathLike),
        "calibration must be the result of toa_cli.calibrate, or the name of its file.",
    )
    calibration = read_calibration(Path(given))
    for warning in calibration.warnings:
        log.warning("%s was made with a warning: %s", given, warning)
    return calibration


@lru_cache(maxsize=4)
def _prepared(
    templates: tuple[bytes, ...], settings: tuple, timing: tuple
) -> tuple[Receiver, Timer]:
    """Kept for further recordings of the same kind."""
    antennas, (name, entry, rank, array, partitions) = settings[0], timing
    method = fine_method(name, antennas, rank, json.loads(entry))
    receiver = Receiver([np.frombuffer(samples, complex) for samples in templates], *settings)
    return receiver, receiver.timer(method, geometry(method, antennas, array), partitions)


def _is_real(source: Source) -> bool:
    """Whether the samples have no imaginary part, judged by the first that are not all zero.

    A stream that starts with silence is taken to be of the type that it is stored in.
    """
    for chunk in source.head(source.length or 1024).chunks():
        if not np.iscomplexobj(chunk):
            return True
        if chunk[:, :64].imag.any():  # this settles most recordings without reading on
            return False
        if chunk.any():
            return not chunk.imag.any()
    return False
