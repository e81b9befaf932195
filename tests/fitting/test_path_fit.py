"""The fit, against closed forms and against draws with a known truth."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from radio import band_limited, record
from scenes import SETUP, noise, trial

from toa_cli.estimators.base import Status
from toa_cli.estimators.paths import Paths
from toa_cli.estimators.whitened import Whitened
from toa_cli.fitting import FrequencyPulse, Segments, TimePulse, first_path, fit_paths
from toa_cli.fitting.algebra import phase_ramps

UNEVEN = np.geomspace(1, 2, 60) - 1.45
RESPONSE = FrequencyPulse(np.ones(60), UNEVEN, 1.0, (0, 20))
TEMPLATE = band_limited(0, 64, 2)
PULSE = TimePulse(TEMPLATE, 300, 2.0, (10, 160))


def fit_responses(gains, delays, noise_power, seed=0):
    """`gains` is (batch, antennas, paths), for waves of unit energy."""
    clean = gains @ np.exp(-2j * np.pi * np.outer(delays, UNEVEN)) / np.sqrt(len(UNEVEN))
    samples, batch = clean + np.sqrt(noise_power) * noise(seed, *clean.shape), len(gains)
    segments = Segments(samples, np.ones((batch, 60)), noise_power=np.full(batch, noise_power))
    return fit_paths(segments, RESPONSE, np.full(batch, round(delays[-1])))


def fit_recordings(samples, **options):
    valid, in_window = (
        np.ones((len(samples), 300)),
        np.tile(abs(np.arange(300) - 144) < 64, (len(samples), 1)),
    )
    return fit_paths(
        Segments(samples, valid, in_window), PULSE, np.full(len(samples), 80.0), **options
    )


@given(cycles=st.floats(-2, 2), first=st.integers(-99, 99), count=st.integers(1, 300))
def test_phase_ramps_are_the_exponential(cycles, first, count):
    expected = np.exp(2j * np.pi * cycles * np.arange(first, first + count))
    assert phase_ramps(np.array(cycles), first, count, complex) == pytest.approx(expected)


@settings(max_examples=15)
@given(seed=st.integers(0, 999), gap=st.floats(0.7, 6), antennas=st.sampled_from([1, 3, 80]))
def test_two_paths_are_recovered_on_uneven_frequencies(seed, gap, antennas):
    gains = np.exp(1j * np.angle(noise(seed, 1, antennas, 2))) * [0.6, 1]
    fit = fit_responses(gains, [5.3, 5.3 + gap], 1e-6, seed)
    assert first_path(fit).delay == pytest.approx([5.3], abs=0.01)
    assert np.abs(fit.delays[fit.used] - 5.3 - gap).min() < 0.01


def test_the_covariance_is_the_cramer_rao_bound_and_the_scatter():
    fit = fit_responses(np.ones((400, 2, 1)), [5.3], 0.01)
    bound = 0.01 / (2 * 2 * (2 * np.pi) ** 2 * UNEVEN.var())
    lone = fit.used.sum(1) == 1
    assert lone.mean() > 0.7
    assert np.median(fit.covariance[lone, 0, 0]) == pytest.approx(bound, rel=0.05)
    assert np.mean((fit.delays[lone, 0] - 5.3) ** 2) == pytest.approx(bound, rel=0.25)


def test_the_standard_error_allows_for_echoes_that_are_not_resolved():
    fit = fit_responses(noise(1, 300, 1, 3), [5.3, 5.5, 5.9], 0.003)
    first = first_path(fit)
    errors, curvature = np.abs(first.delay - 5.3), np.sqrt(fit.covariance[:, 0, 0])
    assert np.mean(errors < 2 * first.std_error) > 0.85 > 0.65 > np.mean(errors < 2 * curvature)
    assert np.median(first.std_error) < 3 * np.median(errors)


@pytest.mark.parametrize("antennas", [1, 4])
def test_a_payload_and_a_dc_offset_cost_little(antennas):
    samples = [record(TEMPLATE, [80.3], 300, antennas, 40, seed=s) for s in range(20)]
    payloads = [
        record(band_limited(s + 1, 64, 2), [208.3], 300, antennas, 99, seed=s) for s in range(20)
    ]
    errors = first_path(fit_recordings(np.add(samples, payloads) + 3)).delay - 80.3
    assert np.abs(errors).max() < 0.005  # a plain correlation is off by ten times that


def test_a_carrier_offset_is_set_free_where_the_samples_demand_it():
    samples = np.stack([record(TEMPLATE, [80.3], 300, offset=offset) for offset in (0, 2e-3)])
    fit = fit_recordings(samples, offset_is_free=False)
    assert fit.parameters.offset.tolist() == [0, pytest.approx(2e-3, abs=1e-4)]
    assert fit.used.sum(1).tolist() == [1, 1]


def test_evidence_and_model_error_have_their_closed_forms():
    samples = record(TEMPLATE, [80.3], 300, snr_db=20)
    distorted = samples + np.pad(0.5 * noise(7, 128), (80, 92))
    fit = fit_recordings(np.stack([samples, distorted]))
    assert fit.evidence(fit.used)[0] == pytest.approx(64 * np.log(1 + 2 * 100), rel=0.15)
    assert fit.model_error(fit.used) == pytest.approx([0, 0.25], abs=0.07)


def test_no_segment_depends_on_its_batch():
    samples = np.stack(
        [record(TEMPLATE, 80.3 + 3.1 * np.arange(1 + s), 300, 2, seed=s) for s in range(4)]
    )
    together = first_path(fit_recordings(samples))
    alone = [first_path(fit_recordings(one[None])) for one in samples]
    assert together.delay == pytest.approx([one.delay[0] for one in alone], abs=1e-6)
    assert together.std_error == pytest.approx([one.std_error[0] for one in alone], rel=1e-4)


def test_paths_beats_the_whitened_score_in_a_hall_and_knows_its_error():
    trials = [trial(index) for index in range(30)]
    windows = np.concatenate([t.windows(20, (-20,)) for t in trials])
    truth = np.array([t.toa - t.window_start for t in trials])
    ours, theirs = (method.bind(SETUP, 13)(windows) for method in (Paths(), Whitened()))
    errors = np.abs(ours.delay[:, 0] - truth)
    assert 1.5 * np.median(errors) < np.median(np.abs(theirs.delay[:, 0] - truth))
    assert np.mean(errors < 2 * ours.std_error[:, 0]) >= 0.8
    assert np.median(ours.std_error) < 5 * np.median(errors)


def test_paths_says_when_a_window_is_empty():
    assert Paths().bind(SETUP, 13)(np.zeros((1, 32, 150))).status == Status.NO_SIGNAL
