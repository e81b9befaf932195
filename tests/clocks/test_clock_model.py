"""The Kalman smoother and the likelihood, against dense generalised least squares."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from toa_cli.clocks import kalman
from toa_cli.clocks.phase_fit import fit_phase
from toa_cli.clocks.rounding import Rounding


def covariances(times, noise):
    """Of the phase with itself, and of the rate with the phase."""
    low, high = np.minimum.outer(times, times), np.maximum.outer(times, times)
    white, walk = noise
    return white * low + walk * low**2 * (high / 2 - low / 6), walk * low * (times - low / 2)


@given(st.integers(0, 1000), st.floats(0, 3), st.floats(0, 3))
def test_the_smoother_is_the_best_linear_unbiased_predictor(seed, white, walk):
    rng, noise = np.random.default_rng(seed), kalman.ProcessNoise(white, walk)
    times = np.cumsum(rng.uniform(0.2, 2, 16))
    errors, variances, steps = rng.normal(size=16), rng.uniform(1, 3, 16), np.zeros(16, int)
    variances[3], steps[6], steps[11] = kalman.LEFT_OUT, kalman.PHASE_STEP, kalman.RATE_STEP
    found = kalman.smooth(kalman.Record(times, errors, variances, steps), noise)

    late, used = times >= times[11], np.arange(16) != 3
    design = np.column_stack([np.ones(16), times, times >= times[6], late, late * times])
    phase, rate = covariances(times, noise)
    covariance = (phase + np.diag(variances))[used][:, used]
    system = np.block([[covariance, design[used]], [design[used].T, np.zeros((5, 5))]])
    solution = np.linalg.solve(system, np.r_[errors[used], np.zeros(5)])
    of_phase = np.c_[phase[:, used], design]
    of_rate = np.c_[rate[:, used], np.outer(np.ones(16), [0, 1, 0, 0]), late]
    explained = np.diag(of_phase @ np.linalg.solve(system, of_phase.T))
    assert found.state.phase == pytest.approx(of_phase @ solution, abs=1e-7)
    assert found.state.rate == pytest.approx(of_rate @ solution, abs=1e-7)
    assert found.state.phase_variance == pytest.approx(np.diag(phase) - explained, abs=1e-6)
    assert found.squares == pytest.approx(errors[used] @ solution[:15])
    assert found.degrees_of_freedom == 10


@pytest.mark.parametrize("rows", [500, 20_000])
def test_the_likelihood_finds_the_random_walk_of_frequency(rows):
    rng, times = np.random.default_rng(0), np.arange(float(rows))
    errors = np.cumsum(np.cumsum(0.1 * rng.normal(size=rows))) + rng.normal(size=rows)
    (fit,) = kalman.fit_noise([kalman.Record(times, errors, np.ones(rows), np.zeros(rows, int))], 0)
    assert 0.004 < fit.noise.random_walk_frequency < 0.025


def test_a_step_has_the_size_and_error_of_a_dense_regression():
    rng, times = np.random.default_rng(1), np.arange(60.0)
    design = np.column_stack([np.ones(60), times, times >= 25])
    errors = design @ [3.0, 0.2, 40.0] + rng.normal(size=60)
    (start, rate, size), squares, *_ = np.linalg.lstsq(design, errors)
    deviations = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares[0] / 57)
    fit = fit_phase(times, errors, Rounding(0.0, 0.0))
    assert (fit.start_s, fit.rate, fit.steps[25].size_s) == pytest.approx((start, rate, size))
    assert (fit.rate_std_error, fit.steps[25].std_error_s) == pytest.approx(deviations[1:])
    assert deviations[0] < fit.start_std_error_s < 2 * deviations[0]  # some wander is possible
