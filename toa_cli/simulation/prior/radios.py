"""The prior's radios: filters, transducers, skew and coupling. Frequencies are in cycles a cell."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from toa_cli.estimators.posterior import Instrument
from toa_cli.model.propagation import complex_noise
from toa_cli.simulation.prior.draws import amplitude, log_uniform, phasors

_SHAPE_TERMS, _SHAPE_PERIOD = 24, 3  # of the cosine series of a smooth response; cycles a cell
_PEAK_GRID = np.linspace(-8, 8, 129)  # cells about a filter's mean group delay
_FIRST_PEAK = 0.42  # Of a pulse with several peaks, the first above this share of the top counts.


class Odds(NamedTuple):
    """How often an instrument has each fault."""

    perfect: float  # no filter at all; the next five apply to the others
    ripple: float
    wide_filter: float
    narrow_filter: float  # one that cuts into the band
    transducer: float
    resonance: float
    skew: float


_ODDS = {
    Instrument.RADIO: Odds(0.1, 0.68, 0.33, 0.14, 0.35, 0.15, 0.35),
    Instrument.TAPS: Odds(0.05, 0.2, 0.1, 0.75, 0.2, 0.05, 0.15),
    Instrument.SWEEP: Odds(0.3, 0.35, 0.1, 0.07, 0.5, 0.6, 0.06),
    Instrument.CALIBRATED: Odds(1, 0, 0, 0, 0, 0, 0),
}


def filter_response(
    rng: np.random.Generator, frequencies: np.ndarray, instrument: Instrument, antennas: int
) -> np.ndarray:
    """All that shapes the pulse on its way, with any delay. Arrays are built with more care."""
    x, response, odds = 2 * frequencies, np.ones(len(frequencies), complex), _ODDS[instrument]
    rarity = min(antennas, 12)
    if rng.random() < odds.perfect:
        return response
    if rng.random() < odds.ripple:  # with droop and uneven group delay
        droop_db, ripple_db, bend = rng.random(3) ** [1.5, 2, 2] * [3, 1.5, 0.5]
        ripple_db, bend = (rng.random(2) < 0.4) * [ripple_db, bend * rng.choice([-1, 1])]
        ripple = np.cos(np.pi * rng.uniform(0.5, 4) * x + rng.uniform(0, 2 * np.pi))
        response *= 10 ** ((ripple_db / 2 * ripple - droop_db * x**2) / 20)
        response *= np.exp(1j * bend * x.clip(-1.5, 1.5) ** 3)
    if (kind := rng.random()) < odds.wide_filter + odds.narrow_filter / rarity**0.5:
        cutoff = log_uniform(rng, *((0.9, 2.2) if kind < odds.wide_filter else (0.35, 0.9)))
        centre = rng.choice([0, 0.08 * rng.normal(), rng.uniform(-1, 1)], p=[0.6, 0.25, 0.15])
        response *= _low_pass(rng, (x - centre) / (cutoff + abs(centre) * rng.random()))
    if rng.random() < odds.transducer / rarity:
        response *= _transducer(rng, frequencies)
    if rng.random() < odds.resonance / rarity:  # a peak, a notch, or the all-pass of a crossover
        width, offset = log_uniform(rng, 0.03, 0.6), 1j * (frequencies - rng.uniform(-0.7, 0.7))
        zero = width * rng.choice([-1, 1]) * rng.lognormal(0, 0.7)
        response *= (offset + zero) / (offset + width)
    return response


def _low_pass(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    """An analogue prototype; or a digital filter or a window, which has no phase."""
    if (kind := rng.random()) < 0.1:
        skirt = log_uniform(rng, 0.02, 1)
        return np.cos(np.pi / 4 * (1 + ((np.abs(x) - 1) / skirt).clip(-1, 1))) ** 2 + 1e-4
    zeros, poles = _prototype(int(rng.integers(200)))
    response = (1 - 1j * x / zeros[:, None]).prod(0) / (1 - 1j * x / poles[:, None]).prod(0)
    return np.abs(response) if kind < 0.25 else response


@cache
def _prototype(seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    zeros, poles, _ = signal.iirfilter(
        rng.integers(2, 9),
        1,
        rp=log_uniform(rng, 0.05, 1.5),
        rs=rng.uniform(30, 80),
        btype="lowpass",
        analog=True,
        ftype=rng.choice(["butter", "cheby1", "ellip", "bessel_mag"]),
        output="zpk",
    )
    return zeros, poles


def _transducer(rng: np.random.Generator, frequencies: np.ndarray) -> np.ndarray:
    """An antenna, a loudspeaker or a lossy line: a smooth random gain, of minimum or any phase."""
    orders = np.arange(1, _SHAPE_TERMS + 1)
    cepstrum = complex_noise(rng, _SHAPE_TERMS) * np.exp(-orders / log_uniform(rng, 1, 6)) / orders
    terms = phasors(-np.outer(orders, frequencies / _SHAPE_PERIOD))
    log_gain = log_uniform(rng, 0.2, 6) * cepstrum @ terms
    chirp = rng.normal(0, 1.5) * frequencies.clip(-0.8, 0.8) ** 2
    return np.exp(log_gain if rng.random() < 0.8 else log_gain.real + 1j * chirp)


def centred(responses: np.ndarray, frequencies: np.ndarray, energy: np.ndarray) -> np.ndarray:
    """(B, frequencies) filters, each moved so that a lone path's correlation peaks at its delay.
    `energy` is the pulse's spectrum.
    """
    weighted = responses * energy
    own, *levels = np.abs(
        np.vstack([energy, weighted]) @ phasors(np.outer(frequencies, _PEAK_GRID))
    )
    # The pulse's own sidelobes and fringes do not count as peaks.
    sidelobe = np.sort(own[signal.argrelmax(own)] / own.max())[:-1].max(initial=0)
    least = min(max(_FIRST_PEAK, 1.8 * sidelobe), 1) * np.max(levels, 1, keepdims=True)
    is_peak = (levels >= least) & (np.diff(levels, append=0) <= 0)
    delays, turn = _PEAK_GRID[is_peak.argmax(1)], 2j * np.pi * frequencies
    for _ in range(3):
        moved = weighted * phasors(np.outer(delays, frequencies))
        z, slope, bend = (moved @ np.vander(turn, 3, increasing=True)).T
        curvature = np.minimum(np.abs(slope) ** 2 + (z.conj() * bend).real, -1e-30)
        delays -= ((z.conj() * slope).real / curvature).clip(-0.1, 0.1)
    return responses * phasors(np.outer(delays, frequencies))


def front_end(
    rng: np.random.Generator, received: np.ndarray, frequencies: np.ndarray, instrument: Instrument
) -> np.ndarray:
    """(antennas, frequencies) after coupling, and each antenna's own gain, delay and filter."""
    antennas = len(received)
    if rng.random() < 0.3:
        leak = amplitude(rng, -30, -10) * np.exp(2j * np.pi * rng.random())
        received = received + leak * (np.roll(received, 1, 0) + np.roll(received, -1, 0))
    if rng.random() < 0.4:
        received = received * np.exp(log_uniform(rng, 0.03, 0.6) * complex_noise(rng, antennas, 1))
    if antennas == 1 or rng.random() >= _ODDS[instrument].skew:
        return received
    skews = rng.normal(size=antennas) if rng.random() < 0.6 else rng.uniform(-1.7, 1.7, antennas)
    skews *= log_uniform(rng, 0.015, 0.45)
    if rng.random() < 0.3:
        droop_db = rng.normal(0, log_uniform(rng, 0.05, 1), (antennas, 1))
        received = received * 10 ** (droop_db * (2 * frequencies).clip(-1.5, 1.5) ** 2 / 20)
    return received * phasors(-np.outer(skews - skews.mean(), frequencies))


def sent(rng: np.random.Generator, template: np.ndarray, size: int, calibrated: bool) -> np.ndarray:
    """The spectrum of the template as a transmitter distorts it, with any payload after it."""
    length, level = len(template), np.sqrt(np.mean(np.abs(template) ** 2))
    like = np.abs(fft.fft(template, size)) * complex_noise(rng, size)
    data = fft.ifft(like) * np.sqrt(size / length)
    samples, times = np.pad(template, (0, size - length)), np.arange(size)
    if rng.random() < 0.3:  # distortion, and a carrier offset or phase noise that was left in
        distortion = data * (times < length) * amplitude(rng, -50, -30 if calibrated else -15)
        cycles = rng.normal(0, log_uniform(rng, 0.001, 0.05))
        samples = (samples + distortion) * phasors(cycles * (times / length - 0.5))
    if rng.random() < 0.45:
        samples = samples + data * (times >= length) * (times < (size + length) / 2)
    return fft.fft(samples / level)
