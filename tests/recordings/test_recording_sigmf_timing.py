"""Dropped samples, streams that start apart, and annotations that point back at the file."""

import json
from decimal import Decimal, localcontext

import numpy as np
import pytest
import recording_writers as write
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from recording_writers import capture, edit_metadata, read_all

import toa_cli
from toa_cli.recordings.formats.sigmf_annotations import write_annotations
from toa_cli.recordings.sources import open_recording
from toa_cli.support.errors import InputError

SAMPLES = capture()
START = "core:sample_start"


def stamp(key, sample):
    """A capture's field for a moment, at 2 MS/s, which crosses midnight at sample 4."""
    if key == "global_index":
        return {"core:global_index": 7000 + sample}
    day, nanoseconds = divmod(999_998_000 + 500 * sample, 10**9)
    second = ("2024-02-29T23:59:59", "2024-03-01T00:00:00")[day]
    return {"core:datetime": f"{second}.{nanoseconds:09d}Z"}


@pytest.mark.parametrize("key", ["offset", "global_index", "datetime"])
def test_streams_are_aligned_from_the_earliest(tmp_path, notices, key):
    path, expected = write.sigmf_collection(tmp_path / "a", SAMPLES), SAMPLES.copy()
    for antenna, late in enumerate([12, 0, 5]):
        meta = tmp_path / f"rx{99 - antenna}.sigmf-meta"
        meta.unlink()
        write.sigmf_pair(meta.with_suffix(""), SAMPLES[[antenna], late:])
        if key == "offset":
            edit_metadata(meta, [{START: 100 + late}], offset=100 + late)
        else:
            edit_metadata(meta, [{START: 0, **stamp(key, late)}])
        expected[antenna, :late] = 0
    assert_array_equal(read_all(path), expected)
    assert f"core:{key}" in notices.text and "12, 0, 5" in notices.text


def test_streams_that_share_no_moment_are_refused(tmp_path):
    path = write.sigmf_collection(tmp_path / "a", SAMPLES)
    edit_metadata(tmp_path / "rx98.sigmf-meta", offset=40)
    with pytest.raises(InputError, match="share no moment"):
        read_all(path)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(["global_index", "datetime"]), st.sampled_from([0, 900]), st.data())
def test_dropped_samples_keep_their_time(tmp_path_factory, key, offset, data):
    kept = np.array([0, *sorted(data.draw(st.sets(st.integers(1, 38)))), 39])
    meta = write.sigmf_pair(tmp_path_factory.mktemp("gaps") / "a", SAMPLES[:, kept])
    firsts = np.flatnonzero(np.diff(kept, prepend=-2) > 1).tolist()
    edit_metadata(
        meta, [{START: offset + i, **stamp(key, int(kept[i]))} for i in firsts], offset=offset
    )
    expected = np.where(np.isin(np.arange(40), kept), SAMPLES, 0)
    start, stop = sorted(data.draw(st.integers(0, 40)) for _ in range(2))
    with open_recording(meta) as recording:
        assert_array_equal(recording.read(0, recording.length), expected)
        assert_array_equal(recording.read(start, stop), expected[:, start:stop])
        numbers = [recording.stored_index(sample) for sample in range(40)]
    assert numbers == (offset + np.searchsorted(kept, np.arange(40))).tolist()


@pytest.mark.parametrize(
    ("second", "length", "notice"),
    [
        ({"core:global_index": 27}, 47, "dropped 7 samples in 1 gap"),
        ({"core:global_index": 10}, 40, "overlap"),
        ({"core:global_index": 10**12}, 40, "too far to fill"),
        ({"core:datetime": "2024-03-01T00:00:00Z"}, 40, "no gaps"),
    ],
)
def test_a_gap_is_announced(tmp_path, notices, second, length, notice):
    captures = [{START: 0, "core:datetime": "2024-03-01T00:00:00Z"}, {START: 20, **second}]
    meta = edit_metadata(write.sigmf_pair(tmp_path / "a", SAMPLES), captures)
    assert read_all(meta).shape == (3, length)
    assert notice in notices.text


MIDNIGHT = 1_709_251_200  # 2024-03-01T00:00:00Z


def stamped(tmp_path, *captures):
    return toa_cli.read_recording(
        edit_metadata(write.sigmf_pair(tmp_path / "a", SAMPLES), captures)
    )


def at(sample, time, **fields):
    return {START: sample, "core:datetime": f"2024-03-01T{time}"} | {
        f"core:{name}": value for name, value in fields.items()
    }


@pytest.mark.parametrize("time", ["00:00:00.123456789012Z", "01:30:00.123456789012+01:30"])
def test_the_start_time_keeps_every_digit(tmp_path, notices, time):
    with localcontext(prec=5):
        recording = stamped(tmp_path, at(0, time))
        times = recording.start_time_s, recording.time_s(1.000002)
    assert times == (Decimal("1709251200.123456789012"), Decimal("1709251200.123457289013"))
    assert recording.time_scale == "utc" and not notices.text


@pytest.mark.parametrize(
    ("second", "expected_s", "notice"),
    [
        (at(20, "00:00:00.000013600Z"), "0.0000136", "dropped 7 samples"),
        (at(20, "09:00:00.000000250Z"), "32400.00000025", "too far to fill"),
        ({START: 20, "core:global_index": 2 * 10**9}, "1000", "too far to fill"),
        (at(20, "00:00:00.000002000Z"), "0.000002", "overlap"),
        (at(20, "00:00:05.000000000Z", global_index=20), "5", "off the count of samples"),
        ({START: 20}, "0.00001", "have no core:datetime"),
        (at(20, "25:61:00Z"), "0.00001", "not a time"),
    ],
)
def test_a_later_capture_has_its_own_time(tmp_path, notices, second, expected_s, notice):
    recording = stamped(tmp_path, at(0, "00:00:00.000000000Z"), second)
    first_of_second = recording.samples.shape[1] - 20
    assert recording.time_s(first_of_second) == MIDNIGHT + Decimal(expected_s)
    assert recording.time_s(2) == MIDNIGHT + Decimal("0.000001")
    assert notice in notices.text


