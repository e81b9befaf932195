"""`toa estimate` on several files, with time stamps, and with outputs that go wrong."""

import csv
import json
import logging
import struct
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from launching import launch, wait_until
from radio import arriving, band_limited, record
from scenes import noise

import toa_cli
from toa_cli.report.text import progress

TEMPLATE = band_limited(3, 64, 2)
WITH_TEMPLATE = ("--template", "t.npy", "--false-alarm-rate", 1e-9)
RELEASED = "delay_samples,delay_seconds,score,status,std_error_samples,azimuth_deg,elevation_deg"


@pytest.fixture(autouse=True)
def template_file(tmp_path):
    np.save(tmp_path / "t.npy", TEMPLATE)


def table(path="x.csv"):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def save_sigmf(name, samples, *captures):
    samples.astype("<c8").tofile(f"{name}.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:sample_rate": 1e6}
    Path(f"{name}.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))


def test_a_bad_file_is_named_and_the_others_rows_are_kept(toa):
    np.save("a.npy", record(TEMPLATE, [300.25, 900.5], 2000))
    np.save("=f=1.npy", record(TEMPLATE, [500.75], 2000, antennas=2))
    Path("bad.npy").write_bytes(b"")
    files = "a.npy", "bad.npy", "gone.npy", "=f=1.npy"
    code, printed, error = toa("estimate", "rank=1", *files, *WITH_TEMPLATE, "--csv", "x.csv")
    assert code == 2
    assert all(part in error for part in ("Skipped bad.npy", "Skipped gone.npy", "2 of the 4"))
    assert [row["file"] for row in table()] == ["a.npy", "a.npy", "'=f=1.npy"]
    delays = [float(row["delay_samples"]) for row in table()]
    assert delays == pytest.approx([300.25, 900.5, 500.75], abs=0.1)
    assert printed.startswith("a.npy: 1 antenna(s) by 2,000 samples: 2 burst(s)")
    assert Path("x.csv").read_text().startswith(f"{RELEASED},sequence,carrier_offset_hz,file,")

    found = json.loads(toa("estimate", *files, *WITH_TEMPLATE, "--json")[1])
    assert [entry.get("bursts") for entry in found["files"]] == [2, None, None, 1]
    assert (len(found["arrivals"]), found["antennas"], found["samples"]) == (3, None, 4000)


def test_a_failure_leaves_an_earlier_table_alone(toa):
    Path("x.csv").write_text("earlier")
    assert toa("estimate", "gone.npy", "lost.npy", "--csv", "x.csv", "--overwrite")[0] == 2
    assert Path("x.csv").read_text() == "earlier"


def test_arrival_s_is_exact_in_the_csv_the_json_and_python(toa):
    start = {"core:sample_start": 0, "core:datetime": "2024-03-01T00:00:00.123456789012Z"}
    save_sigmf("a", record(TEMPLATE, [700.3], 2000), start)
    files = "a.sigmf-data", "a.sigmf-meta"  # as a glob lists them
    code, printed, _ = toa("estimate", *files, *WITH_TEMPLATE, "--json", "--csv", "x.csv")
    (row,), (entry,) = table(), json.loads(printed)["arrivals"]
    expected = Decimal("1709251200.123456789012") + Decimal(row["delay_samples"]) / 10**6
    assert abs(Decimal(row["arrival_s"]) - expected) <= Decimal("0.5e-12")
    assert (code, entry["arrival_s"], row["time_scale"]) == (0, row["arrival_s"], "utc")
    assert float(row["std_error_s"]) * 1e6 == pytest.approx(float(row["std_error_samples"]))
    recording = toa_cli.read_recording("a.sigmf-meta")
    (found,) = toa_cli.estimate(recording, TEMPLATE, false_alarm_rate=1e-9).arrivals
    assert isinstance(found.arrival_s, Decimal) and abs(found.arrival_s - expected) < 1e-10
    assert "UTC" in toa("estimate", "a.sigmf-meta", *WITH_TEMPLATE)[1]


def test_a_burst_after_a_retune_is_found(toa):
    samples = record(TEMPLATE, [300.2, 1400.6], 2000)
    samples[:, 1000:] *= np.exp(-2j * np.pi * 0.1 * np.arange(1000))
    tunings = ({"core:sample_start": 1000 * n, "core:frequency": 8e8 + 1e5 * n} for n in (0, 1))
    save_sigmf("a", samples, *tunings)
    toa("estimate", "a.sigmf-meta", *WITH_TEMPLATE, "--csv", "x.csv")
    assert [float(r["delay_samples"]) for r in table()] == pytest.approx([300.2, 1400.6], abs=0.1)
    assert [r["time_scale"] for r in table()] == ["recording"] * 2


def test_two_kiwisdrs_with_different_rates_agree_on_a_time(toa):
    """The template has the header's rate, and each radio stretches it by its own error."""

    def sent(times):
        tones = np.exp(2j * np.pi * np.outer(times, np.arange(-200, 201)) / 1000)
        return np.clip(np.minimum(times, 1000 - times) / 20, 0, 1) * (tones @ noise(5, 401)) / 200

    np.save("t.npy", sent(np.arange(1000.0)))
    for name, rate_hz, start_s in (("a", 11_997, Fraction("500.01")), ("b", 12_005, 500)):
        times_s = float(start_s - Fraction("500.1")) + np.arange(3072) / rate_hz
        samples = sent(12_001 * times_s) + 1e-3 * noise(1, 3072)
        chunks = [struct.pack("<4sIHHIIHH", b"fmt ", 16, 3, 2, 12_001, 96_008, 8, 32)]
        for n, part in enumerate(samples.astype("<c8").reshape(-1, 512)):
            stamp = divmod(round((start_s + Fraction(512 * n, rate_hz)) * 10**9), 10**9)
            chunks.append(struct.pack("<4sIHII4sI", b"kiwi", 10, 0, *stamp, b"data", 4096))
            chunks.append(part.tobytes())
        Path(f"{name}.wav").write_bytes(b"RIFF\0\0\0\0WAVE" + b"".join(chunks))
    assert toa("estimate", "a.wav", "b.wav", *WITH_TEMPLATE, "--csv", "x.csv")[0] == 0
    assert [r["time_scale"] for r in table()] == ["gps_week"] * 2
    assert [float(r["arrival_s"]) for r in table()] == pytest.approx([500.1] * 2, abs=1e-6, rel=0)


def test_a_raw_template_of_a_stated_type(toa):
    np.rint(3e3 * TEMPLATE.view(float)).astype("<i2").tofile("t.bin")
    np.save("a.npy", record(TEMPLATE, [300.25], 1000))
    assert "--template-sample-type cs16" in toa("estimate", "a.npy", "--template", "t.bin")[2]
    words = "--template", "t.bin", "--template-sample-type", "cs16", "--json"
    found = json.loads(toa("estimate", "a.npy", *words)[1])
    assert found["delay_samples"] == pytest.approx(300.25, abs=0.1)


def test_a_calibration_takes_out_the_receivers_delay(toa):
    def heard(delay, seed):
        paths = [arriving(TEMPLATE, delay + lag, 1500) for lag in (7.3, 7.9)]
        return np.stack([paths[0], 0.5j * paths[1]]) + 0.01 * noise(seed, 2, 1500)

    np.savez("cable.npz", iq=heard(400, 0), fs=1e6)
    np.savez("air.npz", iq=heard(650.4, 1), fs=1e6)
    np.save("one.npy", heard(650.4, 1)[0])
    words = "--template", "t.npy", "--delay-s", 400e-6, "--out", "c.json"
    assert toa("calibrate", "cable.npz", *words)[0] == 0
    toa("estimate", "air.npz", *WITH_TEMPLATE, "--calibration", "c.json", "--csv", "x.csv")
    assert float(table()[0]["arrival_s"]) == pytest.approx(650.4e-6, abs=2e-8)
    found = toa_cli.estimate(heard(650.4, 1), TEMPLATE, calibration="c.json")
    assert found.delay == pytest.approx(650.4, abs=0.02)
    assert (
        "2 antenna(s)" in toa("estimate", "one.npy", *WITH_TEMPLATE, "--calibration", "c.json")[2]
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--sample-rate-hz", 1, "--template-rate-hz", 1e12], "Check both rates"),
        (["--sample-rate-hz", 1e12, "--template-rate-hz", 1], "Check both rates"),
        (["t.npy", "--false-alarm-rate", 2], "Error: The false-alarm rate"),
        (["t.npy", "--plot", "a.png"], "--plot takes one recording"),
    ],
)
def test_options_that_do_not_fit(toa, words, message):
    np.save("a.npy", noise(0, 1000))
    code, printed, error = toa("estimate", "a.npy", *WITH_TEMPLATE, *words)
    assert (code, printed, message in error) == (2, "", True)


