"""From the `interference.*` keys to an interferer, which may send a recording."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from toa_cli.model.interference import Interference
from toa_cli.recordings.sources import open_recording
from toa_cli.signals.resampling import resample
from toa_cli.support.errors import require
from toa_cli.support.typed import build

log = logging.getLogger(__name__)
MAX_SAMPLES = 2**20  # of a recording, before and after resampling
_LONGEST_SILENCE = 16  # samples


def build_interference(keys: dict[str, Any], sample_rate_hz: float) -> Interference:
    """A recording is resampled to the signal's rate if it states its own."""
    interference = build(Interference, keys, "interference")
    if interference.kind != "file":
        if interference.path:  # not an error, since a sweep or a condition may change the kind
            log.warning("interference.path has no effect without interference.kind=file.")
        return interference
    require(interference.path, "interference.kind=file needs interference.path=FILE.")
    path = Path(str(interference.path)).expanduser()
    with open_recording(path, None, interference.variable, interference.sample_type) as file:
        require(
            file.antennas == 1,
            f"{path} has {file.antennas} channels. An interferer sends one, over its own link.",
        )
        ratio = sample_rate_hz / (file.sample_rate_hz or sample_rate_hz)
        length = min(file.length, int(MAX_SAMPLES / max(ratio, 1)))
        if length < file.length:
            log.info("The interferer sends the first %s samples of %s.", f"{length:,}", path)
        samples = file.read(0, length)[0].astype(complex)
    require(samples.any(), f"{path} is all zeros, which is no interferer.")
    # The SIR is set in each capture, which must therefore not be silent.
    samples = samples[np.convolve(samples != 0, np.ones(_LONGEST_SILENCE))[: len(samples)] > 0]
    return replace(interference, samples=samples if ratio == 1 else resample(samples, ratio))
