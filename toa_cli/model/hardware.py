"""A receiver's hardware: coupled antennas, then each one's gain, filter, skew and sampling clock.

With x the frequency in half band widths from the band's centre, the filter has

    gain in dB    -droop x^2 + ripple / 2 cos(pi cycles x + phase)
    group delay   group_delay x^2 + constant

The droop is the leading term of any smooth low-pass filter. The constant takes out the delay
that a calibration by cable would take out: a single path's correlation peak does not move.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Complex, Float, Int
from scipy import fft

from toa_cli.model.array import AntennaArray
from toa_cli.model.impairments import Impairments
from toa_cli.model.propagation import complex_noise, propagate
from toa_cli.signals.family import Family
from toa_cli.support.errors import require

FILTER_KEYS = ("droop_db", "ripple_db", "group_delay_ns")
TIMING_KEYS = ("skew_ps", "clock_offset_ppm")

_RIPPLE_CYCLES = (1.0, 3.0)  # across the band, as in equiripple filters of order 2 to 6
_FLAT_BEYOND = 1.5  # half band widths, from which the group delay stops growing
_MAX_SHIFT = 4.0  # samples, of group delay or skew
_GUARD = 96  # samples, in which the response of the filter or of a shift dies away


@dataclass(frozen=True, eq=False)
class HardwareModel:
    """What is the same in every trial. The filter refers to the edges of the signal's band."""

    impairments: Impairments
    array: AntennaArray
    signal: Family

    def __post_init__(self) -> None:
        for key in self.impairments.changed("skew_ps", "coupling_db"):
            require(self.array.antennas > 1, f"{key} needs two or more antennas.")
        for name, unit_s in (("group_delay_ns", 1e-9), ("skew_ps", 1e-12)):
            most = _MAX_SHIFT / self.signal.sample_rate_hz / unit_s
            require(
                abs(getattr(self.impairments, name)) <= most,
                f"impairments.{name} may be at most {most:g}, which is {_MAX_SHIFT:g} samples.",
            )

    def draw(
        self, calibration: np.random.Generator, rng: np.random.Generator, on_time: float
    ) -> "Hardware":
        """One trial's hardware. `calibration` gives the gain and phase errors, `rng` the rest,
        in an order that does not depend on which keys are set. The clock is right at `on_time`.
        """
        impairments, antennas = self.impairments, self.array.antennas
        low, high = np.broadcast_to(impairments.droop_db, 2)
        droop_db, cycles = low + (high - low) * rng.random(), rng.uniform(*_RIPPLE_CYCLES)
        ripple_phase, coupling_phase = 2 * np.pi * rng.random(2)
        skews = rng.standard_normal(antennas)
        skews = (skews - skews.mean()) / (skews.std() or 1)
        coupling = None
        if impairments.coupling_db is not None:
            strength = 10 ** (impairments.coupling_db / 20) * np.exp(1j * coupling_phase)
            coupling = np.eye(antennas) + strength * self._leakage
        return Hardware(
            self,
            impairments.antenna_gains(antennas, calibration),
            coupling,
            float(droop_db),
            cycles,
            ripple_phase,
            skews * impairments.skew_ps * 1e-12 * self.signal.sample_rate_hz,
            on_time,
        )

    @cached_property
    def _leakage(self) -> Complex[np.ndarray, "antennas antennas"]:
        """A spherical wave from each element to every other, of size 1 at the nearest."""
        points = self.array.coordinates()
        distances = np.linalg.norm(points[:, None] - points, axis=2)
        nearest = distances[distances > 0].min() if distances.any() else 1.0
        size = nearest / np.maximum(distances, nearest) - np.eye(len(points))
        return size * np.exp(-2j * np.pi * distances)


