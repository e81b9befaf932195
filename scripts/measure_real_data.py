"""Run toa on other people's measurements, and write results/measured.

    python scripts/measure_real_data.py FOLDER

The data is not ours to ship. FOLDER holds the files that docs/measured-data.md lists, and
arrivals.csv with the columns file, delay_samples, sequence and carrier_offset_hz.
"""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.constants import speed_of_light

from toa_cli.report.plots.style import BLACK, BLUE, VERMILION, add_grid, new_figure, render
from toa_cli.support.tables import write_table

OUT = Path(__file__).parents[1] / "results" / "measured"
# By the start of a file's name: the options, the source, its licence, and samples to a cell.
RECORDINGS = {
    "wifi": (
        "signal=wifi-ltf --sample-type cs16 --sample-rate-hz 20e6 --carrier-search-hz 100e3",
        "J. Shi, jhshi/openofdm",
        "Apache-2.0",
        1.2,
    ),
    "array": ("signal=wifi-ltf", "Rice University, renew-wireless/RENEWLab", "RENEW", 1.2),
    "lte": (
        "signal=lte-pss --sample-type cs8 --sample-rate-hz 19.2e6 --carrier-search-hz 50e3",
        "X. Jiao, JiaoXianjun/LTE-Cell-Scanner",
        "AGPL-3.0",
        20.3,
    ),
    "nr": (
        "signal=nr-pss --sample-type cf32 --sample-rate-hz 46.08e6 --carrier-offset-hz 9.84e6 "
        "--carrier-search-hz 20e3",
        "srsran/srsRAN_4G",
        "AGPL-3.0",
        12.1,
    ),
}
UWB = ("M. Kolakowski, marckolak/uwb-cirs-2018", "CC BY 4.0")
VNA = ("University of Granada, jesus-e98/TFG_SAGE_JADE", "none stated")
CSI = ("Euchner et al., ESPARGOS, doi:10.18419/DARUS-4973", "none stated for the reduced set")
SAME_BURST = 8  # cells
Row = tuple[str, str, str, str, str, str, str]


def toa(command: str, path: Path, options: str = "") -> pd.DataFrame:
    words = [sys.executable, "-m", "toa_cli", command, str(path), *options.split(), "--json"]
    printed = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    return pd.DataFrame(json.loads(printed)["arrivals"])


def recordings(folder: Path, gaps: dict[str, np.ndarray]) -> Iterator[Row]:
    for name, listed in pd.read_csv(folder / "arrivals.csv").groupby("file", sort=False):
        options, source, licence, cell = next(
            v for k, v in RECORDINGS.items() if name.startswith(k)
        )
        found = toa("estimate", folder / name, options)
        apart = found.delay_samples.to_numpy() - listed.delay_samples.to_numpy()[:, None]
        hit = np.abs(apart).min(1) < SAME_BURST * cell
        ours, theirs = found.iloc[np.abs(apart).argmin(1)[hit]], listed[hit]
        gaps[name] = (ours.delay_samples.to_numpy() - theirs.delay_samples.to_numpy()) / cell
        head = ("recording", name, source, licence)
        counts = f"{hit.sum()} ({(ours.status == 'ok').sum()} ok), {len(found) - hit.sum()} extra"
        yield *head, "bursts found", counts, f"{len(listed)} listed"
        if theirs.sequence.notna().all():
            right = (ours.sequence.to_numpy() == theirs.sequence.to_numpy()).sum()
            yield *head, "right sequence", str(right), f"{len(listed)} listed"
        if theirs.carrier_offset_hz.notna().all() and ours.carrier_offset_hz.notna().all():
            off = np.abs(ours.carrier_offset_hz.to_numpy() - theirs.carrier_offset_hz.to_numpy())
            value = f"median {np.median(off):,.0f}, largest {off.max():,.0f}"
            yield *head, "carrier offset from the listed one, Hz", value, ""


