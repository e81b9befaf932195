"""One burst through a channel and an imperfect receiver, with noise and disturbances."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft, signal

from toa_cli.model.propagation import complex_noise
from toa_cli.simulation.ordinary_scenes.tap_profiles import PROFILES, draw_taps
from toa_cli.simulation.ordinary_scenes.transmitters import FAMILIES, Transmission

_QUIET_SAMPLES = 300  # before the burst and after it
_FILTER_CUTOFF = 0.65  # cycles a cell, so a little wider than the signal


@dataclass(frozen=True)
class Conditions:
    """What kind of scene it is."""

    family: str  # a key of `FAMILIES`
    short: bool  # the family's shortest preamble
    payload: bool
    antennas: int
    profile: str  # one of `PROFILES`
    snr_db: float  # the preamble's received power over the noise's, in one sample of one antenna
    carrier_turns: float  # cycles by which the carrier offset turns during the preamble
    clock_ppm: float
    receive_filter: str  # "none", "fir", "butterworth" or "chebyshev"; the template lacks it
    disturbance: str  # "none", "tone", "noise" from one direction, or "impulses"


@dataclass(frozen=True)
class OrdinaryScene:
    """A recording, what the receiver is given, and the truth. Times are in samples."""

    conditions: Conditions
    samples: np.ndarray  # (antennas, length)
    template: np.ndarray
    true_delay: float  # of the first tap, however weak
    last_delay: float  # of the last tap
    cell: float  # a symbol or a chip, or the inverse of the bandwidth


def draw_scene(seed: int, **fixed: Any) -> OrdinaryScene:
    """The scene of this seed. `fixed` replaces any of its `Conditions`.

    >>> scene = draw_scene(1, family="gmsk", antennas=8)
    >>> len(scene.samples), scene.cell
    (8, 4)
    """
    rng = np.random.default_rng(seed)
    conditions = replace(_draw_conditions(rng), **fixed)
    sent = FAMILIES[conditions.family](rng, conditions.payload, conditions.short)
    taps = draw_taps(rng, conditions.profile, conditions.antennas, sent.cell / sent.sample_rate_hz)
    delays = _QUIET_SAMPLES + rng.random() + taps.delays_s * sent.sample_rate_hz
    length = fft.next_fast_len(int(delays.max()) + len(sent.samples) + _QUIET_SAMPLES)
    frequencies = fft.fftfreq(length)
    channel = taps.gains @ np.exp(-2j * np.pi * np.outer(delays, frequencies))
    preamble_energy = np.mean(np.abs(channel * fft.fft(sent.template, length)) ** 2)
    level = np.sqrt(10 ** (conditions.snr_db / 10) * len(sent.template) / preamble_energy)
    samples = fft.ifft(level * channel * fft.fft(_on_own_clock(sent, conditions), length))
    samples *= np.exp(
        2j * np.pi * conditions.carrier_turns * np.arange(length) / len(sent.template)
    )
    samples += _disturbance(rng, conditions, sent.cell, length)
    samples = fft.ifft(fft.fft(samples) * _filter(conditions.receive_filter, sent.cell, length))
    samples += complex_noise(rng, conditions.antennas, length)
    first, last = delays[0] + sent.template_start, delays.max() + sent.template_start
    return OrdinaryScene(conditions, samples, sent.template, float(first), float(last), sent.cell)


def _draw_conditions(rng: np.random.Generator) -> Conditions:
    def either(usual: Any, share: float, others: list[Any]) -> Any:
        other = others[rng.integers(len(others))]
        return usual if rng.random() < share else other

    return Conditions(
        family=str(rng.choice(list(FAMILIES))),
        short=False,
        payload=bool(rng.integers(2)),
        antennas=int(rng.choice([1, 1, 2, 4, 8])),
        profile=either(str(rng.choice(PROFILES[:2])), 0.4, list(PROFILES[2:])),
        snr_db=float(rng.choice([-10, 0, 10, 20, 30, 40])),
        carrier_turns=either(0.0, 0.5, [rng.uniform(-0.3, 0.3)]),
        clock_ppm=either(0.0, 0.5, [rng.uniform(-40, 40)]),
        receive_filter=either("none", 0.7, ["fir", "butterworth", "chebyshev"]),
        disturbance=either("none", 0.7, ["tone", "noise", "impulses"]),
    )


def _on_own_clock(sent: Transmission, conditions: Conditions) -> np.ndarray:
    """The burst stretched about the template's first sample, by sinc interpolation."""
    if not conditions.clock_ppm:
        return sent.samples
    times = np.arange(len(sent.samples))
    stretched = times + (times - sent.template_start) * conditions.clock_ppm * 1e-6
    return np.sinc(stretched[:, None] - times) @ sent.samples


def _disturbance(
    rng: np.random.Generator, conditions: Conditions, cell: float, length: int
) -> np.ndarray:
    """An interferer or three impulses, from one direction.

    An array meets an interferer up to 10 dB above the burst. One antenna cannot null it, and so
    meets one at least 10 dB below. The impulses are 10 to 20 dB above the burst or the noise.
    """
    direction = np.exp(2j * np.pi * rng.random((conditions.antennas, 1)))
    relative_db = rng.uniform(-20, -10) if conditions.antennas == 1 else rng.uniform(-10, 10)
    amplitude = 10 ** ((conditions.snr_db + relative_db) / 20)
    stream = np.zeros(length, complex)
    if conditions.disturbance == "tone":
        stream += amplitude * np.exp(2j * np.pi * rng.uniform(-0.5, 0.5) / cell * np.arange(length))
    elif conditions.disturbance == "noise":
        stream += amplitude * complex_noise(rng, length)
    elif conditions.disturbance == "impulses":
        heights = 10 ** ((max(conditions.snr_db, 0) + rng.uniform(10, 20, 3)) / 20)
        stream[rng.integers(length, size=3)] = heights * np.exp(2j * np.pi * rng.random(3))
    return direction * stream


def _filter(kind: str, cell: float, length: int) -> np.ndarray:
    """A low-pass response on the DFT's bins, less its group delay at the centre of the band."""
    cutoff = min(_FILTER_CUTOFF / cell, 0.45)
    if kind == "none":
        return np.ones(length)
    if kind == "fir":
        design = signal.firwin(31, cutoff, fs=1), [1.0]
    elif kind == "butterworth":
        design = signal.butter(4, cutoff, fs=1)
    else:
        design = signal.cheby1(4, 0.5, cutoff, fs=1)
    frequencies = fft.fftfreq(length)
    response = signal.freqz(*design, worN=frequencies, fs=1)[1]
    delay = signal.group_delay(design, w=[0.0], fs=1)[1][0]
    return response * np.exp(2j * np.pi * frequencies * delay)
