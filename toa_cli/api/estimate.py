"""Finding and timing every burst in an array of samples."""

import logging
import math
import os
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from toa_cli.api.arguments import check_search, checked_template, geometry, numbers, real_number
from toa_cli.api.recordings import LoadedRecording
from toa_cli.api.results import Detection, detection
from toa_cli.api.scan import Search, checked_calibration, holds_real_samples, waveforms_for
from toa_cli.api.waveforms import waveform
from toa_cli.estimators.registry import fine_method
from toa_cli.model.array import AntennaArray
from toa_cli.model.calibration import Calibration
from toa_cli.receiver.stream import DEFAULT_METHOD
from toa_cli.recordings.recording import Recording
from toa_cli.report.text.scan import outside_search_notice
from toa_cli.signals.family import Family
from toa_cli.signals.waveform import Waveform
from toa_cli.support.errors import require

log = logging.getLogger(__name__)


def estimate(
    samples: ArrayLike | LoadedRecording,
    template: ArrayLike | Family | str,
    method: str = DEFAULT_METHOD,
    false_alarm_rate: float = 1e-6,
    rank: int | None = None,
    partitions: int = 13,
    array: AntennaArray | None = None,
    carrier_offset: float = 0.0,
    *,
    carrier_search: float = 0.0,
    sample_rate_hz: float | None = None,
    template_rate_hz: float | None = None,
    calibration: Calibration | str | os.PathLike | None = None,
) -> Detection:
    """Find every burst in (antennas, any length) samples, and time each with `method`.

    `samples` may be what `read_recording` returns, which brings its rate and time stamps along.
    `template` is samples, a `waveform`, or a waveform's name. It is brought to `sample_rate_hz`
    if its own rate is known. `false_alarm_rate` is for each sample. `carrier_offset` is the
    transmitter's, and `carrier_search` is searched to either side of it; both are in cycles a
    sample. `calibration` is the result of `calibrate`, or its file. The other arguments are those
    of `refine`. Delays are in samples.

    >>> import numpy as np, toa_cli
    >>> burst = np.pad(np.asarray(toa_cli.waveform("wifi-ltf")), 400)
    >>> noise = np.random.default_rng(0).normal(size=(len(burst), 2)) @ [1e-3, 1e-3j]
    >>> (found,) = toa_cli.estimate(burst + noise, "wifi-ltf", sample_rate_hz=20e6).arrivals
    >>> round(found.delay, 1), found.status, f"{found.arrival_s:.6f}"
    (400.0, 'ok', '0.000020')
    """
    recording, response = _recording(samples), checked_calibration(calibration)
    given_hz = _rate(sample_rate_hz, "sample_rate_hz")
    own_hz = _rate(template_rate_hz, "template_rate_hz")
    rate_hz = (
        given_hz or recording.sample_rate_hz or (response.sample_rate_hz if response else None)
    )
    sent: Family | Waveform
    if isinstance(template, str | Family):
        require(own_hz is None, "template_rate_hz is for samples: a named waveform knows its rate.")
        sent = waveform(template) if isinstance(template, str) else template
        rate_hz = rate_hz or sent.sample_rate_hz
    else:
        require(rate_hz or not own_hz, "template_rate_hz needs sample_rate_hz as well.")
        sent = Waveform(checked_template(template), own_hz)
    waveforms = waveforms_for(sent, rate_hz, None if given_hz else recording.nominal_rate_hz)
    search = _search(
        tuple((w.samples.astype(complex).tobytes(), w.sequence) for w in waveforms),
        recording.antennas,
        holds_real_samples(recording),
        str(method),
        real_number(false_alarm_rate, "false_alarm_rate"),
        *check_search(rank, partitions, array),
        array,
        real_number(carrier_offset, "carrier_offset"),
        real_number(carrier_search, "carrier_search"),
        response,
    )
    found = search.run(recording, rate_hz)
    if found.view.outside_search:
        log.warning("%s Give carrier_search to find them.", outside_search_notice(found.view))
    return detection(found.arrivals)


def _recording(samples: ArrayLike | LoadedRecording) -> Recording:
    if isinstance(samples, LoadedRecording):
        return replace(
            Recording.of(samples.samples, samples.sample_rate_hz),
            timeline=samples.timeline,
            nominal_rate_hz=samples.nominal_rate_hz,
        )
    listed = isinstance(samples, list | tuple)
    return Recording.of(samples if listed else numbers(samples, "samples", None))


@lru_cache(maxsize=4)
def _search(
    waveforms: tuple[tuple[bytes, int | None], ...],
    antennas: int,
    real: bool,
    method: str,
    false_alarm_rate: float,
    rank: int | None,
    partitions: int,
    array: AntennaArray | None,
    offset: float,
    search: float,
    calibration: Calibration | None,
) -> Search:
    fine = fine_method(method, antennas, rank)
    return Search(
        [Waveform(np.frombuffer(samples, complex), None, number) for samples, number in waveforms],
        fine,
        geometry(fine, antennas, array),
        partitions,
        false_alarm_rate,
        offset,
        search,
        real,
        calibration,
    )


def _rate(value: float | None, name: str) -> float | None:
    rate = None if value is None else real_number(value, name)
    require(rate is None or 0 < rate < math.inf, f"{name} must be positive.")
    return rate
