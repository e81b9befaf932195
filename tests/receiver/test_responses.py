"""First paths in responses made from the literal sum of exponentials or pulses."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import noise
from scipy.signal import butter, freqs

import toa_cli
from toa_cli import first_path

STEP = 312.5e3
HZ = 5e9 + STEP * np.arange(-28, 29)
CELL = 1 / (STEP * len(HZ))
ACROSS = np.linspace(-1, 1, len(HZ))


def response(cells, gains, antennas=1, seed=0, hz=HZ):
    weights = np.array(gains) * np.exp(1j * np.angle(noise(seed, antennas, len(cells))))
    return weights @ np.exp(-2j * np.pi * np.outer(cells, hz * CELL))


def cells(found):
    assert found.status == "ok"
    return found.delay_seconds / CELL


@given(
    seed=st.integers(0, 999),
    antennas=st.sampled_from([1, 3, 64, 256]),
    first=st.floats(-3, 45),
    behind=st.floats(1, 6),
    echo_db=st.floats(-6, 12),
    missing=st.sampled_from([0, 0.1, 0.3]),
)
def test_two_paths_in_any_order_and_with_gaps(seed, antennas, first, behind, echo_db, missing):
    kept = np.random.default_rng(seed).permutation(len(HZ))[int(missing * len(HZ)) :]
    values = response([first, first + behind], [1, 10 ** (echo_db / 20)], antennas, seed)
    found = first_path(values[:, kept], HZ[kept])
    assert cells(found) == pytest.approx(first, abs=0.05)
    assert found.range_metres == pytest.approx(found.delay_seconds * 299_792_458)


def test_null_subcarriers_and_a_spur_do_no_harm():
    values = response([5.3, 9], [0.1, 1])
    values[:, [7, 28, 49]], values[:, 12] = 0, 30
    assert cells(first_path(values, HZ)) == pytest.approx(5.3, abs=0.1)


@pytest.mark.parametrize(
    "pulse", [np.cos(ACROSS * np.pi / 2) ** 2, np.exp(-1.2 * ACROSS**2), np.exp(0.4j * ACROSS**2)]
)
def test_an_unknown_pulse_gives_no_false_first_path(pulse):
    assert cells(first_path(pulse * response([5.3], [1]), HZ)) == pytest.approx(5.3, abs=0.02)
    both = pulse * response([5.3, 8.6], [0.5, 1], antennas=4)
    assert cells(first_path(both, HZ)) == pytest.approx(5.3, abs=0.2)


def test_a_reference_gives_the_pulse_and_the_zero_of_time():
    cables = np.vstack([response([11 + a, 13.2], [1, 0.6], seed=a) for a in range(3)])
    values = cables * response([5.3, 6.1], [0.5, 1], antennas=3)
    assert cells(first_path(values, HZ, reference=cables)) == pytest.approx(5.3, abs=0.01)


def test_a_folded_echo_is_flagged_until_the_search_is_bounded():
    values = response([30, 40, len(HZ) + 4], [1, 0.3, 0.5])
    assert first_path(values, HZ).status == "ambiguous"
    bounded = first_path(values, HZ, min_delay_s=20 * CELL, max_delay_s=50 * CELL)
    assert cells(bounded) == pytest.approx(30, abs=0.01)
    far = first_path(response([130], [1]), HZ, min_delay_s=100 * CELL)
    assert cells(far) == pytest.approx(130, abs=0.01)


def test_noise_is_no_path():
    values = noise(0, 60, 2, len(HZ))
    assert {found.status for found in first_path(values, HZ)} <= {"no_peak", "weak"}
    found = first_path(values + 1.5 * response([20.3], [1], antennas=2), HZ)
    trusted = [cells(one) for one in found if one.status == "ok"]
    assert len(trusted) > 54
    assert trusted == pytest.approx([20.3] * len(trusted), abs=0.3)
    assert first_path(0 * values[0], HZ).status == "no_signal"


@pytest.mark.parametrize("bandwidth_hz", [500e6, None])
@pytest.mark.parametrize("pulse", [np.sinc, lambda t: np.exp(-2 * t**2)])
def test_taps_count_from_the_first(pulse, bandwidth_hz):
    taps = np.array([0.4, 1j]) @ pulse((np.arange(200) - np.array([[40.6], [47.1]])) / 2)
    found = first_path(taps, sample_rate_hz=1e9, bandwidth_hz=bandwidth_hz)
    assert (found.delay, found.status) == (pytest.approx(40.6, abs=0.05), "ok")
    assert found.delay_seconds == pytest.approx(found.delay * 1e-9, rel=1e-12, abs=0)


def test_noise_does_not_pass_for_bandwidth():
    pulse = np.sinc((np.arange(600) - 140.6) / 4)
    for seed in range(4):
        found = first_path(pulse + 0.05 * noise(seed, 4, 600), sample_rate_hz=1e9)
        assert (found.delay, found.status) == (pytest.approx(140.6, abs=0.3), "ok")


def test_a_causal_pulse_among_dense_echoes_keeps_its_edge():
    cycles, errors = np.fft.fftfreq(256), []
    pulse = freqs(*butter(6, 0.25, analog=True), cycles)[1]
    for seed in range(12):
        late = 100.3 + np.r_[0, 2 + 0.7 * np.arange(40)]
        gains = np.r_[1, 0.5 * noise(seed, 40)]
        taps = np.fft.ifft(pulse * (gains @ np.exp(-2j * np.pi * np.outer(late, cycles))))
        taps += 0.003 * noise(seed + 50, 256)
        errors.append(first_path(taps, sample_rate_hz=2.0, bandwidth_hz=1.0).delay - 100.3)
    assert np.ptp(errors) < 0.3  # the filter's own delay is common to all


@pytest.mark.parametrize(("method", "antennas"), [("whitened", 1), ("glrt", 64), ("jade-mdl", 32)])
def test_a_fine_method_may_time_the_path(method, antennas):
    values = np.ones((antennas, 1)) * response([5.3], [1]) + 0.01 * noise(0, antennas, len(HZ))
    assert cells(first_path(values, HZ, method=method)) == pytest.approx(5.3, abs=0.02)


GOOD = response([5], [1], antennas=2)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (GOOD.T, {"frequencies_hz": HZ}, "antennas by frequencies"),
        (GOOD, {"frequencies_hz": np.r_[HZ[:28], HZ[:29]]}, "repeated"),
        (np.where(HZ[9] == HZ, np.nan, GOOD), {"frequencies_hz": HZ}, "NaN .* point 9"),
        (np.abs(GOOD), {"frequencies_hz": HZ}, "phase"),
        (GOOD, {}, "either the frequencies"),
        (GOOD.T, {"sample_rate_hz": 1e9}, "transposed"),
        (GOOD, {"sample_rate_hz": 1e9, "bandwidth_hz": 2e9}, "exceed"),
        (GOOD, {"frequencies_hz": HZ, "min_delay_s": 0, "max_delay_s": 1}, "repeat every"),
        (GOOD, {"frequencies_hz": HZ, "reference": GOOD[:, 1:]}, "reference has shape"),
    ],
)
def test_bad_input_names_its_cause(values, options, message):
    with pytest.raises(toa_cli.InputError, match=message):
        first_path(values, **options)


GROUPED = np.r_[0:27:2, 27:56:2, 56]  # the 30 subcarriers that an Intel 5300 reports


@pytest.mark.parametrize("bounds", [{}, {"min_delay_s": 0, "max_delay_s": 1.2e-6}])
def test_every_second_subcarrier_gives_no_alias(bounds):
    for seed in range(30):
        values = response([5.3, 6.5 + seed / 10], [1, 0.8], 1, seed) + 0.03 * noise(seed, 1, 57)
        found = first_path(values[:, GROUPED], HZ[GROUPED], **bounds)
        assert cells(found) == pytest.approx(5.3, abs=0.2)


def test_noise_is_not_continued_through_the_gaps():
    for seed in range(12):
        values = response([5.3, 9], [0.5, 1], 1, seed) + 0.25 * noise(seed, 1, 57)
        assert cells(first_path(values[:, GROUPED], HZ[GROUPED])) == pytest.approx(5.3, abs=0.3)