def uwb_errors(folder: Path) -> dict[str, np.ndarray]:
    """A frame has no absolute time: its ranges count from the radio's own edge and range. Each
    method has one offset removed, its median error on the clear links.
    """
    data = np.load(folder / "uwb-flat.npz")
    edge, found = (
        data["chip_edge_taps"],
        toa("first-path", folder / "uwb-flat.npz", "--bandwidth-hz 499.2e6"),
    )
    picks = {
        "toa": found.delay_samples.to_numpy().reshape(edge.shape),
        "The radio's own edge": edge,
        "Strongest tap": np.abs(data["response"]).argmax(2),
    }
    bias, errors = (data["chip_range_m"] - data["true_range_m"])[:, None], {}
    for name, taps in picks.items():
        error = bias + (taps - edge) * speed_of_light / data["sample_rate_hz"]
        errors[name] = np.abs(error - np.median(error[data["sight"] == "clear"])).ravel()
    return errors


def responses(folder: Path, uwb: dict[str, np.ndarray]) -> Iterator[Row]:
    ours, radio, _ = uwb.values()
    for name, measure in (("mean", np.mean), ("median", np.median)):
        values = f"{measure(ours):.3f}", f"{measure(radio):.3f} from the radio itself"
        yield "response", "uwb-flat.npz", *UWB, f"{name} range error, m", *values
    for name, options in (
        ("unbounded", ""),
        ("from 3 to 10 m", "--min-range-m 3 --max-range-m 10"),
    ):
        found = toa("first-path", folder / "vna-4x4.npz", options).iloc[0]
        values = f"{found.range_metres:.3f} ({found.status})", "4.6 plus the antennas' delay"
        yield "response", "vna-4x4.npz", *VNA, f"range in m, {name}", *values
    data = np.load(folder / "wifi-csi.npz")
    error = toa("first-path", folder / "wifi-csi.npz").range_metres.to_numpy().reshape(4, 4)
    error = error - data["distance_m"]
    median = np.median(np.abs(error - error.mean(1, keepdims=True)))
    values = f"{median:.2f}", "18 to a resolution cell"
    yield "response", "wifi-csi.npz", *CSI, "median error less each transmitter's, m", *values


def draw(gaps: dict[str, np.ndarray], uwb: dict[str, np.ndarray]) -> bytes:
    figure = new_figure(10, 3.8)
    left, right = figure.subplots(1, 2)
    for row, values in enumerate(gaps.values()):
        left.plot(values, np.full(len(values), row), "|", color=BLUE, markersize=12)
    left.set_yticks(range(len(gaps)), list(gaps))
    left.invert_yaxis()
    left.set(
        title="Recordings: a mark for each burst",
        xlabel="First path less the correlation peak (resolution cells)",
    )
    styles = ((BLACK, "-"), (VERMILION, "--"), (BLUE, ":"))
    for (name, errors), (colour, dashes) in zip(uwb.items(), styles, strict=True):
        right.ecdf(
            errors, color=colour, linestyle=dashes, label=f"{name}: mean {errors.mean():.2f} m"
        )
    right.set(
        title="UWB ranging in a flat", xlabel="Error (m)", ylabel="Share of frames", xlim=(0, 2)
    )
    right.legend(loc="lower right")
    add_grid(left)
    add_grid(right)
    return render(figure, "png")


def main(folder: Path) -> None:
    gaps: dict[str, np.ndarray] = {}
    uwb = uwb_errors(folder)
    columns = ["kind", "file", "source", "licence", "measure", "value", "reference"]
    table = pd.DataFrame([*recordings(folder, gaps), *responses(folder, uwb)], columns=columns)
    OUT.mkdir(exist_ok=True)
    write_table(OUT / "measured.csv", table)
    (OUT / "measured.png").write_bytes(draw(gaps, uwb))
    print(table[["file", "measure", "value", "reference"]].to_string(index=False))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
