"""What Wi-Fi leaves in a channel estimate besides the channel.

The standard rotates the phase of each 20 MHz part of a wide channel, which lowers the transmitted
peak power, and it sends nothing on the subcarriers at the edges and the centre. Some tools, such as
Nexmon, pass both on. A step in phase or a meaningless value spreads every path far to both sides.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from toa_cli.receiver.responses.grid import Grid
from toa_cli.receiver.responses.profile import taper
from toa_cli.receiver.responses.sweep import Sweep
from toa_cli.signals.algebra import power

_PART_HZ = 20e6
_FINEST_SPACING_HZ = 78_125.0  # of 802.11ax; every other subcarrier spacing is a multiple
_ROTATIONS: dict[int, tuple[complex, ...]] = {
    40: (1, 1j),
    80: (1, -1, -1, -1),
    160: (1, -1, -1, -1, 1, -1, -1, -1),
}
# By the channel's width in MHz and its DFT size: the ranges of the subcarriers that are sent, and
# the pilots among them, counted to either side of DC. The second of each width is 802.11ax.
_SUBCARRIERS: dict[tuple[float, int], tuple[list[tuple[int, int]], tuple[int, ...]]] = {
    (20, 64): ([(1, 26)], (7, 21)),
    (20, 256): ([(2, 122)], (22, 48, 90, 116)),
    (40, 128): ([(2, 58)], (11, 25, 53)),
    (40, 512): ([(3, 244)], (10, 36, 78, 104, 144, 170, 212, 238)),
    (80, 256): ([(2, 122)], (11, 39, 75, 103)),
    (80, 1024): ([(3, 500)], (24, 92, 158, 226, 266, 334, 400, 468)),
    (160, 512): ([(6, 126), (130, 250)], (25, 53, 89, 117, 139, 167, 203, 231)),
    (160, 2048): ([(12, 509), (515, 1012)], ()),
}
_HT_20_MHZ = [(1, 28)]  # 802.11n and 802.11ac add two at each edge
_GROUPED = np.r_[-28:-1:2, -1:28:2, 28]  # 802.11n's report of every second, as from an Intel 5300
_MIN_FILLED_SHARE = 0.85  # of the channel's width, by the subcarriers in use
_MIN_SUBCARRIERS_PER_PART = 12  # a card that reports every fourth has 16
_MIN_LOG_LIKELIHOOD_RATIO = 3.0  # for a rotation against none
_MODEL_ERROR = 1e-3  # of a subcarrier's power, which its neighbours can never predict


def is_wifi_spacing(spacing_hz: float) -> bool:
    """Whether it is that of Wi-Fi's subcarriers, or of every second, third, ... of them."""
    multiple = spacing_hz / _FINEST_SPACING_HZ
    is_whole = abs(multiple - max(round(multiple), 1)) <= 1e-3
    return is_whole and _PART_HZ / spacing_hz >= _MIN_SUBCARRIERS_PER_PART


def reported_subcarriers(count: int, spacing_hz: float) -> dict[str, np.ndarray]:
    """By name, the standard sets of so many subcarriers, in steps of the spacing from DC."""
    found = {}
    for (width_mhz, size), (ranges, pilots) in _SUBCARRIERS.items():
        if np.isclose(size * spacing_hz, width_mhz * 1e6, 1e-3):
            for used in [ranges, _HT_20_MHZ] if size == 64 else [ranges]:
                sent = np.concatenate([np.arange(low, high + 1) for low, high in used])
                for kind, tones in (("used", sent), ("data", np.setdiff1d(sent, pilots))):
                    name = f"the {2 * len(tones)} {kind} subcarriers of {width_mhz} MHz Wi-Fi"
                    if kind == "used" or pilots:
                        found[name] = np.r_[-tones[::-1], tones].astype(float)
    if round(spacing_hz) in (312_500, 625_000):
        found["the 30 grouped subcarriers of 20 MHz Wi-Fi"] = _GROUPED * 312_500 / spacing_hz
    return {name: tones for name, tones in found.items() if len(tones) == count}


def is_sent(subcarriers: np.ndarray, size: int, spacing_hz: float) -> np.ndarray:
    """False for those that are never sent, if `size` subcarriers are a whole Wi-Fi channel."""
    ranges, _ = _SUBCARRIERS.get((round(size * spacing_hz / 1e6, 2), size), ([(0, np.inf)], ()))
    distances = np.abs(subcarriers)
    return np.any([(low <= distances) & (distances <= high) for low, high in ranges], axis=0)


def phases_at_dc(count: int, spacing_hz: float) -> set[complex]:
    """The factors that the standard's rotation may put between the two halves of the band."""
    rotations = _rotations(count, spacing_hz) or (1, 1)
    step = rotations[len(rotations) // 2] / rotations[len(rotations) // 2 - 1]
    return {1, step, step.conjugate()}


def without_null_subcarriers(sweep: Sweep, grid: Grid) -> Sweep:
    """Without the subcarriers that are never sent, if the grid is a whole Wi-Fi channel."""
    sent = is_sent(sweep.places - grid.size // 2, grid.size, grid.step_hz)
    is_whole = len(grid.places) == grid.size
    return sweep.at(sent) if is_whole and sweep.values[:, sent].any() else sweep


def _rotations(size: int, spacing_hz: float) -> tuple[complex, ...]:
    """That of each 20 MHz part, if the subcarriers could be those of a wide Wi-Fi channel."""
    span_mhz = size * spacing_hz / 1e6 if is_wifi_spacing(spacing_hz) else 0
    widths = (w for w in _ROTATIONS if _MIN_FILLED_SHARE * w <= span_mhz <= 1.02 * w)
    return _ROTATIONS.get(next(widths, 0), ())


def without_rotation(sweep: Sweep, grid: Grid) -> Sweep | None:
    """The sweep with the standard's rotation undone, or None if it does not hold one.

    A rotation leaves the delay profile of each part as it is. That profile says how alike
    neighbouring subcarriers are, and so how likely a step between two parts is. Tools differ in
    the sign of the phase, so the conjugate rotation is tried too.
    """
    rotations = np.array(_rotations(grid.size, grid.step_hz))
    if grid.taps or not grid.is_even or not len(rotations):
        return None
    part_size = round(_PART_HZ / grid.step_hz)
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
