"""A calibration, against the receiver that it was measured on."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from radio import band_limited
from receivers import CHEBYSHEV, WAVEFORM, Radio, bursts, reference
from scenes import noise
from scipy import signal

import toa_cli
from toa_cli.model.array import AntennaArray
from toa_cli.receiver.calibration.measure import measure
from toa_cli.simulation.calibrated import reference_directions

DESIGNS = {
    "chebyshev": CHEBYSHEV,
    "butterworth": signal.butter(6, 0.55),
    "elliptic": signal.ellip(5, 0.5, 50, 0.6),
    "fir": (signal.firwin(21, 0.6), [1]),
    "none": ([1], [1]),
}


def response_error_db(calibration, radio, band=(-0.25, 0.25)):
    """With the common delay in, and only one complex factor free."""
    frequencies = np.linspace(*band, 101)
    true, found = radio.response(frequencies), calibration.response(frequencies)
    found = found * np.exp(-2j * np.pi * frequencies * calibration.delay)
    error = true - found * np.vdot(found, true) / np.vdot(found, found)
    return 20 * np.log10(np.linalg.norm(error) / np.linalg.norm(true))


def mismatch_db(samples, model):
    error = samples - model * np.vdot(model, samples.mean(0)) / np.vdot(model, model)
    return 20 * np.log10(np.linalg.norm(error) / np.linalg.norm(samples))


def calibrated(radio, snr_db=60):
    return measure([reference(radio(bursts([100.3], 400), snr_db), [102], 100.3)], WAVEFORM)


@pytest.mark.parametrize("name", DESIGNS)
def test_it_finds_an_ordinary_filter_and_undoes_it(name):
    radio = Radio(DESIGNS[name])
    calibration = calibrated(radio)
    assert response_error_db(calibration, radio) < -50
    assert calibration.warnings == ()
    corrected = calibration.apply(radio(bursts([150.7], 500), snr_db=100))
    assert mismatch_db(corrected, bursts([150.7], 500, calibration.template(WAVEFORM))) < -40


@settings(max_examples=8)
@given(st.floats(-3, 3), st.floats(-4, 4), st.floats(-9, 9))
def test_the_delay_and_skew_of_a_flat_receiver_are_exact(skew, delay, exponent):
    radio = Radio(DESIGNS["none"], np.array([1, 2j]), delay + np.array([skew, -skew]))
    samples = 10**exponent * radio(bursts([100.3], 400), 80)
    calibration = measure([reference(samples, [100], 100.3)], WAVEFORM)
    np.testing.assert_allclose(calibration.delay + calibration.skews, radio.skews, atol=1e-3)
    first, second = calibration.response([0])[:, 0]
    assert second / first == pytest.approx(2j, abs=2e-3)


def test_antennas_may_have_filters_of_their_own():
    radios = [Radio(DESIGNS[name], np.ones(1), np.zeros(1)) for name in ("chebyshev", "elliptic")]
    first, later = (
        np.vstack([radio(bursts([at], 400), seed=n) for n, radio in enumerate(radios)])
        for at in (100.3, 90.0)
    )
    calibration = measure([reference(first, [102], 100.3)], WAVEFORM)
    assert (
        mismatch_db(calibration.apply(later), bursts([90], 400, calibration.template(WAVEFORM)))
        < -40
    )


def test_bursts_with_their_own_carrier_offsets_average_as_noise_should():
    rng, radio, delays = np.random.default_rng(0), Radio(), 100.3 + 300.17 * np.arange(16)
    sent = bursts(delays, 5000, offsets=rng.normal(0, 5e-4, 16), gains=np.exp(7j * np.arange(16)))
    samples = radio(sent, 25)
    one, many = (measure([reference(samples, delays[:n])], WAVEFORM) for n in (1, 16))
    assert many.bursts == 16
    assert many.snr_db - one.snr_db == pytest.approx(12, abs=1)
    assert np.abs(many.skews - radio.skews).max() < 0.004


def test_a_payload_on_both_sides_is_not_taken_for_the_filter():
    ltf = toa_cli.waveform("wifi-ltf").waveform()
    ltf, radio = ltf / ltf.std(), Radio(signal.cheby1(3, 1, 0.85))
    packet = np.concatenate([noise(1, 100), ltf, noise(2, 100)])
    samples = radio(bursts([50.0], 500, packet), 45)
    calibration = measure([reference(samples, [151], 150)], ltf)
    assert response_error_db(calibration, radio, (-0.38, 0.38)) < -35


def test_a_narrow_waveform_off_the_centre_is_calibrated_in_its_own_band():
    narrow = signal.resample(WAVEFORM, 8 * len(WAVEFORM))
    narrow = narrow * np.exp(2j * np.pi * 0.2 * np.arange(len(narrow)))
    radio = Radio(signal.cheby1(2, 1, [0.32, 0.48], "bandpass"))
    calibration = measure([reference(radio(bursts([700.4], 2600, narrow)), [705], 700.4)], narrow)
    assert response_error_db(calibration, radio, (0.17, 0.23)) < -45
    corrected = calibration.apply(radio(bursts([600.0], 2600, narrow), 100))
    assert mismatch_db(corrected, bursts([600.0], 2600, calibration.template(narrow))) < -40


def test_real_samples_stay_real_and_are_corrected():
    chirp = signal.chirp(np.arange(600), 0.1, 600, 0.2) * signal.get_window(("tukey", 0.3), 600)
    radio = Radio(signal.cheby1(2, 1, [0.18, 0.42], "bandpass"), np.array([1, -0.6]), np.zeros(2))
    first, later = (radio(bursts([at], 1800, chirp)).real for at in (500.4, 450.0))
    calibration = toa_cli.calibrate(first, chirp, 500.4)
    corrected = calibration.apply(later)
    assert not np.iscomplexobj(corrected)
    assert not np.iscomplexobj(calibration.template(chirp))
    envelopes = signal.hilbert(corrected), signal.hilbert(bursts([450], 1800, chirp).real)
    assert mismatch_db(*envelopes) < -35


def test_a_few_directions_give_the_coupling_for_all_others():
    array, rng = AntennaArray(4, 2), np.random.default_rng(0)
    places = array.coordinates()
    distances = np.linalg.norm(places[:, None] - places, axis=2) + np.diag(np.full(8, np.inf))
    radio = Radio(gains=1 + 0.3 * noise(0, 8), skews=rng.normal(0, 0.2, 8))
    unseen = array.response(rng.uniform(-1, 1, 20), rng.uniform(-0.6, 0.6, 20))

    def error_db(coupling, count):
        references = [
            reference(radio(coupling @ wave * bursts([100], 400), 50, n), [102], 100, tuple(angles))
            for n, angles in enumerate(reference_directions(count))
            for wave in [array.response(*angles[:, None])]
        ]
        found = measure(references, WAVEFORM, array)
        model = found.gains[:, None] * (unseen if count == 1 else found.coupling @ unseen)
        true = radio.gains[:, None] * (coupling @ unseen)
        cosines = np.abs(np.vecdot(model, true, axis=0))
        cosines /= np.linalg.norm(model, axis=0) * np.linalg.norm(true, axis=0)
        return 10 * np.log10(np.mean(1 - cosines**2))

    regular = np.eye(8) + 0.1j * np.exp(-distances) / np.exp(-0.5)
    assert error_db(regular, 1) > -20
    assert error_db(regular, 4) < -45
    assert error_db(np.eye(8) + 0.05 * noise(1, 8, 8) / distances, 12) < -40


@pytest.mark.parametrize(
    ("spoil", "word"),
    [
        (lambda y: y + 0.3 * noise(5, *y.shape), "noisy"),
        (lambda y: y.real.clip(-0.6, 0.6) + 1j * y.imag.clip(-0.6, 0.6), "clipped"),
        (lambda y: y + 0.3j * np.roll(y, 9, axis=1), "echoes"),
        (lambda y: y + 0.4 * np.roll(y, 4, axis=1), "echoes"),
        (lambda y: y + [[0.4], [-0.4], [-0.4], [0.4j]] * np.roll(y, 2, axis=1), "close echo"),
        (lambda y: y + 0.3 * np.roll(y, 70, axis=1), "echoes"),
    ],
)
def test_a_poor_reference_gets_a_warning(spoil, word, notices):
    calibration = toa_cli.calibrate(spoil(Radio()(bursts([100.3], 500))), WAVEFORM)
    assert word in " ".join(calibration.warnings)
    assert word in notices.text


def test_another_transmitters_burst_is_left_out():
    delays, radio = 100 + 300.0 * np.arange(6), Radio()
    sent = bursts(delays, 2000) * np.ones((4, 1))
    sent[:2, 350:650] *= -1
    calibration = measure([reference(radio(sent, 40), delays, 100)], WAVEFORM)
    assert (calibration.bursts, "Left out 1 of the 6" in calibration.warnings[0]) == (5, True)
    assert response_error_db(calibration, radio) < -45


def test_a_dc_offset_is_not_part_of_the_response():
    radio = Radio()
    samples = radio(bursts([200.3], 900)) + 0.2 - 0.1j
    assert response_error_db(measure([reference(samples, [202], 200.3)], WAVEFORM), radio) < -50


@pytest.mark.parametrize(
    ("spoil", "keys", "message"),
    [
        (lambda y: noise(0, *y.shape), {}, "No whole burst"),
        (lambda y: y * [[1], [0], [1], [1]], {}, r"Antenna\(s\) 1 "),
        (lambda y: np.vstack([y[:3], 1e-3 * noise(0, 1, 400)]), {}, r"Antenna\(s\) 3 "),
        (lambda y: y, {"delay": np.nan}, "finite true arrival"),
        (lambda y: y, {"directions": (0.1, 0)}, "needs the geometry"),
        (lambda y: y, {"directions": (30, 10), "array": AntennaArray(4, 1)}, "radians"),
        (lambda y: [y, y[:3]], {}, "same antennas"),
    ],
)
def test_a_useless_reference_is_refused(spoil, keys, message):
    with pytest.raises(toa_cli.InputError, match=message):
        toa_cli.calibrate(spoil(Radio()(bursts([100.3], 400))), WAVEFORM, **keys)


def test_tuners_that_start_many_samples_apart(tmp_path):
    skews, template = np.array([0, 37.3, -112.2, 5.45, 260.6]), band_limited(0, 400, 1.3, 0.05)

    def tuners(delays):
        rows = np.stack([bursts(np.add(delays, skew), 4000, template) for skew in skews])
        return rows * np.exp(1j * np.arange(5))[:, None] / template.std() + 1e-3 * noise(0, 5, 4000)

    calibration = toa_cli.calibrate(tuners([500, 2400.4]), template, delay=500)
    assert calibration.skews + calibration.delay == pytest.approx(skews, abs=0.005)
    assert (calibration.bursts, calibration.warnings) == (2, ())
    toa_cli.write_calibration(calibration, tmp_path / "tuners.json")
    found = toa_cli.estimate(tuners([900.3]), template, calibration=tmp_path / "tuners.json")
    assert [a.delay for a in found.arrivals] == pytest.approx([900.3], abs=0.01)
    aligned = calibration.apply(tuners([900.3]))
    assert np.abs(aligned - aligned[0]).std() < 0.02 * np.abs(aligned).std()


def test_a_true_arrival_in_the_wrong_unit():
    samples = bursts([300], 3000)
    with pytest.raises(toa_cli.InputError, match="has only 3,000 samples"):
        toa_cli.calibrate(samples, WAVEFORM, delay=25 * 200e6)
    (warning,) = toa_cli.calibrate(samples, WAVEFORM, delay=2500).warnings
    assert "2,200 samples before its true arrival" in warning


def test_a_range_is_covered_at_the_waves_speed():
    template = band_limited(0, 100, 4, 0.2).real
    samples, given = np.pad(template, 500), {"range_m": 3.43, "sample_rate_hz": 48e3}
    sound = toa_cli.calibrate(samples, template, speed_m_s=343, **given)
    assert sound.delay == pytest.approx(500 - 480, abs=0.01)
    with pytest.raises(toa_cli.InputError, match="needs the wave's speed"):
        toa_cli.calibrate(samples, template, **given)
    light = toa_cli.calibrate(bursts([300], 900), WAVEFORM, range_m=149.896229, sample_rate_hz=2e8)
    assert light.delay == pytest.approx(200, abs=0.01)