@dataclass(frozen=True, eq=False)
class Hardware:
    """One trial's receiver, which the signal and every interferer pass through."""

    model: HardwareModel
    gains: Complex[np.ndarray, " antennas"]
    coupling: Complex[np.ndarray, "antennas antennas"] | None
    droop_db: float
    ripple_cycles: float
    ripple_phase: float
    skews: Float[np.ndarray, " antennas"]  # samples
    on_time: float  # the sample at which the clock is right

    def mix(
        self, signatures: Complex[np.ndarray, "antennas paths"]
    ) -> Complex[np.ndarray, "antennas paths"]:
        """Signatures after the coupling and the gain errors."""
        coupled = signatures if self.coupling is None else self.coupling @ signatures
        return self.gains[:, None] * coupled

    def receive(
        self,
        copies: Complex[np.ndarray, "paths length"],
        starts: Int[np.ndarray, " paths"],
        signatures: Complex[np.ndarray, "antennas paths"],
        samples: int,
    ) -> tuple[Complex[np.ndarray, "antennas samples"], float]:
        """As `propagate`, through all of the hardware."""
        impairments, signatures = self.model.impairments, self.mix(signatures)
        if impairments.changed(*FILTER_KEYS):
            size = fft.next_fast_len(copies.shape[1] + 2 * _GUARD)
            spectra = fft.fft(copies, size) * self.response(fft.fftfreq(size))
            copies, starts = np.roll(fft.ifft(spectra), _GUARD, axis=1), starts - _GUARD
        if not impairments.changed(*TIMING_KEYS):
            return propagate(copies, starts, signatures, samples)
        drift = abs(impairments.clock_offset_ppm) * 1e-6 * samples
        guard = _GUARD + int(drift + np.abs(self.skews).max())
        wide, energy = propagate(copies, starts + guard, signatures, samples + 2 * guard)
        return self._resample(wide, self.on_time + guard)[:, guard:-guard], energy

    def noise(self, rng: np.random.Generator, samples: int) -> np.ndarray:
        """(antennas, samples) of white noise with unit power."""
        return complex_noise(rng, len(self.gains), samples)

    def response(self, frequencies: Float[np.ndarray, " bins"]) -> Complex[np.ndarray, " bins"]:
        """The filter, at frequencies in cycles a sample."""
        x, gain, phase = self._shape(frequencies)
        return gain * np.exp(1j * (phase - self._phase_slope * x))

    def _shape(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """x, the gain, and the phase before its slope is taken out."""
        impairments, band = self.model.impairments, self.model.signal.band
        x = ((frequencies - band.centre + 0.5) % 1 - 0.5) / (band.width / 2)
        ripple = np.cos(np.pi * self.ripple_cycles * x + self.ripple_phase)
        gain_db = impairments.ripple_db / 2 * ripple - self.droop_db * x**2
        inner = np.clip(x, -_FLAT_BEYOND, _FLAT_BEYOND)
        delay = impairments.group_delay_ns * 1e-9 * self.model.signal.sample_rate_hz
        phase = -np.pi * band.width * delay * (inner**3 / 3 + inner**2 * (x - inner))
        return x, 10 ** (gain_db / 20), phase

    @cached_property
    def _phase_slope(self) -> float:
        """Of the line that fits the phase best, weighted as a correlator weights it."""
        waveform = self.model.signal.waveform()
        size = fft.next_fast_len(len(waveform) + 2 * _GUARD)
        x, gain, phase = self._shape(fft.fftfreq(size))
        moments = np.cov(x, phase, aweights=gain * np.abs(fft.fft(waveform, size)) ** 2, ddof=0)
        return float(moments[0, 1] / moments[0, 0])

    def _resample(self, capture: np.ndarray, on_time: float) -> np.ndarray:
        """Each antenna's band-limited value at its own instants. The ends are faded out."""
        from scipy.signal import czt, get_window  # slow to import

        size = capture.shape[1]
        faded = capture * get_window(("tukey", _GUARD / size), size)
        step = 1 / (1 + self.model.impairments.clock_offset_ppm * 1e-6)
        frequencies = fft.fftshift(fft.fftfreq(size))
        first = on_time * (1 - step) - self.skews
        spectra = fft.fftshift(fft.fft(faded, norm="forward"), axes=1)
        spectra *= np.exp(2j * np.pi * np.outer(first, frequencies))
        lowest = np.exp(2j * np.pi * frequencies[0] * step * np.arange(size))
        return czt(spectra, w=np.exp(2j * np.pi * step / size)) * lowest
