"""What a real room adds to a list of specular rays: blockage, diffuse scattering, a near wall."""

import numpy as np
from jaxtyping import Float
from scipy.constants import c as light_speed

from toa_cli.model.impairments import Impairments
from toa_cli.model.propagation import Multipath

ANGLE_KEYS = ("wall_behind_m", "diffuse_share")  # they need each path's direction
LOSS_KEYS = ("direct_path_loss_db", "blocked_share")  # they need paths that are apart

_BLOCKED_S = 7.5e-9  # an obstacle near one end also hides the floor bounce and its like
# RMS spreads within one cluster of an indoor factory: 3GPP TR 38.901, 7.5, step 11 and table 7.5-6.
_CLUSTER_DELAY_S = 3.91e-9
_CLUSTER_AZIMUTH, _CLUSTER_ELEVATION = np.radians([8.0, 9.0])
_CLUSTER_PATHS = 10


def blockage(
    excess_s: Float[np.ndarray, "*paths"], impairments: Impairments, rng: np.random.Generator
) -> Float[np.ndarray, "*paths"]:
    """What multiplies the gains of one link's paths, which trail its first by `excess_s`."""
    blocked = rng.random() < impairments.blocked_share
    return np.where(
        blocked & (excess_s <= _BLOCKED_S), 10 ** (-impairments.blocked_loss_db / 20), 1
    )


def scatter(
    paths: Multipath, share: float, sample_rate_hz: float, rng: np.random.Generator
) -> Multipath:
    """Move `share` of each echo's power into a cluster of equal paths with random phases.

    The specular point gives the shortest way over a surface, so a cluster trails its echo. Its
    delays are exponential and its angles Laplacian, as in Saleh and Valenzuela's model with
    Spencer's angles.
    """
    echo = np.arange(len(paths.delay)) != paths.delay.argmin()
    gain, delay, azimuth, elevation = (np.repeat(field[echo], _CLUSTER_PATHS) for field in paths)
    count = len(gain)
    clusters = Multipath(
        gain * np.sqrt(share / _CLUSTER_PATHS) * np.exp(2j * np.pi * rng.random(count)),
        delay + rng.exponential(_CLUSTER_DELAY_S * sample_rate_hz, count),
        rng.laplace(azimuth, _CLUSTER_AZIMUTH / np.sqrt(2)),
        rng.laplace(elevation, _CLUSTER_ELEVATION / np.sqrt(2)),
    )
    return _joined(paths._replace(gain=paths.gain * np.sqrt(1 - share * echo)), clusters)


def mirror(
    paths: Multipath, distance_m: float, reflection: float, sample_rate_hz: float, carrier_hz: float
) -> Multipath:
    """Add the image of each ray from in front, in a wall `distance_m` behind the array.

    A plane wave at an angle a to boresight comes back 2 d cos(a) / c later, with its sign turned.
    """
    cosine = np.cos(paths.azimuth) * np.cos(paths.elevation)
    later_s = 2 * distance_m * cosine / light_speed
    images = Multipath(
        -reflection * (cosine > 0) * paths.gain * np.exp(-2j * np.pi * carrier_hz * later_s),
        paths.delay + later_s * sample_rate_hz,
        np.pi - paths.azimuth,
        paths.elevation,
    )
    return _joined(paths, images)


def _joined(first: Multipath, second: Multipath) -> Multipath:
    """The paths of both that have any gain."""
    both = Multipath(*map(np.concatenate, zip(first, second, strict=True)))
    return Multipath(*(field[both.gain != 0] for field in both))
