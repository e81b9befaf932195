"""`toa estimate`."""

from pathlib import Path
from typing import Annotated

import typer

from toa_cli.cli import recording_options as options
from toa_cli.cli.options import PICTURES, ConfigDir, Overwrite, check_output
from toa_cli.support.errors import require

_KEYS = ("signal", "array", "rank", "partitions", "false_alarm_rate")
_Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def estimate(
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="RECORDING... [KEY=VALUE]...",
            help="SigMF, WAV, GNU Radio, NPY, NPZ, MAT, HDF5 or raw files, or - for standard "
            "input; then config overrides, in Hydra's syntax.",
            show_default=False,
        ),
    ],
    template: options.Template = None,
    method: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The fine stage: posterior (default), glrt, joint, ..."),
    ] = None,
    false_alarm_rate: Annotated[
        float | None, typer.Option(metavar="P", help="For each sample. By default 1e-6.")
    ] = None,
    channels: options.Channels = None,
    sample_type: options.SampleType = None,
    template_sample_type: options.TemplateSampleType = None,
    variable: options.Variable = None,
    template_variable: options.TemplateVariable = None,
    sample_rate_hz: options.SampleRate = None,
    template_rate_hz: options.TemplateRate = None,
    carrier_offset_hz: options.CarrierOffset = 0.0,
    carrier_search_hz: options.CarrierSearch = 0.0,
    calibration: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Undo the receiver's response, from toa calibrate."),
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the arrivals.")] = None,
    annotations: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save a SigMF recording's arrivals as new metadata."),
    ] = None,
    as_json: _Json = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="PICTURE", help="Draw the scores to a PNG, PDF or SVG.")
    ] = None,
    overwrite: Overwrite = False,
    config_dir: ConfigDir = None,
) -> None:
    """Find and time every burst in recordings or a stream. Finding none is not an error.

    Overrides may set signal, array, rank and partitions.

    \b
    Examples:
      toa estimate capture.h5 --plot capture.png
      toa estimate lte.cs8 signal=lte-pss --sample-rate-hz 19.2e6 --carrier-search-hz 50e3
      toa estimate iq.bin --channels 4 --template preamble.npy --json
      toa estimate *.wav --template code.npy --csv arrivals.csv
      rtl_sdr -s 1.92e6 - | toa estimate - signal=lte-pss --sample-type cu8
      toa estimate capture.h5 --method joint array.columns=8 array.rows=4
    """
    paths, overrides = options.paths_and_overrides(words)
    for path, suffixes in ((plot, PICTURES), (csv, (".csv",)), (annotations, (".sigmf-meta",))):
        if path is not None:
            same = (p for p in (*paths, template) if p and _is_same_file(p, path))
            check_output(path, suffixes, overwrite, next(same, None))

    from toa_cli.api.scan_request import checked_calibration
    from toa_cli.cli.scan_files import Outputs, scan_files
    from toa_cli.recordings.formats.sigmf_annotations import check_annotations
    from toa_cli.recordings.request import Request
    from toa_cli.recordings.sources import distinct_recordings

    paths = distinct_recordings(paths)
    for flag, path in (("--plot", plot), ("--annotations", annotations)):
        require(not path or len(paths) == 1, f"{flag} takes one recording, not {len(paths)}.")
    if annotations:
        check_annotations(paths[0], annotations)
    waveform = options.given_template(
        template, template_variable, template_sample_type, template_rate_hz
    )
    request = options.scan_request(
        waveform,
        overrides,
        config_dir,
        _KEYS,
        method=method,
        false_alarm_rate=false_alarm_rate,
        sample_rate_hz=sample_rate_hz,
        carrier_offset=carrier_offset_hz,
        carrier_search=carrier_search_hz,
        calibration=checked_calibration(calibration),
    )
    reading = Request(channels, variable, sample_type)
    scan_files(paths, reading, request, Outputs(as_json, csv, annotations, plot, overwrite))


def _is_same_file(first: Path, second: Path) -> bool:
    return first.exists() and second.exists() and first.samefile(second)
