"""A calibration's file: what is written is read back, and nothing else is taken for one."""

import json
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from receivers import WAVEFORM, Radio, bursts

from toa_cli import InputError
from toa_cli.recordings.calibration_file import read_calibration, write_calibration

VERSION_1 = Path(__file__).parent / "fixtures" / "calibration-v1.json"


def test_a_file_of_version_1_still_corrects_its_receiver():
    calibration = read_calibration(VERSION_1)
    radio = Radio(gains=np.array([1, 0.7j]), skews=np.array([0.3, -0.2]))
    corrected = calibration.apply(radio(bursts([120.0], 400), snr_db=100))
    sent = bursts([120.0], 400) * corrected[0, 190] / WAVEFORM[70]
    assert np.linalg.norm(corrected - sent) < 0.03 * np.linalg.norm(corrected)
    assert calibration.sample_rate_hz == 200e6


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_field_comes_back(tmp_path, encoding):
    coupling, path = np.array([[1, 0.1j], [0.2, 1]]), tmp_path / "radio.json"
    written = replace(read_calibration(VERSION_1), coupling=coupling, warnings=("Noisy, 5 µs.",))
    write_calibration(written, path)
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    read = read_calibration(path)
    for field in fields(written):
        np.testing.assert_equal(getattr(read, field.name), getattr(written, field.name))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2"),
        ({"format": "other"}, "not a calibration"),
        ({"antennas": 3}, "'gains' has the shape"),
        ({"delay": float("nan")}, "'delay' is not a finite"),
        ({"delay": "soon"}, "'delay' does not hold numbers"),
        ({"gains": [[0, 0], [1, 0]]}, "response of zero"),
        ({"skews": [1e6, 0]}, "too large"),
        ({"frequencies": [0.0] * 256}, "even steps"),
        ({"coupling": [[[1, 0]] * 2] * 2}, "cannot be inverted"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(tmp_path, change, message):
    (path := tmp_path / "radio.json").write_text(
        json.dumps(json.loads(VERSION_1.read_text()) | change)
    )
    with pytest.raises(InputError, match=message):
        read_calibration(path)


@pytest.mark.parametrize(
    "content", [b"", b"[1]", b"\x80\x04\x95\x00", VERSION_1.read_bytes()[:900]]
)
def test_another_kind_of_file_is_refused(tmp_path, content):
    (path := tmp_path / "radio.json").write_bytes(content)
    with pytest.raises(InputError, match="not a calibration file"):
        read_calibration(path)


@pytest.mark.parametrize(
    ("recording", "message"),
    [
        ((3, 200e6, [WAVEFORM]), "for 2 antenna"),
        ((2, 100e6, [WAVEFORM]), "200 MS/s"),
        ((2, None, [WAVEFORM[::2]]), "covers the band"),
        ((2, 200e6, [WAVEFORM], 0.2), "covers the band"),
    ],
)
def test_a_recording_that_it_does_not_fit_is_refused(recording, message):
    calibration = read_calibration(VERSION_1)
    calibration.check(2, 200e6, [WAVEFORM], 1e-3)
    with pytest.raises(InputError, match=message):
        calibration.check(*recording)


def test_a_calibration_replaces_a_file_only_on_request(tmp_path):
    (path := tmp_path / "radio.json").write_text("mine")
    with pytest.raises(InputError, match="exists"):
        write_calibration(read_calibration(VERSION_1), path)
    assert path.read_text() == "mine"
    write_calibration(read_calibration(VERSION_1), path, overwrite=True)
    assert read_calibration(path).antennas == 2
