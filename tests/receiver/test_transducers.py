"""Sweeps, pings and chirps that come through loudspeakers, transducers and unequal antennas."""

import numpy as np
import pytest
from radio import arriving, chirp, record, trusted
from scenes import TEMPLATE, noise
from scipy import signal

import toa_cli


@pytest.mark.parametrize("high_pass_hz", [None, 100])
def test_an_exponential_sweep_without_noise(high_pass_hz):
    sweep = signal.chirp(np.arange(12_000) / 48e3, 20, 0.25, 20e3, "logarithmic", phi=-90)
    samples = np.pad(sweep, (441, 6000))
    if high_pass_hz:
        samples = signal.lfilter(*signal.butter(2, high_pass_hz, "high", fs=48e3), samples)
    assert trusted(samples, sweep) == pytest.approx([441], abs=0.5)


def test_chirps_through_a_loudspeaker_whose_gain_varies_by_30_db():
    template = signal.chirp(np.arange(2000), 0.22, 2000, 0.45) * signal.windows.tukey(2000, 0.1)
    samples = np.tile(np.pad(template, 1000), 5)
    for centre, quality in ((0.29, 8), (0.3, 4)):
        samples = signal.lfilter(*signal.iirpeak(centre, quality, fs=1), samples)
    found = toa_cli.estimate(samples + 1e-3 * noise(0, len(samples)).real, template).arrivals
    assert [a.status for a in found] == ["ok"] * 5
    delays = np.array([a.delay for a in found]) - 4000 * np.arange(5)
    assert np.ptp(delays) < 2
    assert 995 < delays.mean() < 1015  # the filters delay the peak by 10 samples


def ping(times, phase=0.0):
    envelope = times.clip(0) ** 2 * np.exp(-times.clip(0) / 70) / 2650
    return envelope * np.sin(2 * np.pi * times / 30 + phase) * (times < 600)


def timed_pings(phase):
    truth, template = 204.11 + 1.7 * np.arange(12), ping(np.arange(600.0))
    rows = [ping(np.arange(1024) - at, phase) + 0.02 * noise(round(at), 1024).real for at in truth]
    found = [toa_cli.estimate(row, template).arrivals[0] for row in rows]
    return rows, template, truth, found


def test_a_narrow_ping_is_timed_as_precisely_as_by_correlation():
    rows, template, truth, found = timed_pings(0.0)
    peaks = [signal.resample(np.correlate(row, template, "full"), 1623 * 256) for row in rows]
    plain = np.argmax(peaks, axis=1) / 256 - 599 - truth
    errors = np.array([a.delay for a in found]) - truth
    assert np.sqrt(np.mean(errors**2)) < 1.3 * np.sqrt(np.mean(plain**2))


def test_a_ping_whose_phase_has_turned_is_timed_by_its_envelope():
    _, _, truth, found = timed_pings(np.pi / 2)  # its carrier is 7.5 samples off
    assert [a.delay for a in found] == pytest.approx(truth, abs=1.5)


def test_a_weak_chirp_beyond_the_search_is_not_ok_at_a_wrong_delay():
    template, wrong = chirp(128, 2), 0
    for seed in range(10):
        samples = record(template, [1000.3], 3000, snr_db=0, offset=5.2 / 256, seed=seed)
        wrong += sum(a.status == "ok" for a in toa_cli.estimate(samples, template).arrivals)
    assert wrong <= 1  # The chirp's two ends are all the evidence, and noise can hide them.


def test_antennas_with_skews_give_their_mean_time():
    burst = np.stack([arriving(TEMPLATE, 1000.3 + skew, 3000) for skew in (-0.5, -0.2, 0.2, 0.5)])
    samples = burst * np.exp(1j * np.arange(4))[:, None] + 0.03 * noise(0, 4, 3000)
    assert trusted(samples) == pytest.approx([1000.3], abs=0.1)


def test_a_weak_burst_under_a_passing_interferer_on_an_array():
    samples = record(TEMPLATE, [20_000.3], 40_000, antennas=4, snr_db=0)
    samples[:, 19_900:20_300] += 10 * noise(1, 4, 1) * noise(2, 400)
    assert trusted(samples) == pytest.approx([20_000.3], abs=0.3)
