"""`toa first-path` on files as instruments and programs save them."""

import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scenes import noise
from scipy.io import savemat, wavfile

import toa_cli
from toa_cli.api import responses
from toa_cli.receiver.responses import subcarriers

HZ = np.linspace(3e9, 4e9, 101)
DELAYS = 1e-9 * np.array([[12.3, 20.1, 31.7], [40.2, 8.8, 25.5]])


def sweeps(delays):
    """(..., 2 antennas, frequencies), each with a stronger echo."""
    return np.exp(-2j * np.pi * np.multiply.outer(delays, HZ))[..., None, :] * (
        1 + np.outer([2, -2j], np.exp(-2j * np.pi * 4e-9 * HZ))
    )


def delays(toa, *words):
    code, printed, error = toa("first-path", *words, "--json")
    assert code == 0, error
    rows = json.loads(printed)["arrivals"]
    assert {row["status"] for row in rows} == {"ok"}
    return pytest.approx([row["delay_seconds"] for row in rows], abs=2e-11)


def test_every_container_and_order_of_axes(toa, tmp_path):
    np.savez("a.npz", response=sweeps(DELAYS), frequencies_hz=HZ)
    savemat("a.mat", {"H": sweeps(DELAYS.ravel()).T, "freq_GHz": HZ[:, None] / 1e9})
    np.save("a.npy", sweeps(DELAYS.ravel()).transpose(1, 0, 2))
    with h5py.File("a.h5", "w") as file:
        file["run/h"], file["run/f"] = sweeps(DELAYS), HZ
    raw = "a.npy", "--spacing-hz", 1e7, "--axes", "antenna,snapshot,frequency"
    for words in (["a.mat"], ["a.h5"], raw, ["a.npz", "--csv", "a.csv", "--plot", "a.png"]):
        assert DELAYS.ravel().tolist() == delays(toa, *words)
    assert pd.read_csv("a.csv").range_metres[1] == pytest.approx(6.026, abs=0.01)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "Delays repeat every 100 ns, or 29.98 m" in toa("first-path", "a.npz")[1]


def test_the_csv_and_the_json_have_the_same_rows(toa):
    np.savez("a.npz", response=sweeps(DELAYS[0]) * [[[1]], [[0]], [[1]]], frequencies_hz=HZ)
    rows = json.loads(toa("first-path", "a.npz", "--json", "--csv", "a.csv")[1])["arrivals"]
    table = pd.read_csv("a.csv")
    assert list(table) == list(rows[0])
    assert list(table)[5:] == ["file", "reason", "std_error_s", "arrival_s"]
    assert [(row["file"], row["reason"]) for row in rows[:2]] == [
        ("a.npz", ""),
        ("a.npz", "the response is all zeros"),
    ]
    assert table.arrival_s[0] == pytest.approx(DELAYS[0, 0], abs=3 * rows[0]["std_error_s"])
    assert 0 < table.std_error_s[0] < 1e-11


def test_a_calibration_file_gives_the_zero_of_time(toa):
    np.save("cable.npy", np.pad(toa_cli.Signal().waveform(), 100))  # it arrives after 500 ns
    rate = "--sample-rate-hz", 200e6
    assert toa("calibrate", "cable.npy", *rate, "--delay-s", 480e-9, "--out", "rx.json")[0] == 0
    hz = np.linspace(-50e6, 50e6, 101)
    np.savez("a.npz", response=np.exp(-2j * np.pi * hz * 70e-9), frequencies_hz=hz)
    assert [50e-9] == delays(toa, "a.npz", "--calibration", "rx.json")  # noqa: SIM300


def test_frames_with_values_of_their_own_are_snapshots(toa):
    taps = np.sinc((np.arange(120) - 1e9 * DELAYS[..., None]) / 2) + 0j
    np.savez("a.npz", cir=taps, sample_rate_hz=1e9, temperature=DELAYS)
    assert DELAYS.ravel().tolist() == delays(toa, "a.npz")


def touchstone(name, delay, encoding="utf-8"):
    lines = ["! sweep", "# GHz S DB R 50"]
    for hz, value in zip(HZ, sweeps(np.array(delay))[0], strict=True):
        lines.append(
            f"{hz / 1e9} -20 0 {20 * np.log10(abs(value))} {np.angle(value, 1)} -90 0 -20 0"
        )
    Path(name).write_text("\r\n".join(lines), encoding)


def test_touchstone_with_a_through_reference(toa):
    touchstone("link.S2P", 32e-9, "utf-8-sig")
    touchstone("through.s2p", 10e-9)
    assert [32e-9] == delays(toa, "link.S2P")  # noqa: SIM300
    assert [22e-9] == delays(toa, "link.S2P", "--reference", "through.s2p")  # noqa: SIM300
    assert "no parameter of a 2-port" in toa("first-path", "link.S2P", "--variable", "S31")[2]


@pytest.mark.parametrize(
    ("arrays", "words", "message"),
    [
        ({"h": sweeps(DELAYS)}, [], "--spacing-hz"),
        ({"h": sweeps(DELAYS), "f": HZ[1:]}, [], "No axis"),
        ({"h": sweeps(DELAYS), "f": HZ}, ["--axes", "antenna,tap"], "each axis"),
        ({"h": sweeps(DELAYS * [1, np.nan, 1]), "f": HZ}, [], "snapshot 0, 1"),
        ({"h": sweeps(DELAYS), "f": HZ}, ["--min-range-m", 9, "--max-range-m", 5], "No delay"),
    ],
)
def test_a_bad_file_is_refused(toa, arrays, words, message):
    np.savez("bad.npz", **arrays)
    code, printed, error = toa("first-path", "bad.npz", *words, "--csv", "out.csv")
    assert (code, printed, Path("out.csv").exists()) == (2, "", False)
    assert message in error


