"""Six families of preambles, each with the payload that would follow it on the air."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from toa_cli.signals.wifi_ltf import WifiLtf
from toa_cli.signals.zadoff_chu import root_raised_cosine

_PULSE_SPAN = 8  # symbols of a root-raised-cosine pulse


@dataclass(frozen=True)
class Transmission:
    """A burst as it is sent, and the part of it that the receiver knows."""

    template: np.ndarray  # (samples,)
    samples: np.ndarray  # the whole burst
    cell: float  # samples in a symbol or a chip, or the inverse of the bandwidth
    sample_rate_hz: float
    template_start: int = 0  # where the template begins in `samples`


def pn(rng: np.random.Generator, payload: bool, short: bool) -> Transmission:
    """A maximal-length sequence of 31 to 127 chips in BPSK, then random chips."""
    chips = 1.0 - 2 * signal.max_len_seq(5 if short else int(rng.integers(5, 8)))[0]
    data = rng.choice([-1.0, 1.0], 100 * payload)
    return _pulse_shaped(rng, np.roll(chips, rng.integers(len(chips))), data, (1e6, 5e6))


def qpsk(rng: np.random.Generator, payload: bool, short: bool) -> Transmission:
    """A random word of 16 to 64 symbols, then more of them."""
    count = 16 if short else rng.choice([16, 32, 64])
    symbols = 1j ** (rng.integers(4, size=count + 80 * payload) + 0.5)
    return _pulse_shaped(rng, symbols[:count], symbols[count:], (0.25e6, 5e6))


def gmsk(rng: np.random.Generator, payload: bool, short: bool) -> Transmission:
    """A random word of 26 to 64 bits, as in GSM or Bluetooth. A payload lies on both its sides."""
    count, per_symbol, lead = 26 if short else rng.choice([26, 32, 64]), 4, 8 * payload
    bandwidth_time, symbol_rate_hz = ((0.3, 270_833.0), (0.3, 1e6), (0.5, 2e6))[rng.integers(3)]
    deviation = per_symbol * np.sqrt(np.log(2)) / (2 * np.pi * bandwidth_time)
    smoothing = signal.windows.gaussian(4 * per_symbol + 1, deviation)
    bits = np.repeat(rng.choice([-1.0, 1.0], lead + count + 80 * payload), per_symbol)

    def modulated(levels: np.ndarray) -> np.ndarray:
        frequency = np.convolve(levels, smoothing / smoothing.sum(), "same")
        return np.exp(0.5j * np.pi * np.cumsum(frequency) / per_symbol)

    start = lead * per_symbol
    template = modulated(bits[start : start + count * per_symbol])
    return Transmission(template, modulated(bits), per_symbol, symbol_rate_hz * per_symbol, start)


def ofdm(rng: np.random.Generator, payload: bool, short: bool) -> Transmission:
    """Wi-Fi's two training fields, or one random QPSK symbol on LTE's 15 kHz spacing."""

    def symbols(count: int, size: int, used: int, prefix: int) -> np.ndarray:
        spectra = np.zeros((count, size), complex)
        bins = np.r_[-used // 2 : 0, 1 : used // 2 + 1]
        spectra[:, bins] = 1j ** (rng.integers(4, size=(count, used)) + 0.5)
        bodies = fft.ifft(spectra) * size / np.sqrt(used)
        return np.hstack([bodies[:, -prefix:], bodies]).ravel()

    if short or rng.random() < 0.5:
        wifi = WifiLtf()
        template, preamble = wifi.waveform(), wifi.sent()
        start = int(np.abs(np.correlate(preamble, template)).argmax())
        level = np.sqrt(np.mean(np.abs(preamble[start : start + len(template)]) ** 2))
        data = level * symbols(5, 64, 52, 16)[: 400 * payload]
        burst = np.concatenate([preamble[: start + len(template)], data])
        return Transmission(template, burst, 64 / 53, 20e6, start)
    size, used = ((128, 72), (256, 180))[rng.integers(2)]
    prefix = 9 * size // 128
    burst = symbols(1 + 2 * payload, size, used, prefix)
    return Transmission(burst[: size + prefix], burst, size / (used + 1), 15e3 * size)


def chirp(rng: np.random.Generator, payload: bool, short: bool) -> Transmission:
    """A linear sweep of 32 to 128 chips, then cyclic shifts of the opposite sweep."""
    chips = 32 if short else rng.choice([32, 64, 128])
    times = np.arange(2 * chips) / 2
    sweep = np.exp(1j * np.pi * times * (times / chips - 1))
    data = [np.roll(sweep.conj(), 2 * rng.integers(chips)) for _ in range(2 * payload)]
    bandwidth_hz = _log_uniform(rng, 125e3, 5e6)
    return Transmission(sweep, np.concatenate([sweep, *data]), 2, 2 * bandwidth_hz)


def pulses(rng: np.random.Generator, payload: bool, short: bool) -> Transmission:
    """The four pulses of a Mode S preamble in 16 half-microseconds, then pulse-position bits."""
    per_chip = int(rng.choice([1, 2, 4], p=[0.25, 0.5, 0.25]))
    preamble = np.isin(np.arange(16), [0, 2, 7, 9])
    bits = rng.integers(2, size=56 * payload)
    chips = np.concatenate([preamble, np.column_stack([bits, 1 - bits]).ravel()])
    burst = np.repeat(chips, per_chip).astype(complex)
    return Transmission(burst[: 16 * per_chip], burst, per_chip, 2e6 * per_chip)


FAMILIES: dict[str, Callable[[np.random.Generator, bool, bool], Transmission]] = {
    family.__name__: family for family in (pn, qpsk, gmsk, ofdm, chirp, pulses)
}


def _pulse_shaped(
    rng: np.random.Generator, word: np.ndarray, data: np.ndarray, rates_hz: tuple[float, float]
) -> Transmission:
    per_symbol = int(rng.choice([2, 4]))
    times = np.arange(_PULSE_SPAN * per_symbol + 1) / per_symbol - _PULSE_SPAN / 2
    pulse = root_raised_cosine(times, rng.uniform(0.22, 0.5)).astype(complex)
    template, burst = (
        signal.upfirdn(pulse, symbols, per_symbol) for symbols in (word, np.r_[word, data])
    )
    return Transmission(template, burst, per_symbol, per_symbol * _log_uniform(rng, *rates_hz))


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
