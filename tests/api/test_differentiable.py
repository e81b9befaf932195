"""`toa_cli.jax` against the printed equation, `refine` and finite differences."""

import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scenes import ROOT, TEMPLATE, noise, paths, printed_score, trial

import toa_cli
from toa_cli.model.array import AntennaArray
from toa_cli.signals.delay import circular_delay

# Compiling takes most of the time here, so the tests share one shape and three programs.
RANK, ARRAY, DELAYS = 3, AntennaArray(4, 2), np.array([0.31, 0.7, 5.5])
WAVEFORM = TEMPLATE.astype(complex)


def delay(window, template):
    """After FFTs of the host's own, as a channel model has. XLA can fail to lay those out."""
    return toa_cli.jax.delay(jnp.fft.ifft(jnp.fft.fft(window)), template, RANK)


delays_and_gradients = jax.jit(jax.vmap(jax.value_and_grad(delay, (0, 1)), (0, None)))


def log_scores(window, template, delays):
    return jnp.log(toa_cli.jax.score(window, template, delays, RANK)).sum()


score_and_gradients = jax.jit(jax.value_and_grad(log_scores, (0, 1, 2)))


def delay_and_gradients(window, template=WAVEFORM):
    """In a batch with a window of zeros and one of NaN, which must not disturb it."""
    batch = np.stack([window, 0 * window, np.nan * window])
    found, gradients = jax.device_get(delays_and_gradients(batch, template))
    np.testing.assert_array_equal(found[1:], [1, np.nan])
    assert not any(gradient[1:].any() for gradient in gradients)
    return found[0], [gradient[0] for gradient in gradients]


def one_path(at):
    return np.outer(noise(1, 8), circular_delay(WAVEFORM, np.array([at])))


def with_repeated_eigenvalues():
    """At the delay 0.7, Y T has one triple and one fivefold singular value, and S is at a peak."""
    pulse = np.vstack([circular_delay(WAVEFORM, np.array([0.7]), order) for order in (0, 1)])
    rows = np.linalg.qr(np.vstack([pulse, noise(2, 8, 150)]).T).Q.T[2:]
    return one_path(0.7) + np.repeat([9, 2], [3, 5])[:, None] * rows


TWO_PATHS = paths((0.6, 10, 0, 1), (1.7, -40, 20, 0.7j), array=ARRAY)
WINDOWS = {
    "two paths": TWO_PATHS + 0.05 * noise(3, 8, 150),
    "an interferer": TWO_PATHS + 0.05 * noise(3, 8, 150) + np.outer(noise(4, 8), 9 * noise(5, 150)),
    "repeated eigenvalues": with_repeated_eigenvalues(),
    "dead antennas": (TWO_PATHS + 0.05 * noise(3, 8, 150)) * (np.arange(8) < 6)[:, None],
    "no noise": one_path(0.7),
}


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        yield


def assert_agree_with_differences(function, arguments, step):
    """Along one random direction in each argument."""
    for index, gradient in enumerate(function(*arguments)[1]):
        direction = noise(index, *gradient.shape)
        direction = direction if np.iscomplexobj(gradient) else direction.real

        def at(distance, index=index, direction=direction):
            moved = list(arguments)
            moved[index] = moved[index] + distance * direction
            return float(function(*moved)[0])

        difference = (at(step) - at(-step)) / (2 * step)
        assert np.sum(gradient * direction).real == pytest.approx(difference, rel=1e-4)


@pytest.mark.parametrize("name", WINDOWS)
def test_the_scores_gradients_agree_with_finite_differences(name):
    # Without noise the score is that of a dither of 1e-5, and a step must stay well below that.
    step = 1e-8 if name == "no noise" else 1e-6
    delays = np.array([0.70001, 0.7, 0.69]) if name == "no noise" else DELAYS
    assert_agree_with_differences(score_and_gradients, (WINDOWS[name], WAVEFORM, delays), step)


@pytest.mark.parametrize("name", WINDOWS)
def test_the_delays_gradients_agree_with_finite_differences(name):
    step = 4e-9 if name == "no noise" else 1e-6
    assert_agree_with_differences(delay_and_gradients, (WINDOWS[name], WAVEFORM), step)


@pytest.mark.parametrize("name", ["two paths", "an interferer", "repeated eigenvalues"])
def test_the_values_are_the_printed_score_and_the_peak_of_refine(name):
    window = WINDOWS[name]
    printed = np.log([printed_score(window, TEMPLATE, at, RANK) for at in DELAYS]).sum()
    for scale in (1, 1e-200, 1e200):
        assert score_and_gradients(scale * window, WAVEFORM, DELAYS)[0] == pytest.approx(printed)
    refined = toa_cli.refine(window, TEMPLATE, rank=RANK).delay
    assert delay_and_gradients(window)[0] == pytest.approx(refined, abs=1e-4)


