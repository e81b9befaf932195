"""The options that describe a recording and its waveform, for `toa estimate` and `calibrate`."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from toa_cli.support.errors import require

if TYPE_CHECKING:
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
