"""Any template in the form that the methods assume: about DC, at a few samples a cell.

A resolution cell is the inverse of the occupied bandwidth. The methods search two samples, which
is one cell of the paper's waveform, so decimating to two samples a cell makes the search follow
the bandwidth.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Complex, Float, Inexact
from scipy import fft

from toa_cli.estimators.base.result import Estimate
from toa_cli.estimators.base.setup import Setup
from toa_cli.signals.waveform import SEARCH_SAMPLES, Band, occupied_band

# As a method's own, for runs whose template is converted. 1 searched two samples of any template.
REVISION = 2

_MIDDLE = SEARCH_SAMPLES / 2
_LONGEST_CELL = 4.5  # samples; the paper's waveform at four samples a symbol stays under it
_OFF_CENTRE = 0.1  # of the band's width
_GUARD = 4  # decimated samples of silence at each end, so that the filter does not wrap round
_HOLE = 0.05  # of the spectrum's typical height; random chips seldom dip so low
_CLEAR_GAP = 4  # times as wide as any other that holds as little energy


@dataclass(frozen=True)
class Baseband:
    """Mixes windows down by `bins` of their DFT, and keeps `kept` bins of a DFT of `size`."""

    bins: int
    size: int
    kept: int
    lead: int = 0  # zeros put before the window

    @classmethod
    def of(cls, setup: Setup, decimate: bool = True) -> "Baseband | None":
        """None for a template that is in that form already."""
        samples = len(setup.template)
        band, room = _band(setup.template)
        wanted = SEARCH_SAMPLES * band.width if decimate and band.width < 1 / _LONGEST_CELL else 1
        # A spatial covariance needs more samples than antennas, whatever the bandwidth.
        least = 2 * setup.array.antennas + 4 * _GUARD
        share = min(max(wanted, (least - 2 * _GUARD) / samples), room)
        bins = round(band.centre * samples)
        if share >= 1:
            off_centre = abs(bins) / samples > _OFF_CENTRE * band.width
            return cls(bins, samples, samples) if off_centre else None
        lead = math.ceil(_GUARD / share)
        size = fft.next_fast_len(samples + 2 * lead)
        return cls(bins, size, math.floor(share * size), lead)

    @property
    def step(self) -> float:
        """The window's samples for each of ours. The search reaches that far from sample 1."""
        return self.size / self.kept

    def setup(self, setup: Setup) -> Setup:
        return replace(setup, template=self._convert(setup.template, 0.0))

    def windows(
        self, windows: Inexact[np.ndarray, "*rows samples"]
    ) -> Complex[np.ndarray, "*rows kept"]:
        """Shifted, so that a path at sample 1 is still at sample 1."""
        return self._convert(windows, _MIDDLE * (self.step - 1))

    def delays(self, delays: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
        """From the window's samples to ours."""
        return _MIDDLE + (delays - _MIDDLE) / self.step

    def restore(self, found: Estimate) -> Estimate:
        """From our samples to the window's."""
        delay = _MIDDLE + (found.delay - _MIDDLE) * self.step
        return found._replace(delay=delay, std_error=found.std_error * self.step)

    def _convert(
        self, values: Inexact[np.ndarray, "*rows samples"], delay: float
    ) -> Complex[np.ndarray, "*rows kept"]:
        """The filter is flat, so white noise stays white."""
        samples = values.shape[-1]
        mixed = values * np.exp(-2j * np.pi * self.bins / samples * np.arange(samples))
        if self.kept == self.size:
            return mixed
        bins = np.rint(fft.fftfreq(self.kept) * self.kept).astype(int)
        ramp = np.exp(-2j * np.pi * bins * (self.lead + delay) / self.size) / self.step
        return fft.ifft(fft.fft(mixed, self.size)[..., bins] * ramp)


def _band(template: Inexact[np.ndarray, " samples"]) -> tuple[Band, float]:
    """The band that carries the timing, and the widest about its centre that may be kept."""
    unit = template / np.abs(template).max()
    if abs(np.sum(unit**2)) > 0.99 * np.sum(np.abs(unit) ** 2):
        return _band_of_real(unit)
    band = occupied_band(unit)
    wraps = abs(band.centre) + band.width / 2 > 0.5
    return (Band(0, 1) if wraps and not _has_one_gap(unit, band) else band), 1


def _band_of_real(template: Inexact[np.ndarray, " samples"]) -> tuple[Band, float]:
    """A real template on a carrier is timed by its positive frequencies alone. With their mirror
    image the score would have a peak at every half cycle of the carrier.
    """
    energy = _energy(template)
    half = energy[: len(energy) // 2 + 1]
    low, high = np.searchsorted(np.cumsum(half) / half.sum(), [0.005, 0.995]) / len(energy)
    high += 1 / len(energy)
    if low < (high - low) / 4 and not _lacks_dc(template, half, high):
        return Band(0, min(2 * high, 1)), 1
    centre = (low + high) / 2
    return Band(centre, high - low), max(2 * min(centre, 0.5 - centre), high - low)


def _lacks_dc(
    template: Inexact[np.ndarray, " samples"], half: Float[np.ndarray, " bins"], high: float
) -> bool:
    """The mark of a carrier where the band is wide, as a sweep's is, or has long skirts. It is
    judged over three of the template's own bins or more, as one alone may be empty by chance.
    """
    reach = max(3 / len(np.trim_zeros(template)), high / 100)
    near_dc = half[: math.ceil(2 * reach * len(half))]
    return bool(near_dc.mean() < _HOLE * np.average(half, weights=half))


def _has_one_gap(template: Inexact[np.ndarray, " samples"], band: Band) -> bool:
    """Whether the frequencies outside the band are plainly its end. A template that fills the
    whole rate has dips too, above all if it is short or repeats itself, and to take one of those
    for the end would give half its frequencies the wrong sign.
    """
    energy = _energy(template)
    first = round((band.centre - band.width / 2) * len(energy))
    inside = np.cumsum(np.roll(energy, -first)[: round(band.width * len(energy))])
    dip = (np.searchsorted(inside, inside + 0.01 * energy.sum()) - np.arange(len(inside))).max()
    return 1 - band.width > _CLEAR_GAP * max(dip / len(energy), 1 / len(np.trim_zeros(template)))


def _energy(template: Inexact[np.ndarray, " samples"]) -> Float[np.ndarray, " bins"]:
    return np.abs(fft.fft(template, 2 * fft.next_fast_len(max(len(template), 128)))) ** 2
