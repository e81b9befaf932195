"""The prior's waveforms, and the frequencies of its responses."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from toa_cli.signals.zadoff_chu import Signal, root_raised_cosine, zadoff_chu
from toa_cli.simulation.prior.draws import log_uniform, phasors


def template(rng: np.random.Generator) -> np.ndarray:
    """About DC, at one to four samples a symbol."""
    symbols, per_symbol = int(log_uniform(rng, 12, 200)), rng.choice([1, 2, rng.uniform(1.15, 4)])
    times = np.arange(symbols * per_symbol) / per_symbol
    bits = rng.choice([-1.0, 1.0], (2, symbols))
    match rng.choice(8, p=[0.3, 0.19, 0.16, 0.12, 0.11, 0.05, 0.04, 0.03]):
        case 0:
            return Signal().waveform()
        case 1:  # shaped symbols
            sequences = [bits[0], bits[0] + 1j * bits[1], zadoff_chu(symbols, 1 + symbols // 3)]
            times = np.arange((symbols + 8) * max(per_symbol, 2)) / max(per_symbol, 2) - 4
            pulses = root_raised_cosine(times[:, None] - np.arange(symbols), rng.uniform(0.1, 1))
            return pulses @ sequences[rng.integers(3)]
        case 2:  # OFDM, with a cyclic prefix or sent twice
            count = max(symbols // rng.choice([1.07, 1.25, 2.5]), 12)
            tones = np.delete(np.arange(count) - count // 2, int(count // 2))
            times = times * 0.9
            return phasors(np.outer(times, tones / count)) @ phasors(rng.random(len(tones)))
        case 3:  # a linear or an exponential sweep
            rise = np.exp(rng.choice([1e-3, rng.uniform(-4, 4)]) * times / symbols)
            frequencies = (rise - rise.mean()) / np.ptp(rise) / max(per_symbol, 1.5)
            return phasors(frequencies.cumsum()) * np.hanning(len(times)) ** rng.choice([0, 0.2, 1])
        case 4:  # rectangular chips, or pulses that are on or off
            chips = np.r_[1, bits[0, 1:]] + rng.choice([0, 0, 1])
            return gaussian_filter1d(chips[times.astype(int)], log_uniform(rng, 0.1, 0.7)) + 0j
        case 5:  # GMSK
            per_symbol = np.maximum(per_symbol, 2)
            turns = bits[0, (np.arange(symbols * per_symbol) / per_symbol).astype(int)]
            return phasors(gaussian_filter1d(turns, 0.4 * per_symbol).cumsum() / per_symbol / 4)
        case 6:  # on a subcarrier, so that the spectrum has two parts
            width, steps = log_uniform(rng, 0.05, 0.25), np.arange(3 * symbols)
            centre = rng.uniform(0.6 * width, 0.48 - width / 2)
            return phasors(steps * (centre + width / 2 * (steps / len(steps) - 1))).real + 0j
    decay = np.arange(100) / rng.uniform(1, 8)  # a resonator's ping
    return decay ** rng.uniform(0.5, 3) * np.exp(-decay) + 0j


def sweep(rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """The places that were measured on a grid of frequencies, and its size."""
    size = int(log_uniform(rng, 12, 50) if rng.random() < 0.1 else log_uniform(rng, 50, 300))
    places = np.arange(size, dtype=float)
    match rng.choice(6, p=[0.7, 0.1, 0.07, 0.04, 0.05, 0.04]):
        case 1:  # no tones about the carrier
            places = places[np.abs(places - size // 2) > rng.choice([0, size // 64])]
        case 2:
            places = places[rng.random(size) < rng.uniform(0.6, 0.95)]
        case 3:  # every second tone, as some Wi-Fi cards report them
            places = np.r_[places[: size // 2 : 2], places[size // 2 - size // 2 % 2 - 1 :: 2]]
        case 4:
            places = places[np.abs(places / size - rng.uniform(0.4, 0.6)) > rng.uniform(0.03, 0.25)]
        case 5:
            places, size = np.geomspace(rng.uniform(0.01, 0.3), 1, size) * 3 * size, 3 * size
    return places, size
