"""The prior's arrays and propagation. Delays are in resolution cells."""

import numpy as np
from scipy.constants import speed_of_light

from toa_cli.estimators.posterior import Instrument
from toa_cli.model import multipath
from toa_cli.model.array import AntennaArray, unit_vectors
from toa_cli.model.propagation import Multipath, complex_noise
from toa_cli.model.room import mirror, scatter
from toa_cli.simulation.prior.draws import amplitude, log_uniform, phasors

_FAINTEST = 10 ** (-50 / 20)  # of the direct path; fainter rays are left out
# How often the early paths are the weakest, as behind walls: at one antenna, and at an array.
_SOFT_ONSET_SHARES = {
    Instrument.RADIO: (0.05, 0.07),
    Instrument.TAPS: (0.4, 0.3),
    Instrument.SWEEP: (0.04, 0.3),
}


def array(rng: np.random.Generator) -> np.ndarray:
    """The (antennas, 3) positions, in wavelengths."""
    antennas = rng.choice(
        [1, 2, 3, 4, 8, 16, 32, 64, 200], p=[0.3, 0.07, 0.03, 0.11, 0.13, 0.07, 0.27, 0.015, 0.005]
    )
    rows = rng.choice([r for r in (1, 2, 4, 4, 4, 8) if antennas % r == 0 and r * r <= antennas])
    if rng.random() < 0.1:
        return rng.normal(size=(antennas, 3)) * log_uniform(rng, 0.3, 10)
    spacing = 0.5 if rng.random() < 0.7 else log_uniform(rng, 0.15, 2)
    return AntennaArray(int(antennas // rows), int(rows), spacing).coordinates()


def channel(
    rng: np.random.Generator,
    positions: np.ndarray,
    frequencies: np.ndarray,
    longest: float,
    instrument: Instrument,
) -> np.ndarray:
    """The (antennas, frequencies) response, whose first path has no delay and none is `longest`."""
    kinds = [_open_air, _room, _clusters, _reverberation]
    is_response = instrument != Instrument.RADIO
    shares = [0.2, 0.3, 0.2, 0.3] if is_response else [0.17, 0.5, 0.23, 0.1]
    paths = kinds[rng.choice(len(kinds), p=shares)](rng)
    if rng.random() < (0.1 if is_response else 0.26):  # a wall behind the array; a cell is a metre
        paths = _earliest(paths, 24)
        distance, reflection = log_uniform(rng, 0.04, 0.25), rng.uniform(0.15, 0.65)
        paths = mirror(paths, distance, reflection, speed_of_light, rng.uniform(1e9, 1e11))
    gains = paths.gain / paths.gain[0]
    if rng.random() < 0.1:  # an obstacle weakens the direct path, and any that are close to it
        gains[paths.delay <= rng.exponential(0.7)] *= amplitude(rng, -25, 0)
    if rng.random() < _SOFT_ONSET_SHARES[instrument][len(positions) > 1]:
        gains *= amplitude(rng, -28, 0) ** np.exp(-((paths.delay / log_uniform(rng, 1, 5)) ** 2))
    kept = (paths.delay < longest) & (np.abs(gains) > _FAINTEST * np.abs(gains[0]))
    directions = unit_vectors(paths.azimuth[kept], paths.elevation[kept])
    signatures = phasors(positions @ directions) * gains[kept].astype("F")
    if rng.random() < 0.05:  # antennas so far apart that each path fades on its own at each
        signatures = complex_noise(rng, *signatures.shape) * gains[kept]
    return signatures @ phasors(-np.outer(paths.delay[kept], frequencies))


def _open_air(rng: np.random.Generator) -> Multipath:
    """A lone path, or one with a few echoes."""
    paths = multipath.two_ray(rng, 0, -np.inf, 0)
    for _ in range(rng.choice([0, 0, 0, 1, 1, 2, 3])):
        delay, level_db = log_uniform(rng, 0.1, 20), rng.uniform(-20, 10)
        paths = _with_echoes(paths, multipath.two_ray(rng, delay, level_db, rng.normal()))
    return paths


def _room(rng: np.random.Generator) -> Multipath:
    """A flat or a hall, with furniture and rough walls."""
    length_m = log_uniform(rng, 4, 120)
    size = np.array([length_m, length_m * rng.uniform(0.4, 1), log_uniform(rng, 2.5, 14)])
    receiver, transmitter = rng.uniform(0.05, 0.95, (2, 3)) * size
    if rng.random() < 0.5:
        receiver[0] = log_uniform(rng, 0.05, 2)  # mounted on a wall
    if rng.random() < 0.6:
        transmitter[2] = rng.uniform(0.3, 2.2)  # carried
    paths = multipath.shoebox(rng, size, receiver, transmitter)
    cell_m = log_uniform(rng, 1, 6) if rng.random() < 0.5 else log_uniform(rng, 0.1, 60)
    azimuth = paths.azimuth - paths.azimuth[0] + rng.uniform(-1, 1)
    gain = paths.gain * np.where(np.cos(azimuth) < 0, amplitude(rng, -25, 0), 1)
    gain[1:] *= amplitude(rng, -10, 0) * (rng.random(len(gain) - 1) < rng.uniform(0.4, 1.3))
    paths = Multipath(gain, paths.delay / cell_m, azimuth, paths.elevation)
    if rng.random() < 0.3:
        paths = scatter(_earliest(paths, 7), rng.uniform(0.05, 0.6), speed_of_light / cell_m, rng)
    if rng.random() < 0.4:
        gap = log_uniform(rng, 0.3, 5) / cell_m
        clutter = multipath.clusters(rng, gap, gap, 8 * gap, gap, rng.uniform(3, 25), 0.2, (8, 2))
        paths = _with_echoes(paths, clutter)
    return paths


def _clusters(rng: np.random.Generator) -> Multipath:
    gap = log_uniform(rng, 0.2, 12)
    ray_gap = gap * log_uniform(rng, 0.02, 0.5)
    decays = gap * log_uniform(rng, 0.7, 6), ray_gap * log_uniform(rng, 1, 10)
    k_factor_db, spread = rng.uniform(-12, 22), log_uniform(rng, 0.03, 0.6)
    return multipath.clusters(rng, gap, ray_gap, *decays, k_factor_db, spread)


def _reverberation(rng: np.random.Generator) -> Multipath:
    """Echoes far too dense to resolve, from all round, which die away or build up at first."""
    gap = log_uniform(rng, 0.04, 0.6)
    decay, spread = gap * log_uniform(rng, 10, 150), log_uniform(rng, 0.3, 3)
    paths = multipath.clusters(rng, 1, gap, 1, decay, rng.uniform(-18, 8), spread, (1, 80))
    paths.gain[1:] *= 1 - np.exp(-paths.delay[1:] / log_uniform(rng, 0.02, 3))
    return paths


def _with_echoes(paths: Multipath, other: Multipath) -> Multipath:
    return Multipath(*(np.append(own, more[1:]) for own, more in zip(paths, other, strict=True)))


def _earliest(paths: Multipath, count: int) -> Multipath:
    kept = np.argsort(np.where(paths.gain != 0, paths.delay, np.inf), kind="stable")[:count]
    return Multipath(*(field[kept] for field in paths))
