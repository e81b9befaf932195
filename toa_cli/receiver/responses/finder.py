"""From snapshots of a response to their first paths.

    response -> Sweep -> Profile -> the delays to search, and the noise -> posterior -> status

Delays are in resolution cells until the last step.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property

import numpy as np
from jaxtyping import Complex

from toa_cli.estimators.base import Estimate, Status
from toa_cli.estimators.posterior import MAX_DOUBT, FirstDelay, Instrument, Posterior
from toa_cli.kernels.threads import one_blas_thread
from toa_cli.model.arrival import Arrival
from toa_cli.model.equaliser import Inverse, invert
from toa_cli.receiver.responses.fine_timing import ResponseTimer
from toa_cli.receiver.responses.gaps import fill_gaps
from toa_cli.receiver.responses.grid import Grid
from toa_cli.receiver.responses.pick import (
    ALL_ZEROS,
    BELOW_NOISE,
    FAINT,
    FOLDED_ECHO,
    TRUSTED,
    Pick,
    Verdict,
)
from toa_cli.receiver.responses.profile import MAIN_LOBE_CELLS, POINTS_PER_CELL, Profile
from toa_cli.receiver.responses.sweep import Sweep
from toa_cli.receiver.responses.wifi import without_null_subcarriers, without_rotation
from toa_cli.support.errors import require

# A ripple of 1 dB in the pulse's spectrum puts a false path 25 dB below each true one.
DYNAMIC_RANGE_DB = 25.0
_MAX_DYNAMIC_RANGE_DB = 30.0  # the profile's sidelobes lie below this
_MAX_EQUALISER_GAIN_DB = 30.0  # where a reference is fainter than this, it is not divided out
# A time is `weak` if noise gives so high a path more often than this; and before a sweep's gaps
# are filled, when sidelobes still count as noise, than that.
_MAX_P_VALUE, _MAX_UNFILLED_P_VALUE = 1e-5, 1e-2
# If the paths spread over more of the unambiguous range than this, late ones may have folded back.
_MAX_SPREAD_SHARE = 1 / 3
_MAX_NEGATIVE_CELLS = 8  # how far before zero the search of a frequency response begins


@dataclass(frozen=True)
class _Survey:
    """What the delay profile shows of one snapshot: all but the time."""

    pick: Pick  # with the strongest peak for a time
    sweep: Sweep  # as the posterior gets it, with noise of unit variance
    spectrum: Complex[np.ndarray, "M size"]  # on the whole grid
    earliest: float
    latest: float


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
    timer: ResponseTimer | Posterior = field(default_factory=Posterior)
    calibrated: bool = False  # the reference is a radio's calibration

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

    def __call__(self, responses: Sequence[Complex[np.ndarray, "M n"]]) -> list[Pick]:
        """Snapshots with the same frequencies are timed together, which is quicker."""
        with one_blas_thread():
            found = [self._survey(response) for response in responses]
        alike: dict[bytes, dict[int, _Survey]] = {}
        for row, survey in enumerate(found):
            if isinstance(survey, _Survey):
                alike.setdefault(survey.sweep.places.tobytes(), {})[row] = survey
        picks = {row: pick for row, pick in enumerate(found) if isinstance(pick, Pick)}
        # Behind a reference the medium may still disperse the pulse, as a lossy line does.
        is_raw = self.grid.taps and self.reference is None
        instrument = Instrument.TAPS if is_raw else Instrument.SWEEP
        instrument = Instrument.CALIBRATED if self.calibrated else instrument
        posterior = self.timer if isinstance(self.timer, Posterior) else Posterior()
        real = bool(self.grid.taps) and not (self.grid.is_analytic or np.imag(responses).any())
        for surveys in alike.values():
            sweeps = [survey.sweep for survey in surveys.values()]
            search = posterior.bind_spectra(
                sweeps[0].pulse, sweeps[0].places, self.grid.size, instrument, real
            )
            bounds = np.transpose([(s.earliest, s.latest) for s in surveys.values()])
            firsts = search(np.stack([sweep.values for sweep in sweeps]), *bounds)
            for (row, survey), *first in zip(surveys.items(), *firsts, strict=True):
                picks[row] = self._timed(survey, FirstDelay(*first))
        return [picks[row] for row in range(len(found))]

    def _survey(self, response: np.ndarray) -> _Survey | Pick:
        """A `Pick` at once if there is nothing to time."""
        response = response / (np.abs(response).max() or 1)
        sweep = self._equalised(self.grid.sweep(response))
        if not sweep.values.any():
            return Pick(self._arrival(Estimate(np.nan, Status.NO_SIGNAL), ALL_ZEROS))
        if not self.grid.taps:
            sweep = without_null_subcarriers(sweep, self.grid).without_nulls_and_spurs()
        undone = without_rotation(sweep, self.grid)
        sweep = undone or sweep
        spectra = fill_gaps(sweep, self._bounds[0])
        profiles = list(map(self._profile, spectra))
        profile, unfilled = profiles[0], profiles[-1]
        low, high, is_folded = self._search(profile)
        peaks = profile.paths(low, high)
        strongest = max(
            peaks if len(peaks) else profile.peaks(low, high, 0), key=profile.at, default=np.nan
        )

        if not len(peaks):
            verdict = BELOW_NOISE
        # Bounds settle which of the repeated delays is meant, if the first path dominates there.
        elif is_folded and (self.bounds_s == (None, None) or peaks[0] != strongest):
            verdict = FOLDED_ECHO
        else:
            is_faint = profile.p_value(profile.at(strongest)) > _MAX_P_VALUE
            is_faint |= unfilled.p_value(unfilled.at(strongest)) > _MAX_UNFILLED_P_VALUE
            verdict = FAINT if is_faint else TRUSTED
        anywhere = Estimate(strongest, Status.NO_PEAK, (high - low) / np.sqrt(12))
        searched_s = (low * self.grid.cell_s, high * self.grid.cell_s)
        pick = Pick(self._arrival(anywhere, verdict), profile, searched_s, undone is not None)
        if not len(peaks):
            return pick

        variance = profile.noise.mean / profile.antennas * len(sweep.places) / sweep.size
        if self.grid.taps and self.reference is None:
            sweep = self.grid.with_skirts.sweep(response)
        # A weak first path may have no peak of its own, and only lengthen the rise to a later one.
        earliest = min(profile.rise(peaks[0], profile.threshold), peaks[0] - MAIN_LOBE_CELLS) - 0.5
        white = replace(sweep, values=sweep.values / np.sqrt(variance))
        return _Survey(pick, white, spectra[0], max(earliest, low - 0.5), strongest + 1)

    def _timed(self, survey: _Survey, first: FirstDelay) -> Pick:
        is_doubtful = first.total_doubt > MAX_DOUBT
        found = Estimate(
            first.delay, Status.AMBIGUOUS if is_doubtful else Status.OK, first.std_error
        )
        if isinstance(self.timer, ResponseTimer):
            found = found.retimed(self.timer(survey.spectrum, found.delay))
        verdict = Verdict(survey.pick.arrival.status, survey.pick.arrival.reason)
        if verdict == TRUSTED:
            verdict = Verdict(Status(found.status).word, Status(found.status).reason)
        return replace(survey.pick, arrival=self._arrival(found, verdict))

    def _arrival(self, found: Estimate, verdict: Verdict) -> Arrival:
        """From cells to seconds, and to the samples of the taps or of an inverse DFT."""
        seconds, error_s = (
            float(cells * self.grid.cell_s) for cells in (found.delay, found.std_error)
        )
        azimuth, elevation = (None if np.isnan(a) else a for a in (found.azimuth, found.elevation))
        known = not np.isnan(seconds)
        return Arrival(
            seconds * self.grid.rate_hz,
            verdict.status,
            error_s * self.grid.rate_hz if known else None,
            azimuth,
            elevation,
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

    def _profile(self, spectrum: np.ndarray) -> Profile:
        cells, (low, high) = self.grid.range_s / self.grid.cell_s, self._bounds
        profile = Profile.of(spectrum, cells, 10 ** (-self.dynamic_range_db / 10))
        return replace(profile, searched=(high - low) / cells)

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

    def _search(self, profile: Profile) -> tuple[float, float, bool]:
        """The bounds, and whether late echoes may have folded back ahead of the first path."""
        (low, high), size = self._bounds, self.grid.size
        peaks = profile.peaks(low, low + size, profile.threshold)
        if self.grid.taps or not len(peaks):
            return low, high, False
        gaps = np.diff(peaks, prepend=peaks[-1] - size)
        folded = bool(size - gaps.max() > _MAX_SPREAD_SHARE * size)
        if self.bounds_s == (None, None) and not folded:  # they begin after the longest silence
            low = peaks[gaps.argmax()] - gaps.max() / 2
            high = low + size
        return low, high, folded
