"""The first path in measured frequency and impulse responses."""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import speed_of_light

from toa_cli.api.arguments import check_search, geometry, numbers, real_number
from toa_cli.estimators.posterior import Posterior
from toa_cli.estimators.registry import fine_method
from toa_cli.model.array import AntennaArray
from toa_cli.model.arrival import Arrival
from toa_cli.model.calibration import Calibration
from toa_cli.receiver.responses.finder import DYNAMIC_RANGE_DB, PathFinder
from toa_cli.receiver.responses.fine_timing import MAX_BEAMS, ResponseTimer
from toa_cli.receiver.responses.grid import MIN_POINTS, Grid
from toa_cli.receiver.responses.pick import Pick
from toa_cli.receiver.responses.reference import calibrated_response
from toa_cli.receiver.responses.subcarriers import inferred_subcarriers
from toa_cli.receiver.responses.wifi import is_wifi_spacing
from toa_cli.recordings.calibration_file import read_calibration
from toa_cli.recordings.responses import require_signed_taps, require_size
from toa_cli.support.errors import InputError, require
from toa_cli.support.limits import MAX_ANTENNAS

log = logging.getLogger(__name__)
DEFAULT_METHOD = "posterior"
_LOWEST_RADIO_RATE_HZ = 1e6  # sound cards sample at up to 768 kHz
_SNAPSHOTS_FOR_LAYOUT, _BATCH_VALUES = 8, 2**17
_Snapshot = tuple[tuple[int, ...], np.ndarray]  # its index, and (antennas, points)


def first_path(
    response: ArrayLike,
    frequencies_hz: ArrayLike | None = None,
    *,
    spacing_hz: float | None = None,
    sample_rate_hz: float | None = None,
    bandwidth_hz: float | None = None,
    reference: ArrayLike | None = None,
    min_delay_s: float | None = None,
    max_delay_s: float | None = None,
    dynamic_range_db: float = DYNAMIC_RANGE_DB,
    method: str | None = None,
    array: AntennaArray | None = None,
    calibration: Calibration | str | PathLike[str] | None = None,
    speed_m_s: float | None = None,
) -> Any:
    """The `Arrival` of the earliest path in an (antennas, frequencies or taps) response. Any axes
    ahead of those count snapshots, and give a list with an `Arrival` for each, in C order.

    Give `frequencies_hz` for a frequency response, where a delay t is exp(-2 pi j f t) and is
    known only modulo the inverse of the frequency step; or give the `spacing_hz` of subcarriers,
    whose layout is then inferred. Give `sample_rate_hz` for taps, and their `bandwidth_hz` about DC
    if you know it. `delay` and `std_error` count taps, or the points of an inverse DFT;
    `delay_seconds`, `std_error_s` and `range_metres` say the same in their units. The range is at
    `speed_m_s`: by default that of light, but none below 1 MHz, where the wave may be sound.

    `reference` is the same measurement of one path, for all antennas or for each. It gives the
    pulse and the zero of time, and so does a `calibration` from `calibrate`, or its file. Paths
    more than `dynamic_range_db` below the strongest are passed over. `method` names a fine method
    to time the first path in place of the default, "posterior".

    >>> import numpy as np, toa_cli
    >>> hz = np.arange(64) * 312.5e3
    >>> found = toa_cli.first_path(np.exp(-2j * np.pi * hz * 150e-9), hz)
    >>> round(found.delay_seconds * 1e9, 1), found.status
    (150.0, 'ok')
    """
    values = np.atleast_2d(numbers(response, "response", None))
    require(values.dtype.kind in "iufc" and values.size, "The response must hold numbers.")
    ranging = Ranging(
        None if frequencies_hz is None else numbers(frequencies_hz, "frequencies", None),
        _optional(sample_rate_hz, "sample_rate_hz"),
        _optional(bandwidth_hz, "bandwidth_hz"),
        None if reference is None else numbers(reference, "reference", complex),
        (_optional(min_delay_s, "min_delay_s"), _optional(max_delay_s, "max_delay_s")),
        real_number(dynamic_range_db, "dynamic_range_db"),
        None if method is None else (str(method), None),
        array,
        calibration,
        _optional(spacing_hz, "spacing_hz"),
        speed_m_s=_optional(speed_m_s, "speed_m_s"),
    )
    check_search(None, 1, array)
    require_size("The response", *values.shape[-2:])
    snapshots = ((index, values[index]) for index in np.ndindex(values.shape[:-2]))
    found = find_all(ranging, snapshots).arrivals
    return found if values.ndim > 2 else found[0]


