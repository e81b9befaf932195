"""The (a, tau) layout of Sionna PHY's channel models and of Sionna RT's `Paths.cir`."""

import logging

import numpy as np

from toa_cli.support.errors import require

log = logging.getLogger(__name__)

LAYOUT = "([batch,] receivers, their antennas, transmitters, their antennas, paths, time steps)"


def is_sionna_cir(a: np.ndarray) -> bool:
    """Whether gains have as many axes as Sionna gives them, with a batch or without."""
    return a.ndim in (6, 7)


def sionna_links(
    a: np.ndarray, tau: np.ndarray, array_at: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gains (links, antennas, paths), delays, and each link's array.

    Links run over batch, receiver and transmitter, the last fastest. The other end's first
    antenna and the first time step are read.
    """
    shared = (*a.shape[:-6], a.shape[-6], a.shape[-4], a.shape[-2])
    require(
        tau.shape in (shared, a.shape[:-1]),
        f"The delays have shape {tau.shape}. For Sionna's gains of shape {a.shape}, as {LAYOUT}, "
        f"they need {shared} or {a.shape[:-1]}.",
    )
    require(a.size, "It holds no paths.")
    receivers, rx_antennas, transmitters, tx_antennas, paths, steps = a.shape[-6:]
    near, far = (rx_antennas, tx_antennas)[:: 1 if array_at == "rx" else -1]
    other = "tx" if array_at == "rx" else "rx"
    if far > 1:
        advice = f" If that end is the array, give array_at='{other}'." if far > near else ""
        log.warning("Each %s has %d antennas; read the first.%s", other, far, advice)
    if steps > 1:
        log.info("Read the first of %d time steps.", steps)
    gain = by_link(a[..., 0], array_at)
    delay = tau.reshape(-1, paths) if tau.shape == shared else by_link(tau, array_at)
    link = np.arange(len(gain))
    array = link // transmitters % receivers if array_at == "rx" else link % transmitters
    return gain, delay, array


def by_link(values: np.ndarray, array_at: str) -> np.ndarray:
    """(links, antennas, paths), from (..., receivers, antennas, transmitters, antennas, paths)."""
    pairs = np.swapaxes(values, -4, -3)
    at_array = pairs[..., 0, :] if array_at == "rx" else pairs[..., 0, :, :]
    return at_array.reshape(-1, *at_array.shape[-2:])


def positions_by_element(points: np.ndarray) -> np.ndarray:
    """Element positions as (antennas, 3), also from the (3, antennas) of Sionna's arrays.

    With three elements both have one shape. Sionna's panel is centred on the origin and lies in
    the plane x = 0, so the points are transposed if only that reading makes them such a panel.
    """
    if points.ndim != 2 or len(points) != 3:
        return points
    if points.shape[1] != 3 or (_is_centred_panel(points.T) and not _is_centred_panel(points)):
        return points.T
    return points


def _is_centred_panel(points: np.ndarray) -> bool:
    off_panel = np.r_[points[:, 0], points.mean(axis=0)]
    return bool(np.abs(off_panel).max() <= 1e-5 * np.abs(points).max())
