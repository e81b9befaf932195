"""The screen loses nothing, and noise raises as many alarms as were asked for."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from radio import arriving, band_limited
from scenes import TEMPLATE, noise
from scipy.signal import firwin, lfilter
from scipy.stats import gamma

from toa_cli.receiver.condition.noise import Noise, dc_offset
from toa_cli.receiver.detect.bank import Bank
from toa_cli.receiver.detect.screen import Screen
from toa_cli.receiver.fit.likelihood import Level, log_ratio
from toa_cli.receiver.stream import Receiver
from toa_cli.signals.zadoff_chu import Signal


@settings(max_examples=20)
@given(
    seed=st.integers(0, 999),
    antennas=st.sampled_from([1, 2, 16]),
    cell=st.sampled_from([1, 2, 3]),
    delay=st.floats(1000, 9000),
)
def test_the_screen_keeps_a_burst_just_above_the_threshold(seed, antennas, cell, delay):
    template = band_limited(seed, 100, cell)
    energy = 1.5 * gamma.isf(1e-7, antennas) / (antennas * len(template))
    samples = noise(seed, antennas, 10_000)
    samples[:, round(delay) - 20 :][:, : len(template) + 40] *= 0.3  # so that it cannot hide it
    samples += np.sqrt(energy) * arriving(template, delay, 10_000)
    bank, samples = Bank([template], 0, real=False), samples.astype(np.complex64)
    peaks = Screen(bank, 1e-6)(samples, Noise.of(samples, bank))[0]
    assert np.abs(peaks["delay"] - delay).min() <= cell
    assert len(peaks) < 20


def test_the_noise_and_the_dc_offset_are_those_between_the_bursts():
    covariance = np.array([[4, 3j], [-3j, 9]])
    samples = np.linalg.cholesky(covariance) @ noise(0, 2, 50_000)
    samples += 40 * (np.arange(50_000) % 1000 < 600) * (noise(1, 50_000).real > 0)  # on-off keyed
    assert dc_offset(samples + 5j, 1, 100) == pytest.approx(5j, abs=0.2)
    whitener = Noise.of(samples, Bank([band_limited(0, 100, 2)], 0, real=False)).whitener
    assert whitener @ covariance @ whitener.conj().T == pytest.approx(np.eye(2), abs=0.1)


def test_the_likelihood_ratio_has_its_two_closed_forms():
    energy, count = np.array(10.0), np.array(500.0)
    assert log_ratio(energy, Level(np.array(1.0), count)) == pytest.approx(10, abs=0.01)
    loud = log_ratio(1e6 * energy, Level(np.array(1e4), count))
    assert loud == pytest.approx(500 * np.log(1 + 1e7 / 5e6))


def alarms(samples, template, rate, **options):
    """The bursts that are reported, as a share of the false alarms that were asked for."""
    receiver = Receiver([template], len(samples), rate, **options)
    found = sum(len(block.bursts) for block in receiver.scan([samples]))
    return found / (rate * samples.shape[1] / receiver.decimation)


@pytest.mark.parametrize(("antennas", "length"), [(1, 30_000), (4, 30_000), (32, 10_000)])
@pytest.mark.parametrize("colour", ["white", "filtered", "pulse-shaped interferer"])
def test_the_false_alarm_rate_is_the_requested_one(antennas, length, colour):
    samples = noise(1, antennas, length)
    if colour == "filtered":
        samples = lfilter(firwin(63, 0.6), 1, samples)
    elif colour != "white":
        symbols = 1j ** np.random.default_rng(0).integers(4, size=length)
        samples += 30 * noise(2, antennas, 1) * Signal().shape(symbols)[:length]
    assert 0.4 <= alarms(samples, TEMPLATE, 1e-3) <= 2


@pytest.mark.parametrize("antennas", [1, 4])
def test_the_rate_holds_with_a_carrier_search_and_for_real_samples(antennas):
    samples = noise(2, antennas, 40_000)
    # Neighbouring offsets raise the same alarms, so the bound over all of them is loose.
    assert 0.05 <= alarms(samples, TEMPLATE, 1e-3, search=0.02) <= 2
    assert 0.2 <= alarms(samples.real, band_limited(0, 128, 1).real + 0j, 1e-3, real=True) <= 2
    assert 0.2 <= alarms(samples.real, band_limited(0, 64, 6, 0.2).real + 0j, 3e-3, real=True) <= 2
