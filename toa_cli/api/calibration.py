"""Calibrating a receiver from recordings of a reference."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import speed_of_light

from toa_cli.api.arguments import numbers, real_number
from toa_cli.api.estimate import request_for
from toa_cli.api.scan_request import ScanRequest
from toa_cli.kernels.threads import one_blas_thread
from toa_cli.model.array import AntennaArray
from toa_cli.model.calibration import Calibration
from toa_cli.receiver.calibration.measure import Reference, measure
from toa_cli.receiver.stream import Receiver
from toa_cli.receiver.summary import Match
from toa_cli.recordings.recording import Recording
from toa_cli.signals.family import Family
from toa_cli.support.errors import require

log = logging.getLogger(__name__)
_MAX_AUDIO_RATE_HZ = 1e6


def calibrate(
    samples: ArrayLike,
    template: ArrayLike | Family | str,
    delay: ArrayLike | None = None,
    *,
    range_m: ArrayLike | None = None,
    speed_m_s: float | None = None,
    directions: ArrayLike | None = None,
    array: AntennaArray | None = None,
    carrier_offset: float = 0.0,
    carrier_search: float = 0.0,
    sample_rate_hz: float | None = None,
    template_rate_hz: float | None = None,
) -> Calibration:
    """Measure each antenna's delay, filter, gain and phase from a recording of the template.

    `samples` is (antennas, any length), and holds one or more bursts that came over a cable or
    over one path. All are averaged. `delay` is the true arrival of the first, in samples; without
    it, the delay that all antennas share is left in the arrivals. `range_m` is the same as a
    distance, at `speed_m_s`: by default that of light.

    For a reference over the air, give the `array` and `directions=(azimuth, elevation)` in
    radians. A list of recordings with a list of directions, and of delays if they are known, also
    gives the coupling between the antennas. The other arguments are those of `estimate`. A poor
    reference is logged, and listed in the result's `warnings`.

    >>> import numpy as np, toa_cli
    >>> template = toa_cli.Signal().waveform()
    >>> def receive(arrival):  # a receiver that delays by 7 samples
    ...     return np.pad(template, (arrival + 7, 100))
    >>> calibration = toa_cli.calibrate(receive(50), template, delay=50)
    >>> round(toa_cli.estimate(calibration.apply(receive(80)), template).delay, 2)
    80.0
    """
    require(
        array is None or isinstance(array, AntennaArray),
        "array must be an AntennaArray, such as AntennaArray(columns=8, rows=4).",
    )
    angles = None if directions is None else np.atleast_2d(numbers(directions, "directions", float))
    captures = [numbers(one, "samples", None) for one in _captures(samples, angles)]
    delays = None if delay is None else np.atleast_1d(numbers(delay, "delay", float))
    require(delay is None or range_m is None, "Give delay or range_m, not both.")
    ranges = None if range_m is None else np.atleast_1d(numbers(range_m, "range_m", float))
    request = request_for(
        template, template_rate_hz, sample_rate_hz, carrier_offset, carrier_search
    )
    names = (
        [f"reference {n}" for n in range(len(captures))] if len(captures) > 1 else ["the reference"]
    )
    recordings = [
        replace(Recording.of(one), name=name) for one, name in zip(captures, names, strict=True)
    ]
    speed = None if speed_m_s is None else real_number(speed_m_s, "speed_m_s")
    calibration = from_recordings(
        request, recordings, TrueArrivals(delays, None, ranges, speed), angles, array
    )
    for warning in calibration.warnings:
        log.warning("%s", warning)
    return calibration


def _captures(samples: ArrayLike, directions: np.ndarray | None) -> list:
    """The recordings in `samples`. A list is several only if its items have antennas and time."""
    if isinstance(samples, list | tuple):
        several = directions is not None and len(directions) > 1
        if samples and (several or all(getattr(one, "ndim", 0) == 2 for one in samples)):
            return list(samples)
    elif getattr(samples, "ndim", 0) == 3:
        return list(numbers(samples, "samples", None))
    return [samples]


class TrueArrivals(NamedTuple):
    """One for each recording or one for all, in any one of three units; or none."""

    samples: np.ndarray | None = None
    seconds: np.ndarray | None = None
    metres: np.ndarray | None = None
    speed_m_s: float | None = None

    def delays(self, rate_hz: float | None, real: bool) -> np.ndarray | None:
        seconds, speed = self.seconds, self.speed_m_s
        require(
            speed is None or 0 < speed < math.inf, "The speed must be a positive number of m/s."
        )
        if self.metres is not None:
            require((self.metres >= 0).all(), "A range must be 0 or more.")
            require(
                speed or not (real and rate_hz and rate_hz < _MAX_AUDIO_RATE_HZ),
                "At an audio rate a range needs the wave's speed: --speed-m-s 343 for sound.",
            )
            seconds = self.metres / (speed or speed_of_light)
        if seconds is None:
            return self.samples
        require(rate_hz, "A true arrival needs the sample rate. Give --sample-rate-hz.")
        return seconds * rate_hz


def from_recordings(
    request: ScanRequest,
    recordings: Sequence[Recording],
    arrivals: TrueArrivals,
    directions: np.ndarray | None,
    array: AntennaArray | None,
) -> Calibration:
    """One (azimuth, elevation) for each recording, if any."""
    scans, first = [request.scan(recording) for recording in recordings], recordings[0]
    count, antennas, rate_hz = len(scans), first.antennas, scans[0].summary.sample_rate_hz
    for other in (scan.summary for scan in scans):
        require(
            other.antennas == antennas,
            f"The references must have the same antennas, but {first.name} has {antennas} "
            f"and {other.name} has {other.antennas}.",
        )
        require(
            other.sample_rate_hz == rate_hz,
            f"{other.name} and {first.name} differ in their sample rate.",
        )
    delays = arrivals.delays(rate_hz, real := scans[0].receiver.real)
    if delays is not None:
        require(
            delays.shape in ((1,), (count,)) and np.isfinite(delays).all(),
            f"Give one finite true arrival for each of the {count} recording(s), or one for all.",
        )
    if directions is not None:
        require(
            directions.shape == (count, 2) and np.isfinite(directions).all(),
            f"Give one direction, an azimuth and an elevation, for each of the {count} "
            "recording(s).",
        )
        require(
            np.abs(directions[:, 1]).max() <= math.pi / 2 and np.abs(directions).max() <= math.tau,
            "An elevation must be within 90 degrees, and an azimuth within 360. The Python API "
            "takes them in radians.",
        )
        require(
            array is not None and array.antennas == antennas,
            f"A direction needs the geometry of the reference's {antennas} antenna(s). Give the "
            "array: array.columns=C array.rows=R, or in Python array=AntennaArray(C, R).",
        )
    found = [
        _whole_bursts(scan.receiver, r.chunks()) for scan, r in zip(scans, recordings, strict=True)
    ]
    counts = Counter(burst.waveform for bursts in found for burst in bursts)
    index, references = max(counts, key=counts.__getitem__, default=0), []
    template = scans[0].waveforms[index].samples
    for at, (scan, recording, bursts) in enumerate(zip(scans, recordings, found, strict=True)):
        reference = Reference(
            recording.read,
            recording.length,
            _usable(bursts, index, recording.name),
            None if delays is None else float(delays[at % len(delays)]),
            None if directions is None else (directions[at, 0], directions[at, 1]),
            recording.name,
        )
        if antennas > 1 and (moved := reference.lined_up(template)) is not reference:
            again = _whole_bursts(scan.receiver, replace(recording, fetch=moved.read).chunks())
            reference = replace(moved, bursts=_usable(again, index, recording.name))
        references.append(reference)
    with one_blas_thread():
        return measure(references, template, array, rate_hz, real)


def _whole_bursts(receiver: Receiver, chunks: Iterable[np.ndarray]) -> list[Match]:
    """An uncalibrated receiver may well doubt their times."""
    bursts = (burst for block in receiver.scan(chunks) for burst in block.bursts)
    return [burst for burst in bursts if burst.arrivals[0].status != "cut"]


def _usable(bursts: list[Match], waveform: int, name: str) -> list[Match]:
    """Those of that waveform; weak ones only if there are no others."""
    alike = [burst for burst in bursts if burst.waveform == waveform]
    require(
        alike,
        f"No whole burst of the waveform was found in {name}. Check the waveform, the "
        "sample rate and the carrier offset: `toa estimate` on it gives hints.",
    )
    return [burst for burst in alike if burst.arrivals[0].status != "weak"] or alike
