"""From one snapshot of a response to its first path.

    response -> Sweep -> gaps filled -> Profile -> first peak -> fit or onset -> status

Delays are in resolution cells until the last step.
"""

from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property

import numpy as np
from jaxtyping import Complex

from toa_cli.estimators.base import Estimate, Status
from toa_cli.fitting.algebra import power
from toa_cli.kernels.threads import one_blas_thread
from toa_cli.model.arrival import Arrival
from toa_cli.model.equaliser import Inverse, invert
from toa_cli.receiver.responses.edge import leading_edge
from toa_cli.receiver.responses.fine_timing import FineTimer, beside_fit
from toa_cli.receiver.responses.first_delay import FirstDelay, first_delay
from toa_cli.receiver.responses.gaps import Filled, fill_gaps, widest_segment
from toa_cli.receiver.responses.grid import LEAST_POINTS, Grid
from toa_cli.receiver.responses.pick import (
    ALL_ZEROS,
    BELOW_NOISE,
    FAINT,
    FOLDED_ECHO,
    SWEEP_GAPS,
    TRUSTED,
    UNCERTAIN,
    Pick,
    Verdict,
)
from toa_cli.receiver.responses.profile import FINE, Profile
from toa_cli.receiver.responses.sweep import Sweep
from toa_cli.receiver.responses.wifi import without_null_subcarriers, without_rotation
from toa_cli.support.errors import require

# A ripple of 1 dB in the pulse's spectrum puts a false path 25 dB below each true one.
DYNAMIC_RANGE_DB = 25.0
_MOST_RANGE_DB = 30.0  # the profile's sidelobes lie below this
_REFERENCE_GAIN_DB = 30.0  # where a reference is fainter than this, it is not divided out
_SURE = 1e-5  # chance that noise gives the first path
_SURE_OF_ANY = 1e-3  # chance that noise gives all the paths of a sweep with gaps
_DOUBTFUL = 0.25  # probability that the truth is over a cell away
_FOLDED = 1 / 3  # of the unambiguous range, over which paths spread before later ones fold back
_EARLY_CELLS = 8  # by which a frequency response's delay may be negative


