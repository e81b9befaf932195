"""What rooms, payloads and imperfect radios do to a burst."""

import numpy as np
import pytest
from radio import arriving, band_limited, chirp, record, trusted
from scenes import TEMPLATE, noise
from scipy import signal

import toa_cli
from toa_cli.receiver.calibration.quality import is_clipped
from toa_cli.signals.waveform import cell_samples

SPLIT = signal.chirp(np.arange(500), 0.35, 500, 0.42) * signal.windows.tukey(500, 0.2)


def verdict(samples, template, truth, within=1.0, **options):
    """Gives "right" if the one arrival is `ok` and near the truth, or "flagged" if it is not `ok`
    and within three of its standard errors. Anything else fails.
    """
    (found,) = toa_cli.estimate(samples, template, false_alarm_rate=1e-7, **options).arrivals
    if found.status == "ok":
        assert found.delay == pytest.approx(truth, abs=within)
        return "right"
    assert found.reason
    assert found.delay == pytest.approx(truth, abs=within + 3 * found.std_error)
    return "flagged"


@pytest.mark.parametrize("template", [chirp(200, 2), TEMPLATE[:143]], ids=["chirp", "zadoff-chu"])
def test_echoes_that_beat_with_a_chirp_do_not_hide_its_first_path(template):
    for seed in range(12):
        delays = 500.3 + np.cumsum([0, *np.random.default_rng(seed).uniform(3, 7, 3)])
        samples = record(template, delays, 2000, gains=[0.6, 1, 0.7, 0.5], seed=seed)
        assert trusted(samples, template) == pytest.approx([500.3], abs=0.3)


def test_a_long_real_chirp_in_a_reverberant_room():
    template = signal.chirp(np.arange(1600), 0.125, 1600, 0.45) * signal.windows.tukey(1600, 0.1)
    for seed in range(4):
        room = noise(seed, 3000).real * np.exp(-np.arange(3000) / 600)
        room[:20] = 0
        room = np.append(1, room / np.linalg.norm(room))
        samples = np.pad(signal.fftconvolve(template, room), 3000)
        samples += 0.03 * noise([seed, 1], len(samples)).real
        assert trusted(samples, template) == pytest.approx([3000], abs=0.5)


def test_the_cell_of_a_spectrum_in_two_parts_is_that_of_its_fringes():
    assert cell_samples(SPLIT) == 1


@pytest.mark.parametrize("delay", [900.0, 900.2, 900.45, 900.7])
def test_a_spectrum_in_two_parts_is_timed_on_the_right_fringe(delay):
    assert trusted(record(SPLIT, [delay], 3000), SPLIT) == pytest.approx([delay], abs=0.25)


def test_a_first_path_on_a_fringe_of_its_echo_is_within_its_error_bar():
    samples = record(SPLIT, [900.2, 904.1], 3000, antennas=4, gains=[0.7, 1])
    (found,) = toa_cli.estimate(samples, SPLIT).arrivals
    assert found.delay == pytest.approx(900.2, abs=2 * found.std_error)


@pytest.mark.parametrize("snr_db", [20, 60])
def test_a_lone_pulse_on_one_antenna(snr_db):
    pulse, delays = signal.windows.gaussian(41, 4), [300.1, 701.4, 1102.7, 1504.0]
    samples = record(pulse, delays, 2000, snr_db=snr_db)
    assert trusted(samples, pulse, false_alarm_rate=1e-6) == pytest.approx(delays, abs=0.3)


def test_a_payload_of_the_same_symbols_holds_no_burst_on_an_array():
    def pulses(bits):
        return np.repeat(np.stack([bits, ~bits], 1).ravel(), 4).astype(float)

    lead = np.repeat(np.isin(np.arange(16), [0, 2, 7, 9]), 4)
    template = np.append(lead, pulses(np.array([True, False, False, False, True])))
    for seed in range(6):
        packet = np.append(template, pulses(noise(seed, 107).real > 0))
        samples = record(packet, [500.3], 2500, antennas=4, snr_db=25, seed=seed)
        assert verdict(samples, template, 500.3) == "right"


