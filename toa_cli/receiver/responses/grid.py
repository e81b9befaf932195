"""Frequency responses and taps in one form: values at known places on an even grid."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Complex, Float, Int
from scipy import fft
from scipy.ndimage import uniform_filter1d

from toa_cli.receiver.responses.sweep import Sweep
from toa_cli.support.errors import require

MIN_POINTS, _MAX_POINTS = 8, 2**20
_MAX_UNEVEN_POINTS = 2**14  # of the grid under an uneven sweep, unless the sweep has more
_MIN_FILL = 0.2  # a sweep that fills this share of a grid counts as an even one with gaps
_MAX_OFF_GRID_STEPS = 0.01  # this error in frequency turns the longest delay by 4 degrees
_MAX_REPEATED_SHARE = 0.25  # the segments of a sweep share their end frequencies
_PADDING_CELLS = 24  # follow the taps, so that their two ends do not meet
_SKIRTS, _SKIRT_POWER = 1.5, 0.005  # Skirts end at so many bandwidths, or at this power.
# Taps hold only noise where their mean power over so many is below this multiple of the quietest.
_GATE_TAPS, _GATE_OVER_NOISE = 17, 3
_STOP_BAND_POWER = 0.05  # below this share of the median, a spectrum's ends lie outside the band


@dataclass(frozen=True, eq=False)
class Grid:
    """`size` frequencies, `step_hz` apart. Only their spacing matters to a delay."""

    step_hz: float
    size: int
    places: Float[np.ndarray, " n"]  # of the measured frequencies, in rising order, in steps
    sources: Int[np.ndarray, " given"]  # each given frequency's index in `places`, or the DFT bins
    lowest_hz: float  # the frequency of place 0
    taps: int = 0  # of an impulse response
    transform: int = 0  # the size of the taps' DFT
    skirts_hz: float = 0.0  # the taps' bandwidth with their filter's skirts

    @classmethod
    def of_frequencies(cls, frequencies_hz: Float[np.ndarray, " given"]) -> "Grid":
        """In any order. An uneven sweep gets a grid about as fine as its smallest step."""
        require(np.isfinite(frequencies_hz).all(), "The frequencies hold NaN or infinity.")
        distinct, sources = np.unique(frequencies_hz, return_inverse=True)
        require(
            len(distinct) >= (1 - _MAX_REPEATED_SHARE) * len(sources),
            f"{len(sources) - len(distinct):,} of the {len(sources):,} frequencies are repeated. "
            "Give each sweep as a snapshot.",
        )
        require(
            len(distinct) >= MIN_POINTS,
            f"A response needs {MIN_POINTS} frequencies or more, not {len(distinct)}.",
        )
        offsets, gaps = distinct - distinct[0], np.diff(distinct)
        for parts in (1, 2, 3, 4):
            unit = np.median(gaps[gaps < 1.2 * gaps.min()]) / parts
            places = np.append(0, np.cumsum(np.rint(gaps / unit)))
            if places[-1] >= min(len(places) / _MIN_FILL, _MAX_POINTS):
                break
            step, start = np.polyfit(places, offsets, 1)
            if np.abs(start + step * places - offsets).max() < _MAX_OFF_GRID_STEPS * step:
                return cls(float(step), int(places[-1]) + 1, places, sources, distinct[0])
        finest = np.convolve(gaps, np.ones(3) / 3, "valid").min()  # one close pair says little
        steps = min(round(offsets[-1] / finest), max(_MAX_UNEVEN_POINTS, len(gaps)))
        places = offsets / offsets[-1] * steps
        return cls(float(offsets[-1] / steps), steps + 1, places, sources, distinct[0])

    @classmethod
    def of_taps(
        cls, like: Complex[np.ndarray, "M n"], rate_hz: float, bandwidth_hz: float | None
    ) -> "Grid":
        """For taps `like` those, whose band lies about DC and is measured if it is not given. Of
        real band-pass taps only its upper half counts.
        """
        taps, is_analytic = like.shape[1], _is_real_band_pass(like)
        if bandwidth_hz is None:
            bandwidth_hz = rate_hz * _occupied_share(like, _STOP_BAND_POWER)
        require(bandwidth_hz > 0, "The bandwidth must be positive.")
        share = bandwidth_hz / rate_hz
        require(share <= 1 + 1e-9, "The bandwidth must not exceed the sample rate.")
        require(
            taps * share >= MIN_POINTS,
            f"{taps:,} taps span {taps * share:.3g} resolution cells; {MIN_POINTS} are needed.",
        )
        transform = fft.next_fast_len(taps + math.ceil(_PADDING_CELLS * (1 + is_analytic) / share))
        skirts = np.clip(_occupied_share(like, _SKIRT_POWER), share, _SKIRTS * share)
        grid = cls._of_bins(taps, transform, rate_hz, bandwidth_hz, is_analytic)
        return replace(grid, skirts_hz=rate_hz * skirts)

    @classmethod
    def _of_bins(
        cls, taps: int, transform: int, rate_hz: float, bandwidth_hz: float, is_analytic: bool
    ) -> "Grid":
        step = rate_hz / transform
        half = min(int(bandwidth_hz / step / 2), (transform - 1) // 2)
        bins = np.arange(1 if is_analytic else -half, half + 1)
        return cls(step, len(bins), bins - float(bins[0]), bins, bins[0] * step, taps, transform)

    @property
    def is_analytic(self) -> bool:
        return bool(self.taps) and self.lowest_hz > 0

    @cached_property
    def is_even(self) -> bool:
        """Whether the frequencies lie on the grid's points, and fill a fair share of them."""
        return not (self.places % 1).any() and len(self.places) > _MIN_FILL * self.size

    @cached_property
    def with_skirts(self) -> "Grid":
        """For taps, a wider band. A causal pulse's sharp edge lies in its filter's skirts."""
        return self._of_bins(
            self.taps, self.transform, self.rate_hz, self.skirts_hz, self.is_analytic
        )

    @property
    def rate_hz(self) -> float:
        """Of the taps, or of an inverse DFT of the grid."""
        return self.step_hz * (self.transform or self.size)

    @property
    def cell_s(self) -> float:
        return 1 / (self.step_hz * self.size)

    @property
    def range_s(self) -> float:
        """The length of the taps, or the delay after which a frequency response repeats."""
        return self.taps / self.rate_hz if self.taps else 1 / self.step_hz

    def values(self, response: Complex[np.ndarray, "M given"]) -> Complex[np.ndarray, "M n"]:
        """The response at `places`. The values of a repeated frequency are averaged."""
        if self.taps:
            return fft.fft(response, self.transform)[:, self.sources]
        sums = np.zeros((len(self.places), len(response)), complex)
        np.add.at(sums, self.sources, response.T)
        return sums.T / np.bincount(self.sources)

    def sweep(self, response: Complex[np.ndarray, "M given"]) -> Sweep:
        return Sweep(self.values(response), self.places, self.size, np.ones(len(self.places)))


