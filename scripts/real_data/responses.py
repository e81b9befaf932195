"""First paths in responses, against surveyed ranges."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.constants import speed_of_light

import toa_cli
from real_data.common import Results, toa

KIND = "response"
EDGE_DB = -7  # of the strongest peak, at which the plain leading edge is read
SET_ASIDE = slice(1, None, 2)  # the links, cases and microphones that had no part in the design
BANDS_HZ = ((1e3, 5e3), (500, 16e3))
PER_CELL = 64  # points of a plain delay profile


def _first_paths(path: Path, *words: object, options: str = "") -> pd.DataFrame:
    return pd.DataFrame(toa("first-path", path, *words, options=options)["arrivals"])


def uwb(folder: Path, results: Results) -> None:
    """A frame has no absolute time: its ranges count from the radio's own edge and range. Each
    method has one offset removed, its median error on the clear links.
    """
    name = "uwb-flat.npz"
    data, found = np.load(folder / name), _first_paths(folder / name, "--bandwidth-hz", 499.2e6)
    edge, clear = data["chip_edge_taps"], data["sight"] == "clear"
    picks = {
        "toa": found.delay_samples.to_numpy().reshape(edge.shape),
        "The radio's own edge": edge,
        "Strongest tap": np.abs(data["response"]).argmax(2),
    }
    bias, errors = (data["chip_range_m"] - data["true_range_m"])[:, None], {}
    for method, taps in picks.items():
        error = bias + (taps - edge) * speed_of_light / data["sample_rate_hz"]
        errors[method] = np.abs(error - np.median(error[clear]))
    results.panels["uwb"] = errors
    ours, radio, _ = errors.values()
    for label, measure in (("mean", np.mean), ("median", np.median)):
        values = f"{measure(ours):.3f}", f"{measure(radio):.3f} from the radio itself"
        results.add(KIND, name, f"{label} range error, m", *values)
    values = f"{ours[SET_ASIDE].mean():.3f}", f"{radio[SET_ASIDE].mean():.3f} from the radio itself"
    results.add(KIND, name, "mean range error of the links set aside, m", *values)
    covered = ours < 2 * speed_of_light * found.std_error_s.to_numpy().reshape(edge.shape)
    blocked = data["sight"] == "none"
    value = (
        f"{covered[~blocked].mean():.0%} with a direct path, {covered[blocked].mean():.0%} without"
    )
    results.add(KIND, name, "within two standard errors", value)


def vna(folder: Path, results: Results) -> None:
    searches = {"unbounded": "", "from 3 to 10 m": "--min-range-m 3 --max-range-m 10"}
    for label, options in searches.items():
        found = _first_paths(folder / "vna-4x4.npz", options=options).iloc[0]
        values = f"{found.range_metres:.3f} ({found.status})", "4.6 plus the antennas' delay"
        results.add(KIND, "vna-4x4.npz", f"range in m, {label}", *values)


def wifi(folder: Path, results: Results) -> None:
    name = "wifi-csi.npz"
    distances = np.load(folder / name)["distance_m"]
    error = _first_paths(folder / name).range_metres.to_numpy().reshape(distances.shape) - distances
    median = np.median(np.abs(error - error.mean(1, keepdims=True)))
    values = f"{median:.2f}", "18 to a resolution cell"
    results.add(KIND, name, "median error less each transmitter's, m", *values)


def lines(folder: Path, results: Results) -> None:
    found = _first_paths(folder / "line-200mm.s2p", "--reference", folder / "line-100mm.s2p").iloc[
        0
    ]
    value = f"{1e9 * found.delay_seconds:.3f} +/- {1e9 * found.std_error_s:.3f} ({found.status})"
    results.add(KIND, "line-200mm.s2p", "delay behind 100 mm, ns", value, "0.625 to within 0.03")


def rooms(folder: Path, results: Results) -> None:
    """Errors are in resolution cells, and each method has its median error removed."""
    name = "rooms-acoustic.npz"
    data = dict(np.load(folder / name))
    hz, truth = data["frequencies_hz"], data["true_delay_s"]
    width_hz = len(hz) * (hz[1] - hz[0])
    found = {method: _time_rooms(data, method) for method in ("posterior", "joint")}
    profiles = (np.abs(np.fft.ifft(data["response"], PER_CELL * len(hz))) ** 2).sum(1)

    def error(cells: np.ndarray) -> np.ndarray:
        return np.abs(cells - truth * width_hz - np.median(cells - truth * width_hz))

    errors = {method: error(t.delay_seconds.to_numpy() * width_hz) for method, t in found.items()}
    edges = {db: error(_leading_edge(profiles, db)) for db in range(-3, -16, -1)}
    best_db = min(edges, key=lambda db: edges[db].mean())  # an oracle: it is chosen by the truth
    plain, best = f"leading edge at {EDGE_DB} dB", f"best leading edge ({best_db} dB)"
    errors |= {plain: edges[EDGE_DB], best: edges[best_db]}
    errors["strongest peak"] = error(profiles.argmax(1) / PER_CELL)
    results.panels["rooms"] = errors
    for method, cells in errors.items():
        value = f"mean {cells.mean():.3f}, median {np.median(cells):.3f}"
        value += f"; mean {cells[SET_ASIDE].mean():.3f} in the cases set aside"
        results.add(KIND, name, f"error in cells: {method}", value)
    for method, table in found.items():
        covered = errors[method] < 2 * table.std_error_s * width_hz
        value = f"{covered.mean():.0%}; {(table.status == 'ok').sum()} of {len(table)} ok"
        results.add(KIND, name, f"within two standard errors: {method}", value)


def _time_rooms(data: dict[str, np.ndarray], method: str) -> pd.DataFrame:
    """The microphones' spacing in wavelengths differs from band to band."""
    found = []
    for response, spacing in zip(data["response"], data["spacing_wavelengths"], strict=True):
        line = toa_cli.AntennaArray(len(response), 1, float(spacing))
        array = line if method == "joint" else None
        found.append(
            toa_cli.first_path(response, data["frequencies_hz"], method=method, array=array)
        )
    return pd.DataFrame(found)


