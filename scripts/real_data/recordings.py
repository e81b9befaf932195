"""Bursts in recordings, against the listed peaks of a matched filter."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy import signal

import toa_cli
from real_data.common import Results, by_name, toa

KIND = "recording"
# By the start of a file's name: the options, and the samples to a resolution cell.
OPTIONS = {
    "wifi": (
        "signal=wifi-ltf --sample-type cs16 --sample-rate-hz 20e6 --carrier-search-hz 100e3",
        1.2,
    ),
    "array": ("signal=wifi-ltf", 1.2),
    "lte": (
        "signal=lte-pss --sample-type cs8 --sample-rate-hz 19.2e6 --carrier-search-hz 50e3",
        20.3,
    ),
    "nr": (
        "signal=nr-pss --sample-type cf32 --sample-rate-hz 46.08e6 --carrier-offset-hz 9.84e6 "
        "--carrier-search-hz 20e3",
        12.1,
    ),
}
SAME_BURST_CELLS = 8
SAME_MESSAGE_SAMPLES = 2  # ADS-B's preamble resembles itself a few samples later


def standard_signals(folder: Path, results: Results) -> None:
    for name, listed in pd.read_csv(folder / "arrivals.csv").groupby("file", sort=False):
        options, cell = by_name(OPTIONS, name)
        found = pd.DataFrame(toa("estimate", folder / name, options=options)["arrivals"])
        ours, theirs = _matched(results, name, found, listed, SAME_BURST_CELLS * cell, cell)
        if theirs.sequence.notna().all():
            right = (ours.sequence == theirs.sequence).sum()
            results.add(KIND, name, "right sequence", str(right), f"{len(listed)} listed")
        off = (ours.carrier_offset_hz.astype(float) - theirs.carrier_offset_hz).abs()
        if off.notna().all():
            value = f"median {off.median():,.0f}, largest {off.max():,.0f}"
            results.add(KIND, name, "carrier offset from the listed one, Hz", value)
        if name.startswith("lte"):
            _drift(results, name, found, listed)


def adsb(folder: Path, results: Results) -> None:
    words = "estimate", folder / "adsb.cu8", "--template", folder / "adsb-template.npy"
    found = toa(*words, options="--sample-rate-hz 2e6 --carrier-search-hz 100e3")["arrivals"]
    listed = pd.read_csv(folder / "adsb-arrivals.csv")
    _matched(results, "adsb.cu8", pd.DataFrame(found), listed, SAME_MESSAGE_SAMPLES, 1)


def phone(folder: Path, results: Results) -> None:
    """The phone sent its chirp every 8,820 samples, and a cell is 4.7."""
    name, template = "phone-chirps.wav", folder / "phone-chirp-template.wav"
    found = pd.DataFrame(toa("estimate", folder / name, "--template", template)["arrivals"])
    phases = found.delay_samples[found.status == "ok"] % 8820
    steady = ((phases - phases.median()).abs() < 4.7 / 2).sum()
    value = f"{len(found)} ({len(phases)} ok, {steady} of them within half a cell of the period)"
    results.add(KIND, name, "bursts found", value, "30 sent")


def dcf77_scatter(folder: Path, results: Results) -> None:
    """About a straight line, against a plain correlation's interpolated peak near each arrival."""
    template = np.load(folder / "dcf77" / "template.npy")
    for path in sorted((folder / "dcf77").glob("*.wav")):
        recording = toa_cli.read_recording(path)
        found = toa_cli.estimate(recording, template).arrivals
        ours = np.array([one.delay for one in found if one.status == "ok"])
        correlation = np.abs(signal.correlate(recording.samples[0], template, "valid"))
        near = np.rint(ours).astype(int)[:, None] + np.arange(-5, 6)
        peaks = near[:, 0] + correlation[near].argmax(1)
        before, top, after = correlation[peaks + np.c_[-1:2]]
        plain = peaks + (before - after) / (before - 2 * top + after) / 2
        seconds = np.rint((ours - ours[0]) / np.median(np.diff(ours)))
        scatter = [
            np.std(t - np.polyval(np.polyfit(seconds, t, 1), seconds)) for t in (ours, plain)
        ]
        values = f"{scatter[0]:.3f}", f"{scatter[1]:.3f} from plain correlation"
        results.add(KIND, "dcf77", f"scatter of {path.name}, samples", *values)


def _matched(
    results: Results,
    name: str,
    found: pd.DataFrame,
    listed: pd.DataFrame,
    within: float,
    cell: float,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Our rows and the listed ones, for the bursts that were found `within` so many samples."""
    apart = np.abs(found.delay_samples.to_numpy() - listed.delay_samples.to_numpy()[:, None])
    hit = apart.min(1) < within
    ours = found.iloc[apart.argmin(1)[hit]].reset_index(drop=True)
    theirs = listed[hit].reset_index(drop=True)
    offsets = (ours.delay_samples - theirs.delay_samples).to_numpy() / cell
    results.panels.setdefault("recordings", {})[name] = offsets
    counts = f"{hit.sum()} ({(ours.status == 'ok').sum()} ok), {len(found) - hit.sum()} extra"
    results.add(KIND, name, "bursts found", counts, f"{len(listed)} listed")
    return ours, theirs


def _drift(results: Results, name: str, found: pd.DataFrame, listed: pd.DataFrame) -> None:
    """LTE sends its PSS every 5 ms, which is 96,000 samples."""
    with TemporaryDirectory() as scratch:
        found.to_csv(table := Path(scratch) / "arrivals.csv", index=False)
        clock = toa("clock", table, "--period-s", 0.005)
    beats = np.rint((listed.delay_samples - listed.delay_samples.min()) / 96_000)
    expected = 1e6 * (np.polyfit(beats, listed.delay_samples, 1)[0] / 96_000 - 1)
    value = f"{clock['drift_ppm']:.2f} +/- {clock['drift_std_error_ppm']:.2f}"
    results.add(KIND, name, "clock drift, ppm", value, f"{expected:.2f} from the listed times")