def test_an_output_that_cannot_be_written_is_refused_before_anything_is_read(toa, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "touch", refuse)
    assert "x.csv cannot be written" in toa("estimate", "gone.npy", "--csv", "x.csv")[2]


def test_the_table_is_saved_when_nobody_reads_the_output(tmp_path):
    np.save(tmp_path / "a.npy", record(TEMPLATE, [300.25], 1000))
    with launch(tmp_path, "estimate", "a.npy", "--template", "t.npy", "--csv", "x.csv") as child:
        child.stdout.close()
        error = child.stderr.read()
    assert (child.returncode, len(table(tmp_path / "x.csv"))) == (0, 1), error


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_while_one_block_takes_long(monkeypatch, terminal):
    class Screen(list):
        write, flush = list.append, list.copy

        def isatty(self):
            return terminal

    monkeypatch.setattr(progress, "_FIRST_UPDATE_S", 0)
    monkeypatch.setattr("sys.stderr", screen := Screen())
    monkeypatch.setattr(logging.getLogger("toa_cli"), "handlers", [])
    shown = progress.Progress()
    shown.start("File 1 of 2", 1000)
    shown.done = 250
    with shown:
        wait_until(lambda: screen)
    assert "File 1 of 2:  25%" in screen[0]
    assert "".join(screen).endswith("\r" if terminal else "\n")
