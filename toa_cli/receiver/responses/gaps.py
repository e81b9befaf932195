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

_MOST_PATHS, _DYNAMIC_RANGE_DB = 24, 45.0
_FALSE_PATH = 1e-4  # chance that noise gives a path that is continued
_NEAR, _NEAR_RIDGE = np.linspace(-1, 1, 5), 0.1  # about each path, for what the fit left
_DECISIVE = 2.0  # times the best alias's residual, which each other one must leave
_WIDEST_FIT = 2048  # cells about the strongest path
_WIDE_GAP = 0.06  # of the band; filled wrongly, it gives sidelobes within the dynamic range
_MOST_FOLLOWED = 5  # paths that can be told apart and continued across a wide gap
_OVERSAMPLING = 4  # of the FFT for frequencies between the points, which leaves errors of 2 %
# A wide gap gives a path fringes nearly as strong as itself, which only a fine search tells apart.
_FRINGES = np.linspace(-5, 5, 161)
_NEARLY_WHOLE = 0.8  # share of the grid from which a filled spectrum's noise is nearly white
_PER_CELL = 3  # delays at which a path is sought


@dataclass(frozen=True, eq=False)
class Filled:
    """The spectrum on the whole grid, and the paths from which its gaps were filled."""

    spectrum: Complex[np.ndarray, "M size"]
    delays: Float[np.ndarray, " K"]
    gains: Complex[np.ndarray, "M K"]
    is_guess: bool = False  # a gap is too wide to follow so many paths across it
    noise_chance: float = 0.0  # that noise gives the paths, where the profile cannot tell that


def fill_gaps(sweep: Sweep, bounds: tuple[float, float]) -> Filled:
    """`bounds` are the delays between which the first path is sought.

    If most frequencies are k steps apart, as some Wi-Fi cards report them, every path has k - 1
    aliases nearly as strong. All paths are then sought about the one that fits best.
    """
    size = sweep.size
    if sweep.is_complete:
        return Filled(sweep.values, np.zeros(0), sweep.values[:, :0])
    everywhere = _SweepPulse(sweep, bounds[0] + size / 2, size)
    peak = everywhere.grid[power(everywhere.correlate(sweep.values)).sum(0).argmax()]
    close = peak + _FRINGES
    peak = close[power(sweep.values @ sweep.waves(close).conj().T).sum(0).argmax()]
    stride = int(np.median(np.diff(sweep.places, append=size))) if sweep.is_on_points else 1
    aliases = bounds[0] + (peak + np.arange(stride) * size / stride - bounds[0]) % size
    allowed = aliases[aliases <= bounds[1]] if 1 < stride <= 4 else []
    fits = sorted((_fit(sweep, alias, size / stride) for alias in allowed), key=_unexplained)
    if not fits or (fits[1:] and _unexplained(fits[1]) < _DECISIVE * _unexplained(fits[0])):
        fits = [_fit(sweep, peak, min(size, _WIDEST_FIT))]
    fit = fits[0]
    # Continued noise would stand above the rest of the noise, and pass for a path.
    real = fit.used[0] & (fit.chances[0] * len(sweep.places) < _FALSE_PATH)
    real[fit.strongest(fit.used)] = True
    spectrum, gains = _continued(sweep, fit.delays[0, real], peak)
    is_guess = len(_wide_gaps(sweep)) > 0 and real.sum() > _MOST_FOLLOWED
    delays = fit.delays[0, real]
    chance = 0.0
    if len(sweep.places) < _NEARLY_WHOLE * size or not sweep.is_on_points:
        chance = min(_noise_chance(sweep, np.array([peak])), _noise_chance(sweep, delays))
    return Filled(spectrum, delays, gains, bool(is_guess), chance)


def _noise_chance(sweep: Sweep, delays: np.ndarray) -> float:
    """That so many paths, at any delays, would explain as large a share of white noise."""
    (antennas, points), paths = sweep.values.shape, len(delays)
    span = np.linalg.qr(sweep.waves(delays).T)[0]
    share = min(power(sweep.values @ span.conj()).sum() / power(sweep.values).sum(), 1)
    chance = betaincc(antennas * paths, antennas * max(points - paths, 1), share)
    return float(chance * comb(_PER_CELL * sweep.size, paths))


def widest_segment(sweep: Sweep) -> Sweep:
    """The widest run of frequencies without a wide gap."""
    runs = np.split(np.arange(len(sweep.places)), _wide_gaps(sweep) + 1)
    return sweep.at(max(runs, key=lambda run: np.ptp(sweep.places[run])))


def _wide_gaps(sweep: Sweep) -> np.ndarray:
    """The index of the frequency ahead of each. Wi-Fi's unused centre is not one."""
    return np.flatnonzero(np.diff(sweep.places) > max(_WIDE_GAP * sweep.size, 4))


def _fit(sweep: Sweep, centre: float, width: float) -> PathFit:
    """The paths within `width` about the one at `centre`.

    The sidelobes of paths that are not yet fitted look like noise, so the noise is measured again
    on what each fit leaves.
    """
    pulse, count = _SweepPulse(sweep, centre, width), len(sweep.places)
    most, left, before = max(min(_MOST_PATHS, count // 4), 1), sweep.values, np.inf
    while (noise := _noise(sweep, left)) < before / 2:
        segments = Segments(sweep.values[None], np.ones((1, count)), None, np.array([noise]))
        fit = fit_paths(
            segments, pulse, np.array([centre]), max_paths=most, dynamic_range_db=_DYNAMIC_RANGE_DB
        )
        left, before = fit.solution.residual[0], noise
        if fit.used.sum() == most:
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
    """The residual energy, with each path at the price of a few times the noise that it takes."""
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
    left, near = sweep.values - gains @ sweep.waves(delays), (delays[:, None] + _NEAR).ravel()
    near_gains = fitted(left, near, _NEAR_RIDGE)
    left = left - near_gains @ sweep.waves(near)
    model = gains @ whole.waves(delays) + near_gains @ whole.waves(near)
    return model + sweep.on_grid(left * sweep.widths, strongest), gains


class _SweepPulse(FrequencyPulse):
    """Correlates by FFT, since a matrix for every delay of a long sweep would not fit in memory."""

    def __init__(self, sweep: Sweep, centre: float, width: float) -> None:
        super().__init__(sweep.pulse + 0j, sweep.frequencies, 1.0, (centre, centre))
        reach = int(width * _PER_CELL / 2)
        self._steps = np.arange(-reach, reach + 1)
        self.grid = centre + self._steps / _PER_CELL
        self._at_centre = self.waves(np.array([centre]))[0, 0].conj()
        # The values move to an even grid whose transform repeats every `period` cells.
        exact = sweep.is_on_points and sweep.size <= _OVERSAMPLING * width
        self._period = sweep.size if exact else fft.next_fast_len(int(_OVERSAMPLING * width))
        self._sharing = sharing_matrix(sweep.places * (self._period / sweep.size), self._period + 1)
        lags = self._steps / _PER_CELL
        self._correction = np.exp(-1j * np.pi * (sweep.size - 1) / sweep.size * lags)
        self._correction /= 1 if exact else np.sinc(lags / self._period) ** 2

    def correlate(self, rows: np.ndarray) -> np.ndarray:
        spectra = self._sharing @ (rows * self._at_centre).reshape(-1, rows.shape[-1]).T
        found = fft.ifft(spectra.T, _PER_CELL * self._period, norm="forward")[:, self._steps]
        return (found * self._correction).reshape(*rows.shape[:-1], -1)
