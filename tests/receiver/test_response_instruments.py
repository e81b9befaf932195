"""Responses as instruments give them: lossy lines, Wi-Fi cards, uneven sweeps and references."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import noise
from scipy.signal import cheby1, freqz

import toa_cli
from toa_cli import first_path

ROTATIONS = {40: [1, 1j], 80: [1, -1, -1, -1], 160: [1, -1, -1, -1] * 2}
few = settings(max_examples=8)


def channel(hz, delays_s, gains):
    return np.asarray(gains) @ np.exp(-2j * np.pi * np.outer(delays_s, hz))


def echoing(seed, hz, first_s, antennas=1):
    """A direct path, and 40 echoes of the same total power over the next 12 resolution cells."""
    late = np.random.default_rng(seed).uniform(0, 12, 40)
    echoes = noise(seed, antennas, 40) * np.exp(-late / 8) / np.sqrt(np.exp(-late / 4).sum())
    gains = np.column_stack([np.ones(antennas), echoes])
    values = channel(hz, first_s + np.r_[0, late] / np.ptp(hz), gains)
    return values + 0.03 * noise(seed + 1, *values.shape)


def seconds(found):
    assert (found.status, found.reason) == ("ok", "")
    return found.delay_seconds


def line(loss_db, skin, dispersion):
    """What is found behind a lossy line, and the line's group delay."""
    hz = np.linspace(0.01e9, 10e9, 201)
    x, through = hz / hz[-1], channel(hz, [0.4e-9, 1.1e-9], [1, 0.05])
    loss = loss_db / 8.686 * (skin * np.sqrt(x) * (1 + 1j) + (1 - skin) * x)
    exponent = loss + 2j * np.pi * hz * 0.9e-9 * (1 + dispersion * x)
    group_delay = np.polyfit(hz, exponent.imag, 1)[0] / (2 * np.pi)
    values = through * np.exp(-exponent) + 1e-4 * noise(0, len(hz))
    return first_path(values, hz, reference=through), group_delay


@few
@given(loss_db=st.floats(1, 20), skin=st.floats(0, 1), dispersion=st.floats(0, 0.03))
def test_a_lossy_dispersive_line_is_one_path_at_its_group_delay(loss_db, skin, dispersion):
    found, group_delay = line(loss_db, skin, dispersion)
    assert seconds(found) == pytest.approx(group_delay, abs=max(0.01e-9, 2 * found.std_error_s))


@pytest.mark.xfail(strict=True, reason="The posterior reads this line 17 ps early.")
def test_a_line_of_little_loss_and_some_dispersion_is_timed_to_a_tenth_of_a_cell():
    found, group_delay = line(loss_db=3, skin=1, dispersion=1 / 64)
    assert seconds(found) == pytest.approx(group_delay, abs=0.01e-9)


