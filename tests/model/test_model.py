"""The signal model, the trials and the bounds, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import TEMPLATE, delayed, noise, trial

from toa_cli.benchmark.workload import hall_trials
from toa_cli.model.array import AntennaArray
from toa_cli.model.bounds import first_path_bounds
from toa_cli.model.impairments import Impairments
from toa_cli.model.interference import STREAMS, Interference
from toa_cli.model.propagation import Multipath
from toa_cli.signals.delay import linear_delay
from toa_cli.signals.zadoff_chu import Signal, root_raised_cosine, zadoff_chu
from toa_cli.simulation.scenario import CaptureSettings, Scenario
from toa_cli.simulation.two_paths import TwoPaths

LONG = CaptureSettings(lead_in=150, tail=1200)  # holds the whole of every echo


def decibels(ratio):
    return 10 * np.log10(ratio)


def energy(samples):
    return np.sum(np.abs(samples) ** 2)


@pytest.mark.parametrize(("length", "root"), [(63, 25), (63, 29), (139, 25), (64, 7)])
def test_zadoff_chu_has_constant_amplitude_and_no_periodic_sidelobes(length, root):
    symbols = zadoff_chu(length, root)
    np.testing.assert_allclose(np.abs(symbols), 1)
    np.testing.assert_allclose(np.abs(np.fft.fft(symbols)) ** 2, length)


@given(st.floats(0.05, 1))
def test_the_pulse_is_the_textbook_one(roll_off):
    t = np.linspace(-4, 4, 50) + 1e-3
    top = np.sin(np.pi * t * (1 - roll_off)) + 4 * roll_off * t * np.cos(np.pi * t * (1 + roll_off))
    textbook = top / (np.pi * t * (1 - (4 * roll_off * t) ** 2))
    np.testing.assert_allclose(root_raised_cosine(t, roll_off), textbook, atol=1e-8)


def test_the_default_window_array_and_noise_are_the_papers():
    assert len(TEMPLATE) == 150
    phase = np.pi * (3 * np.sin(0.4) * np.cos(0.2) + 2 * np.sin(0.2))
    response = AntennaArray().response(np.array([0.4]), np.array([0.2]))
    assert response[8 * 2 + 3, 0] == pytest.approx(np.exp(1j * phase))
    assert Scenario().noise_w == pytest.approx(
        1.380649e-23 * 200e6 * 298.15 * 10**0.3, abs=0, rel=1e-9
    )


def test_a_trial_is_the_sum_of_its_sinc_delayed_paths():
    drawn = trial(0)
    waves = np.stack([delayed(TEMPLATE, delay, 171) for delay in drawn.paths.delay])
    responses = AntennaArray().response(drawn.paths.azimuth, drawn.paths.elevation)
    expected = responses * drawn.paths.gain @ waves
    assert energy(drawn.signal - expected) < 1e-7 * energy(expected)
    assert 20 <= drawn.toa < 21


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(capture=LONG),
        Scenario(capture=CaptureSettings(150, 1200, delay_model="analytic")),
        Scenario(Signal(139, oversampling=4), AntennaArray(4, 1), LONG),
        Scenario(capture=LONG, interference=Interference("replay")),
    ],
)
def test_measured_snr_and_sir_are_the_requested_ones(scenario):
    signal, noises = scenario.signal, []
    burst = scenario.array.antennas * signal.length * signal.oversampling
    for index in range(4):
        drawn = trial(index, scenario)
        jammed, clean = drawn.captures(17, (-8, np.inf))
        # Without the wanted signal, only the noise is left.
        noises.append(drawn.captures(-1000, (np.inf,))[0])
        wanted = energy(clean - noises[-1]) / burst
        assert decibels(wanted) == pytest.approx(17, abs=0.01)
        assert decibels(wanted * burst / energy(jammed - clean)) == pytest.approx(-8, abs=0.01)
    assert decibels(np.mean(np.abs(noises) ** 2)) == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("kind", STREAMS)
def test_several_continuous_interferers_share_the_power(kind):
    drawn = trial(1, Scenario(interference=Interference(kind, count=3)))
    assert np.mean(np.abs(drawn.interference) ** 2) == pytest.approx(1, rel=0.1)
    np.testing.assert_array_equal(drawn.signal, trial(1).signal)


def test_a_trial_depends_on_its_seed_and_index_alone():
    source = hall_trials("warehouse", Scenario())
    source.draw(9)
    np.testing.assert_array_equal(source.draw(3).captures(30, (0,)), trial(3).captures(30, (0,)))
    assert trial(4).toa != trial(3).toa


def test_a_carrier_offset_turns_the_signal():
    turned = trial(2, Scenario(impairments=Impairments(carrier_offset_hz=1e6)))
    rotation = np.exp(2j * np.pi * np.arange(171) / 200)
    np.testing.assert_allclose(turned.signal, trial(2).signal * rotation)


def test_the_adc_adds_a_twelfth_of_its_step_squared():
    samples = noise(0, 1, 32, 400)
    error = Impairments(adc_bits=5).digitise(samples) - samples
    assert energy(error) / energy(samples) == pytest.approx((8 / 2**5) ** 2 / 12, rel=0.05)


def test_the_two_path_scene_has_the_requested_snr():
    scene = TwoPaths(Scenario(), np.array([0.2, 1.0]), np.array([60.0, 70.0]))
    powers = [energy(window) / (32 * 126) for window in scene.draw(np.random.default_rng(0))]
    np.testing.assert_allclose(decibels(powers), [60, 70], atol=0.01)


def bounds(delays, azimuths, noise_power=0.01):
    rays = Multipath(
        np.ones(len(delays)), np.array(delays), np.array(azimuths), np.zeros(len(delays))
    )
    pulses = linear_delay(TEMPLATE, rays.delay), linear_delay(TEMPLATE, rays.delay, derivative=1)
    signatures = AntennaArray().response(rays.azimuth, rays.elevation)
    return first_path_bounds(rays, signatures, pulses, AntennaArray(), noise_power * np.eye(32))


def test_both_bounds_are_the_closed_form_for_one_path():
    spectrum, frequencies = np.abs(np.fft.fft(TEMPLATE, 4096)) ** 2, np.fft.fftfreq(4096)
    spread = np.cov(frequencies, aweights=spectrum, ddof=0)
    closed = 1 / np.sqrt(8 * np.pi**2 * spread * 32 * energy(TEMPLATE) / 0.01)
    np.testing.assert_allclose(bounds([3.3], [0.3]), closed, rtol=1e-3)


def test_a_close_second_path_costs_less_when_the_array_is_known():
    known, unknown = bounds([3.3, 3.5], [0.3, -0.2])
    assert bounds([3.3], [0.3])[0] <= known < unknown / 3
