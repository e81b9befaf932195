"""From a sweep with gaps or uneven steps to a whole, even spectrum. Delays are in cells.

Gaps give every path sidelobes that would pass for further paths. So the paths are fitted at the
measured frequencies and continued to all the others, and what the fit leaves is added back. Radio
astronomers know this as CLEAN.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft
from scipy.special import betaincc, comb

from toa_cli.fitting import FrequencyPulse, PathFit, Segments, fit_paths
from toa_cli.fitting.algebra import gram, power
from toa_cli.receiver.responses.sweep import Sweep, sharing_matrix

_MAX_PATHS, _DYNAMIC_RANGE_DB = 24, 45.0
_FALSE_ALARM_PROBABILITY = 1e-4  # that noise passes for a path and is continued into the gaps
_DELAYS_PER_CELL = 3  # at which a path is sought
_MAX_FITTED_CELLS = 2048  # the width of the search about the strongest path
# What the fit leaves is continued too, from these delays about each path, by a ridge regression.
_NEARBY_DELAYS, _NEARBY_RIDGE = np.linspace(-1, 1, 5), 0.1
_MAX_STRIDE = 4  # steps between most frequencies, up to which each alias is tried
_MIN_ALIAS_RATIO = 2.0  # an alias is chosen if all others leave this multiple of its residual
_WIDE_GAP_SHARE = 0.06  # of the band; filled wrongly, it gives sidelobes within the dynamic range
_MAX_PATHS_ACROSS_GAP = 5  # more cannot be told apart well enough to continue them across it
# A wide gap gives a path fringes nearly as strong as itself, which only a fine search tells apart.
_FINE_SEARCH_DELAYS = np.linspace(-5, 5, 161)
_MIN_WHITE_SHARE = 0.8  # if less of the grid was measured, filling it colours the noise
_OVERSAMPLING = 4  # of the FFT for frequencies between the points, which leaves errors of 2 %


@dataclass(frozen=True, eq=False)
class FilledSweep:
    """The spectrum on the whole grid, and the paths from which its gaps were filled."""

    spectrum: Complex[np.ndarray, "M size"]
    delays: Float[np.ndarray, " K"]
    gains: Complex[np.ndarray, "M K"]
    is_unreliable: bool = False  # a gap is too wide to continue so many paths across it
    # The probability that noise gives the paths, or 0 where the delay profile can judge that.
    p_value: float = 0.0


def fill_gaps(sweep: Sweep, bounds: tuple[float, float]) -> FilledSweep:
    """`bounds` are the delays between which the first path is sought."""
    if sweep.is_complete:
        return FilledSweep(sweep.values, np.zeros(0), sweep.values[:, :0])
    peak = _strongest_delay(sweep, bounds[0])
    fit = _best_alias(sweep, peak, bounds) or _fit(sweep, peak, min(sweep.size, _MAX_FITTED_CELLS))
    # Continued noise would stand above the rest of the noise, and pass for a path.
    significant = fit.used[0] & (fit.p_values[0] * len(sweep.places) < _FALSE_ALARM_PROBABILITY)
    significant[fit.strongest(fit.used)] = True
    delays = fit.delays[0, significant]
    spectrum, gains = _continued(sweep, delays, peak)
    is_unreliable = len(_wide_gaps(sweep)) > 0 and len(delays) > _MAX_PATHS_ACROSS_GAP
    p_value = 0.0
    if len(sweep.places) < _MIN_WHITE_SHARE * sweep.size or not sweep.is_on_points:
        p_value = min(_p_value(sweep, np.array([peak])), _p_value(sweep, delays))
    return FilledSweep(spectrum, delays, gains, is_unreliable, p_value)


def _strongest_delay(sweep: Sweep, earliest: float) -> float:
    """Within one unambiguous range from `earliest`."""
    pulse = _SweepPulse(sweep, earliest + sweep.size / 2, sweep.size)
    coarse = pulse.grid[power(pulse.correlate(sweep.values)).sum(0).argmax()]
    delays = coarse + _FINE_SEARCH_DELAYS
    return float(delays[power(sweep.values @ sweep.waves(delays).conj().T).sum(0).argmax()])


def _best_alias(sweep: Sweep, peak: float, bounds: tuple[float, float]) -> PathFit | None:
    """If most frequencies are k steps apart, as some Wi-Fi cards report them, every path has k - 1
    aliases nearly as strong. This is the fit about the alias that is clearly best, if any.
    """
    size, (low, high) = sweep.size, bounds
    stride = int(np.median(np.diff(sweep.places, append=size)))
    if not sweep.is_on_points or not 1 < stride <= _MAX_STRIDE:
        return None
    aliases = low + (peak + np.arange(stride) * size / stride - low) % size
    fits = [_fit(sweep, alias, size / stride) for alias in aliases[aliases <= high]]
    fits.sort(key=_unexplained)
    if not fits or (fits[1:] and _unexplained(fits[1]) < _MIN_ALIAS_RATIO * _unexplained(fits[0])):
        return None
    return fits[0]


def _p_value(sweep: Sweep, delays: np.ndarray) -> float:
    """The probability that so many paths, at any delays, explain as large a share of noise."""
    (antennas, points), paths = sweep.values.shape, len(delays)
    span = np.linalg.qr(sweep.waves(delays).T)[0]
    share = min(power(sweep.values @ span.conj()).sum() / power(sweep.values).sum(), 1)
    chance = betaincc(antennas * paths, antennas * max(points - paths, 1), share)
    return float(chance * comb(_DELAYS_PER_CELL * sweep.size, paths))


def widest_segment(sweep: Sweep) -> Sweep:
    """The widest run of frequencies without a wide gap."""
    runs = np.split(np.arange(len(sweep.places)), _wide_gaps(sweep) + 1)
    return sweep.at(max(runs, key=lambda run: np.ptp(sweep.places[run])))


def _wide_gaps(sweep: Sweep) -> np.ndarray:
    """The index of the frequency ahead of each. Wi-Fi's unused centre is not one."""
    return np.flatnonzero(np.diff(sweep.places) > max(_WIDE_GAP_SHARE * sweep.size, 4))


