"""What Wi-Fi leaves in a channel estimate besides the channel.

The standard rotates the phase of each 20 MHz part of a wide channel, which lowers the transmitted
peak power, and it sends nothing on the subcarriers at the edges and the centre. Some tools, such as
Nexmon, pass both on. A step in phase or a meaningless value spreads every path far to both sides.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from toa_cli.fitting.algebra import power
from toa_cli.receiver.responses.grid import Grid
from toa_cli.receiver.responses.profile import taper
from toa_cli.receiver.responses.sweep import Sweep

_PART_HZ = 20e6
_FINEST_SPACING_HZ = 78_125.0  # of 802.11ax; every other subcarrier spacing is a multiple
_ROTATIONS = {40: (1, 1j), 80: (1, -1, -1, -1), 160: (1, -1, -1, -1, 1, -1, -1, -1)}
# By the channel's width in MHz and its number of subcarriers: the ranges of those that are sent,
# counted to either side of the centre. The second of each width is 802.11ax.
_USED_SUBCARRIERS: dict[tuple[float, int], list[tuple[int, int]]] = {
    (20, 64): [(1, 26)],
    (20, 256): [(2, 122)],
    (40, 128): [(2, 58)],
    (40, 512): [(3, 244)],
    (80, 256): [(2, 122)],
    (80, 1024): [(3, 500)],
    (160, 512): [(6, 126), (130, 250)],
    (160, 2048): [(12, 509), (515, 1012)],
}
_MIN_FILLED_SHARE = 0.85  # of the channel's width, by the subcarriers in use
_MIN_SUBCARRIERS_PER_PART = 12  # a card that reports every fourth has 16
_MIN_LOG_LIKELIHOOD_RATIO = 3.0  # for a rotation against none
_MODEL_ERROR = 1e-3  # of a subcarrier's power, which its neighbours can never predict


def without_null_subcarriers(sweep: Sweep, grid: Grid) -> Sweep:
    """Without the subcarriers that are never sent, if the grid is a whole Wi-Fi channel."""
    ranges = _USED_SUBCARRIERS.get((round(1e-6 / grid.cell_s, 2), grid.size))
    if ranges is None or len(grid.places) < grid.size:
        return sweep
    distances = np.abs(sweep.places - grid.size // 2)
    sent = np.any([(low <= distances) & (distances <= high) for low, high in ranges], axis=0)
    return sweep.at(sent) if sweep.values[:, sent].any() else sweep


def _channel_width_mhz(grid: Grid) -> int | None:
    """40, 80 or 160 if the frequencies could be the subcarriers of such a Wi-Fi channel."""
    multiple, span_mhz = grid.step_hz / _FINEST_SPACING_HZ, grid.step_hz * grid.size / 1e6
    if grid.taps or not grid.is_even or abs(multiple - max(round(multiple), 1)) > 1e-3:
        return None
    if _PART_HZ / grid.step_hz < _MIN_SUBCARRIERS_PER_PART:
        return None
    return next((w for w in _ROTATIONS if _MIN_FILLED_SHARE * w <= span_mhz <= 1.02 * w), None)


def without_rotation(sweep: Sweep, grid: Grid) -> Sweep | None:
    """The sweep with the standard's rotation undone, or None if it does not hold one.

    A rotation leaves the delay profile of each part as it is. That profile says how alike
    neighbouring subcarriers are, and so how likely a step between two parts is. Tools differ in
    the sign of the phase, so the conjugate rotation is tried too.
    """
    width_mhz = _channel_width_mhz(grid)
    if width_mhz is None:
        return None
    rotations, part_size = np.array(_ROTATIONS[width_mhz]), round(_PART_HZ / grid.step_hz)
    subcarriers = sweep.places.astype(int) - grid.size // 2 + len(rotations) // 2 * part_size
    parts = np.clip(subcarriers // part_size, 0, len(rotations) - 1)
    correlation = _correlation(sweep.values, parts, subcarriers % part_size, part_size)
    hypotheses = np.stack([np.ones(len(parts)), rotations[parts].conj(), rotations[parts]])
    misfits = np.zeros(len(hypotheses))
    for boundary in (np.flatnonzero(np.diff(rotations)) + 1) * part_size:
        near = np.abs(subcarriers + 0.5 - boundary) < part_size / 3
        covariance = correlation[subcarriers[near, None] - subcarriers[near]]
        covariance += _MODEL_ERROR * correlation[0].real * np.eye(len(covariance))
        tried = sweep.values[:, near] * hypotheses[:, None, near]
        misfits += np.vecdot(tried, tried @ np.linalg.inv(covariance).T).real.sum(axis=1)
    best = misfits.argmin()
    if (misfits[0] - misfits[best]) / np.sqrt(len(sweep.values)) < _MIN_LOG_LIKELIHOOD_RATIO:
        return None
    return replace(sweep, values=sweep.values * hypotheses[best])


def _correlation(
    values: np.ndarray, parts: np.ndarray, places: np.ndarray, size: int
) -> np.ndarray:
    """Between two subcarriers of one part, by their distance. Negative ones count from the end."""
    tapered = np.zeros((len(values), parts.max() + 1, 2 * size), complex)
    tapered[:, parts, places] = values * taper(size)[places]
    correlation = fft.ifft(power(fft.fft(tapered)).sum(axis=(0, 1)))
    return correlation * power(values).mean() / correlation[0].real
