"""The options that describe a recording and its waveform, for `toa estimate` and `calibrate`."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from toa_cli.support.errors import require

if TYPE_CHECKING:
    from toa_cli.api.scan_request import ScanRequest
    from toa_cli.signals.waveform import Waveform

Template = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The sampled waveform. By default the configured signal."),
]
Channels = Annotated[
    int | None, typer.Option(metavar="N", help="Antennas, if a raw file has several.")
]
SampleType = Annotated[
    str | None, typer.Option(metavar="TYPE", help="Of a raw file: cu8, cs8, cs16, cf32 or cf64.")
]
TemplateSampleType = Annotated[
    str | None, typer.Option(metavar="TYPE", help="The same for a raw template.")
]
Variable = Annotated[str | None, typer.Option(metavar="NAME", help="The array to read.")]
TemplateVariable = Annotated[
    str | None, typer.Option(metavar="NAME", help="The same for the template.")
]
SampleRate = Annotated[
    float | None, typer.Option(metavar="F", help="If the file does not state it.")
]
TemplateRate = Annotated[float | None, typer.Option(metavar="F", help="The same for the template.")]
CarrierOffset = Annotated[
    float, typer.Option(metavar="F", help="The transmitter's carrier minus the receiver's.")
]
CarrierSearch = Annotated[
    float, typer.Option(metavar="F", help="Search this far to either side of that offset.")
]


def paths_and_overrides(words: list[str]) -> tuple[list[Path], list[str]]:
    """A word is an override if it has that form, and no file has that name."""
    paths, overrides = [], []
    for word in words:
        if ("=" in word or word.startswith("~")) and not os.access(word, os.F_OK):
            overrides.append(word)
        else:
            paths.append(Path(word))
    require(paths, f"Name a recording. There is no file {words[0]}, so it counts as an override.")
    return paths, overrides


def given_template(
    path: Path | None, variable: str | None, sample_type: str | None, rate_hz: float | None
) -> "Waveform | None":
    """The waveform that `--template` and its three companions describe, if any."""
    from toa_cli.recordings.sources import read_template

    require(path or rate_hz is None, "--template-rate-hz needs --template.")
    require(path or sample_type is None, "--template-sample-type needs --template.")
    require(rate_hz is None or 0 < rate_hz < math.inf, "--template-rate-hz must be positive.")
    if path is None:
        return None
    waveform = read_template(path, variable, sample_type)
    return replace(waveform, sample_rate_hz=rate_hz or waveform.sample_rate_hz)


def scan_request(
    template: "Waveform | None",
    overrides: list[str],
    config_dir: Path | None,
    keys: tuple[str, ...],
    **options: Any,
) -> "ScanRequest":
    """`options` are the request's fields, or None. Hydra is slow to load, so it is asked only for
    what the defaults do not say.
    """
    from toa_cli.api.scan_request import ScanRequest
    from toa_cli.signals.zadoff_chu import Signal

    given = {name: value for name, value in options.items() if value is not None}
    require(0 < given.get("sample_rate_hz", 1) < math.inf, "--sample-rate-hz must be positive.")
    signal: Any = Signal()
    if overrides or config_dir or "method" in given:
        from toa_cli.cli.method_settings import compose_method_settings

        method = given.pop("method", ScanRequest.method)
        settings = compose_method_settings(method, overrides, config_dir, keys)
        ((name, entry),), scenario = settings.methods.items(), settings.scenario()
        has_array = any(override.lstrip("+").startswith("array") for override in overrides)
        signal, given = (
            scenario.signal,
            {
                "method": name,
                "method_entry": entry,
                "rank": settings.rank,
                "partitions": settings.partitions_by_snr()[0],
                "array": scenario.array if has_array else None,
                "false_alarm_rate": settings.false_alarm_rate,
            }
            | given,
        )
    unstated = isinstance(signal, Signal) and signal.symbol_rate_hz == Signal.symbol_rate_hz
    guess = unstated and not template
    return ScanRequest(template or signal, in_hz=True, guess_symbol_rate=guess, **given)
