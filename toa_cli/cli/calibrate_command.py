"""`toa calibrate`."""

import logging
import math
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from toa_cli.cli import recording_options as options
from toa_cli.cli.options import PICTURES, ConfigDir, Overwrite, check_output
from toa_cli.support.errors import InputError, require

log = logging.getLogger(__name__)
_KEYS = ("signal", "array", "false_alarm_rate")


def calibrate(
    arguments: Annotated[
        list[str],
        typer.Argument(
            metavar="RECORDING... [KEY=VALUE]...",
            help="The reference, in any format of `toa estimate`; then config overrides.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The calibration to write, as JSON.")],
    delay_s: Annotated[
        list[float] | None,
        typer.Option(metavar="T", help="The first burst's true arrival, from the first sample."),
    ] = None,
    range_m: Annotated[
        list[float] | None,
        typer.Option(metavar="R", help="The same as a distance, if it was sent at that sample."),
    ] = None,
    speed_m_s: Annotated[
        float | None,
        typer.Option(metavar="V", help="Over that range: 343 for sound. By default light's."),
    ] = None,
    direction_deg: Annotated[
        list[str] | None,
        typer.Option(metavar="AZ,EL", help="Over the air: the direction, once for each recording."),
    ] = None,
    template: options.Template = None,
    channels: options.Channels = None,
    sample_type: options.SampleType = None,
    template_sample_type: options.TemplateSampleType = None,
    variable: options.Variable = None,
    template_variable: options.TemplateVariable = None,
    sample_rate_hz: options.SampleRate = None,
    template_rate_hz: options.TemplateRate = None,
    carrier_offset_hz: options.CarrierOffset = 0.0,
    carrier_search_hz: options.CarrierSearch = 0.0,
    plot: Annotated[
        Path | None, typer.Option(metavar="PICTURE", help="Draw the response to a PNG, PDF or SVG.")
    ] = None,
    overwrite: Overwrite = False,
    config_dir: ConfigDir = None,
) -> None:
    """Measure a receiver's delay, filter, gains and phases from a recording over one path.

    Use the result with `toa estimate --calibration FILE`. Without --delay-s or --range-m, the
    delay that all antennas share stays in the arrivals. Recordings from several directions also
    give the coupling. Overrides may set signal and array.

    \b
    Examples:
      toa calibrate cable.sigmf-meta --delay-s 25e-9 --out radio.json --plot radio.png
      toa calibrate a.h5 b.h5 array=ula8 --direction-deg=0,0 --direction-deg=-40,0 --out array.json
    """
    paths, overrides = options.paths_and_overrides(arguments)
    for source in [*paths, *filter(None, [template])]:
        known = source if source.exists() else None
        check_output(out, (out.suffix.lower(),), overwrite, known)
        if plot:
            check_output(plot, PICTURES, overwrite, known)
    require(out.suffix.lower() not in (".sigmf-meta", ".sigmf-data"), f"{out} names a recording.")
    require(plot is None or plot.resolve() != out.resolve(), "--plot and --out name one file.")
    require(not (delay_s and range_m), "Give --delay-s or --range-m, not both.")
    directions = [_direction(text) for text in direction_deg or []]

    import numpy as np

    from toa_cli.api.calibration import TrueArrivals, from_recordings
    from toa_cli.model.array import AntennaArray
    from toa_cli.recordings.calibration_file import write_calibration
    from toa_cli.recordings.sources import open_recording
    from toa_cli.report.text.calibration import describe_calibration

    waveform = options.given_template(
        template, template_variable, template_sample_type, template_rate_hz
    )
    request = options.scan_request(
        waveform,
        overrides,
        config_dir,
        _KEYS,
        sample_rate_hz=sample_rate_hz,
        carrier_offset=carrier_offset_hz,
        carrier_search=carrier_search_hz,
    )
    seconds, metres, angles = (
        np.array(given) if given else None for given in (delay_s, range_m, directions)
    )
    with ExitStack() as files:
        opened = (open_recording(path, channels, variable, sample_type) for path in paths)
        calibration = from_recordings(
            request,
            [*map(files.enter_context, opened)],
            TrueArrivals(None, seconds, metres, speed_m_s),
            angles,
            request.array or AntennaArray(),
        )
    write_calibration(calibration, out, overwrite=overwrite)
    print(describe_calibration(calibration, delay_known=bool(delay_s or range_m)))
    print(f"Wrote {out}")
    for warning in calibration.warnings:
        log.warning("Warning: %s", warning)
    if plot:
        from toa_cli.report.plots.calibration import plot_calibration
        from toa_cli.report.plots.style import render
        from toa_cli.support.files import write_output

        others = f" and {len(paths) - 1} more" if len(paths) > 1 else ""
        figure = plot_calibration(calibration, paths[0].name + others)
        write_output(plot, render(figure, plot.suffix[1:].lower()), overwrite)


def _direction(text: str) -> tuple[float, float]:
    """Radians from "AZ,EL" in degrees, or from the azimuth alone."""
    try:
        azimuth, elevation = map(float, text.split(",") if "," in text else (text, "0"))
    except ValueError:
        raise InputError(
            f"--direction-deg takes an azimuth and an elevation, such as 30,-10, not '{text}'."
        ) from None
    return math.radians(azimuth), math.radians(elevation)
