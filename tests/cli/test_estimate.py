"""`toa estimate` as a user runs it."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from radio import record
from scenes import ROOT, TEMPLATE, noise

import toa_cli
from toa_cli.cli.recording_options import scan_request

PSS = np.asarray(toa_cli.waveform("lte-pss", 7.68e6, sequence=2))


def arrivals(toa, *words):
    code, printed, error = toa("estimate", *words, "--json")
    assert code == 0, error
    return json.loads(printed)["arrivals"]


def test_a_radios_own_file_gives_times_sequence_and_offset(toa):
    samples = record(PSS, [3000.4, 9000.9], 12_000, offset=-21e3 / 7.68e6)
    np.rint(20 * samples.view(float)).astype(np.int8).tofile("lte.cs8")
    words = "signal=lte-pss", "--sample-rate-hz", 7.68e6, "--carrier-search-hz", 30e3
    found = pd.DataFrame(arrivals(toa, "lte.cs8", *words, "--csv", "a.csv"))
    assert found.delay_samples.tolist() == pytest.approx([3000.4, 9000.9], abs=0.2)
    assert found.carrier_offset_hz.tolist() == pytest.approx([-21e3] * 2, abs=300)
    assert (set(found.sequence), set(found.status)) == ({2}, {"ok"})
    assert pd.read_csv("a.csv").delay_samples.tolist() == pytest.approx(found.delay_samples)
    assert "a.csv exists" in toa("estimate", "lte.cs8", *words, "--csv", "a.csv")[2]


def test_a_recording_with_no_rate_is_taken_at_the_waveforms(toa):
    np.save("wifi.npy", record(np.asarray(toa_cli.waveform("wifi-ltf")), [700.3], 2000))
    _, printed, notice = toa("estimate", "wifi.npy", "signal=wifi-ltf", "--json")
    assert json.loads(printed)["delay_seconds"] == pytest.approx(700.3 / 20e6, abs=0, rel=1e-4)
    assert "20 MS/s" in notice


@pytest.mark.parametrize(
    ("change", "hint"),
    [
        (np.conj, "with I and Q swapped"),
        (lambda x: x * np.exp(0.4j * np.arange(x.shape[1])), "carrier offset"),
        (lambda x: noise(0, *x.shape), "The closest match"),
    ],
)
def test_when_nothing_is_found_it_says_what_would_match(toa, change, hint):
    np.save("iq.npy", change(record(TEMPLATE[:143], [700.3], 2000)))
    code, printed, _ = toa("estimate", "iq.npy")
    assert (code, "no burst" in printed, hint in printed) == (0, True, True), printed


def test_arrivals_become_annotations_in_a_new_file(toa, tmp_path):
    truth = json.loads(toa("simulate", "--out", "c.sigmf-meta", "array=ula4", "--json")[1])
    before = (tmp_path / "c.sigmf-meta").read_bytes()
    arrivals(toa, "c.sigmf-meta", "--annotations", "found.sigmf-meta")
    note = json.loads((tmp_path / "found.sigmf-meta").read_text())["annotations"][-1]
    assert note["toa:delay_samples"] == pytest.approx(truth["arrivals"][0], abs=1)
    assert (tmp_path / "c.sigmf-meta").read_bytes() == before


def test_a_users_own_method_times_a_recording(toa):
    np.save("iq.npy", record(TEMPLATE[:143], [700.3], 2000, antennas=4))
    found = arrivals(toa, "iq.npy", "--method", "first-peak", "--config-dir", ROOT / "examples")
    assert found[0]["delay_samples"] == pytest.approx(700.3, abs=0.1)


def test_simulate_then_estimate(toa, tmp_path):
    _, written, _ = toa(
        "simulate", "--out", "c.sigmf-meta", "--bursts", 3, "array=ula4", "--sir", "inf", "--json"
    )
    code, printed, _ = toa("estimate", "c.sigmf-meta", "--json", "--plot", "c.png")
    found, truth = json.loads(printed), json.loads(written)["arrivals"]
    assert (code, found["detected"]) == (0, True)
    assert [a["delay_samples"] for a in found["arrivals"]] == pytest.approx(truth, abs=1)
    assert found["delay_seconds"] == pytest.approx(found["delay_samples"] / 200e6, abs=0, rel=1e-9)
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")
    assert toa("simulate", "--out", "c.sigmf-meta")[0] == 2


def test_a_raw_file_with_a_template_and_no_signal(toa):
    np.save("template.npy", TEMPLATE)
    noise(0, 2000, 4).astype(np.complex64).tofile("iq.bin")
    code, printed, _ = toa(
        "estimate", "iq.bin", "--channels", 4, "--template", "template.npy", "--json"
    )
    found = json.loads(printed)
    assert (code, found["detected"], found["delay_samples"], found["arrivals"]) == (
        0,
        False,
        None,
        [],
    )


@pytest.mark.parametrize(
    ("samples", "words", "message"),
    [
        (noise(0, 4, 100), [], "fewer than one window"),
        (np.where(np.arange(900) == 700, np.nan, noise(0, 4, 900)), [], "sample 700"),
        (noise(0, 2, 900), ["--method", "glrt"], "3 or more antennas"),
        (noise(0, 4, 900), ["--method", "joint"], "array.columns"),
        (noise(0, 4, 900), ["--carrier-offset-hz", 5], "--sample-rate-hz"),
        (noise(0, 4, 900), ["--false-alarm-rate", 2], "false-alarm rate"),
        (noise(0, 4, 900), ["trials=3"], "no use for 'trials'"),
    ],
)
def test_a_bad_recording_or_option_is_refused(toa, samples, words, message):
    np.save("bad.npy", samples)
    code, printed, error = toa("estimate", "bad.npy", *words)
    assert (code, printed) == (2, "")
    assert message in error


def test_a_scan_without_overrides_has_the_configs_defaults():
    plain = scan_request(None, [], None, ())
    assert replace(scan_request(None, [], None, (), method="posterior"), method_entry=None) == plain


def test_a_plain_scan_loads_no_slow_library(tmp_path):
    np.save(tmp_path / "burst.npy", np.pad(toa_cli.Signal().waveform(), 300))
    words = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "toa_cli",
        "estimate",
        tmp_path / "burst.npy",
    ]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "300.0" in done.stdout or "299.99" in done.stdout
    assert not loaded & {"jax", "pandas", "hydra", "scipy.signal", "matplotlib"}