def _leading_edge(profiles: np.ndarray, height_db: float) -> np.ndarray:
    """Where each delay profile first passes that height below its peak, in cells."""
    risen = profiles > 10 ** (height_db / 10) * profiles.max(1, keepdims=True)
    return risen.argmax(1) / PER_CELL


def loudspeakers(folder: Path, results: Results) -> None:
    """At the microphones that were set aside. Each loudspeaker's median error is removed."""
    data = np.load(folder / "loudspeakers.npz")
    for room, (low, high) in product(("lab", "office"), BANDS_HZ):
        taps, ranges = (data[f"{room}_{name}"][:, SET_ASIDE] for name in ("taps", "range_m"))
        hz = np.fft.rfftfreq(taps.shape[2], 1 / 48e3)
        band = np.flatnonzero((low <= hz) & (hz <= high))
        spectra = np.fft.rfft(taps)[..., band].reshape(ranges.size, -1)
        found = toa_cli.first_path(spectra[:, None], hz[band], min_delay_s=0)
        profiles = np.abs(np.fft.ifft(spectra * np.hanning(len(band)), PER_CELL * len(band))) ** 2
        edges_s = _leading_edge(profiles, -10) / (len(band) * hz[1])
        errors = 343 * np.reshape(
            [[one.delay_seconds for one in found], edges_s], (2, *ranges.shape)
        )
        errors -= ranges
        ours, edge = 1e3 * np.abs(errors - np.median(errors, 2, keepdims=True)).mean((1, 2))
        measure = f"mean range error from {low / 1e3:g} to {high / 1e3:g} kHz, mm"
        values = f"{ours:.1f}", f"{edge:.1f} from a leading edge"
        results.add(KIND, f"loudspeakers {room}", measure, *values)
