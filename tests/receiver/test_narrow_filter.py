"""Unshaped chips as the template, and a radio that passes only their main lobe."""

import numpy as np
import pytest
from scenes import noise

import toa_cli

CHIP = 6  # samples
TEMPLATE = np.repeat(np.random.default_rng(0).choice([-1.0, 1.0], 200), CHIP) + 0j
FREQUENCIES = np.fft.fftfreq(4000)


def heard(paths, passed):
    response = sum(gain * np.exp(-2j * np.pi * FREQUENCIES * delay) for delay, gain in paths)
    sent = np.fft.fft(TEMPLATE, len(FREQUENCIES)) * response
    return np.fft.ifft((sent + 0.01 * np.fft.fft(noise(1, len(FREQUENCIES)))) * passed)


@pytest.mark.parametrize("echoes", [[], [(1300.4 + 6 * CHIP, 1.5j)]])
def test_a_narrow_filter_is_not_taken_for_early_paths(echoes):
    passed = 1 / np.sqrt(1 + (FREQUENCIES * CHIP / 0.7) ** 24)
    (found,) = toa_cli.estimate(heard([(1300.4, 1), *echoes], passed), TEMPLATE).arrivals
    assert (found.status, found.delay) == ("ok", pytest.approx(1300.4, abs=0.05 * CHIP))


def test_without_a_filter_close_paths_are_still_resolved():
    paths = [(1300.4, 0.6), (1300.4 + 0.6 * CHIP, 1), (1300.4 + 1.3 * CHIP, 0.7)]
    assert toa_cli.estimate(heard(paths, 1), TEMPLATE).delay == pytest.approx(1300.4, abs=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_a_filtered_burst_is_on_time_whatever_the_fit_leaves_out(seed):
    delays = 1300.4 + CHIP * np.linspace(1, 12, 30)
    echoes = zip(delays, 0.1 * noise(seed, 30), strict=True)
    samples = heard([(1300.4, 1), *echoes], 1 / (1 + (FREQUENCIES * CHIP / 0.7) ** 12))
    samples[1300:1700] *= 0.7  # The transmitter also keys its amplitude, which no path explains.
    assert toa_cli.estimate(samples, TEMPLATE).delay == pytest.approx(1300.4, abs=0.05 * CHIP)
