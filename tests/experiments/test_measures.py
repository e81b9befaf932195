"""RMSE, bias, outage and the Ziv-Zakai bound."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import TEMPLATE, delayed, noise

from toa_cli.experiments.statistics import error_measures, measure_columns
from toa_cli.model.bounds import ziv_zakai_bound


def test_the_intervals_cover_the_true_measures():
    rng, shift = np.random.default_rng(0), 0.3
    truths = {"rmse": np.sqrt(2 + shift**2), "bias": shift, "outage": np.cosh(shift) / np.e}
    found = [error_measures(rng.laplace(shift, 1, 400), 1.0) for _ in range(400)]
    for name, truth in truths.items():
        value, low, high = np.array([[m[c] for c in measure_columns(name)] for m in found]).T
        assert value.mean() == pytest.approx(truth, rel=0.02)
        assert 0.91 < np.mean((low < truth) & (truth < high)) < 0.98


@given(st.lists(st.floats(-2, 2).map(lambda x: round(x, 6)), min_size=1, max_size=30))
def test_the_mean_square_is_the_squared_bias_plus_the_variance(errors):
    found = error_measures(np.array(errors), 0.5)
    assert found["rmse"] ** 2 == pytest.approx(found["bias"] ** 2 + np.var(errors), abs=1e-12)


def test_a_miss_stays_in_the_measures():
    found = error_measures(np.array([0.1, -0.2, np.inf]), 0.5)
    assert (found["median"], found["rmse"], found["outage"]) == (0.2, np.inf, 1 / 3)


def test_ziv_zakai_goes_from_the_priors_deviation_to_cramer_rao():
    received = noise(0, 2, 1) * TEMPLATE
    covariance = np.array([[2, 1j], [-1j, 3]])
    slope = np.fft.ifft(np.fft.fft(received) * 2j * np.pi * np.fft.fftfreq(len(TEMPLATE)))
    fisher = 2 * np.vdot(slope, np.linalg.solve(covariance, slope)).real
    assert ziv_zakai_bound(1e-6 * received, covariance, 2) == pytest.approx(2 / 12**0.5, rel=2e-3)
    assert ziv_zakai_bound(1e3 * received, covariance, 2) == pytest.approx(
        1e-3 / np.sqrt(fisher), rel=2e-3
    )


@pytest.mark.parametrize("energy", [1, 10, 100])
def test_ziv_zakai_lies_just_below_the_error_of_the_posterior_mean(energy):
    wave = TEMPLATE * np.sqrt(energy) / np.linalg.norm(TEMPLATE)
    grid = 0.5 + (np.arange(100) + 0.5) / 100
    copies = np.array([delayed(wave, delay, len(wave)) for delay in grid])
    drawn = np.tile(copies, (40, 1))
    floor = noise(3, *drawn.shape)
    logs = 2 * ((drawn + floor / floor.std()) @ copies.conj().T).real
    weights = np.exp(logs - logs.max(1, keepdims=True))
    least = np.sqrt(np.mean((weights @ grid / weights.sum(1) - np.tile(grid, 40)) ** 2))
    assert 0.8 * least < ziv_zakai_bound(wave[None], np.eye(1), 1) < 1.02 * least