def subcarriers(width_mhz):
    count = width_mhz * 16 // 5
    return (np.arange(count) - count // 2) * 312.5e3


@pytest.mark.parametrize("width_mhz", ROTATIONS)
@pytest.mark.parametrize("rotated", [True, False])
def test_wifis_rotation_is_undone_and_announced(notices, width_mhz, rotated):
    hz = subcarriers(width_mhz)
    values = echoing(width_mhz, hz, 150e-9) * np.repeat(ROTATIONS[width_mhz], 64) ** rotated
    assert seconds(first_path(values, hz)) == pytest.approx(150e-9, abs=0.25 / np.ptp(hz))
    assert ("Undid the phase rotation" in notices.text) == rotated


@pytest.mark.parametrize("level", [0, 0.05, 30])
def test_what_a_card_reports_on_unused_subcarriers_is_ignored(level):
    hz = subcarriers(80)
    values = channel(hz, [150e-9, 190e-9], [0.5, 1]) * np.repeat(ROTATIONS[80], 64)
    unused = np.r_[:6, 127:130, 251:256]
    values[unused] = level * noise(0, len(unused))
    assert seconds(first_path(values, hz)) == pytest.approx(150e-9, abs=0.1e-9)


@pytest.mark.parametrize(
    "hz",
    [
        np.geomspace(10e6, 3e9, 201),
        np.r_[np.linspace(1e9, 2e9, 101), np.linspace(2e9, 3e9, 38)],  # 2 GHz is swept twice
        np.r_[np.linspace(2.4e9, 2.9e9, 64), np.linspace(3.7e9, 4.5e9, 71)],
    ],
    ids=["logarithmic", "two steps", "two bands"],
)
def test_an_uneven_sweep(hz):
    values = channel(hz, [8.1e-9, 9.3e-9, 12e-9], [0.4, 1j, 0.5]) + 0.003 * noise(0, len(hz))
    assert seconds(first_path(values, hz)) == pytest.approx(8.1e-9, abs=0.01e-9)


def test_noise_in_two_bands_is_no_path():
    found = first_path(noise(0, 12, 1, 64), np.r_[:32, 192:224] * 1e6)
    assert "ok" not in {one.status for one in found}


def test_dense_echoes_are_not_continued_across_a_wide_gap():
    hz = np.r_[np.linspace(2e9, 2.5e9, 101), np.linspace(2.75e9, 3e9, 40)]
    for seed in range(5):
        found = first_path(echoing(seed, hz, 20e-9), hz)
        assert seconds(found) == pytest.approx(20e-9, abs=min(3 * found.std_error_s, 0.5e-9))
        assert found.std_error / found.delay == pytest.approx(found.std_error_s / seconds(found))


def test_the_standard_error_matches_the_errors_among_dense_echoes():
    hz = np.arange(128) * 1e6
    found = first_path([echoing(seed, hz, 50e-9, 2) for seed in range(0, 60, 2)], hz)
    errors = np.array([seconds(one) - 50e-9 for one in found])
    scaled = np.abs(errors) / [one.std_error_s for one in found]
    assert np.abs(errors).mean() < 0.06 / np.ptp(hz)
    assert np.mean(scaled < 2) >= 0.85
    assert np.median(scaled) > 0.2  # a Gaussian has 0.67


def test_a_first_path_without_a_peak_of_its_own():
    hz = np.arange(128) / 128
    values = channel(hz, 9 + 0.5 * np.arange(24), np.minimum(0.2 * 1.3 ** np.arange(24), 1))
    found = first_path(values * 1j, hz)  # one long, smooth pulse would look much the same
    assert found.delay_seconds == pytest.approx(9, abs=min(found.std_error_s, 1))


@pytest.mark.parametrize("method", [None, "whitened"])
def test_the_standard_error_grows_with_the_noise(method):
    hz = np.arange(100) * 1e6
    values = np.outer([1, 1j], channel(hz, [50e-9], [1]))
    quiet, loud = (first_path(values + s * noise(0, 2, 100), hz, method=method) for s in (0.01, 1))
    bound_s = 1 / (2 * np.pi * hz.std() * np.sqrt(2 * values.size))  # Cramér-Rao, at 0 dB
    assert 4 * quiet.std_error_s < loud.std_error_s
    assert bound_s < loud.std_error_s < 5 * bound_s
    assert loud.std_error == pytest.approx(loud.std_error_s * 100e6)


def test_each_status_has_its_reason():
    hz = np.arange(60) / 60
    cases = {
        ("no_signal", "all zeros"): 0j * hz,
        ("no_peak", "above the noise"): noise(0, 60),
        ("ambiguous", "folded back"): channel(hz, [30, 42, 64], [1, 0.3, 0.5]),
    }
    for (status, reason), values in cases.items():
        found = first_path(values, hz)
        assert found.status == status
        assert reason in found.reason


def receiver(cycles):
    """Two antennas behind a Chebyshev filter, with gains and delays of their own."""
    filtered = freqz(*cheby1(4, 1, 0.7), 2 * np.pi * cycles)[1]
    return filtered * np.array([[1], [0.7j]]) * np.exp(-2j * np.pi * np.outer([3, 3.2], cycles))


@pytest.fixture(scope="module")
def calibration():
    template = toa_cli.Signal().waveform()
    sent = np.fft.fft(np.pad(template, 200))
    received = np.fft.ifft(sent * receiver(np.fft.fftfreq(len(sent))))
    return toa_cli.calibrate(received, template, delay=200, sample_rate_hz=200e6)


@pytest.mark.parametrize("centre_hz", [0, 5e9])
def test_a_calibration_serves_as_the_reference(calibration, centre_hz):
    hz = np.linspace(-50e6, 50e6, 101)
    values = receiver(hz / 200e6) * channel(hz, [80e-9, 88e-9], [0.5, 1j])
    assert first_path(values, hz).delay_seconds > 90e-9
    for known in ({"calibration": calibration}, {"reference": receiver(hz / 200e6)}):
        assert seconds(first_path(values, centre_hz + hz, **known)) == pytest.approx(
            80e-9, abs=0.1e-9
        )


def test_a_calibration_applies_to_taps(calibration):
    cycles = np.fft.fftfreq(256)
    spectra = receiver(cycles) * channel(cycles, [60.4, 63], [0.5, 1j]) * (np.abs(cycles) < 0.26)
    found = first_path(np.fft.ifft(spectra), sample_rate_hz=200e6, calibration=calibration)
    assert (found.delay, found.status) == (pytest.approx(60.4, abs=0.05), "ok")


@pytest.mark.parametrize(
    ("antennas", "options", "message"),
    [
        (3, {"frequencies_hz": np.arange(64) * 1e6}, "for 2 antenna"),
        (2, {"frequencies_hz": np.arange(64) * 3e6}, "covers the band"),
        (2, {"sample_rate_hz": 100e6}, "sample rate"),
        (2, {"sample_rate_hz": 200e6, "reference": np.ones(64)}, "not both"),
    ],
)
def test_a_calibration_that_does_not_fit_is_refused(calibration, antennas, options, message):
    with pytest.raises(toa_cli.InputError, match=message):
        first_path(noise(0, antennas, 64), calibration=calibration, **options)
