"""The fit with free signatures, against closed forms and against draws with a known truth."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import SETUP, TEMPLATE, delayed, noise, trial

import toa_cli
from toa_cli.estimators.base import Status
from toa_cli.estimators.paths import Paths
from toa_cli.estimators.whitened import Whitened
from toa_cli.fitting.first_delay import Moments, first_delay
from toa_cli.fitting.free import fit_free_paths
from toa_cli.fitting.whitening import Whitener
from toa_cli.model.impairments import Impairments
from toa_cli.simulation.scenario import Scenario


def window(gains, delays, level, seed=0):
    """`gains` is (antennas, paths)."""
    waves = np.array([delayed(TEMPLATE, delay, 150) for delay in delays])
    return gains @ waves + level * noise(seed, len(gains), 150)


def fits(windows):
    whitener = Whitener.of(TEMPLATE, SETUP.oversampling, len(windows[0]))
    return [fit_free_paths(whitener(one)) for one in windows]


@settings(max_examples=15)
@given(seed=st.integers(0, 999), gap=st.floats(1.4, 5), antennas=st.sampled_from([1, 3, 80]))
def test_two_paths_are_recovered(seed, gap, antennas):
    gains = np.exp(1j * np.angle(noise(seed, antennas, 2))) * [0.6, 1]
    [(solved, first)] = fits([window(gains, [0.7, 0.7 + gap], 3e-4, seed)])
    assert solved.fit.paths[first, 0] == pytest.approx(0.7, abs=0.02)
    assert np.abs(solved.fit.paths - 0.7 - gap).min() < 0.02


def test_the_covariance_is_the_cramer_rao_bound_and_the_scatter():
    found = fits([window(np.ones((2, 1)), [0.7], 0.1, seed) for seed in range(150)])
    wave = delayed(TEMPLATE, 0.7, 150)
    slope = (delayed(TEMPLATE, 0.7001, 150) - wave) / 1e-4
    information = (
        np.vdot(slope, slope).real - abs(np.vdot(wave, slope)) ** 2 / np.vdot(wave, wave).real
    )
    bound = 0.1**2 / (2 * 2 * information)
    variances = [solved.posterior.covariance[first, first] for solved, first in found]
    errors = [solved.fit.paths[first, 0] - 0.7 for solved, first in found]
    assert np.median(variances) == pytest.approx(bound, rel=0.2)
    assert np.mean(np.square(errors)) == pytest.approx(bound, rel=0.3)


def test_the_variance_allows_for_an_echo_that_is_not_resolved():
    echoes = 0.3 * noise(1, 100)
    found = fits([window(np.array([[1, c]]), [0.7, 0.9], 0.03, s) for s, c in enumerate(echoes)])
    delays, variances = np.transpose([first_delay(*fit) for fit in found])
    curvatures = np.array([solved.posterior.covariance[first, first] for solved, first in found])
    squares = (delays - 0.7) ** 2
    assert np.mean(squares < 4 * variances) > 0.85 > 0.7 > np.mean(squares < 4 * curvatures)
    assert 1 / 3 < variances.mean() / squares.mean() < 3


def test_a_mixtures_moments_are_those_of_its_draws():
    rng = np.random.default_rng(0)
    drawn = np.append(rng.normal(0, 0.01, 90_000), rng.normal(-0.4, 0.1, 10_000))
    moments = Moments.of_mixture(np.array([9, 1]), np.array([0, -0.4]), np.array([1e-4, 1e-2]))
    assert moments == pytest.approx((drawn.mean(), drawn.var()), rel=0.02)


def test_paths_beats_the_whitened_score_in_a_hall_and_knows_its_error():
    trials = [trial(index) for index in range(30)]
    windows = np.concatenate([t.windows(20, (-20,)) for t in trials])
    truth = np.array([t.toa - t.window_start for t in trials])
    ours, theirs = (method.bind(SETUP, 13)(windows) for method in (Paths(), Whitened()))
    errors = np.abs(ours.delay[:, 0] - truth)
    assert 1.5 * np.median(errors) < np.median(np.abs(theirs.delay[:, 0] - truth))
    assert np.mean(errors < 2 * ours.std_error[:, 0]) >= 0.8
    assert np.median(ours.std_error) < 5 * np.median(errors)


def test_paths_does_not_stand_by_a_delay_that_a_filter_made_early():
    scenario = Scenario(impairments=Impairments(droop_db=1.5))
    trials = [trial(index, scenario) for index in range(20)]
    found = Paths().bind(SETUP, 13)(np.concatenate([t.windows(30, (np.inf,)) for t in trials]))
    errors = np.abs(found.delay[:, 0] - [t.toa - t.window_start for t in trials])
    assert np.mean((found.status[:, 0] == Status.OK) & (errors > 2 * found.std_error[:, 0])) < 0.25


def test_paths_says_when_a_window_holds_no_path():
    found = Paths().bind(SETUP, 13)(np.stack([np.zeros((32, 150)), noise(0, 32, 150)]))
    assert found.status[:, 0].tolist() == [Status.NO_SIGNAL, Status.NO_PEAK]


def test_a_window_too_short_for_the_noise_is_refused():
    with pytest.raises(toa_cli.InputError, match="paths needs a window of"):
        toa_cli.refine(noise(0, 140, 150), TEMPLATE, "paths")