def both_sides(low, high):
    return np.r_[-high : 1 - low, low : high + 1]


def csi(tones, spacing_hz=312.5e3):
    """A direct path at 333 ns, and two echoes."""
    waves = np.exp(-2j * np.pi * spacing_hz * np.outer([333e-9, 520e-9, 700e-9], tones))
    return [1, 0.5j, -0.3] @ waves + 0.01 * noise(0, len(tones))


@pytest.mark.parametrize("order", [np.asarray, np.fft.ifftshift], ids=["rising", "DFT"])
@pytest.mark.parametrize(
    ("tones", "spacing_hz"),
    [
        (np.arange(-32, 32), 312.5e3),
        (np.arange(-28, 28), 312.5e3),
        (both_sides(1, 26), 312.5e3),
        (both_sides(1, 28), 312.5e3),
        (np.setdiff1d(both_sides(1, 28), [-21, -7, 7, 21]), 312.5e3),
        (both_sides(2, 58), 312.5e3),
        (both_sides(2, 122), 78.125e3),
        (np.r_[-28:-1:2, -1:28:2, 28] / 2, 625e3),
        (both_sides(1, 40), 240e3),
    ],
    ids=["64", "56 even", "52", "56", "52 data", "114", "242", "30 grouped", "not Wi-Fi"],
)
def test_the_layout_of_subcarriers_is_inferred(tones, spacing_hz, order):
    found = toa_cli.first_path(csi(order(tones), spacing_hz), spacing_hz=spacing_hz)
    assert (found.delay_seconds, found.status) == (pytest.approx(333e-9, abs=5e-9), "ok")


def test_frequencies_that_leave_out_the_gap_at_dc_are_corrected(notices):
    found = toa_cli.first_path(csi(both_sides(1, 28)), np.arange(56) * 312.5e3)
    assert found.delay_seconds == pytest.approx(333e-9, abs=5e-9)
    assert "56 used subcarriers of 20 MHz Wi-Fi" in notices.text


def test_a_layout_that_the_values_leave_open_is_refused_until_it_is_given(toa, monkeypatch):
    tones = both_sides(1, 28)
    np.save("a.npy", csi(tones))
    monkeypatch.setattr(subcarriers, "_MARGIN", np.inf)
    code, _, error = toa("first-path", "a.npy", "--spacing-hz", 312.5e3)
    assert (code, "--subcarriers" in error) == (2, True)
    printed = toa(
        "first-path", "a.npy", "--spacing-hz", 312.5e3, "--subcarriers=-28:-1,1:28", "--json"
    )[1]
    assert json.loads(printed)["delay_seconds"] == pytest.approx(333e-9, abs=5e-9)


@pytest.mark.parametrize(
    "stored",
    [
        np.abs,
        lambda h: abs(h) ** 2 + 0j,
        lambda h: 20 * np.log10(10 * abs(h)),
        lambda h: np.uint16(99 * abs(h)),
    ],
    ids=["magnitude", "power", "dB", "integers"],
)
def test_taps_without_their_phase_are_refused(stored):
    taps = np.sinc((np.arange(200) - 80.3) / 2) + 0.02 * noise(0, 200)
    with pytest.raises(toa_cli.InputError, match="magnitudes"):
        toa_cli.first_path(stored(taps), sample_rate_hz=1e9)
    for signed in (taps.real, np.eye(200)[80] + 0.5 * np.eye(200)[90]):
        assert toa_cli.first_path(signed, sample_rate_hz=1e9).delay == pytest.approx(80, abs=1)


def test_sound_gets_a_range_only_at_a_given_speed(toa):
    taps = np.sinc(0.8 * (np.arange(2000)[:, None] - [480, 480])) * [0.5, 0.3]
    wavfile.write("room.wav", 48_000, np.int16(2**15 * taps + 9 * noise(0, 2000, 2).real))
    found = json.loads(toa("first-path", "room.wav", "--json", "--plot", "a.png")[1])
    assert found["delay_seconds"] == pytest.approx(0.01, abs=2e-5)
    assert (found["antennas"], found["range_metres"]) == (2, None)
    assert "--speed-m-s" in toa("first-path", "room.wav")[1]
    assert "--speed-m-s" in toa("first-path", "room.wav", "--max-range-m", 5)[2]
    words = "--speed-m-s", 343, "--max-range-m", 5, "--axes", "snapshot,tap", "--json"
    rows = json.loads(toa("first-path", "room.wav", *words)[1])["arrivals"]
    assert [row["range_metres"] for row in rows] == pytest.approx([3.43, 3.43], abs=0.01)


def test_a_sweep_beyond_the_limit_is_refused_unread(toa):
    np.lib.format.open_memmap("long.npy", "w+", np.complex64, (3_000_000,))
    Path("long.s1p").write_text("1 0 0\n" * 3_000_000)
    for words in (["long.npy", "--spacing-hz", 1e3], ["long.s1p"]):
        code, _, error = toa("first-path", *words)
        assert (code, "1,048,576" in error) == (2, True)


def test_of_two_commands_with_one_csv_the_slower_is_refused(toa, monkeypatch):
    np.savez("a.npz", response=sweeps(DELAYS[0, 0]), frequencies_hz=HZ)

    def overtaken(*arguments, find_all=responses.find_all):
        Path("a.csv").write_text("the faster one's")
        return find_all(*arguments)

    monkeypatch.setattr(responses, "find_all", overtaken)
    assert toa("first-path", "a.npz", "--csv", "a.csv")[0] == 2
    assert Path("a.csv").read_text() == "the faster one's"
    assert toa("first-path", "a.npz", "--csv", "a.csv", "--overwrite")[0] == 0