def test_the_image_of_an_unbalanced_mixer_is_no_first_path():
    template = np.asarray(toa_cli.waveform("wifi-ltf", 25e6))
    for seed in range(4):
        payload = band_limited(seed, 400, 1.5)
        packet = np.append(template / template.std(), payload / payload.std())
        samples = record(packet, [500.3], 1500, 8, snr_db=25, seed=seed)
        samples += 0.06 * np.exp(1j) * samples.conj()
        assert trusted(samples, template) == pytest.approx([500.3], abs=0.1)


@pytest.mark.parametrize(("gain", "until"), [(2, 550), (2, 580), (0.5, 560), (3, 520), (3, 530)])
def test_a_step_in_the_gain_is_no_comb_of_paths(gain, until):
    for seed in range(3):
        samples = record(TEMPLATE[:143], [500.3], 1500, 2, snr_db=25, seed=seed)
        samples[:, 450:until] *= gain
        verdict(samples, TEMPLATE[:143], 500.3, 0.1)


@pytest.mark.parametrize("distortion", [0.1, 0.5])
def test_a_first_path_ahead_of_a_distorted_echo(distortion):
    template = band_limited(0, 300, 2)
    samples = record(template, [900.3, 910.0], 3000, snr_db=30, gains=[0.3, 1])
    samples[:, 910:1510] += distortion * noise(5, 600)
    verdict(samples, template, 900.3, 0.3)


def test_a_chirp_that_has_lost_two_fifths_of_its_band_is_found():
    template = chirp(100, 2)
    for seed in range(6):
        half = template * (np.arange(200) < 120)
        samples = record(half, [500.3, 507.1], 2000, snr_db=30, gains=[1, 0.6], seed=seed)
        verdict(samples, template, 500.3, 2)


def test_a_filter_does_not_hand_the_burst_to_a_ghost_at_another_offset():
    template = np.asarray(toa_cli.waveform("nr-srs"))
    low_pass, size = signal.butter(5, 0.62), len(template)
    lag, verdicts = signal.group_delay(low_pass, [0.1])[1][0], []
    for seed in range(8):
        truth = 700 + seed / 8
        burst = signal.lfilter(*low_pass, arriving(template, truth, 4 * size))
        samples = burst * np.exp(2j * np.pi * 1.7 / size * np.arange(4 * size))
        samples += 0.05 * noise(seed, 4 * size)
        verdicts.append(verdict(samples, template, truth + lag, 3, carrier_search=3 / size))
    assert "right" in verdicts


def test_clipping_makes_no_trusted_first_path():
    chips = np.sign(noise(0, 320).real)
    template = np.exp(1j * np.pi / 4 * np.cumsum(np.repeat(chips, 2)))
    for seed in range(6):
        samples = record(template, [700.3], 2500, 4, snr_db=25, seed=seed)
        hard, light = (np.clip(samples.view(float), -at, at).view(complex) for at in (0.6, 0.9))
        verdict(hard, template, 700.3)
        assert verdict(light, template, 700.3) == "right"


def test_only_samples_at_a_rail_count_as_clipped():
    samples = band_limited(0, 400, 2)[None]
    samples /= samples.real.std()
    assert is_clipped(np.clip(samples.view(float), -2, 2).view(complex))
    assert is_clipped(np.minimum(samples.real, 2))
    assert not any(map(is_clipped, (samples, samples.real, np.round(20 * samples), 0 * samples)))


@pytest.mark.parametrize(("name", "antennas"), [("nr-srs", 1), ("lte-pss", 3)])
def test_pieces_of_the_next_burst_in_a_train_are_no_paths(name, antennas):
    template = np.asarray(toa_cli.waveform(name))
    for seed in range(8):
        delays = len(template) * (2.003 + (1.004 + 0.002 * seed) * np.arange(4))
        samples = record(template, delays, 8 * len(template), antennas, snr_db=25, seed=seed)
        assert trusted(samples, template) == pytest.approx(delays, abs=0.1)


def test_a_ghost_in_a_train_yields_to_the_better_match():
    template = np.asarray(toa_cli.waveform("nr-srs"))
    for seed in (0, 2, 8, 15):
        delays = 2048.62 + 1024.13 * np.arange(4)
        samples = record(template, delays, 8192, 2, seed=seed)
        assert trusted(samples, template, carrier_search=2 / 1024) == pytest.approx(delays, abs=0.1)