def _occupied_share(taps: Complex[np.ndarray, "M n"], level: float) -> float:
    """The share of the rate that a response fills about DC, down to that share of its median."""
    taps = _without_noise_taps(taps / (np.abs(taps).max() or 1))
    energy = (np.abs(fft.fft(taps)) ** 2).sum(0)
    smooth = uniform_filter1d(energy, len(energy) // 32 | 1, mode="wrap")
    least = level * np.median(smooth[smooth >= smooth.mean() * (1 - 1e-9)])
    inside = np.minimum(smooth, energy) >= least  # smoothing alone would widen a sharp edge
    widest = 2 * np.abs(fft.fftfreq(len(energy)))[inside].max()
    return float(min(max(widest, MIN_POINTS / len(energy)), 1))


def _is_real_band_pass(taps: Complex[np.ndarray, "M n"]) -> bool:
    """Whether taps are real and lie about a carrier, as an ultrasonic ping's do."""
    energy = (np.abs(fft.rfft(taps.real / (np.abs(taps).max() or 1))) ** 2).sum(0) + 1e-300
    bins = np.arange(len(energy))
    near_dc = energy[bins <= np.average(bins, weights=energy) / 4].mean()
    return not taps.imag.any() and near_dc < _STOP_BAND_POWER * np.average(energy, weights=energy)


def _without_noise_taps(taps: Complex[np.ndarray, "M n"]) -> Complex[np.ndarray, "M n"]:
    """Faded out where they hold only noise, which would fill the spectrum beyond the band."""
    local = uniform_filter1d((np.abs(taps) ** 2).sum(0), _GATE_TAPS, mode="wrap").clip(1e-300)
    floor = _GATE_OVER_NOISE * np.quantile(local, 0.25)
    return taps * (1 - floor / local).clip(0) if local.max() > 2 * floor else taps
