"""Run toa on other people's measurements, and write results/measured.

    python scripts/measure_real_data.py FOLDER [--only SET ...] [--out FOLDER]

The data is not ours to ship. FOLDER holds the files that docs/measured-data.md lists, and
arrivals.csv with the columns file, delay_samples, sequence and carrier_offset_hz. Each set of
positions is a folder with measurements.csv, anchors.csv and truth.csv. With --only, nothing is
written unless --out is given.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from real_data import positions, recordings, responses
from real_data.common import COLUMNS, Results

from toa_cli.report.plots.style import BLACK, BLUE, GREEN, VERMILION, add_grid, new_figure, render
from toa_cli.support.tables import write_table

OUT = Path(__file__).parents[1] / "results" / "measured"
# Each set's measurement, and a file or folder that it needs.
SETS = {
    "standard-signals": (recordings.standard_signals, "arrivals.csv"),
    "adsb": (recordings.adsb, "adsb.cu8"),
    "phone": (recordings.phone, "phone-chirps.wav"),
    "dcf77-scatter": (recordings.dcf77_scatter, "dcf77"),
    "uwb-flat": (responses.uwb, "uwb-flat.npz"),
    "vna": (responses.vna, "vna-4x4.npz"),
    "wifi-csi": (responses.wifi, "wifi-csi.npz"),
    "lines": (responses.lines, "line-200mm.s2p"),
    "rooms": (responses.rooms, "rooms-acoustic.npz"),
    "loudspeakers": (responses.loudspeakers, "loudspeakers.npz"),
    "uwb-ranges": (positions.uwb_ranges, "uwb-ranges"),
    "wifi-ranges": (positions.wifi_ranges, "wifi-ranges"),
    "uwb-differences": (positions.uwb_differences, "uwb-differences"),
    "walks": (positions.walks, "wifi-walks"),
    "dcf77": (positions.dcf77, "dcf77"),
}
# The title, the errors' unit and their range in each panel of distributions.
DISTRIBUTIONS = {
    "uwb": ("UWB ranging in a flat", "m", (0.01, 10)),
    "rooms": ("Sound in two rooms, at 8 microphones", "resolution cells", (0.005, 10)),
    "positions": ("Surveyed positions", "m", (0.02, 30)),
}
STYLES = ((BLACK, "-"), (VERMILION, "--"), (BLUE, ":"), (GREEN, "-."))


def draw(panels: dict[str, dict[str, np.ndarray]]) -> bytes:
    figure = new_figure(11, 7.5)
    for index, (panel, series) in enumerate(panels.items()):
        axes = figure.add_subplot(2, 2, index + 1)
        if panel == "recordings":
            draw_offsets(axes, series)
        else:
            draw_distributions(axes, series, *DISTRIBUTIONS[panel])
        add_grid(axes)
    return render(figure, "png")


def draw_offsets(axes: Axes, offsets: dict[str, np.ndarray]) -> None:
    for row, values in enumerate(offsets.values()):
        axes.plot(values, np.full(len(values), row), "|", color=BLUE, markersize=12)
    axes.set_yticks(range(len(offsets)), list(offsets))
    axes.invert_yaxis()
    axes.set(
        title="Recordings: a mark for each burst",
        xlabel="First path less the correlation peak (resolution cells)",
    )


def draw_distributions(
    axes: Axes, errors: dict[str, np.ndarray], title: str, unit: str, limits: tuple[float, float]
) -> None:
    for (name, values), (colour, dashes) in zip(errors.items(), STYLES, strict=False):
        shown = np.clip(values.ravel(), limits[0] / 2, 2 * limits[1])
        axes.ecdf(shown, color=colour, linestyle=dashes, label=name)
    axes.set(title=title, xlabel=f"Error ({unit})", ylabel="Share of cases")
    axes.set(xscale="log", xlim=limits)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2, frameon=False)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=SETS, metavar="SET", help=", ".join(SETS))
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    chosen = [SETS[name] for name in arguments.only or SETS]
    if missing := [name for _, name in chosen if not (arguments.folder / name).exists()]:
        parser.error(f"{arguments.folder} lacks {', '.join(missing)}. Choose sets with --only.")
    results = Results()
    for measure, _ in chosen:
        measure(arguments.folder, results)
    if out := arguments.out or (None if arguments.only else OUT):
        out.mkdir(parents=True, exist_ok=True)
        write_table(
            out / "measured.csv", pd.DataFrame(results.rows, columns=COLUMNS), overwrite=True
        )
        (out / "measured.png").write_bytes(draw(results.panels))


if __name__ == "__main__":
    main()
