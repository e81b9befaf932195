"""The recordings on which the scan's speed is measured. Each is seeded, and knows its bursts."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import fft

from toa_cli.api.estimate import estimate
from toa_cli.api.waveforms import waveform
from toa_cli.model.interference import complex_noise
from toa_cli.support.errors import RunError

_WIFI_RATE_HZ = 20e6
_WIFI_CARRIERS = np.r_[-26:0, 1:27]
_WIFI_GAP = 320  # samples between packets: the standard's short interframe space
_WIFI_STATIONS = ((48.0, -32e3), (37.0, -17e3))  # SNR in dB, and carrier offset in Hz
# A scan must find this share of the bursts for its time to count.
_MIN_SHARE_FOUND = 0.95


@dataclass(frozen=True)
class SpeedScene:
    """Samples of shape (antennas, n), what to look for, and the true delays in samples."""

    samples: np.ndarray
    template: np.ndarray
    delays: np.ndarray
    options: dict[str, Any] = field(default_factory=dict)  # of `estimate`
    tolerance: float = 2.0  # samples

    def scan(self) -> None:
        """Run `estimate`, and check its answer."""
        arrivals = estimate(self.samples, self.template, **self.options).arrivals
        found = np.array([arrival.delay for arrival in arrivals])
        errors = np.abs(self.delays[:, None] - found).min(axis=1, initial=np.inf)
        if (right := np.count_nonzero(errors <= self.tolerance)) < _MIN_SHARE_FOUND * len(errors):
            raise RunError(
                f"The scan found {right} of its {len(errors)} burst(s), so its time means nothing."
            )


def quiet(template: np.ndarray, antennas: int, length: int, bursts: int = 1) -> SpeedScene:
    """Noise, with evenly spread bursts 6 dB above it."""
    rng, spacing = np.random.default_rng(0), length // bursts
    samples = complex_noise(rng, antennas, length).astype(np.complex64)
    burst = 2 * template / np.sqrt(np.mean(np.abs(template) ** 2))
    starts = np.arange((spacing - len(burst)) // 2, length - len(burst), spacing)
    for start in starts:
        gains = np.exp(2j * np.pi * rng.random((antennas, 1)))
        samples[:, start : start + len(burst)] += gains * burst
    return SpeedScene(samples, template.astype(np.complex64), starts)


def busy_wifi(packets: int = 300, seed: int = 0) -> SpeedScene:
    """Two stations take turns to send 802.11a packets at 20 MS/s, about 2,100 samples apart.

    Each packet has both training fields, a 16-QAM payload and its own indoor channel, with four
    echoes. The search is 100 kHz to either side.
    """
    rng, template = np.random.default_rng(seed), np.asarray(waveform("wifi-ltf"))
    short = np.zeros(64, complex)
    short[np.r_[-24:0:4, 4:25:4]] = [1, -1, 1, -1, -1, 1, -1, -1, 1, 1, 1, 1]
    preamble = np.r_[_unit_power(np.tile(fft.ifft(short), 3)[:160]), _unit_power(template)]
    parts, delays, start = [], [], 0
    for number in range(packets):
        snr_db, offset_hz = _WIFI_STATIONS[number % 2]
        payload = _ofdm(rng, 64, _WIFI_CARRIERS, 16, symbols=int(rng.integers(2, 36)))
        sent = np.pad(np.r_[preamble, payload], _WIFI_GAP // 2)
        first = rng.random()
        received = _through_echoes(rng, sent, first) * 10 ** (snr_db / 20)
        parts.append(
            received * np.exp(2j * np.pi * offset_hz / _WIFI_RATE_HZ * np.arange(len(sent)))
        )
        delays.append(start + _WIFI_GAP // 2 + 160 + first)
        start += len(sent)
    samples = (np.concatenate(parts) + complex_noise(rng, 1, start)).astype(np.complex64)
    options = {"carrier_search": 100e3 / _WIFI_RATE_HZ}
    return SpeedScene(samples, template.astype(np.complex64), np.array(delays), options)


def wide_search() -> SpeedScene:
    """One OFDM symbol, 9 MHz wide and 6.2 MHz off centre, in 225,000 samples at 50 MS/s.

    Its 600 subcarriers are 15 kHz apart, and the search is 15 MHz to either side.
    """
    template = _ofdm(np.random.default_rng(1), 3333, np.r_[-300:0, 1:301], 0, symbols=1)
    scene = quiet(template, 1, 225_000)
    shifted = scene.samples * np.exp(2j * np.pi * 6.2 / 50 * np.arange(225_000))
    options = {"carrier_search": 15 / 50}
    return SpeedScene(shifted.astype(np.complex64), scene.template, scene.delays, options, 6.0)


def long_template(length: int) -> SpeedScene:
    """A piece of a 20 MHz LTE downlink at 19.2 MS/s, sought in twice as many samples of it."""
    rng = np.random.default_rng(2)
    sent = _ofdm(rng, 1280, np.r_[-600:0, 1:601], 90, symbols=2 * length // 1370 + 1)
    received = _through_echoes(rng, sent, 0.0)[: 2 * length] + 0.3 * complex_noise(
        rng, 1, 2 * length
    )
    samples, start = received.astype(np.complex64), length // 2
    return SpeedScene(samples, samples[0, start : start + length], np.array([start]))


def _ofdm(
    rng: np.random.Generator, size: int, carriers: np.ndarray, prefix: int, symbols: int
) -> np.ndarray:
    """16-QAM on the given subcarriers, with a cyclic prefix, at unit power."""
    grid = np.zeros((symbols, size), complex)
    grid[:, carriers] = rng.choice([-3, -1, 1, 3], (symbols, len(carriers), 2)) @ [1, 1j]
    bodies = fft.ifft(grid)
    return _unit_power(np.hstack([bodies[:, size - prefix :], bodies]).ravel())


def _through_echoes(rng: np.random.Generator, sent: np.ndarray, first: float) -> np.ndarray:
    """A first path at that delay, and Rayleigh echoes that fade by 4 dB a sample after it."""
    excess = rng.uniform(0.5, 6, 4)
    gains = np.r_[1, 0.7 * complex_noise(rng, 4) * 10 ** (-excess / 5)]
    phase_cycles = np.outer(first + np.r_[0, excess], fft.fftfreq(len(sent))) + rng.random()
    return fft.ifft(fft.fft(sent) * (gains @ np.exp(-2j * np.pi * phase_cycles)))


def _unit_power(samples: np.ndarray) -> np.ndarray:
    return samples / np.sqrt(np.mean(np.abs(samples) ** 2))
