"""What a receiver does to a signal, as measured from a known reference, and how to undo it.

At the frequency f, in cycles a sample, antenna m has the response

    gains[m] * filters[m](f) * exp(-2j pi (f - band.centre) (delay + skews[m]))

Ahead of that, the signals at the antennas leak into each other through the matrix `coupling`.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Complex, Float
from numpy.typing import ArrayLike
from scipy import fft

from toa_cli.model.equaliser import Equaliser, invert
from toa_cli.signals.waveform import Band
from toa_cli.support.errors import require

# The equaliser lifts a filter's skirts by at most this. The rest goes into the template.
_MAX_GAIN_DB = 10.0
# A rate that is taken from time stamps differs by the clock's relative error.
_RATE_TOLERANCE = 2e-4
# This share of a waveform's energy may lie outside the calibrated band.
_MAX_OUT_OF_BAND_SHARE = 0.05
# The Tukey window fades this share of the equaliser's taps.
_TAPERED_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Calibration:
    """A receiver's response, from `toa_cli.calibrate`. Give it to `toa_cli.estimate`.

    Delays are in samples, and frequencies in cycles a sample. `frequencies` are consecutive bins
    of a DFT, and the filters are taken as 1 outside them. `warnings` lists what was wrong with
    the reference.

    >>> import numpy as np, toa_cli
    >>> template = toa_cli.Signal().waveform()
    >>> received = np.outer([1, 2j], np.pad(template, 100))
    >>> calibration = toa_cli.calibrate(received, template, delay=97)
    >>> round(calibration.delay, 3), abs(calibration.gains).round(2)
    (3.0, array([0.63, 1.26]))
    """

    frequencies: Float[np.ndarray, " bins"]
    filters: Complex[np.ndarray, "antennas bins"]  # without delay, and with a gain of about 1
    gains: Complex[np.ndarray, " antennas"]  # their mean power is 1
    skews: Float[np.ndarray, " antennas"]  # each antenna's delay, less `delay`
    delay: float  # common to all antennas; 0 if the reference's true arrival was not given
    band: Band  # that the reference occupied
    coupling: Complex[np.ndarray, "antennas antennas"] | None = None
    sample_rate_hz: float | None = None
    real: bool = False  # measured on real samples, so the response has a mirror image
    bursts: int = 1  # that were averaged
    snr_db: float = math.inf  # energy of the averaged burst over the noise density, an antenna
    warnings: tuple[str, ...] = ()

    @property
    def antennas(self) -> int:
        return len(self.gains)

    def response(self, frequencies: ArrayLike) -> Complex[np.ndarray, "antennas bins"]:
        """Each antenna's response at these frequencies, without the common `delay`."""
        offsets = self._from_centre(np.asarray(frequencies, float))
        return self._filters_at(offsets) * self._flat_response(offsets)

    def check(
        self,
        antennas: int,
        sample_rate_hz: float | None = None,
        templates: Iterable[np.ndarray] = (),
        carrier_offset: float = 0.0,
    ) -> None:
        """Refuse a recording that this calibration does not fit, and say why.

        The templates are at the recording's rate, and arrive `carrier_offset` cycles a sample off.
        """
        require(
            antennas == self.antennas,
            f"The calibration is for {self.antennas} antenna(s), and the recording has {antennas}.",
        )
        if sample_rate_hz and self.sample_rate_hz:
            require(
                math.isclose(sample_rate_hz, self.sample_rate_hz, rel_tol=_RATE_TOLERANCE),
                f"The calibration was made at a sample rate of {self.sample_rate_hz / 1e6:g} MS/s, "
                f"and the recording is at {sample_rate_hz / 1e6:g} MS/s. A receiver's filter and "
                "delay change with its rate, so calibrate again at this one.",
            )
        for template in templates:
            energy = np.abs(fft.fft(template, fft.next_fast_len(4 * len(template)))) ** 2
            frequencies = fft.fftfreq(len(energy)) + carrier_offset
            distances = np.abs(self._from_centre(frequencies))
            if self.real:
                distances = np.minimum(distances, np.abs(self._from_centre(-frequencies)))
            outside = energy[distances > 0.55 * self.band.width].sum() / energy.sum()
            require(
                outside <= _MAX_OUT_OF_BAND_SHARE,
                f"The calibration covers the band {self.describe_band()}, and {outside:.0%} of the "
                "waveform's energy lies outside it. Calibrate with this waveform, or a wider one.",
            )

    def describe_band(self) -> str:
        """The band's edges, in MHz if the sample rate is known."""
        scale = (self.sample_rate_hz or 1e6) / 1e6
        low, high = ((self.band.centre + side * self.band.width / 2) * scale for side in (-1, 1))
        return f"{low:.4g} to {high:.4g} {'MHz' if self.sample_rate_hz else 'cycles a sample'}"

    @cached_property
    def equaliser(self) -> Equaliser:
        """The filter that undoes everything but the common `delay`. To finish the correction,
        search for `template(...)` in its output, and subtract `delay` from each arrival.
        """
        frequencies = fft.fftfreq(self._size)
        offsets = self._from_centre(frequencies)
        weights = invert(self._filters_at(offsets), _MAX_GAIN_DB).weights
        # Skews that the filter is too short for shift its taps instead.
        whole = np.rint(self.skews).astype(int) * (np.abs(self.skews) > self._size / 16)
        weights = weights * np.exp(-2j * np.pi * np.outer(whole, frequencies))
        taps = np.pad(self._taps(weights / self._flat_response(offsets)), [[0], [abs(whole).max()]])
        taps = np.stack([np.roll(row, -shift) for row, shift in zip(taps, whole, strict=True)])
        decoupling = None if self.coupling is None else np.linalg.inv(self.coupling)
        return Equaliser(taps, decoupling, self.real)

    def template(self, template: ArrayLike, carrier_offset: float = 0.0) -> np.ndarray:
        """The template as it leaves the equaliser, with the same length and time zero.

        It differs from the one that was sent only where the receiver's filter takes more than
        10 dB, which the equaliser does not restore.
        """
        samples = np.asarray(template)
        turn = np.exp(2j * np.pi * carrier_offset * np.arange(len(samples)))
        shaped = self._residual((samples * turn)[None])[0] / turn
        stays_real = self.real and not carrier_offset and not samples.imag.any()
        return shaped.real if stays_real else shaped

    def apply(self, samples: ArrayLike) -> np.ndarray:
        """(antennas, n) samples as an ideal receiver would have recorded them: equalised, and
        moved `delay` samples earlier. Zeros fill the end that this leaves open.
        """
        values = np.asarray(samples)
        rows = np.atleast_2d(values)
        require(rows.ndim == 2, "The samples must have the shape (antennas, samples).")
        self.check(len(rows))
        equalised, length = self.equaliser(rows), rows.shape[1]
        whole = min(max(round(self.delay), -length), length)
        if fraction := self.delay - round(self.delay):
            offsets = self._from_centre(fft.fftfreq(self._size))
            advance = self._taps(np.exp(2j * np.pi * offsets * fraction)[None])
            equalised = Equaliser(advance, real=self.real)(equalised)
        padded = np.pad(equalised, ((0, 0), (max(-whole, 0), max(whole, 0))))
        return padded[:, max(whole, 0) :][:, :length].reshape(values.shape)

    @cached_property
    def _residual(self) -> Equaliser:
        """The receiver and the equaliser in series, averaged over the antennas."""
        taps = self.equaliser.taps
        size = 2 * (taps.shape[1] + 1)
        frequencies = fft.fftfreq(size)
        centring = np.exp(2j * np.pi * frequencies * self.equaliser.reach)
        both = fft.fft(taps, size) * centring * self.response(frequencies)
        return Equaliser(self._taps(both.mean(axis=0, keepdims=True)))

    @property
    def _size(self) -> int:
        """Of the DFT that `frequencies` are bins of."""
        return round((len(self.frequencies) - 1) / (self.frequencies[-1] - self.frequencies[0]))

    def _from_centre(self, frequencies: np.ndarray) -> np.ndarray:
        return (frequencies - self.band.centre + 0.5) % 1 - 0.5

    def _filters_at(self, offsets: np.ndarray) -> np.ndarray:
        known = self.frequencies - self.band.centre
        if len(known) == self._size:  # the whole rate, whose two ends meet
            return np.stack([np.interp(offsets, known, row, period=1) for row in self.filters])
        return np.stack([np.interp(offsets, known, row, left=1, right=1) for row in self.filters])

    def _flat_response(self, offsets: np.ndarray) -> np.ndarray:
        return self.gains[:, None] * np.exp(-2j * np.pi * np.outer(self.skews, offsets))

    def _taps(self, spectra: np.ndarray) -> np.ndarray:
        """FIR filters with these DFTs, under a Tukey window."""
        reach, size = (self._size - 1) // 2, spectra.shape[1]
        if self.real and self.band.centre:  # keep the band's own side, and mirror it
            spectra = spectra * (1 + np.sign(fft.fftfreq(size) * self.band.centre))
        lags = np.arange(-reach, reach + 1)
        fade = np.clip((np.abs(lags) / (reach + 1) - 1) / _TAPERED_SHARE + 1, 0, 1)
        taps = fft.ifft(spectra)[:, lags] * np.cos(np.pi / 2 * fade) ** 2
        return taps.real.astype(complex) if self.real else taps
