"""`toa estimate`."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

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
    template: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The sampled waveform. By default the configured signal."
        ),
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="The fine stage: paths (default), whitened, glrt, joint, ..."
        ),
    ] = None,
    false_alarm_rate: Annotated[
        float | None, typer.Option(metavar="P", help="For each sample. By default 1e-6.")
    ] = None,
    channels: Annotated[
        int | None, typer.Option(metavar="N", help="Antennas, if a raw file has several.")
    ] = None,
    sample_type: Annotated[
        str | None,
        typer.Option(metavar="TYPE", help="Of a raw file: cu8, cs8, cs16, cf32 or cf64."),
    ] = None,
    template_sample_type: Annotated[
        str | None, typer.Option(metavar="TYPE", help="The same for a raw template.")
    ] = None,
    variable: Annotated[str | None, typer.Option(metavar="NAME", help="The array to read.")] = None,
    template_variable: Annotated[
        str | None, typer.Option(metavar="NAME", help="The same for the template.")
    ] = None,
    sample_rate_hz: Annotated[
        float | None, typer.Option(metavar="F", help="If the file does not state it.")
    ] = None,
    template_rate_hz: Annotated[
        float | None, typer.Option(metavar="F", help="The same for the template.")
    ] = None,
    carrier_offset_hz: Annotated[
        float, typer.Option(metavar="F", help="The transmitter's carrier minus the receiver's.")
    ] = 0.0,
    carrier_search_hz: Annotated[
        float, typer.Option(metavar="F", help="Search this far to either side of that offset.")
    ] = 0.0,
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
        Path | None, typer.Option(metavar="PICTURE", help="Draw both scores to a PNG, PDF or SVG.")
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
    paths, overrides = _paths_and_overrides(words)
    for path, suffixes in ((plot, PICTURES), (csv, (".csv",)), (annotations, (".sigmf-meta",))):
        if path is not None:
            same = (p for p in (*paths, template) if p and _is_same_file(p, path))
            check_output(path, suffixes, overwrite, next(same, None))
    for flag, value in (
        ("--template-rate-hz", template_rate_hz),
        ("--template-sample-type", template_sample_type),
    ):
        require(template or value is None, f"{flag} needs --template.")
    for flag, rate in (
        ("--template-rate-hz", template_rate_hz),
        ("--sample-rate-hz", sample_rate_hz),
    ):
        require(rate is None or 0 < rate < math.inf, f"{flag} must be positive.")

    from toa_cli.api.scan import checked_calibration
    from toa_cli.api.scan_request import ScanRequest
    from toa_cli.cli.method_settings import compose_method_settings
    from toa_cli.cli.scan_files import Outputs, scan_files
    from toa_cli.receiver.stream import DEFAULT_METHOD
    from toa_cli.recordings.formats.sigmf_annotations import check_annotations
    from toa_cli.recordings.request import Request
    from toa_cli.recordings.sources import distinct_recordings, read_template

    paths = distinct_recordings(paths)
    for flag, path in (("--plot", plot), ("--annotations", annotations)):
        require(not path or len(paths) == 1, f"{flag} takes one recording, not {len(paths)}.")
    if annotations:
        check_annotations(paths[0], annotations)
    waveform = (
        read_template(template, template_variable, template_sample_type) if template else None
    )
    if waveform and template_rate_hz:
        waveform = replace(waveform, sample_rate_hz=template_rate_hz)
    request = ScanRequest(
        compose_method_settings(method or DEFAULT_METHOD, overrides, config_dir, _KEYS),
        any(override.startswith("array") for override in overrides),
        waveform,
        false_alarm_rate,
        sample_rate_hz,
        carrier_offset_hz,
        carrier_search_hz,
        checked_calibration(calibration),
    )
    reading = Request(channels, variable, sample_type)
    scan_files(paths, reading, request, Outputs(as_json, csv, annotations, plot))


def _paths_and_overrides(words: list[str]) -> tuple[list[Path], list[str]]:
    """A word is an override if it has that form, and no file has that name. If all have that
    form, the first is a recording that is missing.
    """
    paths, overrides = [], []
    for word in words:
        if ("=" in word or word.startswith("~")) and not os.access(word, os.F_OK):
            overrides.append(word)
        else:
            paths.append(Path(word))
    return paths or [Path(overrides.pop(0))], overrides


def _is_same_file(first: Path, second: Path) -> bool:
    return first.exists() and second.exists() and first.samefile(second)