@dataclass(frozen=True)
class TimedSnapshots:
    """The first path of every snapshot."""

    arrivals: list[Arrival]
    rotated: int  # snapshots in which Wi-Fi's phase rotation was undone
    kept: Pick  # one snapshot's, with its profile
    grid: Grid
    antennas: int


def find_all(ranging: "Ranging", snapshots: Iterable[_Snapshot], keep: int = 0) -> TimedSnapshots:
    """Each snapshot comes with its index. Only number `keep` has its profile kept."""
    rest = iter(snapshots)
    leading = list(islice(rest, _SNAPSHOTS_FOR_LAYOUT))
    finder = ranging.arranged(leading).finder(leading[0][1])
    speed_m_s, rotated = ranging.speed(finder.grid), 0
    arrivals: list[Arrival] = []
    rest = chain(leading, rest)
    while batch := list(islice(rest, max(_BATCH_VALUES // leading[0][1].size, 1))):
        if finder.grid.taps:
            for _, snapshot in batch:
                require_signed_taps(snapshot)
        for pick in finder([checked(snapshot, index) for index, snapshot in batch]):
            arrivals.append(replace(pick.arrival, speed_m_s=speed_m_s))
            if len(arrivals) == keep + 1:
                kept = replace(pick, arrival=arrivals[-1])
            rotated += pick.rotation_undone
    if rotated:
        log.warning(
            "Undid the phase rotation that Wi-Fi gives each 20 MHz part of a wide channel, in "
            "%d of %d snapshot(s).",
            rotated,
            len(arrivals),
        )
    return TimedSnapshots(arrivals, rotated, kept, finder.grid, len(leading[0][1]))


@dataclass(frozen=True)
class Ranging:
    """What a user says about their responses. `method` is a name and its config entry, if any."""

    frequencies_hz: np.ndarray | None
    sample_rate_hz: float | None
    bandwidth_hz: float | None
    reference: np.ndarray | None
    bounds_s: tuple[float | None, float | None]
    dynamic_range_db: float
    method: tuple[str, Any] | None
    array: AntennaArray | None
    calibration: Calibration | str | PathLike[str] | None = None
    spacing_hz: float | None = None  # in place of the frequencies
    subcarriers: np.ndarray | None = None  # the frequencies in steps of that spacing, if known
    speed_m_s: float | None = None
    bounds_m: tuple[float | None, float | None] = (None, None)

    def speed(self, grid: Grid) -> float | None:
        """Of the wave: as given, or else that of light, unless the rate is one of sound."""
        if self.speed_m_s is None:
            return speed_of_light if grid.rate_hz >= _LOWEST_RADIO_RATE_HZ else None
        require(0 < self.speed_m_s < math.inf, "The speed must be a positive number of m/s.")
        return self.speed_m_s

    def arranged(self, leading: Sequence[_Snapshot]) -> "Ranging":
        """With the frequencies of the subcarriers, in the layout that these snapshots show."""
        hz, spacing_hz, first = self.frequencies_hz, self.spacing_hz, leading[0][1]
        count, centre_hz = first.shape[1], 0.0
        if spacing_hz is not None:
            require(hz is None, "Give the frequencies or their spacing, not both.")
            require(0 < spacing_hz < math.inf, "The spacing must be positive.")
            if self.subcarriers is not None or count < MIN_POINTS:
                tones = np.arange(count) if self.subcarriers is None else self.subcarriers
                return replace(self, frequencies_hz=spacing_hz * tones)
        elif hz is not None:
            grid, hz = self._grid(first, None), hz.ravel()
            is_rising = grid.size == count and grid.is_even and (np.diff(hz) > 0).all()
            if not (is_rising and is_wifi_spacing(grid.step_hz)):
                return self
            spacing_hz, centre_hz = grid.step_hz, float(hz[count // 2])
        else:
            return self
        snapshots = [checked(snapshot, index) for index, snapshot in leading]

        def at(tones: np.ndarray) -> "Ranging":
            return replace(self, frequencies_hz=centre_hz + spacing_hz * tones)

        def timed(tones: np.ndarray) -> list[Arrival]:
            return [pick.arrival for pick in at(tones).finder(first)(snapshots)]

        return at(inferred_subcarriers(snapshots, spacing_hz, hz is not None, timed))

    def finder(self, first: np.ndarray) -> PathFinder:
        """For snapshots like the first."""
        antennas, reference = len(first), self.reference
        if reference is not None:
            reference = np.atleast_2d(reference)
            require(
                reference.shape in (first.shape, (1, first.shape[1])),
                f"The reference has shape {reference.shape} and a response {first.shape}. Give one "
                "row, or one for each antenna, of the same frequencies or taps.",
            )
            require(np.isfinite(reference).all(), "The reference holds NaN or infinity.")
            require(reference.any(), "The reference is all zeros.")
            reference = reference / np.abs(reference).max()
        grid = self._grid(first, reference)
        require(
            antennas <= MAX_ANTENNAS,
            f"The response has {antennas:,} antennas by {first.shape[1]:,} points, and the limit "
            f"is {MAX_ANTENNAS} antennas. Check the order of its axes.",
        )
        known, coupling = None if reference is None else grid.values(reference), None
        if self.calibration is not None:
            require(reference is None, "Give a reference or a calibration, not both.")
            calibration = self.calibration
            if isinstance(calibration, str | PathLike):
                calibration = read_calibration(calibration)
            require(
                isinstance(calibration, Calibration),
                "calibration must be the result of toa_cli.calibrate, or the name of its file.",
            )
            known, coupling = calibrated_response(calibration, grid, antennas), calibration.coupling
        timer = self._timer(antennas, grid)
        low, high = (
            self._bound(*pair, grid) for pair in zip(self.bounds_s, self.bounds_m, strict=True)
        )
        calibrated = self.calibration is not None
        return PathFinder(
            grid, (low, high), known, coupling, self.dynamic_range_db, timer, calibrated
        )

    def _bound(self, delay_s: float | None, range_m: float | None, grid: Grid) -> float | None:
        if range_m is None:
            return delay_s
        require(delay_s is None, "Give a bound as a range or as a delay, not both.")
        if (speed_m_s := self.speed(grid)) is None:
            raise InputError("At this rate a bound in metres needs --speed-m-s, such as 343.")
        return range_m / speed_m_s

    def _timer(self, antennas: int, grid: Grid) -> ResponseTimer | Posterior:
        if self.method is None:
            return Posterior()
        name, entry = self.method
        method = fine_method(name, antennas, None, entry)
        if isinstance(method, Posterior):
            return method
        if not method.needs_geometry and antennas > MAX_BEAMS:
            antennas = MAX_BEAMS
            method = fine_method(name, antennas, None, entry)
        array = geometry(method, antennas, self.array if method.needs_geometry else None)
        return ResponseTimer(method, array, grid.size)

    def _grid(self, first: np.ndarray, reference: np.ndarray | None) -> Grid:
        hz, rate_hz, points = self.frequencies_hz, self.sample_rate_hz, first.shape[1]
        require(
            (hz is None) != (rate_hz is None),
            "Give either the frequencies of a frequency response, or the sample rate of taps.",
        )
        if hz is not None:
            require(self.bandwidth_hz is None, "The frequencies give the bandwidth: leave it out.")
            require(
                hz.dtype.kind in "iuf" and hz.size == max(hz.shape, default=0),
                f"The frequencies must be a real vector, not {hz.dtype} of shape {hz.shape}.",
            )
            require(
                hz.size == points,
                f"There are {hz.size:,} frequencies, but the response's last axis has {points:,} "
                f"points. It must be antennas by frequencies, and is {len(first):,} by {points:,}.",
            )
            require(
                np.iscomplexobj(first),
                "The frequency response is real. A delay lies in its phase: give complex values.",
            )
            return Grid.of_frequencies(hz.ravel().astype(float))
        assert rate_hz is not None
        require(0 < rate_hz < math.inf, "The sample rate must be positive.")
        require(
            points >= len(first) or points >= MAX_ANTENNAS // 8,
            f"The response has {len(first):,} antennas by {points:,} taps. Is it transposed?",
        )
        like = checked(first, ()) if reference is None else reference
        return Grid.of_taps(like, rate_hz, self.bandwidth_hz)


def checked(snapshot: np.ndarray, index: tuple[int, ...]) -> np.ndarray:
    """As complex numbers, all finite."""
    with np.errstate(all="ignore"):
        snapshot = snapshot.astype(complex)
    if not (finite := np.isfinite(snapshot)).all():
        antenna, point = np.argwhere(~finite)[0]
        where = f" of snapshot {', '.join(map(str, index))}" if index else ""
        raise InputError(
            f"The response holds NaN or infinity at point {point} of antenna {antenna}{where} (all "
            "count from 0). Leave that frequency out, or set it to 0 at every antenna."
        )
    return snapshot


def _optional(value: float | None, name: str) -> float | None:
    return None if value is None else real_number(value, name)