def _fit(sweep: Sweep, centre: float, width: float) -> PathFit:
    """The paths within `width` about the one at `centre`.

    The sidelobes of paths that are not yet fitted look like noise, so the noise is measured again
    on what each fit leaves.
    """
    pulse, count = _SweepPulse(sweep, centre, width), len(sweep.places)
    max_paths, left, before = max(min(_MAX_PATHS, count // 4), 1), sweep.values, np.inf
    while (noise := _noise(sweep, left)) < before / 2:
        segments = Segments(sweep.values[None], np.ones((1, count)), None, np.array([noise]))
        fit = fit_paths(
            segments,
            pulse,
            np.array([centre]),
            max_paths=max_paths,
            dynamic_range_db=_DYNAMIC_RANGE_DB,
        )
        left, before = fit.solution.residual[0], noise
        if fit.used.sum() == max_paths:
            break
    return fit


def _noise(sweep: Sweep, rows: np.ndarray) -> float:
    """The variance of one value, from the median over all delays, most of which hold no path."""
    levels = power(fft.ifft(sweep.on_grid(rows))).sum(0)
    median_to_mean = len(rows) / (len(rows) - 0.31)  # of a gamma distribution
    variance = np.median(levels) * median_to_mean * sweep.size**2 / rows.size
    variance = min(variance, power(rows).mean())
    return float(max(variance, 1e-6 * power(sweep.values).mean()))


def _unexplained(fit: PathFit) -> float:
    """The residual energy, with a penalty for each path as in Akaike's criterion, but stricter."""
    points = fit.solution.residual.shape[2]
    return float(power(fit.solution.residual).sum() * np.exp(4 * fit.used.sum() / points))


def _continued(sweep: Sweep, delays: np.ndarray, strongest: float) -> tuple[np.ndarray, np.ndarray]:
    """The spectrum of those paths, of whatever lies close to them, and of the rest as it was
    measured; and the paths' gains.
    """
    whole = sweep.whole()

    def fitted(rows: np.ndarray, cells: np.ndarray, ridge: float) -> np.ndarray:
        waves = sweep.waves(cells)
        loaded = gram(waves) + ridge * len(sweep.places) * np.eye(len(cells))
        return np.linalg.solve(loaded.T, waves.conj() @ rows.T).T

    gains = fitted(sweep.values, delays, 1e-9)
    left, near = (
        sweep.values - gains @ sweep.waves(delays),
        (delays[:, None] + _NEARBY_DELAYS).ravel(),
    )
    near_gains = fitted(left, near, _NEARBY_RIDGE)
    left = left - near_gains @ sweep.waves(near)
    model = gains @ whole.waves(delays) + near_gains @ whole.waves(near)
    return model + sweep.on_grid(left * sweep.widths, strongest), gains


class _SweepPulse(FrequencyPulse):
    """Correlates by FFT, since a matrix for every delay of a long sweep would not fit in memory."""

    def __init__(self, sweep: Sweep, centre: float, width: float) -> None:
        super().__init__(sweep.pulse + 0j, sweep.frequencies, 1.0, (centre, centre))
        reach = int(width * _DELAYS_PER_CELL / 2)
        self._steps = np.arange(-reach, reach + 1)
        self.grid = centre + self._steps / _DELAYS_PER_CELL
        self._at_centre = self.waves(np.array([centre]))[0, 0].conj()
        # The values move to an even grid whose transform repeats every `period` cells.
        exact = sweep.is_on_points and sweep.size <= _OVERSAMPLING * width
        self._period = sweep.size if exact else fft.next_fast_len(int(_OVERSAMPLING * width))
        self._sharing = sharing_matrix(sweep.places * (self._period / sweep.size), self._period + 1)
        lags = self._steps / _DELAYS_PER_CELL
        self._correction = np.exp(-1j * np.pi * (sweep.size - 1) / sweep.size * lags)
        self._correction /= 1 if exact else np.sinc(lags / self._period) ** 2

    def correlate(self, rows: np.ndarray) -> np.ndarray:
        spectra = self._sharing @ (rows * self._at_centre).reshape(-1, rows.shape[-1]).T
        found = fft.ifft(spectra.T, _DELAYS_PER_CELL * self._period, norm="forward")[:, self._steps]
        return (found * self._correction).reshape(*rows.shape[:-1], -1)
