"""Short words with payloads and echoes, pulse preambles, drifting clocks and drooping filters."""

import numpy as np
import pytest
from radio import arriving, band_limited, chirp, record, trusted
from scenes import noise
from scipy import signal

import toa_cli
from toa_cli.benchmark.ordinary_scenes import outcome
from toa_cli.simulation.ordinary_scenes import draw_scene

CLEAN = {"payload": True, "disturbance": "none", "receive_filter": "none", "antennas": 1}
KINDS = {
    "wifi with echoes": {"family": "ofdm", "short": True, "profile": "EVA", "snr_db": 30},
    "31 chips with echoes": {"family": "pn", "short": True, "profile": "EVA", "snr_db": 30},
    "31 chips in noise": {"family": "pn", "short": True, "profile": "rician", "snr_db": 3},
    "16 symbols": {"family": "qpsk", "short": True, "profile": "one-path", "snr_db": 20},
    "pulses alone": {"family": "pulses", "profile": "one-path", "snr_db": 30, "payload": False},
    "pulses and their bits": {"family": "pulses", "profile": "one-path", "snr_db": 12},
    "gmsk on an array": {"family": "gmsk", "profile": "ETU", "snr_db": 30, "antennas": 8},
    "a turning chirp": {"family": "chirp", "profile": "ETU", "snr_db": 20, "carrier_turns": 0.3},
}
MODE_S = np.isin(np.arange(16), [0, 2, 7, 9]) + 0j


@pytest.mark.parametrize("conditions", KINDS.values(), ids=KINDS)
def test_the_one_burst_is_found_and_timed_within_a_cell(conditions):
    scenes = [draw_scene(seed, **CLEAN | conditions) for seed in range(6)]
    rows = [outcome(s, toa_cli.estimate(s.samples, s.template).arrivals) for s in scenes]
    assert [(row["arrivals"], row["missed"], row["wrong"]) for row in rows] == [
        (1, False, False)
    ] * 6
    assert sum(row["status"] == "ok" for row in rows) >= 5


def test_crowded_pulse_messages_are_not_notched_as_a_carrier():
    starts, samples = 100.0 + 290 * np.arange(20), 0.03 * noise(0, 6000)
    for number, start in enumerate(starts.astype(int)):
        bits = noise(number, 112).real > 0
        message = np.append(MODE_S, np.column_stack([bits, ~bits]))
        samples[start : start + 240] += message * np.exp(
            2j * np.pi * 0.02 * np.arange(240) + number * 1j
        )
    found = toa_cli.estimate(samples, MODE_S, carrier_search=0.05, false_alarm_rate=1e-6).arrivals
    assert [a.delay for a in found] == pytest.approx(starts, abs=0.2)
    assert sum(a.status == "ok" for a in found) >= 18


def test_the_ends_of_a_recording_raise_no_alarm_on_many_antennas():
    for seed in range(3):
        assert trusted(noise(seed, 32, 300), band_limited(seed, 16, 1)) == []


def test_a_peak_of_noise_far_ahead_is_no_first_path():
    code = np.repeat(np.sign(noise(0, 500).real), 2)
    # At the chance 1e-6, this faint copy would pass for a path a few cells ahead.
    samples = record(code, [1200.3, 800.3], 3000, snr_db=-6, gains=[1, 0.23])
    assert trusted(samples, code) == pytest.approx([1200.3], abs=0.5)


def test_another_symbol_that_is_sent_twice_is_no_burst():
    ours, other = (np.tile(band_limited(seed, 128, 2), 2) for seed in (0, 1))
    samples = record(ours, [700.4], 4000) + arriving(other, 2400.2, 4000)
    assert trusted(samples, ours) == pytest.approx([700.4], abs=0.1)


@pytest.mark.parametrize("ppm", [-120, 120])
def test_a_long_repeating_preamble_from_a_poor_crystal(ppm):
    def preamble(times):
        chips = times / 2 % 512
        return np.exp(1j * np.pi * chips * (chips / 512 - 1)) * (times >= 0) * (times < 8192)

    samples = preamble((np.arange(12_000) - 2000.3) / (1 + ppm * 1e-6)) + 0.3 * noise(0, 12_000)
    assert trusted(samples, preamble(np.arange(8192))) == pytest.approx([2000.3], abs=0.1)


def test_a_filter_that_droops_makes_no_early_path():
    template = np.asarray(toa_cli.waveform("wifi-ltf"))
    droop = np.exp(-((np.fft.fftfreq(1000) / 0.36) ** 4))
    samples = np.fft.ifft(np.fft.fft(record(template, [400.3], 1000, snr_db=40)) * droop)
    assert trusted(samples, template) == pytest.approx([400.3], abs=0.05)


def test_a_carrier_offset_that_was_not_searched_is_fitted():
    template = 20 * band_limited(1, 100, 2) + chirp(100, 2)
    samples = record(template, [400.3], 1000, snr_db=40, offset=0.4 / 200)
    (found,) = toa_cli.estimate(samples, template).arrivals
    assert (found.status, found.delay) == ("ok", pytest.approx(400.3, abs=0.005))


def test_a_searched_offset_is_refitted_between_the_steps_of_the_search():
    template = band_limited(1, 100, 2)
    samples = record(template, [400.3], 1000, snr_db=30, offset=1.23 / 200)
    (found,) = toa_cli.estimate(samples, template, carrier_search=2 / 200).arrivals
    assert found.carrier_offset * 200 == pytest.approx(1.23, abs=0.01)


@pytest.mark.parametrize("method", ["posterior", "paths", "whitened", "glrt"])
def test_the_standard_error_is_of_the_size_of_the_errors(method):
    template, errors, stated = signal.resample(band_limited(2, 64, 2), 512), [], []
    for seed in range(20):
        delays = 600.3 + np.array([0, 3, 14])
        gains = [1, *(0.5 * noise([seed, 3], 2))]
        samples = record(template, delays, 1800, antennas=4, snr_db=0, gains=gains, seed=seed)
        (found,) = toa_cli.estimate(samples, template, method=method).arrivals
        errors.append(abs(found.delay - 600.3))
        stated.append(found.std_error)
    assert np.mean(np.array(errors) < 2 * np.array(stated)) >= 0.8
    assert np.median(stated) < 6 * np.median(errors)


def test_noise_on_a_large_array_gets_no_fit(monkeypatch):
    """Too few quiet samples for the covariance would make every window seem loud."""
    monkeypatch.setattr("toa_cli.receiver.fit.channel.Fitter.__call__", None)
    assert trusted(noise(0, 96, 1000), band_limited(0, 100, 2)) == []
