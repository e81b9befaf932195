"""The method `posterior`, on windows that are made here and not by its prior."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import TEMPLATE, delayed, noise, paths
from scipy import optimize, signal, stats

import toa_cli
from toa_cli.estimators.posterior import Posterior
from toa_cli.estimators.posterior.distribution import Mixture
from toa_cli.estimators.posterior.matched_filter import MatchedFilter
from toa_cli.estimators.posterior.network import PACKAGED, load_weights
from toa_cli.estimators.posterior.whitening import filter_for, white_outputs


def refine(windows, template=TEMPLATE, **options):
    found = toa_cli.refine(windows, template, "posterior", **options)
    return [np.array([getattr(one, name) for one in found]) for name in FIELDS]


FIELDS = ("delay", "std_error", "status")


def signatures(seed, antennas):
    return np.exp(1j * np.angle(noise(seed, antennas, 1)))


@given(st.integers(0, 999), st.booleans())
def test_the_matched_filter_is_the_literal_correlation(seed, is_even):
    rng = np.random.default_rng(seed)
    bins = np.arange(40.0) + (not is_even) * rng.random(40)
    pulse, values = 1 + rng.random(40), noise(seed, 1, 2, 40)
    matched = MatchedFilter(pulse, bins, 40)
    delays = 3.7 + matched.step * np.arange(9)
    literal = values * pulse @ np.exp(2j * np.pi * np.outer(bins, delays) / 40)
    outputs = matched(values[:, :, matched.band], np.array([3.7]), 9)
    assert np.abs(outputs) == pytest.approx(np.abs(literal) / np.linalg.norm(pulse))


@pytest.mark.parametrize("antennas", [1, 4, 32])
def test_whitened_noise_has_unit_variance_despite_a_jammer(antennas):
    jammer = 300 * (antennas > 1) * signatures(1, antennas) * noise(2, 40, 1, 400)
    segments = 1e-7 * (noise(0, 40, antennas, 400) + jammer)
    outputs = white_outputs(filter_for(TEMPLATE, 400), segments, np.full(40, 100.0), 1)
    assert np.mean(np.abs(outputs) ** 2) == pytest.approx(1, abs=0.12)


@given(st.integers(0, 999))
def test_the_summary_is_that_of_the_density(seed):
    rng = np.random.default_rng(seed)
    weights, centres = 0.9 * rng.dirichlet([5, 1, 1]), rng.uniform(1, 4, 3)
    scales = 10 ** rng.uniform(-1.5, -0.3, 3)

    def mass(low, high):
        low, high = np.clip([low, high], 0, 5)
        return weights @ np.diff(stats.logistic.cdf([[low], [high]], centres, scales), axis=0)[0]

    found = Mixture(weights[None], centres[None], scales[None]).summary([0], [5], 1)
    (median,), (std_error,), whole = found.delay, found.std_error, mass(0, 5)
    assert mass(0, median) / whole == pytest.approx(0.5, abs=0.01)
    held = mass(median - 2 * std_error, median + 2 * std_error) / whole
    assert held == pytest.approx(0.975, abs=0.01)
    assert found.doubt == pytest.approx(1 - mass(median - 1, median + 1) / whole, abs=1e-4)
    assert found.absent == pytest.approx(1 - whole, abs=1e-4)


@given(st.integers(0, 999), st.sampled_from([1, 2, 7, 32, 100]), st.floats(0.1, 1.9))
def test_a_lone_path_on_any_array(seed, antennas, delay):
    window = signatures(seed, antennas) * delayed(TEMPLATE, delay, 150)
    found = toa_cli.refine(window + 0.01 * noise(seed, antennas, 150), TEMPLATE, "posterior")
    assert (found.delay, found.status) == (pytest.approx(delay, abs=0.03), "ok")


def test_no_answer_depends_on_the_scale_the_order_of_antennas_or_the_batch():
    windows = np.array([paths((0.9, 10, 0, 1), (1.4 + k, -30, 9, 0.8j)) for k in range(5)])
    windows += 0.03 * noise(0, *windows.shape)
    delays = refine(windows)[0]
    assert refine(1e-150j * windows[::-1, ::-1])[0][::-1] == pytest.approx(delays, abs=1e-3)
    assert refine(windows[2:3])[0] == pytest.approx(delays[2:3], abs=1e-4)


def test_skew_gives_the_mean_over_the_antennas():
    rng, errors = np.random.default_rng(0), []
    for seed in range(20):
        skews = 0.15 * stats.zscore(rng.normal(size=16))
        window = signatures(seed, 16) * [delayed(TEMPLATE, 1 + skew, 150) for skew in skews]
        errors.append(window + 0.03 * noise(seed, 16, 150))
    delays, std_errors, _ = refine(errors)
    assert np.median(np.abs(delays - 1)) < 0.04
    assert np.mean(np.abs(delays - 1) < 2 * std_errors) >= 0.9


@pytest.mark.parametrize("design", [signal.cheby2(6, 40, 0.75), signal.butter(4, 0.45)])
def test_through_a_filter_the_time_is_the_lone_paths_peak(design):
    filtered = signal.lfilter(*design, np.pad(TEMPLATE, (0, 30)))
    peak = optimize.minimize_scalar(
        lambda delay: -abs(np.vdot(delayed(TEMPLATE, delay, 180), filtered)), bounds=(0, 3.2)
    ).x
    burst = delayed(filtered, 1 - peak, 150)
    windows = [signatures(seed, 8) * burst + 0.03 * noise(seed, 8, 150) for seed in range(10)]
    delays, std_errors, statuses = refine(windows)
    assert (np.abs(delays - 1) < np.minimum(2 * std_errors, 0.15)).all()
    assert set(statuses) == {"ok"}


def test_in_noise_the_standard_error_follows_the_cramer_rao_bound():
    clean = delayed(TEMPLATE, 1, 150) / np.linalg.norm(TEMPLATE)
    energy = np.abs(np.fft.fft(clean)) ** 2
    bandwidth = np.sqrt(np.average(np.fft.fftfreq(150) ** 2, weights=energy))
    bound = 1 / (2 * np.pi * bandwidth * np.sqrt(2 * 100))
    delays, std_errors, _ = refine(10 * clean + noise(0, 200, 1, 150))
    assert np.std(delays) < 1.5 * bound
    assert bound < np.median(std_errors) < 5 * bound


def test_a_weak_first_path_far_ahead_is_found_in_a_long_search():
    segment = 0.2 * delayed(TEMPLATE, 70.3, 400) + delayed(TEMPLATE, 141, 400)
    search = Posterior().bind_search(TEMPLATE)
    found = search(segment + 0.01 * noise(0, 3, 1, 400), np.array([3, 9.1, 99]), np.full(3, 145))
    assert found.delay == pytest.approx([70.3, 70.3, 141], abs=0.3)


@pytest.mark.parametrize("method", ["posterior", "glrt", "whitened", "fdnc"])
def test_noise_and_a_path_outside_the_search_are_not_ok(method):
    outside = [paths((delay, 20, 0, 1)) for delay in (-9, -3.3, 4.1, 5, 6.5, 12)]
    windows = noise(0, 32, 32, 150) * 0.01 + np.pad(outside, [(0, 26), (0, 0), (0, 0)])
    assert "ok" not in {one.status for one in toa_cli.refine(windows, TEMPLATE, method)}
    faint = 0.08 * paths((1, 20, 0, 1)) * 150**0.5 / np.linalg.norm(TEMPLATE) + noise(1, 32, 150)
    assert toa_cli.refine(2 * faint - noise(1, 32, 150), TEMPLATE, method).status == "ok"


def test_input_unlike_the_prior_gets_no_confident_time():
    times = np.arange(150)
    others = [
        np.exp(0.3j * times),
        times == 60,
        times**0,
        times,
        TEMPLATE[::-1].conj() * (-1) ** times,
    ]
    for antennas in (1, 8):
        windows = [signatures(0, antennas) * x + 1e-3 * noise(1, antennas, 150) for x in others]
        assert "ok" not in set(refine(windows)[2])


def test_a_bad_model_file_is_named(tmp_path):
    weights, window = load_weights(PACKAGED), paths((1, 0, 0, 1))
    header = {"format": "toa-posterior", "version": 1}
    np.savez(tmp_path / "later", **weights, **header | {"version": 2})
    np.savez(tmp_path / "shape", **weights | {"input": weights["input"].T}, **header)
    np.savez(tmp_path / "nan", **weights | {"input": np.nan * weights["input"]}, **header)
    np.savez(tmp_path / "code", **weights | {"input": np.array([print])}, **header)
    (tmp_path / "cut.npz").write_bytes(PACKAGED.read_bytes()[:9999])
    messages = {"later": "version 2", "missing": "Cannot read"}
    for name in ("later", "shape", "nan", "code", "cut", "missing"):
        with pytest.raises(toa_cli.InputError, match=messages.get(name, "not a model")):
            toa_cli.refine(window, TEMPLATE, "posterior", model=str(tmp_path / f"{name}.npz"))
    assert PACKAGED.stat().st_size < 1e6
