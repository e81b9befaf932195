"""Fixes from `toa locate`, against surveyed positions."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from real_data.common import Results, toa

KIND = "position set"
HALL, ARENA = "--bounds-m=-16,-10,0,8,40,5", "--bounds-m=-5,-5,0,5,5,3.5"
DCF77_DEG = (50.0152, 9.0112)  # the transmitter's latitude and longitude
KM_A_DEGREE = 111.2


def uwb_ranges(folder: Path, results: Results) -> None:
    _surveyed(folder / "uwb-ranges", results, HALL, "horizontal")


def wifi_ranges(folder: Path, results: Results) -> None:
    _surveyed(folder / "wifi-ranges", results, HALL, "horizontal")


def uwb_differences(folder: Path, results: Results) -> None:
    _surveyed(folder / "uwb-differences", results, ARENA, "3-D")
    _surveyed(folder / "uwb-differences", results, f"{ARENA} --track", "tracked 3-D")


def walks(folder: Path, results: Results) -> None:
    for kind, height_m in (("wifi-walks", 1.4), ("uwb-walks", 1)):
        for walk in sorted((folder / kind).iterdir()):
            _surveyed(walk, results, f"--height-m={height_m} --track", "tracked")


def _surveyed(folder: Path, results: Results, options: str, label: str) -> None:
    """An epoch without a fix counts as infinitely wrong."""
    words = "locate", folder / "measurements.csv", "--anchors", folder / "anchors.csv"
    truth = pd.read_csv(folder / "truth.csv")
    fixes = pd.DataFrame(toa(*words, options=options)["fixes"])
    if "epoch" in truth:
        fixes = fixes.astype({"epoch": int}).set_index("epoch").reindex(truth.epoch)
        truth = truth.set_index("epoch")
    else:  # a track in time
        truth = truth.apply(lambda along: np.interp(fixes.time_s, truth.time_s, along))
    axes = ["x_m", "y_m", "z_m"][: 3 if "3-D" in label else 2]
    offsets = (fixes[axes].astype(float) - truth[axes]).fillna(np.inf).to_numpy()
    horizontal, errors = np.linalg.norm(offsets[:, :2], axis=1), np.linalg.norm(offsets, axis=1)
    name = f"{folder.parent.name}/{folder.name}" if "time_s" in truth else folder.name
    if name == folder.name:
        results.panels.setdefault("positions", {})[f"{name}, {label}"] = errors
    median, tail = np.quantile(errors, [0.5, 0.9], method="inverted_cdf")
    value = f"median {median:.2f}, 90th percentile {tail:.2f}"
    results.add(KIND, name, f"{label} error, m", value, f"{len(truth):,} epochs")
    inside, trusted = horizontal <= fixes.radius_m.astype(float), fixes.status == "ok"
    value = f"{inside[trusted].mean():.0%} of the {trusted.mean():.0%} that are ok"
    results.add(KIND, name, f"{label} fixes within their radius", value, "95%")


def dcf77(folder: Path, results: Results) -> None:
    """From three receivers' recordings of the time signal to its transmitter."""
    folder = folder / "dcf77"
    anchors = folder / "anchors.csv"
    recordings = [folder / name for name in pd.read_csv(anchors).file]
    with TemporaryDirectory() as scratch:
        table = Path(scratch) / "arrivals.csv"
        toa("estimate", *recordings, "--template", folder / "template.npy", "--csv", table)
        found = pd.read_csv(table)
        fixes = pd.DataFrame(toa("locate", table, "--anchors", anchors)["fixes"])
    value = f"{len(found)} ({(found.status == 'ok').sum()} ok)"
    results.add(KIND, "dcf77", "bursts found", value, "one a second, for 30 s at 3 receivers")
    fixes = fixes.dropna(subset="latitude_deg")
    north, east = (fixes[["latitude_deg", "longitude_deg"]] - DCF77_DEG).to_numpy().T
    km = KM_A_DEGREE * np.hypot(north, east * np.cos(np.radians(DCF77_DEG[0])))
    value = f"median {np.median(km):.1f}, 90th percentile {np.quantile(km, 0.9):.1f}"
    results.add(KIND, "dcf77", "horizontal error, km", value, f"{len(km)} fixes")
