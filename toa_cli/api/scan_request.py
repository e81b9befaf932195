"""From the settings and options of `toa estimate` to a search of one recording."""

import logging
import math
from dataclasses import dataclass, field, replace
from typing import Any

from toa_cli.api.arguments import geometry
from toa_cli.api.scan import Search, holds_real_samples, waveforms_for
from toa_cli.estimators.registry import fine_method
from toa_cli.experiments.settings import Settings
from toa_cli.model.calibration import Calibration
from toa_cli.receiver.stream import check_false_alarm_rate
from toa_cli.recordings.recording import Recording
from toa_cli.recordings.stream import Source
from toa_cli.signals.waveform import Waveform
from toa_cli.signals.zadoff_chu import Signal
from toa_cli.support.errors import require

log = logging.getLogger(__name__)
# The paper's waveform is tried resampled if the recording's rate over its own is in this range.
_PLAUSIBLE_RATE_RATIOS = (0.65, 32)
# That trial uses so many of a stream's first values, over all antennas.
_RATE_TEST_VALUES = 2**20


@dataclass(frozen=True)
class ScanRequest:
    settings: Settings  # with the one method
    array_given: bool
    template: Waveform | None
    false_alarm_rate: float | None
    sample_rate_hz: float | None
    carrier_offset_hz: float
    carrier_search_hz: float
    calibration: Calibration | None = None
    # The last search, which has a receiver prepared for further recordings of the same kind.
    _last: dict[tuple, Search] = field(default_factory=dict, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.false_alarm_rate is not None:  # once, rather than as a fault of every recording
            check_false_alarm_rate(self.false_alarm_rate)

    @property
    def method_name(self) -> str:
        return next(iter(self.settings.methods))

    def search(self, source: Source) -> tuple[Search, float | None]:
        """The search, and the recording's rate as far as it is known."""
        signal, rate_hz = self.settings.scenario().signal, self._rate(source)
        nominal_hz = None if self.sample_rate_hz else source.nominal_rate_hz
        real = holds_real_samples(source)
        unstated = isinstance(signal, Signal) and signal.symbol_rate_hz == Signal.symbol_rate_hz
        if self.template is None and unstated and rate_hz:
            search = self._search(signal.candidates(rate_hz), source.antennas, rate_hz, real)
            return _at_either_rate(search, source, rate_hz, signal), rate_hz
        if (kind := (source.antennas, rate_hz, nominal_hz, real)) not in self._last:
            waveforms = waveforms_for(self.template or signal, rate_hz, nominal_hz)
            self._last.clear()
            self._last[kind] = self._search(waveforms, source.antennas, rate_hz, real)
        if nominal_hz and self.template and not self.template.sample_rate_hz:
            log.info(
                "By its time stamps %s has %.4f samples a second. The template states no rate, "
                "so it is taken to have the header's %g.",
                source.name,
                rate_hz,
                nominal_hz,
            )
        return self._last[kind], rate_hz

    def _search(
        self, waveforms: list[Waveform], antennas: int, rate_hz: float | None, real: bool
    ) -> Search:
        settings, name = self.settings, self.method_name
        rank: Any = settings.rank
        method = fine_method(name, antennas, rank, settings.methods[name])
        return Search(
            waveforms,
            method,
            geometry(method, antennas, settings.scenario().array if self.array_given else None),
            settings.partitions_by_snr()[0],
            settings.false_alarm_rate if self.false_alarm_rate is None else self.false_alarm_rate,
            self.carrier_offset_hz / (rate_hz or 1),
            self.carrier_search_hz / (rate_hz or 1),
            real,
            self.calibration,
        )

    def _rate(self, source: Source) -> float | None:
        rate_hz = source.sample_rate_hz if self.sample_rate_hz is None else self.sample_rate_hz
        if rate_hz is None and self.calibration:
            rate_hz = self.calibration.sample_rate_hz
        require(rate_hz is None or 0 < rate_hz < math.inf, "--sample-rate-hz must be positive.")
        signal = self.settings.scenario().signal
        if rate_hz is None and self.template is None and not isinstance(signal, Signal):
            rate_hz = signal.sample_rate_hz
            log.warning(
                "The recording states no sample rate, so it is taken to be the waveform's, "
                "%g MS/s. If it is not, give --sample-rate-hz.",
                rate_hz / 1e6,
            )
        for flag, value in (("offset", self.carrier_offset_hz), ("search", self.carrier_search_hz)):
            require(
                rate_hz or not value,
                f"--carrier-{flag}-hz needs --sample-rate-hz, as the file has no rate.",
            )
        return rate_hz


def _at_either_rate(search: Search, source: Source, rate_hz: float, signal: Any) -> Search:
    """The paper's waveform is also sent at other symbol rates, with nothing to say so. The
    recording decides whether it holds that waveform resampled or at its samples a symbol.
    """
    ratio = rate_hz / signal.sample_rate_hz
    if math.isclose(ratio, 1, rel_tol=1e-6):
        return search
    if _PLAUSIBLE_RATE_RATIOS[0] <= ratio <= _PLAUSIBLE_RATE_RATIOS[1]:
        resampled = replace(search, waveforms=waveforms_for(signal, rate_hz))
        recording = source.head(source.length or _RATE_TEST_VALUES // source.antennas)
        if _best_score(resampled, recording) > _best_score(search, recording):
            return resampled
    log.warning(
        "The recording is at %g MHz and the configured signal at %g MHz. Assuming %d samples a "
        "symbol; if that is wrong, set signal.symbol_rate_hz or give --template.",
        rate_hz / 1e6,
        signal.sample_rate_hz / 1e6,
        signal.oversampling,
    )
    return search


def _best_score(search: Search, recording: Recording) -> float:
    if recording.length < search.template_length:
        return 0
    arrivals = replace(search, calibration=None).run(recording, None).arrivals
    return max((arrival.score or 0 for arrival in arrivals), default=0)
