"""What one array records of a wanted burst and its interferers, each at its true time."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from jaxtyping import Complex
from scipy import fft

from toa_cli.model import bounds
from toa_cli.model.hardware import Hardware, HardwareModel
from toa_cli.signals.delay import band_limited_copies, linear_delay
from toa_cli.simulation.calibrated import calibrated
from toa_cli.simulation.links import Link, receive
from toa_cli.simulation.scenario import Scenario

# A continuous interferer is drawn from so many samples before the capture starts. Longer delays
# wrap round, which leaves those echoes as uncorrelated with the earlier ones as they were.
_STREAM_MEMORY = 1024
_STREAM_GUARD = 32  # samples at each end of it, for the tails of the fractional delay


def draw_hardware(scenario: Scenario, rng: np.random.Generator, on_time: float) -> Hardware:
    """One array's receiver, calibrated if the scenario asks. Its clock is right at `on_time`."""
    antenna_errors, front_end, reference = rng.spawn(3)
    model = HardwareModel(scenario.impairments, scenario.array, scenario.signal)
    return calibrated(model.draw(antenna_errors, front_end, on_time), scenario, reference)


@dataclass(frozen=True)
class Interferer:
    """One interferer's transmission, which every array that has a link to it hears."""

    scenario: Scenario
    samples: int  # of a capture
    number: int  # among the interferers, each of which has its own sequence
    stream: np.ndarray | None  # its waveform if it is on the air throughout; None for a burst

    @classmethod
    def draw(
        cls,
        scenario: Scenario,
        number: int,
        samples: int,
        rng: np.random.Generator,
        memory: int = _STREAM_MEMORY,
    ) -> "Interferer":
        """For captures of that many samples."""
        kind, signal = scenario.interference, scenario.signal
        length = samples + memory + 2 * _STREAM_GUARD
        stream = kind.stream(signal, length, rng) if kind.is_stream(signal) else None
        return cls(scenario, samples, number, stream)

    def heard(self, hardware: Hardware, link: Link, sent_at: float) -> tuple[np.ndarray, float]:
        """Its part of a capture, and its power. A replay is sent `replay_delay` later."""
        scenario, samples = self.scenario, self.samples
        if (stream := self.stream) is None:
            if scenario.interference.kind == "replay":
                sent_at += scenario.interference.replay_delay
            copier = partial(scenario.copies, interferer=self.number)
            part, energy = receive(
                hardware, copier, link.delays + sent_at, link.signatures, samples
            )
            return part, energy / scenario.burst_energy
        memory = len(stream) - samples - 2 * _STREAM_GUARD

        def copies(fractions: np.ndarray) -> tuple[np.ndarray, int]:
            delayed, origin = band_limited_copies(stream, fractions)
            return delayed, origin + memory + _STREAM_GUARD

        delays = (link.delays + sent_at % 1) % memory
        part, _ = receive(hardware, copies, delays, link.signatures, samples)
        return part, float(np.mean(np.abs(part) ** 2))


@dataclass(frozen=True)
class Reception:
    """The parts of one capture, from which every SNR and SIR is mixed. The noise has unit power.

    The powers are per antenna, on the scale of `signal` and `interference`.
    """

    scenario: Scenario
    hardware: Hardware
    link: Link  # the truth, with delays from the start of the capture; never shown to a method
    signal: Complex[np.ndarray, "antennas samples"]
    signal_power: float
    interference: Complex[np.ndarray, "antennas samples"]
    interference_power: float
    noise: Complex[np.ndarray, "antennas samples"]

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        hardware: Hardware,
        link: Link,
        interferers: list[tuple[Interferer, Link]],
        sent_at: float,
        samples: int,
        rng: np.random.Generator,
    ) -> "Reception":
        """The burst, and any interferer's burst, is sent `sent_at` samples after the capture
        starts. `rng` gives the noise.
        """
        link = link.delayed(sent_at)
        signal, energy = receive(hardware, scenario.copies, link.delays, link.signatures, samples)
        interference, power = np.zeros_like(signal), 0.0
        for interferer, interferer_link in interferers:
            part, part_power = interferer.heard(hardware, interferer_link, sent_at)
            interference, power = interference + part, power + part_power
        return cls(
            scenario,
            hardware,
            link,
            signal * scenario.carrier_rotation(samples),
            energy / scenario.burst_energy,
            interference,
            power,
            hardware.noise(rng, samples),
        )

    def rescaled(self, signal_power: float, interference_power: float) -> "Reception":
        """With those two powers as the units, so that they are the ones at the SNR and SIR."""
        gain, other = signal_power**-0.5, (interference_power or 1.0) ** -0.5
        return replace(
            self,
            link=self.link.scaled(gain),
            signal=self.signal * gain,
            signal_power=self.signal_power * gain**2,
            interference=self.interference * other,
            interference_power=self.interference_power * other**2,
        )

    def capture(self, snr_db: float, sir_db: float) -> Complex[np.ndarray, "antennas samples"]:
        """What the array records, if a signal and an interferer of unit power have those levels."""
        wanted = self.signal + 10 ** (-sir_db / 20) * self.interference
        return self.scenario.impairments.digitise(10 ** (snr_db / 20) * wanted + self.noise)

    def first_path_covariance(self, snr_db: float, sir_db: float) -> np.ndarray:
        """The (3, 3) Cramer-Rao bound of `bounds.first_path_covariance`.

        A link without angles has only the delay's entry, for an unknown array, and one without
        paths has none. The missing entries are NaN.
        """
        if self.link.paths is None:
            return np.full((3, 3), np.nan)
        signatures = self.hardware.mix(self.link.signatures)
        disturbance = self._disturbance_covariance(snr_db, sir_db)
        model = (self.link.paths, signatures, self._pulses, self.scenario.array)
        covariance = bounds.first_path_covariance(*model, disturbance)
        if np.isnan(covariance[0, 0]):
            covariance[0, 0] = bounds.first_path_bounds(*model, disturbance)[1] ** 2
        return covariance

    def common_delay_bound(self, snr_db: float, sir_db: float) -> float:
        """The standard deviation in samples of `bounds.common_delay_bound`."""
        derivative_by_delay = -2j * np.pi * fft.fftfreq(self.signal.shape[1])
        slope = fft.ifft(fft.fft(self.signal) * derivative_by_delay)
        return bounds.common_delay_bound(
            self.signal, slope, self._disturbance_covariance(snr_db, sir_db)
        )

    @cached_property
    def _window(self) -> slice:
        """From just before the first path, as the fine stage has it."""
        start = round(self.link.first) - 1
        return slice(start, start + self.scenario.signal.window)

    @cached_property
    def _pulses(self) -> tuple[np.ndarray, np.ndarray]:
        template = self.scenario.signal.template()
        delays = np.minimum(self.link.delays - self._window.start, 2 * len(template))
        return linear_delay(template, delays), linear_delay(template, delays, derivative=1)

    def _disturbance_covariance(self, snr_db: float, sir_db: float) -> np.ndarray:
        """The spatial covariance of interference and noise, on the scale of `signal`."""
        interference = self.interference[:, self._window]
        spatial = interference @ interference.conj().T / interference.shape[1]
        return 10 ** (-sir_db / 10) * spatial + 10 ** (-snr_db / 10) * np.eye(len(spatial))
