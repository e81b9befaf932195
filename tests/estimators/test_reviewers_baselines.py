"""ESPRIT, root-MUSIC, OMP, the leading edge and the multi-tap GLRT."""

import numpy as np
import pytest
from scenes import TEMPLATE, delayed, noise

from toa_cli.estimators.base import Setup, Status
from toa_cli.estimators.bliss_parker import BlissParker
from toa_cli.estimators.registry import fine_method
from toa_cli.model.array import AntennaArray

SETUP, BATCH = Setup(TEMPLATE, AntennaArray(4, 1)), 100
UNIT = TEMPLATE / np.abs(TEMPLATE).std()


def windows(paths, level):
    """For each row of delays, paths of equal mean power in noise of that amplitude."""
    gains, floor = noise(0, len(paths), 4, paths.shape[1]), noise(1, len(paths), 4, len(UNIT))
    return gains @ np.array([[delayed(UNIT, d, len(UNIT)) for d in row] for row in paths]) + (
        level * floor
    )


@pytest.mark.parametrize("name", ["esprit", "root-music", "omp", "leading-edge", "bliss-parker"])
def test_a_lone_path_is_timed_without_bias_and_an_echo_is_passed_over(name):
    method, truth = fine_method(name, 4, None).bind(SETUP, 10), np.linspace(0.5, 1.5, BATCH)
    clean = method(windows(truth[:, None], 1e-4))
    assert np.abs(clean.delay[:, 0] - truth).max() < 0.01
    assert (clean.status == Status.OK).all()
    errors = method(windows(truth[:, None], 0.5)).delay[:, 0] - truth
    assert abs(errors.mean()) < 3 * errors.std() / np.sqrt(BATCH) < 0.05
    subspace = name in ("esprit", "root-music")
    echoed = method(windows(truth[:, None] + [0, 1 if subspace else 4], 1e-3)).delay[:, 0]
    assert np.median(np.abs(echoed - truth)) < (0.01 if subspace else 0.1)
    assert (method(0 * windows(truth[:, None], 1)).status == Status.NO_SIGNAL).all()


def test_the_multi_tap_detector_is_the_ratio_of_two_determinants():
    capture, length = noise(2, 4, len(UNIT) + 3), len(UNIT)
    scores = BlissParker(taps=2).bind_coarse(SETUP)(capture[None])[0, 0]
    slope = -2j * np.pi * np.fft.fftfreq(length)
    taps = np.fft.ifft(np.fft.fft(UNIT) * np.exp(np.outer([0, -max(SETUP.oversampling, 2)], slope)))
    for lag, score in enumerate(scores):
        y = capture[:, lag : lag + length]
        rest = y - y @ np.linalg.pinv(taps) @ taps
        ratio = np.linalg.det(y @ y.conj().T) / np.linalg.det(rest @ rest.conj().T)
        assert score == pytest.approx(np.log(ratio.real), rel=1e-6)
