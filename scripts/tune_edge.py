"""Choose the height at which a response's leading edge is read, on simulated taps.

The pulse is causal, the echoes are dense, and the first path may be weak. As in ranging, one
offset is calibrated away, on the links whose first path is the strongest.
"""

import numpy as np
from scipy.signal import butter, freqs

import toa_cli
from toa_cli.receiver.responses import edge

TAPS, LINKS, SHARES = 256, 240, (0.5, 0.25, 0.1, 0.03, 0.01)


def link(seed: int) -> tuple[np.ndarray, float, bool]:
    """Taps at two a resolution cell, the first path's delay, and whether it is clear."""
    rng = np.random.default_rng(seed)
    clear, first = seed % 3 == 0, rng.uniform(100, 110)
    late = np.cumsum(rng.exponential(rng.uniform(0.7, 2), 60))
    gains = rng.normal(size=(60, 2)) @ [1, 1j] * np.exp(-late / rng.uniform(10, 40)) / 3
    direct = 10 ** (rng.uniform(*((0, 6) if clear else (-20, 0))) / 20)
    cycles = np.fft.fftfreq(4 * TAPS, 1 / 4)  # four times the rate, so that the taps alias
    pulse = freqs(*butter(4, 0.25, analog=True), cycles)[1]
    channel = np.append(direct, gains) @ np.exp(
        -2j * np.pi * np.outer(first + np.r_[0, late], cycles)
    )
    taps = np.fft.ifft(channel * pulse)[::4]
    noise = np.abs(taps).max() * 10 ** (-rng.uniform(30, 45) / 20) / np.sqrt(2)
    return taps + noise * rng.normal(size=(TAPS, 2)) @ [1, 1j], first, clear


def main() -> None:
    taps, truth, clear = map(np.array, zip(*map(link, range(LINKS)), strict=True))
    for share in SHARES:
        edge.EDGE_HEIGHT = share
        found = toa_cli.first_path(taps[:, None], sample_rate_hz=2.0, bandwidth_hz=1.0)
        errors = np.array([arrival.delay for arrival in found]) - truth
        errors = np.abs(errors - np.median(errors[clear]))
        print(f"{share:5} of the peak's power: mean error {errors.mean():.3f} taps")


if __name__ == "__main__":
    main()
