"""GNU Radio's file-meta recordings, laid out as the File Meta Sink of version 3.10 writes them."""

import struct
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from recording_writers import capture, iq

import toa_cli

SAMPLES = capture(1, 60)
DATA = SAMPLES.astype("<c8").tobytes()
UNIX_S = 1_700_000_000
# The first header of a recording by GNU Radio 3.10.12: 5,600 bytes of complex64 at 1 MS/s, from
# 1,700,000,000.25 s, at 900 MHz.
REAL_HEADER = bytes.fromhex(
    "0907020004737472740b00000000000000ab090702000562797465730b00000000000015e0090702000772785f72"
    "61746504412e848000000000090702000772785f74696d650c000000020b000000006553f100043fd00000000000"
    "00090702000463706c78000907020004747970650300000005090702000473697a65030000000809070200077665"
    "7273696f6e030000000006090702000772785f667265710441cad2748000000006"
)


def dictionary(link, **entries):
    symbols = (b"\7\2" + struct.pack(">H", len(key)) + key.encode() for key in entries)
    pairs = zip(symbols, entries.values(), strict=True)
    return b"".join(link + symbol + value for symbol, value in pairs) + b"\6"


def header(size, time=(0, 0.0), hertz=None, rate=1e6, kind=(5, True, 8), link=b"\x09"):
    extras = dictionary(link, **{"rx_freq": struct.pack(">Bd", 4, hertz)} if hertz else {})
    return extras.join(
        [
            dictionary(
                link,
                strt=struct.pack(">BQ", 11, 149 + len(extras)),
                bytes=struct.pack(">BQ", 11, size),
                rx_rate=struct.pack(">Bd", 4, rate),
                rx_time=struct.pack(">BIBQBd", 12, 2, 11, time[0], 4, time[1]),
                cplx=bytes([not kind[1]]),
                type=struct.pack(">Bi", 3, kind[0]),
                size=struct.pack(">Bi", 3, kind[2]),
                version=struct.pack(">Bi", 3, 0),
            ),
            b"",
        ]
    )


def save(folder, detached, *segments):
    """Each segment is a header and its bytes."""
    path = folder / "capture.dat"
    path.write_bytes(b"".join(data if detached else head + data for head, data in segments))
    if detached:
        (folder / "capture.dat.hdr").write_bytes(b"".join(head for head, _ in segments))
    return path


def test_the_headers_here_are_those_of_gnu_radio():
    assert header(5600, (UNIX_S, 0.25), 9e8) == REAL_HEADER


@pytest.mark.parametrize("link", [b"\x09", b"\x07"], ids=["3.10", "3.7"])
@pytest.mark.parametrize("detached", [False, True])
def test_samples_rate_and_time(tmp_path, notices, detached, link):
    """The second segment starts at a tag, which repeats the time; the third when that is full."""
    path = save(
        tmp_path,
        detached,
        (header(80, (UNIX_S, 0.25), 9e8, link=link), DATA[:80]),
        (header(160, (UNIX_S, 0.25), 9e8, link=link), DATA[80:240]),
        (header(240, (UNIX_S, 0.25002), 9e8, link=link), DATA[240:]),
        (header(0, (UNIX_S, 0.25005), 9e8, link=link), b""),
    )
    for name in tmp_path.iterdir():
        recording = toa_cli.read_recording(name)
        assert_array_equal(recording.samples, SAMPLES)
        assert (recording.sample_rate_hz, recording.centre_frequency_hz) == (1e6, 9e8)
        assert (recording.time_scale, recording.time_s(50)) == ("utc", Decimal("1700000000.25005"))
    assert_array_equal(toa_cli.read_recording(path, sample_type="cf32").samples, SAMPLES)
    assert not notices.text


@pytest.mark.parametrize(
    ("kind", "data", "expected"),
    [
        ((1, True, 4), (iq(SAMPLES) * 2**15).astype("<i2"), SAMPLES),
        ((5, False, 4), SAMPLES.real.astype("<f4"), SAMPLES.real),
        ((5, True, 16), SAMPLES.astype("<c8"), SAMPLES.reshape(-1, 2).T),
    ],
    ids=["complex short", "real float", "vectors"],
)
def test_other_sample_types_without_a_stamp(tmp_path, kind, data, expected):
    path = save(tmp_path, False, (header(data.nbytes, kind=kind), data.tobytes()))
    recording = toa_cli.read_recording(path)
    assert_array_equal(recording.samples, expected)
    assert recording.start_time_s is None


