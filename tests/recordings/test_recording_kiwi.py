"""WAV files of many chunks, and a KiwiSDR's GPS stamps."""

import struct
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from recording_writers import KIWI_RATE_HZ, WEEK_S, capture, iq, kiwi_stamp, kiwi_wav, wav_chunk
from scenes import ROOT

import toa_cli

SAMPLES = capture(1, 512 * 20)
START_S = Fraction("370358.184109638")
DCF77 = ROOT.parent / "shared" / "measured" / "dcf77"


def error_s(recording, sample, start_s=START_S):
    return abs(float(Fraction(recording.time_s(sample)) - start_s - sample / KIWI_RATE_HZ))


@given(st.lists(st.integers(1, 159), max_size=6, unique=True))
def test_every_data_chunk_is_read_wherever_it_is_cut(tmp_path_factory, cuts):
    data = (iq(SAMPLES[0, :40]) * 2**15).astype("<i2").tobytes()
    edges = [0, *sorted(cuts), len(data)]
    chunks = [wav_chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 8000, 32_000, 4, 16))]
    for start, stop in pairwise(edges):
        chunks += [wav_chunk(b"data", data[start:stop]), wav_chunk(b"note", b"odd")]
    path = tmp_path_factory.mktemp("chunks") / "a.wav"
    path.write_bytes(wav_chunk(b"RIFF", b"WAVE" + b"".join(chunks)))
    assert_array_equal(toa_cli.read_recording(path).samples, SAMPLES[:, :40])


@pytest.mark.parametrize("start_s", [START_S, WEEK_S - Fraction(1, 3)], ids=["midweek", "new week"])
def test_stamps_give_the_true_rate_and_the_time(tmp_path, notices, start_s):
    recording = toa_cli.read_recording(kiwi_wav(tmp_path / "a.wav", SAMPLES, start_s))
    assert_array_equal(recording.samples, SAMPLES)
    assert recording.sample_rate_hz == pytest.approx(float(KIWI_RATE_HZ), abs=1e-4)
    assert (recording.nominal_rate_hz, recording.time_scale) == (12_001, "gps_week")
    assert max(error_s(recording, sample, start_s) for sample in (0, 5000, 10_239)) < 2e-9
    assert not notices.text


@pytest.mark.parametrize(
    "bad",
    [
        {1: kiwi_stamp(Fraction(358_742))},
        {7: kiwi_stamp(Fraction(0)), 8: b"short"},
        {n: kiwi_stamp(START_S + 1 + 512 * n / KIWI_RATE_HZ) for n in range(6, 11)},
        {n: kiwi_stamp(1000 + 512 * n / KIWI_RATE_HZ, age_s=255) for n in range(1, 12)},
    ],
    ids=["stale", "blank", "a second off for a while", "before the first fix"],
)
def test_bad_stamps_are_left_out_with_a_notice(tmp_path, notices, bad):
    recording = toa_cli.read_recording(kiwi_wav(tmp_path / "a.wav", SAMPLES, START_S, bad))
    assert_array_equal(recording.samples, SAMPLES)
    assert max(error_s(recording, sample) for sample in range(0, 10_000, 500)) < 5e-9
    assert f"Ignored {len(bad)} of the 20 GPS stamps" in notices.text


@pytest.mark.parametrize(
    ("stamp", "notice"),
    [
        (lambda n: kiwi_stamp(Fraction(0)), "missing"),
        (lambda n: kiwi_stamp(START_S), "do not fit"),
        (lambda n: kiwi_stamp(1000 + 512 * n / KIWI_RATE_HZ, age_s=255), "no GPS fix"),
    ],
    ids=["blank", "frozen", "no fix"],
)
def test_without_gps_there_is_no_absolute_time(tmp_path, notices, stamp, notice):
    path = kiwi_wav(tmp_path / "a.wav", SAMPLES, START_S, {n: stamp(n) for n in range(20)})
    recording = toa_cli.read_recording(path)
    assert_array_equal(recording.samples, SAMPLES)
    assert (recording.time_scale, recording.start_time_s) == ("recording", None)
    assert notice in notices.text


def test_chunks_lost_on_the_network_are_read_as_zeros(tmp_path, notices):
    recording = toa_cli.read_recording(kiwi_wav(tmp_path / "a.wav", SAMPLES, START_S, lost=(8, 9)))
    assert_array_equal(recording.samples, SAMPLES * ~np.isin(np.arange(10_240) // 512, (8, 9)))
    assert max(error_s(recording, sample) for sample in (100, 9000)) < 2e-9
    assert "dropped 1,024 samples in 1 gap" in notices.text


def test_a_chunk_that_could_lie_on_either_side_of_a_gap_has_no_time(tmp_path):
    path = kiwi_wav(tmp_path / "a.wav", SAMPLES, START_S, {9: kiwi_stamp(Fraction(0))}, lost=(8,))
    recording = toa_cli.read_recording(path)
    assert recording.time_s(8 * 512 + 100) is None
    assert error_s(recording, 10 * 512) < 2e-9


def test_a_crystal_that_drifts_is_followed(tmp_path):
    """Over ten minutes the rate moves by 0.1 ppm, which takes one straight line 5 us off."""
    true_s = [START_S + (t := 512 * n / KIWI_RATE_HZ) + t**2 / (12 * 10**9) for n in range(14_000)]
    stamps = dict(enumerate(map(kiwi_stamp, true_s)))
    path = kiwi_wav(tmp_path / "a.wav", np.zeros((1, 512 * 14_000), np.complex64), 0, stamps)
    recording = toa_cli.read_recording(path)
    errors = [Fraction(recording.time_s(512 * n)) - true_s[n] for n in range(0, 14_000, 333)]
    assert max(map(abs, errors)) < 100e-9


def test_a_recorder_that_was_killed_within_a_chunk(tmp_path, notices):
    path = kiwi_wav(tmp_path / "a.wav", SAMPLES, START_S)
    path.write_bytes(path.read_bytes()[:-1001])
    assert_array_equal(toa_cli.read_recording(path).samples, SAMPLES[:, :-251])
    assert "ends within a chunk" in notices.text


@pytest.mark.skipif(not DCF77.is_dir(), reason="needs the measured files")
def test_a_real_kiwisdr_file():
    recording = toa_cli.read_recording(DCF77 / "a.wav")
    assert recording.samples.shape == (1, 360_960)
    assert recording.sample_rate_hz == pytest.approx(12_001.084, abs=1e-3)
    assert float(recording.time_s(1024)) == pytest.approx(370_358.269435262, abs=2e-7, rel=0)


@pytest.mark.skipif(not DCF77.is_dir(), reason="needs the measured files")
def test_dcf77_arrives_once_a_gps_second():
    """A plain matched filter peaks 0.201335 s into each second, give or take 2 microseconds."""
    recording = toa_cli.read_recording(DCF77 / "b.wav")
    start = replace(recording, samples=recording.samples[:, :41_000])
    arrivals = toa_cli.estimate(start, np.load(DCF77 / "template.npy")).arrivals
    assert [found.status for found in arrivals] == ["ok"] * 3
    seconds = [float(found.arrival_s - 370_359) for found in arrivals]
    assert seconds == pytest.approx(np.arange(3) + 0.201335, abs=5e-5)  # a twentieth of a cell
