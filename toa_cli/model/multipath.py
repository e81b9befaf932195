"""Random multipath channels, for the posterior's prior and for channel sets that can be swept.

The direct path comes first, with unit gain and no delay. Delays are in the unit of the arguments.
"""

import itertools

import numpy as np

from toa_cli.model.propagation import Multipath, complex_noise

_MAX_AZIMUTH, _MAX_ELEVATION = np.radians([60, 30])  # of the direct path
# How often each image of a transmitter is mirrored along each axis, with the side as its sign.
_IMAGES = np.array(
    sorted(itertools.product(range(-2, 3), repeat=3), key=lambda image: np.abs(image).sum())[:25]
)


def two_ray(rng: np.random.Generator, delay: float, echo_db: float, angle: float) -> Multipath:
    """One echo of random phase, whose azimuth is `angle` radians from the direct path's."""
    azimuth, elevation = _direction(rng)
    echo = 10 ** (echo_db / 20) * np.exp(2j * np.pi * rng.random())
    return Multipath(
        np.array([1, echo]), np.array([0, delay]), azimuth + np.r_[0, angle], np.full(2, elevation)
    )


def clusters(
    rng: np.random.Generator,
    cluster_gap: float,
    ray_gap: float,
    cluster_decay: float,
    ray_decay: float,
    k_factor_db: float,
    angle_spread: float,
    count: tuple[int, int] = (5, 8),
) -> Multipath:
    """`count` clusters and rays in each, the first cluster about the direct path.

    Clusters, and the rays within one, arrive as Poisson processes with those mean gaps. Their mean
    power falls by e in those decay times, and the direct path has `k_factor_db` over its sum. Rays
    fade as Rayleigh, and lie about their cluster with a Laplacian RMS `angle_spread` in radians.

    A. Saleh and R. Valenzuela, IEEE Journal on Selected Areas in Communications 5(2), 1987; with
    the angles of Q. Spencer, B. Jeffs, M. Jensen and A. Swindlehurst, the same, 18(3), 2000.
    """
    starts = np.r_[0, rng.exponential(cluster_gap, count[0] - 1).cumsum()][:, None]
    within = rng.exponential(ray_gap, count).cumsum(1)
    within[1:] -= within[1:, :1]  # the direct path leads the first cluster, and a ray each other
    exponent = -starts / cluster_decay - within / ray_decay
    shares = np.exp(exponent - exponent.max())
    gains = np.sqrt(shares / shares.sum() / 10 ** (k_factor_db / 10)) * complex_noise(rng, *count)
    centres = rng.uniform(-1, 1, (2, count[0], 1)) * np.reshape([np.pi, _MAX_ELEVATION], (2, 1, 1))
    centres[:, 0, 0] = direct = _direction(rng)
    azimuth, elevation = rng.laplace(centres, angle_spread / np.sqrt(2), (2, *count))
    echoes = (gains, starts + within, azimuth, elevation)
    return Multipath(*map(np.append, (1, 0, *direct), echoes))


def shoebox(
    rng: np.random.Generator, size: np.ndarray, receiver: np.ndarray, transmitter: np.ndarray
) -> Multipath:
    """Reflections up to the second order in a room of that (x, y, z) `size`, by the image method.

    Delays are extra path lengths, and angles are in the room's frame. Each surface has a random
    loss, which vanishes at grazing incidence. Phases are random, as at any short wavelength.
    """
    mirrored = np.where(_IMAGES % 2, size - transmitter, transmitter) + _IMAGES * size
    offsets = mirrored - receiver
    lengths = np.linalg.norm(offsets, axis=1)
    cosines = np.abs(offsets) / lengths[:, None]
    admittances = np.exp(rng.uniform(0, 3, (2, 3)))[(_IMAGES > 0).astype(int), np.arange(3)]
    head_on = (admittances - 1) / (admittances + 1)
    reflections = (head_on + (1 - head_on) * (1 - cosines) ** rng.uniform(2, 8)) ** np.abs(_IMAGES)
    phases = np.exp(2j * np.pi * np.r_[0, rng.random(len(lengths) - 1)])
    return Multipath(
        reflections.prod(1) * lengths[0] / lengths * phases,
        lengths - lengths[0],
        np.arctan2(offsets[:, 1], offsets[:, 0]),
        np.arcsin(offsets[:, 2] / lengths),
    )


def _direction(rng: np.random.Generator) -> np.ndarray:
    return rng.uniform(-1, 1, 2) * [_MAX_AZIMUTH, _MAX_ELEVATION]
