"""WAV files, written by SciPy, by the standard library, and as SDR programs leave them."""

import os
import struct
import threading
import wave

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from recording_writers import capture, iq, read_all
from recording_writers import wav_chunk as chunk
from scipy.io import wavfile

from toa_cli.recordings.request import Request
from toa_cli.recordings.sources import open_recording, open_source, read_template
from toa_cli.support.errors import InputError

SAMPLES = capture(2, 41)
FRAMES = iq(SAMPLES.T).reshape(41, 4)
DATA = (FRAMES * 2**15).astype("<i2").tobytes()
FORMAT = struct.pack("<HHIIHH", 1, 4, 48_000, 384_000, 8, 16)


def save(path, *chunks, magic=b"RIFF"):
    path.write_bytes(chunk(magic, b"WAVE" + b"".join(chunks)))
    return path


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8"])
def test_pairs_of_channels_are_antennas(tmp_path, dtype):
    scale = 1 if dtype[0] == "f" else 2 ** (8 * int(dtype[1]) - 1)
    wavfile.write(tmp_path / "a", 2_048_000, ((FRAMES + (dtype == "u1")) * scale).astype(dtype))
    with open_recording(tmp_path / "a") as recording:
        assert recording.sample_rate_hz == 2_048_000
        assert_array_equal(recording.read(3, 30), SAMPLES[:, 3:30])


def test_24_bits(tmp_path):
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((4, 3, 8000, 0, "NONE", ""))
        values = (FRAMES * 2**23).astype(int).ravel().tolist()
        file.writeframes(b"".join(v.to_bytes(3, "little", signed=True) for v in values))
    assert_array_equal(read_all(tmp_path / "a.wav"), SAMPLES)


def test_real_channels(tmp_path):
    path = tmp_path / "a.wav"
    wavfile.write(path, 8000, FRAMES.astype("f4"))
    assert_array_equal(read_all(path, channels=4), FRAMES.T)
    with pytest.raises(InputError, match=r"2 antenna\(s\), not 3"):
        read_all(path, channels=3)
    wavfile.write(path, 8000, FRAMES[:, 0].astype("f4"))
    with open_recording(path) as recording:
        assert_array_equal(recording.fetch(0, 41), FRAMES.T[:1].astype("f4"), strict=True)
    assert read_template(path).sample_rate_hz == 8000


@pytest.mark.parametrize(
    "chunks",
    [
        [chunk(b"auxi", b"odd"), chunk(b"data", DATA), chunk(b"LIST", bytes(40))],
        [chunk(b"auxi", b"odd")[:-1], chunk(b"data", DATA)],
        [chunk(b"data", DATA, 0xFFFFFFFF)],
        [chunk(b"data", DATA, 0x7FFFF000)],
        [chunk(b"data", DATA, 0)],
        [chunk(b"data", DATA + b"\1\2", 80)],
    ],
    ids=["extra chunks", "no padding", "piped", "piped by sox", "never closed", "killed"],
)
def test_headers_as_recorders_leave_them(tmp_path, chunks):
    assert_array_equal(read_all(save(tmp_path / "a", chunk(b"fmt ", FORMAT), *chunks)), SAMPLES)


def test_rf64_with_an_extensible_format(tmp_path):
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, len(DATA), 41, 0))
    pcm = bytes.fromhex("0100000000001000800000aa00389b71")
    extensible = chunk(b"fmt ", b"\xfe\xff" + FORMAT[2:] + struct.pack("<HHI", 22, 16, 0) + pcm)
    chunks = sizes, extensible, chunk(b"data", DATA, 0xFFFFFFFF), chunk(b"LIST", bytes(40))
    assert_array_equal(read_all(save(tmp_path / "a", *chunks, magic=b"RF64")), SAMPLES)


@pytest.mark.parametrize(
    ("chunks", "message"),
    [
        ([chunk(b"fmt ", FORMAT), chunk(b"data", DATA[:80], len(DATA))], "cut off: it holds 80"),
        ([chunk(b"fmt ", FORMAT)], "header.*cut off"),
        ([chunk(b"data", DATA)], "header.*damaged"),
        ([chunk(b"fmt ", FORMAT), chunk(b"data", b"")], "no samples"),
        ([chunk(b"fmt ", b"\x55" + FORMAT[1:]), chunk(b"data", DATA)], "compressed"),
    ],
)
def test_unusable_wav_files(tmp_path, chunks, message):
    with pytest.raises(InputError, match=message):
        read_all(save(tmp_path / "a.wav", *chunks))


def piped(path):
    """The samples of a file that comes through a named pipe."""
    pipe = path.with_name("pipe")
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_bytes, args=[path.read_bytes()], daemon=True).start()
    with open_source(pipe, Request()) as source:
        return np.hstack(list(source.chunks()))


@pytest.mark.parametrize("size", [len(DATA), 0x7FFFF000], ids=["whole", "endless"])
def test_a_long_chunk_before_piped_samples(tmp_path, size):
    data = b"data" + struct.pack("<I", size) + DATA
    path = save(tmp_path / "a.wav", chunk(b"JUNK", bytes(100_001)), chunk(b"fmt ", FORMAT), data)
    assert_array_equal(piped(path), SAMPLES)


def test_equal_channels_are_real_samples(tmp_path):
    mono = SAMPLES[:1].real
    data = b"data\0\xf0\xff\x7f" + (np.repeat(mono, 2) * 2**15).astype("<i2").tobytes()
    stereo = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 48_000, 192_000, 4, 16))
    path = save(tmp_path / "a.wav", stereo, data)
    with open_recording(path) as recording:
        assert_array_equal(recording.fetch(0, 41), mono.astype("f4"), strict=True)
    assert_array_equal(piped(path), mono)
    path.write_bytes(path.read_bytes()[:-2] + b"\1\1")
    assert read_all(path)[0, 0] == mono[0, 0] * (1 + 1j)
