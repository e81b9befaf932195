"""`toa first-path`."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from toa_cli.cli.options import PICTURES, ConfigDir, Overrides, Overwrite, check_output
from toa_cli.support.errors import require


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def first_path(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="NPY, NPZ, MAT, HDF5, WAV or Touchstone.")
    ],
    overrides: Overrides = None,
    variable: Annotated[str | None, _option("NAME", "The array, or parameters: S21,S31.")] = None,
    axes: Annotated[str | None, _option("LIST", "Such as snapshot,antenna,frequency.")] = None,
    frequencies: Annotated[str | None, _option("NAME", "The array of frequencies, in Hz.")] = None,
    spacing_hz: Annotated[float | None, _option("F", "Of the frequencies, if unlisted.")] = None,
    subcarriers: Annotated[str | None, _option("LIST", "Their numbers: -28:-1,1:28.")] = None,
    sample_rate_hz: Annotated[float | None, _option("F", "Of taps, if not stated.")] = None,
    bandwidth_hz: Annotated[float | None, _option("F", "Of taps. By default measured.")] = None,
    reference: Annotated[Path | None, _option("FILE", "Gives the pulse and time zero.")] = None,
    reference_variable: Annotated[str | None, _option("NAME", "The array in that file.")] = None,
    calibration: Annotated[Path | None, _option("FILE", "The same, from toa calibrate.")] = None,
    speed_m_s: Annotated[float | None, _option("V", "Of the wave: 343 for sound.")] = None,
    min_range_m: Annotated[float | None, _option("M", "Search from this range.")] = None,
    max_range_m: Annotated[float | None, _option("M", "Search up to this range.")] = None,
    min_delay_s: Annotated[float | None, _option("T", "The same as a delay.")] = None,
    max_delay_s: Annotated[float | None, _option("T", "The same as a delay.")] = None,
    dynamic_range_db: Annotated[
        float | None, _option("DB", "How weak a first path may be. By default 25.")
    ] = None,
    method: Annotated[str | None, _option("NAME", "By default posterior.")] = None,
    csv: Annotated[Path | None, _option("FILE", "Save the first paths.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    plot: Annotated[Path | None, _option("PICTURE", "Draw a profile: PNG, PDF or SVG.")] = None,
    plot_snapshot: Annotated[int, _option("N", "The row to draw, counted from 0.")] = 0,
    overwrite: Overwrite = False,
    config_dir: ConfigDir = None,
) -> None:
    """Find the first path in measured frequency or impulse responses.

    Overrides may set array, and the method's own keys, such as methods.posterior.model.

    \b
    Examples:
      toa first-path sweep.s2p --reference through.s2p --plot profile.png
      toa first-path csi.mat --axes snapshot,antenna,frequency --spacing-hz 312.5e3
      toa first-path taps.npy --sample-rate-hz 998.4e6 --bandwidth-hz 499.2e6 --csv ranges.csv
      toa first-path room.wav --speed-m-s 343
    """
    for path, suffixes in ((plot, PICTURES), (csv, (".csv",))):
        if path is not None:
            check_output(path, suffixes, overwrite, file if file.exists() else None)
    require(
        spacing_hz or not subcarriers, "--subcarriers counts in steps of --spacing-hz: give it."
    )

    import numpy as np
    from tqdm import tqdm

    from toa_cli.api.responses import DEFAULT_METHOD, Ranging, find_all
    from toa_cli.cli.method_settings import compose_method_settings
    from toa_cli.receiver.responses.finder import DYNAMIC_RANGE_DB
    from toa_cli.recordings.responses import open_responses, read_reference, subcarrier_numbers
    from toa_cli.report.text.first_paths import FirstPathReport

    entry = array = None
    if method or overrides:
        settings = compose_method_settings(
            method or DEFAULT_METHOD, overrides or [], config_dir, ("array",)
        )
        entry, array = next(iter(settings.methods.items())), settings.scenario().array
    with open_responses(file, variable, frequencies, axes) as responses:
        count = math.prod(responses.snapshots)
        require(0 <= plot_snapshot < count, f"--plot-snapshot must be from 0 to {count - 1}.")
        hz, rate_hz = responses.axis(spacing_hz, sample_rate_hz)
        ranging = Ranging(
            hz,
            rate_hz,
            responses.bandwidth_hz if bandwidth_hz is None else bandwidth_hz,
            read_reference(reference, reference_variable, variable, responses)
            if reference
            else None,
            (min_delay_s, max_delay_s),
            DYNAMIC_RANGE_DB if dynamic_range_db is None else dynamic_range_db,
            entry,
            array,
            calibration,
            spacing_hz,
            subcarrier_numbers(subcarriers) if subcarriers else None,
            speed_m_s,
            (min_range_m, max_range_m),
        )
        indices = list(np.ndindex(responses.snapshots))
        progress = tqdm(indices, delay=1, leave=False, disable=None)
        found = find_all(ranging, ((i, responses.read(i)) for i in progress), plot_snapshot)
    report = FirstPathReport(
        file, indices, found.arrivals, found.grid, found.antennas, found.rotated
    )
    if csv:
        report.write_csv(csv, overwrite)
    print(report.as_json() if as_json else report.as_text())
    if plot:
        from toa_cli.report.plots.profile import write_profile

        write_profile(plot, report.title(plot_snapshot), found.kept, found.grid, overwrite)
