"""Detection and timing on captures as they really come."""

import numpy as np
import pytest
from scenes import TEMPLATE, delayed, noise, trial

import toa_cli
from toa_cli.receiver.stream import REVISION, Receiver
from toa_cli.simulation.scenario import CaptureSettings, Scenario


def capture(antennas, length, *delays, seed=0):
    samples = 0.1 * noise(seed, antennas, length)
    for number, delay in enumerate(delays):
        signature = np.exp(1j * np.angle(noise(number, antennas, 1)))
        samples += signature * delayed(TEMPLATE, delay, length)
    return samples


def delays(samples, **options):
    return [found.delay for found in toa_cli.estimate(samples, TEMPLATE, **options).arrivals]


@pytest.mark.parametrize("sir", [-20, np.inf])
def test_the_chain_lands_within_a_sample_in_the_warehouse(sir):
    trials = [trial(index, Scenario(capture=CaptureSettings(60, 30))) for index in range(30)]
    errors = [delays(t.captures(20, (sir,))[0])[0] - t.toa for t in trials]
    assert np.mean(np.abs(errors) <= 1) >= 0.9


@pytest.mark.parametrize("antennas", [1, 2, 4])
def test_bursts_at_the_start_across_a_block_boundary_and_at_the_end(antennas, monkeypatch):
    monkeypatch.setattr("toa_cli.receiver.condition.blocks._BLOCK_VALUES", 0)
    monkeypatch.setattr("toa_cli.receiver.condition.blocks._LEAST_SAMPLES", 1000)
    truth = [0.0, 1923.6, 4920.9, 5100.3, 9000 - 143.2]
    samples = 1e-9 * (capture(antennas, 9000, *truth) + 300 * noise(9, antennas, 1))
    assert delays(samples) == pytest.approx(truth, abs=0.05)


def test_dead_duplicated_and_silent_stretches_raise_no_alarm():
    samples = capture(4, 3000, 500.4, 2500.7)
    samples[1], samples[2] = 0, samples[3]
    samples[:, 900:2000] = 0
    assert delays(samples) == pytest.approx([500.4, 2500.7], abs=0.05)


def test_a_weak_direct_path_ahead_of_a_strong_echo_is_the_arrival():
    samples = noise(3, 4, 1000)
    for gains, delay in (([0.4, 0.4, 0.4, 0.4], 400), ([6, -6, 6, -6], 410)):
        samples += np.array(gains)[:, None] * delayed(TEMPLATE, delay, 1000)
    assert delays(samples) == pytest.approx([400], abs=0.3)


def test_noise_free_and_empty_captures():
    clean = np.ones((4, 1)) * delayed(TEMPLATE, 200.25, 600)
    assert delays(clean) == pytest.approx([200.25], abs=5e-3)
    nothing = toa_cli.Detection(False, None, "no_signal", ())
    assert (
        toa_cli.estimate(0 * clean, TEMPLATE)
        == toa_cli.estimate(0 * clean + 3, TEMPLATE)
        == nothing
    )


def test_a_carrier_offset_is_corrected_when_given():
    samples = capture(4, 1000, 400.3) * np.exp(2j * np.pi * 0.008 * np.arange(1000))
    assert delays(samples, carrier_offset=0.008) == pytest.approx([400.3], abs=0.03)
    assert delays(samples) == []  # not the wrong delay at which the sequence then matches


def test_the_stored_values_are_those_of_this_revision():
    """If this fails, raise `REVISION` too, so that no folder mixes old trials with new. The
    delay is the strongest tap's, as the method has a revision of its own.
    """
    captures = [
        trial(index, Scenario(capture=CaptureSettings(60, 30))).captures(20, (-10,))[0]
        for index in range(3)
    ]
    receiver = Receiver([TEMPLATE], 32, 1e-6)
    taps = [
        burst.delay
        for capture in captures
        for block in receiver.scan([capture])
        for burst in block.bursts
    ]
    assert (REVISION, taps) == (6, pytest.approx([64.603, 60.715, 62.590], abs=5e-3))


def test_what_noise_could_give_in_so_long_a_recording_is_not_ok():
    found = toa_cli.estimate(capture(1, 40_000, 20_000.3), TEMPLATE, false_alarm_rate=3e-4).arrivals
    assert [a.delay for a in found if a.status == "ok"] == pytest.approx([20_000.3], abs=0.05)
    assert sum(a.status == "weak" for a in found) >= 3