@pytest.mark.parametrize("text", ["yesterday", "2024-02-30T00:00:00Z", 1709251200, ""])
def test_an_unreadable_time_gives_a_notice_and_no_time(tmp_path, notices, text):
    recording = stamped(tmp_path, {START: 0, "core:datetime": text})
    assert (recording.start_time_s, recording.time_scale) == (None, "recording")
    assert "Ignored core:datetime" in notices.text


def test_a_time_without_a_zone_is_announced(tmp_path, notices):
    assert stamped(tmp_path, at(0, "00:00:00")).start_time_s == MIDNIGHT
    assert "no time zone" in notices.text


def test_a_clock_that_was_never_set_is_announced(tmp_path, notices):
    assert (
        stamped(tmp_path, {START: 0, "core:datetime": "1970-01-01T00:05:00Z"}).start_time_s == 300
    )
    assert "never set" in notices.text


def test_a_collection_starts_with_its_earliest_stream(tmp_path):
    path = write.sigmf_collection(tmp_path / "a", SAMPLES[:2])
    edit_metadata(tmp_path / "rx99.sigmf-meta", [at(0, "00:00:00.000005Z")])
    edit_metadata(tmp_path / "rx98.sigmf-meta", [at(0, "00:00:00.000001Z")])
    assert toa_cli.read_recording(path).start_time_s == MIDNIGHT + Decimal("0.000001")


@pytest.mark.parametrize(("step_hz", "undone"), [(300e3, True), (-900e3, True), (25e6, False)])
def test_a_retune_is_undone_while_the_first_centre_is_in_the_band(
    tmp_path, notices, step_hz, undone
):
    heard = SAMPLES * np.exp(-2j * np.pi * step_hz / 2e6 * np.arange(40) * (np.arange(40) >= 20))
    captures = [{START: 0, "core:frequency": 8e8}, {START: 20, "core:frequency": 8e8 + step_hz}]
    meta = edit_metadata(write.sigmf_pair(tmp_path / "a", heard), captures)
    np.testing.assert_allclose(read_all(meta), SAMPLES if undone else heard, atol=1e-6)
    assert "retuned from 800 MHz" in notices.text


def test_streams_in_different_bands_are_no_array(tmp_path):
    path = write.sigmf_collection(tmp_path / "a", SAMPLES[:2])
    for name, hertz in (("rx99", 8e8), ("rx98", 2.4e9)):
        edit_metadata(tmp_path / f"{name}.sigmf-meta", [{START: 0, "core:frequency": hertz}])
    with pytest.raises(InputError, match="800 and 2400 MHz"):
        read_all(path)
    edit_metadata(tmp_path / "rx98.sigmf-meta", [{START: 0, "core:frequency": 8e8 + 1e5}])
    turns = np.exp(2j * np.pi * np.outer([0, 0.05], np.arange(40)))
    np.testing.assert_allclose(read_all(path), SAMPLES[:2] * turns, atol=1e-6)


@pytest.mark.parametrize("target", ["found.sigmf-meta", "elsewhere/a.sigmf-meta"])
def test_annotations_go_in_a_new_valid_file(tmp_path, target):
    meta, target = write.sigmf_pair(tmp_path / "a", SAMPLES), tmp_path / target
    target.parent.mkdir(exist_ok=True)
    before = edit_metadata(meta, [{START: 0}], [{START: 9}]).read_bytes()
    spans = [{START: np.int64(at), "core:sample_count": 10, "toa:score": 0.5} for at in (35, -4)]
    write_annotations(meta, target, spans)
    assert meta.read_bytes() == before
    assert_array_equal(read_all(target), SAMPLES)
    sigmf.validate.validate(json.loads(target.read_text()))
    handle = sigmf.fromfile(target)
    assert_array_equal(handle.read_samples().T, SAMPLES)
    found = [(span[START], span.get("core:sample_count")) for span in handle.get_annotations()]
    assert found == [(0, 6), (9, None), (35, 5)]


@pytest.mark.parametrize(
    ("form", "target", "message"),
    [
        (write.npy, "b.sigmf-meta", "not a SigMF recording"),
        (write.sigmf_collection, "b.sigmf-meta", "collection or archive"),
        (write.sigmf_archive, "b.sigmf-meta", "collection or archive"),
        (write.sigmf_pair, "a.sigmf-meta", "own metadata"),
        (write.sigmf_pair, "b.json", "go in a .sigmf-meta"),
    ],
)
def test_what_cannot_be_annotated(tmp_path, form, target, message):
    with pytest.raises(InputError, match=message):
        write_annotations(form(tmp_path / "a", SAMPLES), tmp_path / target, [])


def test_a_leap_second_keeps_its_stamp(tmp_path):
    write.sigmf_pair(tmp_path / "a", SAMPLES)
    edit_metadata(
        tmp_path / "a.sigmf-meta", [{START: 0, "core:datetime": "2016-12-31T23:59:60.25Z"}]
    )
    assert toa_cli.read_recording(tmp_path / "a.sigmf-meta").start_time_s == Decimal(
        "1483228800.25"
    )