@pytest.mark.parametrize("truth", [0.013, 0.7, 1.0, 1.99])
def test_without_noise_the_peak_is_the_truth_and_moves_with_it(truth):
    found, (gradient, _) = delay_and_gradients(one_path(truth))
    change = np.outer(noise(1, 8), circular_delay(WAVEFORM, np.array([truth]), derivative=1))
    assert found == pytest.approx(truth, abs=1e-5)
    assert np.sum(gradient * change).real == pytest.approx(1, abs=1e-4)


def test_an_end_of_the_interval_does_not_move():
    found, gradients = delay_and_gradients(one_path(2.3) + noise(3, 8, 150))
    assert found == pytest.approx(2, abs=1e-12)
    assert not any(gradient.any() for gradient in gradients)


def test_the_third_derivative_is_exact():
    def along(distance):
        return log_scores(WINDOWS["two paths"] + distance * noise(6, 8, 150), WAVEFORM, 0.5)

    def slope(function):
        return lambda at: jax.jvp(function, (at,), (1.0,))[1]

    second_and_third = jax.jit(lambda at: jax.jvp(slope(slope(along)), (at,), (1.0,)))
    difference = (second_and_third(1e-6)[0] - second_and_third(-1e-6)[0]) / 2e-6
    assert float(second_and_third(0.0)[1]) == pytest.approx(float(difference), rel=1e-5)


def test_a_strict_host_in_single_precision_gets_that_and_keeps_its_settings():
    """The default rank, on 32 antennas with an interferer 60 dB above the noise."""
    windows = [trial(index).windows(30, (-30,))[0] for index in range(4)]
    clean = np.outer(noise(1, 32), circular_delay(WAVEFORM, np.array([0.7])))
    with jax.enable_x64(False), jax.numpy_dtype_promotion("strict"), jax.debug_nans(True):
        before = dict(jax.config.values)
        found = [toa_cli.jax.delay(window, TEMPLATE[:143]) for window in (*windows, clean)]
        assert jax.config.values == before
    assert {value.dtype.name for value in found} == {"float32"}
    wanted = [toa_cli.refine(window, TEMPLATE[:143]).delay for window in windows]
    np.testing.assert_allclose(found, [*wanted, 0.7], atol=5e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"window": np.ones((2, 8, 150))}, r"not \(2, 8, 150\). For a batch, use jax.vmap"),
        ({"window": np.ones((150, 8))}, "Is it transposed"),
        ({"window": np.ones((2, 150))}, "3 or more antennas"),
        ({"window": "samples"}, "array of numbers"),
        ({"window": np.full((8, 150), np.nan)}, "NaN or infinity in the window"),
        ({"template": np.ones((1, 150))}, "must be a vector"),
        ({"template": np.zeros(150)}, "all zeros"),
        ({"rank": 7}, "from 1 to M - 2 = 6"),
        ({"rank": 2.5}, "rank"),
        ({"partitions": 0}, "partitions must be"),
        ({"delays": 1j}, "delays must be real"),
        ({"delays": "1"}, "array of numbers"),
    ],
)
def test_bad_arguments_are_named(change, message):
    function = toa_cli.jax.score if "delays" in change else toa_cli.jax.delay
    with pytest.raises(toa_cli.InputError, match=message):
        function(**{"window": np.ones((8, 150)), "template": TEMPLATE} | change)


def test_what_must_not_be_traced_is_named():
    window = WINDOWS["two paths"]
    with pytest.raises(toa_cli.InputError, match="tracing the rank"):
        jax.jit(toa_cli.jax.delay)(window, TEMPLATE, 3)
    with pytest.raises(toa_cli.InputError, match=r"tracing the window.*toa_cli\.jax\.delay"):
        jax.jit(toa_cli.refine)(window, TEMPLATE)


def test_the_example_sends_the_papers_waveform_and_can_be_traced():
    example = runpy.run_path(str(ROOT / "examples" / "improve_sequence.py"))
    trials = example["draw"](toa_cli.load_channels("workshop"), 2, np.random.default_rng(0))
    phases, errors = np.angle(toa_cli.Signal().symbols()), jax.vmap(example["error"], (None, 0))
    with jax.numpy_rank_promotion("allow"):
        template, _ = jax.jit(example["transmit"])(phases, trials)
        assert jax.eval_shape(errors, phases, trials).shape == (2,)
    np.testing.assert_allclose(template, toa_cli.Signal().waveform(), rtol=0.02, atol=1e-9)
