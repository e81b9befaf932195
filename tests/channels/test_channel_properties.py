"""What holds for any spelling, cut or corruption of a text source, and for any boresight."""

import contextlib
import re

import channel_writers as scene
import numpy as np
import pytest
from channel_writers import CARRIER_HZ, assert_scene, load
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from toa_cli.channels.frames import array_angles, unit_vectors
from toa_cli.support.errors import InputError
from toa_cli.support.text import read_text

quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)
TEXTS = {
    "a.p2m": scene.p2m_text(),
    "a.csv": scene.csv_text(),
    "a.json": scene.json_lines(scene.nist_records()),
    "a.yaml": scene.MAPPING,
}
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("texts")
    np.savez(folder / "a.npz", **scene.variables())

    def read(name, content):
        (folder / name).write_bytes(content)
        if name == "a.yaml":
            return load(folder / "a.npz", mapping=folder / name)
        return load(folder / name, carrier_hz=CARRIER_HZ)

    return read


@pytest.mark.parametrize("name", TEXTS)
@quick
@given(ENCODINGS, st.sampled_from(["\n", "\r\n", "\r", " \n\n"]), st.sets(st.integers(0, 2)))
def test_any_spelling_gives_the_same_channels(read, name, encoding, line_end, changes):
    text = TEXTS[name]
    if 0 in changes:
        text = re.sub(r"\w+:" if name == "a.yaml" else ".+", lambda m: m[0].upper(), text)
    if name in ("a.p2m", "a.csv"):
        if 1 in changes:
            text = text.replace(",", ";").replace(".", ",")
        if 2 in changes:
            text = f"Messung in Köln, 2024\n\n{text}"
    assert_scene(read(name, text.replace("\n", line_end).encode(encoding)))


@pytest.mark.parametrize("name", ["a.p2m", "a.json"])
@quick
@given(st.floats(0, 1))
def test_any_cut_is_refused(read, name, share):
    with pytest.raises(InputError):
        read(name, TEXTS[name][: int(share * (len(TEXTS[name]) - 2))].encode())


def test_p2m_cut_at_any_line_is_refused(read):
    lines = TEXTS["a.p2m"].encode().splitlines(keepends=True)
    for count in range(1, len(lines)):
        with pytest.raises(InputError, match="cut off"):
            read("a.p2m", b"".join(lines[:count]))


JUNK = ["", "nan", "-inf", "1e999", "-1", "0", "9" * 30, "[]", "{}", "null", '"', "\n", "²", "*x"]


@pytest.mark.parametrize("name", TEXTS)
@settings(quick, max_examples=100)
@given(
    st.lists(
        st.tuples(st.integers(0, 9999), st.sampled_from(JUNK) | st.text(max_size=3)), max_size=3
    )
)
def test_any_corruption_gives_channels_or_a_message(read, name, edits):
    tokens = re.split(r"([\s,:\[\]]+)", TEXTS[name])
    for place, junk in edits:
        tokens[place % len(tokens)] = junk
    with contextlib.suppress(InputError):
        assert read(name, "".join(tokens).encode()).live.any(axis=1).all()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"hello\0\0", "zero bytes"),
        (b"a" * 99, "limit"),
    ],
)
def test_unreadable_text(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a", max_bytes=50)


@quick
@given(st.floats(-3, 3), st.floats(-1.5, 1.5), st.floats(-3, 3), st.floats(-1.5, 1.5))
def test_array_frame_undoes_a_pan_and_a_tilt(pan, tilt, azimuth, elevation):
    local = Rotation.from_euler("ZY", [azimuth, -elevation]).apply([1, 0, 0])
    direction = Rotation.from_euler("ZY", [pan, -tilt]).apply(local)
    found = array_angles(direction, unit_vectors(np.array(pan), np.array(tilt)))
    assert found == pytest.approx((azimuth, elevation), abs=1e-9)


def test_a_mapping_as_people_type_it(read):
    text = scene.MAPPING.replace("  ", "\t").replace(": tau", ":\N{NO-BREAK SPACE}TAU")
    assert_scene(read("a.yaml", f"# Köln\n{text}".encode("cp1252")))


def test_a_mapping_that_mixes_tabs_and_spaces_is_told_so(read):
    with pytest.raises(InputError, match="tabs"):
        read("a.yaml", scene.MAPPING.replace("  ", "\t", 1).encode())


@pytest.mark.parametrize("delay", ["", "nan", "inf"])
def test_a_path_without_a_delay_is_reported(read, notices, delay):
    text = re.sub(r"u0,7,[^,]*", f"u0,7,{delay}", TEXTS["a.csv"], count=1)
    assert read("a.csv", text.encode()).live.sum() == 4
    assert "1 paths that have a gain but no delay" in notices.text
