"""`toa estimate` on pipes."""

import io
import json
import os
import signal
import struct
import subprocess
import sys
import threading
import tracemalloc
from contextlib import closing, contextmanager, suppress
from itertools import count, pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from launching import wait_until
from radio import band_limited, record

from toa_cli.api import scan
from toa_cli.recordings import stream
from toa_cli.recordings.formats.raw import SAMPLE_TYPES

pytestmark = pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")

TEMPLATE = band_limited(3, 64, 2)
DELAYS = [900.25, 32_700.5, 41_000.75, 65_500.1, 79_000.9]
SAMPLES = 0.2 * record(TEMPLATE, DELAYS, 80_000)
CU8 = np.rint(127.5 + 128 * SAMPLES.view(float)).astype(np.uint8).tobytes()
WORDS = "--template", "t.npy", "--false-alarm-rate", "1e-9", "--sample-rate-hz", "48e3"


@pytest.fixture(autouse=True)
def template_file(tmp_path):
    np.save(tmp_path / "t.npy", TEMPLATE)


@contextmanager
def named_pipe(name, *parts):
    def feed():
        with suppress(BrokenPipeError), Path(name).open("wb", buffering=0) as pipe:
            for part in parts:
                pipe.write(part)

    os.mkfifo(name)
    feeder = threading.Thread(target=feed, daemon=True)
    feeder.start()
    yield name
    feeder.join(30)


@given(st.lists(st.integers(0, 60), max_size=8))
def test_the_samples_do_not_depend_on_how_the_bytes_arrive(cuts):
    data, edges = CU8[:60], [0, *sorted(cuts), 60]
    parts = iter([data[a:b] for a, b in pairwise(edges) if b > a] + [b""])
    pipe = SimpleNamespace(peek=lambda size: data, read=lambda: next(parts))
    read = np.hstack(list(stream.Stream(pipe, SAMPLE_TYPES["cu8"], 3, None, "It").chunks()))
    expected = ((np.frombuffer(data, np.uint8) - 127.5) / 128).view(complex).reshape(-1, 3).T
    np.testing.assert_array_equal(read, expected)


def test_a_pipe_gives_the_arrivals_of_the_file(toa):
    Path("file.cu8").write_bytes(CU8)
    from_file = json.loads(toa("estimate", "file.cu8", *WORDS, "--json")[1])
    with named_pipe("live.cu8", CU8[:4999], CU8[4999:], b"\x80") as name:
        code, printed, notice = toa("estimate", name, *WORDS, "--json", "--plot", "a.png")
    from_pipe = json.loads(printed)
    assert [row["delay_samples"] for row in from_pipe["arrivals"]] == pytest.approx(DELAYS, abs=0.1)
    for piped, stored in zip(from_pipe["arrivals"], from_file["arrivals"], strict=True):
        assert piped == stored | {"file": name, "score": pytest.approx(stored["score"])}
    assert (code, from_pipe.keys(), from_pipe["samples"]) == (0, from_file.keys(), 80_000)
    assert "1 byte(s) into a sample" in notice and Path("a.png").stat().st_size


@pytest.mark.parametrize("form", ["endless wav", "npy"])
def test_a_header_in_a_pipe_is_not_taken_for_samples(toa, form):
    samples, data = SAMPLES[:, :2000].astype("<c8"), io.BytesIO()
    if form == "npy":
        np.save(data, samples)
    else:
        fields = b"fmt ", 16, 3, 2, 48_000, 384_000, 8, 32, b"data", 0x7FFFF000
        data.write(b"RIFF\0\0\0\0WAVE" + struct.pack("<4sIHHIIHH4sI", *fields) + samples.tobytes())
    with named_pipe("live", data.getvalue()) as name:
        found = json.loads(toa("estimate", name, *WORDS, "--json")[1])
    assert (found["samples"], found["delay_samples"]) == (2000, pytest.approx(900.25, abs=0.1))


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"", "holds no samples"), (CU8[:4000], "give --sample-type")],
    ids=["empty", "no type"],
)
def test_a_pipe_that_cannot_be_read(toa, data, message):
    with named_pipe("live", data) as name:
        code, printed, error = toa("estimate", name, *WORDS)
    assert (code, printed, message in error) == (2, "", True)


@pytest.mark.parametrize(("seconds_a_block", "notices"), [(0.01, 0), (30, 1)])
def test_falling_behind_is_said_once(toa, monkeypatch, seconds_a_block, notices):
    clock = count(step=seconds_a_block)
    monkeypatch.setattr(scan, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    with named_pipe("live.cu8", CU8, CU8) as name:
        assert toa("estimate", name, *WORDS)[2].count("cannot keep up") == notices


def test_memory_does_not_grow_with_a_stream(toa, monkeypatch):
    monkeypatch.setattr(stream, "_QUEUED_READS", 2)
    monkeypatch.setattr(scan, "HEAD_VALUES", 1000)
    quiet, peaks = CU8[4000:60_000], []
    for repeats in (0, 8, 40):
        tracemalloc.start()
        with named_pipe(f"{repeats}.cu8", CU8, *[quiet] * repeats) as name:
            assert toa("estimate", name, *WORDS)[0] == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 0.5 * 32 * len(quiet)  # the bytes alone would take twice that


def test_rows_appear_while_the_pipe_is_open_and_ctrl_c_keeps_them(tmp_path):
    """The pipe holds a mere 8 ms of samples, and then stalls."""
    words = "estimate", "-", "--sample-type", "cu8", *WORDS[:-1], "10e6", "--csv", "x.csv"
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-m", "toa_cli", *words]
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as child, closing(child.stdin):
        child.stdin.write(CU8)
        child.stdin.flush()
        wait_until((tmp_path / "x.csv").exists)
        heading, first = child.stdout.readline().split(), child.stdout.readline().split()
        child.send_signal(signal.SIGINT)
        rest = child.stdout.read().decode()
    assert (heading[0], float(first[0])) == (b"delay_samples", pytest.approx(900.25, abs=0.1))
    saved = pd.read_csv(tmp_path / "x.csv")
    assert (child.returncode, set(saved.file)) == (130, {"-"})
    assert saved.delay_samples.tolist() == pytest.approx(DELAYS[: len(saved)], abs=0.1)
    assert f"{len(saved)} burst(s)" in rest.splitlines()[-1]