def test_an_overflow_and_a_retune(tmp_path, notices):
    tuned = (SAMPLES[:, 30:] * np.exp(-0.2j * np.pi * np.arange(30, 60))).astype("<c8")
    first = header(160, (12, 0.5), 9e8), DATA[:160]
    path = save(tmp_path, False, first, (header(240, (12, 0.50003), 9.001e8), tuned.tobytes()))
    recording = toa_cli.read_recording(path)
    assert_allclose(recording.samples, SAMPLES * (np.arange(60) // 10 != 2), atol=1e-6)
    assert (recording.time_scale, recording.time_s(40)) == ("device", Decimal("12.50004"))
    assert "dropped 10 samples" in notices.text and "retuned" in notices.text


@pytest.mark.parametrize("detached", [False, True])
def test_a_recorder_that_was_killed(tmp_path, notices, detached):
    path = save(tmp_path, detached, (header(80), DATA[:80]), (header(0, (0, 1e-5)), DATA[80:]))
    assert_array_equal(toa_cli.read_recording(path).samples, SAMPLES)
    assert "killed" in notices.text


@pytest.mark.parametrize(
    ("segments", "message"),
    [
        ([(header(480), DATA[:400])], "cut off"),
        ([(header(480)[:100], b"")], "header at byte 0"),
        ([(header(80), DATA[:80]), (header(400, rate=2e6), DATA[80:])], "rate or type changes"),
        ([(header(480, kind=(5, True, 4)), DATA)], "does not fit its sample type"),
    ],
)
def test_unusable_recordings(tmp_path, segments, message):
    with pytest.raises(toa_cli.InputError, match=message):
        toa_cli.read_recording(save(tmp_path, False, *segments))


@given(st.integers(3, len(REAL_HEADER) - 1), st.integers(0, 255))
def test_a_damaged_header_is_read_or_refused(tmp_path_factory, place, value):
    head = bytearray(header(480, (UNIX_S, 0.25), 9e8))
    head[place] = value
    path = save(tmp_path_factory.mktemp("damaged"), False, (bytes(head), DATA))
    try:
        assert toa_cli.read_recording(path).samples.size
    except toa_cli.InputError as error:
        assert "capture.dat" in str(error)


@pytest.mark.parametrize(
    ("start", "full", "ratio"), [((0, 0), 15, 4), ((0, 0), 40, 147 / 160), ((UNIX_S, 0.5), 20, 500)]
)
def test_the_times_give_the_rate_after_an_untagged_resampler(tmp_path, notices, start, full, ratio):
    parts = {at: DATA[8 * at : 8 * (at + full)] for at in range(0, 60, full)}
    segments = [
        (header(len(part), (start[0], start[1] + at / 1e6), rate=ratio * 1e6), part)
        for at, part in parts.items()
    ]
    recording = toa_cli.read_recording(save(tmp_path, False, *segments))
    assert_array_equal(recording.samples, SAMPLES)
    assert recording.sample_rate_hz == 1e6
    assert "resampler" in notices.text and "dropped" not in notices.text


def test_regular_bursts_of_a_radio_keep_their_gaps(tmp_path):
    segments = [(header(160, (12, n * 4e-5), 9e8), DATA[160 * n : 160 * (n + 1)]) for n in range(3)]
    recording = toa_cli.read_recording(save(tmp_path, False, *segments))
    assert (recording.sample_rate_hz, recording.samples.shape) == (1e6, (1, 100))


@pytest.mark.parametrize("seconds", [5, UNIX_S])
def test_the_count_before_a_radios_first_stamp_is_no_time(tmp_path, seconds):
    times = [(0, 0), (0, 2e-5), (seconds, 4e-5)]
    segments = [(header(160, time), DATA[160 * n : 160 * (n + 1)]) for n, time in enumerate(times)]
    recording = toa_cli.read_recording(save(tmp_path, False, *segments))
    assert_array_equal(recording.samples, SAMPLES)
    assert recording.time_s(0) == seconds
