"""Calibrating a receiver from recordings of a reference."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from toa_cli.api.arguments import checked_template, numbers
from toa_cli.api.estimate import estimate
from toa_cli.api.scan import holds_real_samples, waveforms_at
from toa_cli.api.waveforms import waveform
from toa_cli.kernels.threads import one_blas_thread
from toa_cli.model.array import AntennaArray
from toa_cli.model.arrival import Arrival
from toa_cli.model.calibration import Calibration
from toa_cli.receiver.calibration.averaging import Burst
from toa_cli.receiver.calibration.measure import Reference, measure
from toa_cli.recordings.recording import Recording
from toa_cli.signals.family import Family
from toa_cli.signals.waveform import Waveform
from toa_cli.support.errors import require

log = logging.getLogger(__name__)


def calibrate(
    samples: ArrayLike,
    template: ArrayLike | Family | str,
    delay: ArrayLike | None = None,
    *,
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
    it, the delay that all antennas share is left in the arrivals.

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
    recordings = [Recording.of(capture) for capture in captures]
    delays = None if delay is None else np.atleast_1d(numbers(delay, "delay", float))
    found = [
        estimate(
            capture,
            template,
            carrier_offset=carrier_offset,
            carrier_search=carrier_search,
            sample_rate_hz=sample_rate_hz,
            template_rate_hz=template_rate_hz,
        ).arrivals
        for capture in captures
    ]
    if isinstance(template, str | Family):
        family = waveform(template) if isinstance(template, str) else template
        sample_rate_hz = sample_rate_hz or family.sample_rate_hz
        candidates = family.candidates(sample_rate_hz)
    else:
        candidates = [Waveform(checked_template(template), template_rate_hz)]
    rate_hz = None if sample_rate_hz is None else float(sample_rate_hz)
    names = [f"reference {n}" for n in range(len(found))] if len(found) > 1 else ["the reference"]
    searched = [
        Searched(name, recording, arrivals, float(carrier_offset))
        for name, recording, arrivals in zip(names, recordings, found, strict=True)
    ]
    calibration = from_searched(
        searched, waveforms_at(candidates, rate_hz), delays, angles, array, rate_hz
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


@dataclass(frozen=True)
class Searched:
    """A recording of the reference, and the bursts that the receiver found in it."""

    name: str
    recording: Recording
    arrivals: Sequence[Arrival]
    carrier_offset: float  # as given, in cycles a sample


def from_searched(
    searched: Sequence[Searched],
    waveforms: list[Waveform],
    delays: np.ndarray | None,
    directions: np.ndarray | None,
    array: AntennaArray | None,
    sample_rate_hz: float | None,
) -> Calibration:
    """One true arrival and one (azimuth, elevation) for each recording, if any. One arrival may
    stand for all.
    """
    count, antennas = len(searched), searched[0].recording.antennas
    for one in searched:
        require(
            one.recording.antennas == antennas,
            f"The references must have the same antennas, but {searched[0].name} has {antennas} "
            f"and {one.name} has {one.recording.antennas}.",
        )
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
    sequences = Counter(arrival.sequence for one in searched for arrival in one.arrivals)
    sequence = max(sequences, key=sequences.__getitem__, default=None)
    references = [
        Reference(
            one.recording.read,
            one.recording.length,
            _bursts(one, sequence),
            None if delays is None else float(delays[index % len(delays)]),
            None if directions is None else (directions[index, 0], directions[index, 1]),
            one.name,
        )
        for index, one in enumerate(searched)
    ]
    template = next(w.samples for w in waveforms if w.sequence == sequence)
    real = holds_real_samples(searched[0].recording)
    with one_blas_thread():
        return measure(references, template, array, sample_rate_hz, real)


def _bursts(searched: Searched, sequence: int | None) -> list[Burst]:
    """The whole bursts of that sequence. An uncalibrated receiver may well doubt their times."""
    whole = [a for a in searched.arrivals if a.sequence == sequence and a.status != "cut"]
    require(
        whole,
        f"No whole burst of the waveform was found in {searched.name}. Check the waveform, the "
        "sample rate and the carrier offset: `toa estimate` on it gives hints.",
    )
    sure = [arrival for arrival in whole if arrival.status != "weak"] or whole
    return [
        Burst(a.delay, searched.carrier_offset if a.carrier_offset is None else a.carrier_offset)
        for a in sure
    ]
