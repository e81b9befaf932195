"""From one snapshot of a response to its first path.

    response -> Sweep -> gaps filled -> Profile -> first peak -> fit or onset -> status

Delays are in resolution cells until the last step.
"""

from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex

from toa_cli.estimators.base import Estimate, Status
from toa_cli.fitting.algebra import power
from toa_cli.kernels.threads import one_blas_thread
from toa_cli.model.arrival import Arrival
from toa_cli.model.equaliser import Inverse, invert
from toa_cli.receiver.responses.edge import Edge, leading_edge
from toa_cli.receiver.responses.fine_timing import FineTimer, beside_fit
from toa_cli.receiver.responses.first_delay import FirstDelay, first_delay
from toa_cli.receiver.responses.gaps import FilledSweep, fill_gaps, widest_segment
from toa_cli.receiver.responses.grid import MIN_POINTS, Grid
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
from toa_cli.receiver.responses.profile import POINTS_PER_CELL, Profile
from toa_cli.receiver.responses.sweep import Sweep
from toa_cli.receiver.responses.wifi import without_null_subcarriers, without_rotation
from toa_cli.support.errors import require

# A ripple of 1 dB in the pulse's spectrum puts a false path 25 dB below each true one.
DYNAMIC_RANGE_DB = 25.0
_MAX_DYNAMIC_RANGE_DB = 30.0  # the profile's sidelobes lie below this
_MAX_EQUALISER_GAIN_DB = 30.0  # where a reference is fainter than this, it is not divided out
# A time is `weak` if noise would give the first peak, or all the paths of a sweep with gaps, with
# a higher probability than these.
_MAX_PEAK_P_VALUE, _MAX_PATHS_P_VALUE = 1e-5, 1e-3
# It is `ambiguous` if the truth lies over a cell away with a higher probability than this.
_MAX_DOUBT = 0.25
# If the paths spread over more of the unambiguous range than this, late ones may have folded back.
_MAX_SPREAD_SHARE = 1 / 3
_MAX_NEGATIVE_CELLS = 8  # how far before zero the search of a frequency response begins


class SearchRange(NamedTuple):
    """The delays in which the first path is sought, in cells."""

    low: float
    high: float
    may_be_folded: bool = False  # late echoes may have folded back ahead of the first path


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
            0 <= self.dynamic_range_db <= _MAX_DYNAMIC_RANGE_DB,
            f"The dynamic range must be from 0 to {_MAX_DYNAMIC_RANGE_DB:g} dB.",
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
        filled = fill_gaps(sweep, self._bounds)
        if filled.is_unreliable and (pick := self._in_widest_segment(sweep, filled)):
            return pick
        profile = self._profile(self.grid, filled.spectrum, tapered=True)
        search = self._search(profile)
        low, high, cell_s = search.low, search.high, self.grid.cell_s
        searched_s, peaks = (low * cell_s, high * cell_s), profile.paths(low, high)
        if not len(peaks):
            best = max(profile.peaks(low, high, 0), key=profile.at, default=np.nan)
            # Any delay in the search is as likely as any other.
            arrival = self._arrival(best, (high - low) / np.sqrt(12), BELOW_NOISE)
            return Pick(arrival, profile, cell_s, searched_s)

        first = first_delay(sweep, filled, profile, peaks[0], low, self.reference is not None)
        p_value = profile.p_value(profile.at(peaks[0]))
        # Bounds settle which of the repeated delays is meant, if the first path dominates there.
        is_settled = self.bounds_s != (None, None) and peaks[0] == max(peaks, key=profile.at)
        edge = self._causal_edge(response, profile.rise(peaks[0], profile.threshold), search)
        if edge and not (first.is_sparse and edge.holds(first.delay)):
            first, p_value = replace(first, delay=edge.delay), edge.p_value
            profile, cell_s = edge.profile, self.grid.widest.cell_s

        verdict = _verdict(filled, search.may_be_folded and not is_settled, p_value, first)
        if self.timer:
            fine = self.timer(filled.spectrum, first.model, first.delay)
            arrival = self._by_method(fine, first, verdict)
        else:
            arrival = self._arrival(first.delay, first.std_error, verdict)
        return Pick(arrival, profile, cell_s, searched_s)

    def _causal_edge(
        self, response: np.ndarray, tapered_rise: float, search: SearchRange
    ) -> Edge | None:
        """The leading edge of taps, unless a reference gives the pulse or a method is asked for."""
        if not self.grid.taps or self.reference is not None or self.timer:
            return None
        widest = self.grid.widest
        spectrum, unit = widest.values(response), widest.cell_s / self.grid.cell_s
        untapered = self._profile(widest, spectrum, tapered=False)
        return leading_edge(untapered, spectrum, tapered_rise, (search.low, search.high), unit)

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

    def _in_widest_segment(self, sweep: Sweep, filled: FilledSweep) -> Pick | None:
        """From the widest part of the sweep that has no wide gap, if that gives a trusted time."""
        segment = widest_segment(sweep)
        if len(segment.places) < 2 * MIN_POINTS:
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
        return None if self.reference is None else invert(self.reference, _MAX_EQUALISER_GAIN_DB)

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
                peak = Profile.of(self.reference, grid.size, 0).levels.argmax() / POINTS_PER_CELL
                moved = (peak + 1) % grid.size - 1
            first, last = -1 - moved, grid.range_s / grid.cell_s - moved
            return first if low is None else max(low, first), min(
                last, np.inf if high is None else high
            )
        if low is None:
            low = -min(_MAX_NEGATIVE_CELLS, grid.size / 8)
            low = low if high is None else max(low, high - grid.size)
        return low, low + grid.size if high is None else high

    def _search(self, profile: Profile) -> SearchRange:
        """The bounds, and whether late echoes may have folded back ahead of the first path."""
        (low, high), size = self._bounds, self.grid.size
        peaks = profile.peaks(low, low + size, profile.threshold)
        if self.grid.taps or not len(peaks):
            return SearchRange(low, high)
        gaps = np.diff(peaks, prepend=peaks[-1] - size)
        folded = bool(size - gaps.max() > _MAX_SPREAD_SHARE * size)
        if self.bounds_s == (None, None) and not folded:  # they begin after the longest silence
            low = peaks[gaps.argmax()] - gaps.max() / 2
            high = low + size
        return SearchRange(low, high, folded)


def _verdict(filled: FilledSweep, is_folded: bool, p_value: float, first: FirstDelay) -> Verdict:
    """The one decision on a response's status. `p_value` is that of its first peak."""
    if filled.is_unreliable:
        return SWEEP_GAPS
    if is_folded:
        return FOLDED_ECHO
    if p_value > _MAX_PEAK_P_VALUE or filled.p_value > _MAX_PATHS_P_VALUE:
        return FAINT
    return UNCERTAIN if first.doubt > _MAX_DOUBT else TRUSTED
