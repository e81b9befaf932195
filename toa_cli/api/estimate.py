"""Finding and timing every burst in an array of samples."""

import logging
import math
import os
from dataclasses import replace

from numpy.typing import ArrayLike

from toa_cli.api.arguments import check_search, checked_template, numbers, real_number
from toa_cli.api.recordings import LoadedRecording
from toa_cli.api.results import Detection, detection
from toa_cli.api.scan_request import ScanRequest, checked_calibration
from toa_cli.api.waveforms import waveform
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
    rank, partitions = check_search(rank, partitions, array)
    request = replace(
        request_for(template, template_rate_hz, sample_rate_hz, carrier_offset, carrier_search),
        method=str(method),
        rank=rank,
        partitions=partitions,
        array=array,
        false_alarm_rate=real_number(false_alarm_rate, "false_alarm_rate"),
        calibration=checked_calibration(calibration),
    )
    scan = request.scan(_recording(samples))
    arrivals = scan.arrivals()
    if scan.summary.outside_search:
        log.warning("%s Give carrier_search to find them.", outside_search_notice(scan.summary))
    return detection(arrivals)


def request_for(
    template: ArrayLike | Family | str,
    template_rate_hz: float | None,
    sample_rate_hz: float | None,
    carrier_offset: float,
    carrier_search: float,
) -> ScanRequest:
    """From the arguments that `estimate` and `calibrate` share."""
    sent: Family | Waveform
    own_hz = _rate(template_rate_hz, "template_rate_hz")
    if isinstance(template, str | Family):
        require(own_hz is None, "template_rate_hz is for samples: a named waveform knows its rate.")
        sent = waveform(template) if isinstance(template, str) else template
    else:
        sent = Waveform(checked_template(template), own_hz)
    return ScanRequest(
        sent,
        sample_rate_hz=_rate(sample_rate_hz, "sample_rate_hz"),
        carrier_offset=real_number(carrier_offset, "carrier_offset"),
        carrier_search=real_number(carrier_search, "carrier_search"),
        needs_rate=own_hz is not None,
    )


def _recording(samples: ArrayLike | LoadedRecording) -> Recording:
    if isinstance(samples, LoadedRecording):
        return replace(
            Recording.of(samples.samples, samples.sample_rate_hz),
            timeline=samples.timeline,
            nominal_rate_hz=samples.nominal_rate_hz,
        )
    listed = isinstance(samples, list | tuple)
    return Recording.of(samples if listed else numbers(samples, "samples", None))


def _rate(value: float | None, name: str) -> float | None:
    rate = None if value is None else real_number(value, name)
    require(rate is None or 0 < rate < math.inf, f"{name} must be positive.")
    return rate
