"""A response's power against delay, its noise, and where it begins."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft
from scipy.ndimage import maximum_filter1d
from scipy.special import betaincc, betainccinv

from toa_cli.signals.algebra import power

POINTS_PER_CELL = 4
MAIN_LOBE_CELLS = 2  # from the peak of the tapered pulse to its first null
_SIDELOBE_AMPLITUDE = 0.027  # the highest of the tapered pulse
_FALSE_ALARM_PROBABILITY = 1e-3  # that noise gives a path anywhere in a response


def taper(size: int) -> Float[np.ndarray, " size"]:
    """Half a cosine. Correlating applies it again, which puts the sidelobes 31 dB down."""
    return np.sin(np.pi * (np.arange(size) + 0.5) / size)


def in_time(spectrum: Complex[np.ndarray, "*rows size"], per_cell: int) -> np.ndarray:
    """One period at so many points a resolution cell, with the band about DC."""
    size = spectrum.shape[-1]
    padded = np.zeros((*spectrum.shape[:-1], per_cell * size), complex)
    padded[..., np.arange(size) - size // 2] = spectrum
    return fft.ifft(padded, norm="ortho", overwrite_x=True)


@dataclass(frozen=True)
class NoiseFloor:
    """The power that noise gives a unit-norm pulse, summed over the antennas."""

    mean: float
    shape: float  # of its gamma distribution: the antennas whose noise is independent
    count: float  # of the independent values that it was measured on

    def chance(self, energy: float) -> float:
        """The probability that noise gives so much at one delay. The mean is itself measured, so
        the ratio follows a beta distribution.
        """
        share = energy / (energy + self.mean * self.count)
        return float(betaincc(self.shape, self.shape * self.count, share))

    def threshold(self, chance: float) -> float:
        share = float(betainccinv(self.shape, self.shape * self.count, chance))
        return self.mean * self.count * share / (1 - share)


@dataclass(frozen=True, eq=False)
class Profile:
    """One period, at `POINTS_PER_CELL` points a cell. Delays are in cells."""

    levels: np.ndarray
    measured: int  # the points that the taps cover
    antennas: int
    depth: float  # the least power of a path, as a share of the strongest's
    searched: float = 1.0  # the share of the delays in which a path is sought

    @classmethod
    def of(cls, spectrum: np.ndarray, cells: float, depth: float) -> "Profile":
        """`cells` is the length that was measured. White noise keeps its variance."""
        weights = taper(spectrum.shape[1])
        weights = weights**2 * np.sqrt(POINTS_PER_CELL * len(weights) / (weights @ weights))
        levels = sum(power(in_time(row * weights, POINTS_PER_CELL)) for row in spectrum)
        return cls(
            np.asarray(levels), round(POINTS_PER_CELL * cells), int(spectrum.any(1).sum()), depth
        )

    @cached_property
    def noise(self) -> NoiseFloor:
        """Measured at the delays that are clear of every path. Finding the paths needs the noise,
        so the two are found in turns.
        """
        levels, least = self.levels[: self.measured], 1e-14 * self.levels.max()
        noise = NoiseFloor(
            np.quantile(levels, 0.25) / np.log(4 / 3) + least, 1, len(levels) / POINTS_PER_CELL
        )
        for _ in range(4):
            loud = levels > noise.threshold(self._false_alarms_per_delay)
            quiet = (
                levels[
                    ~maximum_filter1d(loud, 2 * MAIN_LOBE_CELLS * POINTS_PER_CELL + 1, mode="wrap")
                ]
                + least
            )
            if len(quiet) < max(len(levels) / 8, 2 * POINTS_PER_CELL):
                break
            count = len(quiet) / (MAIN_LOBE_CELLS * POINTS_PER_CELL)
            # Interference, and a sounder's own spurs, are alike at all the antennas.
            shape = quiet.mean() ** 2 / (quiet.var() * (1 + 4 / np.sqrt(count)) + least**2)
            noise = NoiseFloor(quiet.mean(), float(np.clip(shape, 1, self.antennas)), count)
        return noise

    @cached_property
    def threshold(self) -> float:
        return max(
            self.noise.threshold(self._false_alarms_per_delay),
            self.depth * float(self.levels.max()),
        )

    def p_value(self, energy: float) -> float:
        """The probability that noise gives so much anywhere in the search."""
        return self.noise.chance(energy) * _FALSE_ALARM_PROBABILITY / self._false_alarms_per_delay

    def at(self, delay: float) -> float:
        return float(self.levels[round(delay * POINTS_PER_CELL) % len(self.levels)])

    def peaks(self, low: float, high: float, least: float) -> Float[np.ndarray, " peaks"]:
        """The delays of the maxima above a level, in order, from `low` to `high`."""
        points = np.arange(
            np.floor(low * POINTS_PER_CELL), np.ceil(high * POINTS_PER_CELL) + 1
        ).astype(int)
        before, level, after = (self.levels.take(points + k, mode="wrap") for k in (-1, 0, 1))
        top = (level > least) & (level >= before) & (level > after)
        turn = (after - before)[top] / (2 * (2 * level - before - after)[top])
        delays = (points[top] + turn) / POINTS_PER_CELL
        return delays[(low <= delays) & (delays <= high)]

    def paths(self, low: float, high: float) -> Float[np.ndarray, " peaks"]:
        """The peaks above the threshold that noise on a neighbour's sidelobe would not give."""
        peaks = self.peaks(low, high, self.threshold)
        near = np.rint(peaks * POINTS_PER_CELL).astype(int)[:, None] + np.arange(
            2 * MAIN_LOBE_CELLS * POINTS_PER_CELL
        )
        heights = np.sqrt(self.levels.take(near, mode="wrap"))
        noise = np.sqrt(self.noise.threshold(self._false_alarms_per_delay))
        return peaks[heights[:, 0] > noise + _SIDELOBE_AMPLITUDE * heights.max(1)]

    def rise(self, peak: float, level: float) -> float:
        """The last delay ahead of a peak at which the profile passes a level."""
        points = round(peak * POINTS_PER_CELL) - np.arange(len(self.levels))
        heights = np.sqrt(self.levels.take(points, mode="wrap") / level)
        below = max(int(np.argmax(heights < 1)), 1)
        step = heights[below - 1] - heights[below]
        return (
            float(points[below] + np.clip((1 - heights[below]) / (step or 1), 0, 1))
            / POINTS_PER_CELL
        )

    @property
    def _false_alarms_per_delay(self) -> float:
        """A smooth curve crosses a high level about twice a cell."""
        return _FALSE_ALARM_PROBABILITY / max(
            2 * self.searched * self.measured / POINTS_PER_CELL, 1
        )