@dataclass(frozen=True, eq=False)
class PathFinder:
    """`reference` is one path's response at the grid's places: one row, or one an antenna.
    `coupling` is the matrix by which the antennas leak into each other.
    """

    grid: Grid
    bounds_s: tuple[float | None, float | None] = (None, None)
    reference: np.ndarray | None = None
    coupling: np.ndarray | None = None
    dynamic_range_db: float = DYNAMIC_RANGE_DB
    timer: FineTimer | None = None

    def __post_init__(self) -> None:
        require(
            0 <= self.dynamic_range_db <= _MOST_RANGE_DB,
            f"The dynamic range must be from 0 to {_MOST_RANGE_DB:g} dB.",
        )
        given = [bound for bound in self.bounds_s if bound is not None]
        require(np.isfinite(given).all(), "The bounds on the delay must be finite.")
        low, high = np.array(self._bounds) * self.grid.cell_s
        whole = f"{self.grid.range_s:.4g} s"
        require(
            low < high,
            f"No delay lies from {low:.4g} to {high:.4g} s. The response covers {whole}.",
        )
        require(
            self.grid.taps or high - low <= self.grid.range_s * (1 + 1e-6),
            f"The bounds are {high - low:.4g} s apart, but delays repeat every {whole}.",
        )

    def __call__(self, response: Complex[np.ndarray, "M n"]) -> Pick:
        response = response / (np.abs(response).max() or 1)
        sweep = self._equalised(self.grid.sweep(response))
        if not sweep.values.any():
            return Pick(self._arrival(np.nan, np.nan, ALL_ZEROS))
        with one_blas_thread():
            if not self.grid.taps:
                sweep = without_null_subcarriers(sweep, self.grid).without_nulls_and_spurs()
            undone = without_rotation(sweep, self.grid)
            pick = self._pick(undone or sweep, response)
        return replace(pick, rotation_undone=undone is not None)

    def _pick(self, sweep: Sweep, response: np.ndarray) -> Pick:
        cell_s, filled = self.grid.cell_s, fill_gaps(sweep, self._bounds)
        if filled.is_guess and (pick := self._in_widest_segment(sweep, filled)):
            return pick
        profile = self._profile(self.grid, filled.spectrum, tapered=True)
        low, high, folded = self._search(profile)
        searched_s, peaks = (low * cell_s, high * cell_s), profile.paths(low, high)
        if not len(peaks):
            best = max(profile.peaks(low, high, 0), key=profile.at, default=np.nan)
            # Any delay in the search is as likely as any other.
            arrival = self._arrival(best, (high - low) / np.sqrt(12), BELOW_NOISE)
            return Pick(arrival, profile, cell_s, searched_s)

        first = first_delay(sweep, filled, profile, peaks[0], low, self.reference is not None)
        delay, false_alarms = first.delay, profile.false_alarms(profile.at(peaks[0]))
        if self.grid.taps and self.reference is None and self.timer is None:
            widest = self.grid.widest
            spectrum, unit = widest.values(response), widest.cell_s / cell_s
            bare = self._profile(widest, spectrum, tapered=False)
            tapered_rise = profile.rise(peaks[0], profile.threshold)
            edge = leading_edge(bare, spectrum, tapered_rise, (low, high), unit)
            if edge and not (first.is_sparse and edge.rise < delay < edge.peak + 1 / 4):
                delay, false_alarms = edge.delay, bare.false_alarms(bare.at(edge.peak / unit))
                profile, cell_s, peaks = bare, widest.cell_s, peaks[:0]

        verdict = TRUSTED
        if filled.is_guess:
            verdict = SWEEP_GAPS
        elif folded and (self.bounds_s == (None, None) or peaks[0] != max(peaks, key=profile.at)):
            verdict = FOLDED_ECHO
        elif false_alarms > _SURE or filled.noise_chance > _SURE_OF_ANY:
            verdict = FAINT
        elif first.doubt > _DOUBTFUL:
            verdict = UNCERTAIN
        if self.timer:
            arrival = self._by_method(
                self.timer(filled.spectrum, first.model, delay), first, verdict
            )
        else:
            arrival = self._arrival(delay, first.std_error, verdict)
        return Pick(arrival, profile, cell_s, searched_s)

    def _by_method(self, fine: Estimate, first: FirstDelay, verdict: Verdict) -> Arrival:
        """A fine method's time. If it has none of its own, the first delay stands."""
        status = Status(fine.status)
        if verdict == TRUSTED:
            verdict = Verdict(status.word, status.reason)
        if status != Status.OK:
            return self._arrival(first.delay, first.std_error, verdict)
        fine = beside_fit(fine, first.delay, first.std_error)
        azimuth, elevation = (None if np.isnan(a) else a for a in (fine.azimuth, fine.elevation))
        arrival = self._arrival(fine.delay, fine.std_error, verdict)
        return replace(arrival, azimuth=azimuth, elevation=elevation)

    def _in_widest_segment(self, sweep: Sweep, filled: Filled) -> Pick | None:
        """From the widest part of the sweep that has no wide gap, if that gives a trusted time."""
        segment = widest_segment(sweep)
        if len(segment.places) < 2 * LEAST_POINTS:
            return None
        grid = Grid.of_frequencies(segment.places * self.grid.step_hz)
        # Its steps may be coarser, so the whole sweep says which of its repeated delays is meant.
        low, high = self._bounds
        strongest = low + (filled.delays[power(filled.gains).sum(0).argmax()] - low) % sweep.size
        low_s, high_s = strongest * self.grid.cell_s + np.array([-0.5, 0.5]) * grid.range_s
        if self.bounds_s != (None, None):
            low_s, high_s = max(low_s, low * self.grid.cell_s), min(high_s, high * self.grid.cell_s)
        if low_s >= high_s:
            return None
        timer = self.timer and replace(self.timer, size=grid.size)
        finder = replace(self, grid=grid, bounds_s=(low_s, high_s), timer=timer)
        narrower = replace(grid.sweep(segment.values), pulse=segment.pulse)
        pick = finder._pick(narrower, segment.values)
        arrival, scale = pick.arrival, self.grid.rate_hz / grid.rate_hz
        if arrival.reason or arrival.std_error is None:
            return None
        arrival = replace(arrival, delay=scale * arrival.delay, std_error=scale * arrival.std_error)
        return replace(pick, arrival=arrival)

    def _arrival(self, delay: float, std_error: float, verdict: Verdict) -> Arrival:
        """From cells to seconds, and to the samples of the taps or of an inverse DFT."""
        seconds, error_s = float(delay * self.grid.cell_s), float(std_error * self.grid.cell_s)
        known = not np.isnan(seconds)
        return Arrival(
            seconds * self.grid.rate_hz,
            verdict.status,
            error_s * self.grid.rate_hz if known else None,
            delay_seconds=seconds,
            reason=verdict.reason,
            std_error_s=error_s if known else None,
            arrival_s=Decimal(repr(seconds)) if known else None,
        )

    def _equalised(self, sweep: Sweep) -> Sweep:
        if self._inverse is None:
            return sweep
        values = sweep.values * self._inverse.weights
        if self.coupling is not None:
            values = np.linalg.solve(self.coupling, values)
        return replace(sweep, values=values, pulse=np.maximum(self._inverse.pulse, 1e-6))

    @cached_property
    def _inverse(self) -> Inverse | None:
        return None if self.reference is None else invert(self.reference, _REFERENCE_GAIN_DB)

    def _profile(self, grid: Grid, spectrum: np.ndarray, tapered: bool) -> Profile:
        depth, (low, high) = 10 ** (-self.dynamic_range_db / 10), self._bounds
        profile = Profile.of(spectrum, grid.range_s / grid.cell_s, depth, tapered)
        return replace(profile, searched=(high - low) * self.grid.cell_s / grid.range_s)

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        """Of the search. Taps that a reference has moved may begin before zero."""
        grid = self.grid
        low, high = (None if s is None else s / grid.cell_s for s in self.bounds_s)
        if grid.taps:
            moved = 0.0
            if self.reference is not None:
                peak = Profile.of(self.reference, grid.size, 0).levels.argmax() / FINE
                moved = (peak + 1) % grid.size - 1
            first, last = -1 - moved, grid.range_s / grid.cell_s - moved
            return first if low is None else max(low, first), min(
                last, np.inf if high is None else high
            )
        if low is None:
            low = -min(_EARLY_CELLS, grid.size / 8)
            low = low if high is None else max(low, high - grid.size)
        return low, low + grid.size if high is None else high

    def _search(self, profile: Profile) -> tuple[float, float, bool]:
        """The bounds, and whether late echoes may have folded back ahead of the first path."""
        (low, high), size = self._bounds, self.grid.size
        peaks = profile.peaks(low, low + size, profile.threshold)
        if self.grid.taps or not len(peaks):
            return low, high, False
        gaps = np.diff(peaks, prepend=peaks[-1] - size)
        folded = bool(size - gaps.max() > _FOLDED * size)
        if self.bounds_s == (None, None) and not folded:  # they begin after the longest silence
            low = peaks[gaps.argmax()] - gaps.max() / 2
            high = low + size
        return low, high, folded
