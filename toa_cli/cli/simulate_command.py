"""`toa simulate`."""

import json
import logging
import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from toa_cli.cli.options import ConfigDir, Overrides, Overwrite, check_output

log = logging.getLogger(__name__)
_USUAL_SAMPLES = 4000


def simulate(
    overrides: Overrides = None,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="Ending in .h5, .npy or .sigmf-meta.")
    ] = Path("capture.h5"),
    snr: Annotated[float, typer.Option(metavar="DB")] = 20.0,
    sir: Annotated[float, typer.Option(metavar="DB", help="inf for no interferer.")] = 0.0,
    samples: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="An antenna. By default 4,000, or more if the bursts need it."
        ),
    ] = None,
    bursts: Annotated[int, typer.Option(metavar="N", help="Evenly spaced; 0 for noise alone.")] = 1,
    sample_rate_hz: Annotated[
        float | None, typer.Option(metavar="F", help="By default the signal's own.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    overwrite: Overwrite = False,
    config_dir: ConfigDir = None,
) -> None:
    """Write a simulated capture, and print its true arrivals.

    Overrides may set signal, array, dataset, interference, impairments and seed.

    \b
    Examples:
      toa simulate --out capture.h5 --snr 20 --sir -10 --bursts 3
      toa simulate signal=lte-pss --sample-rate-hz 7.68e6 --sir inf --out lte.sigmf-meta
    """
    from toa_cli.recordings.writer import files_for, write_recording

    for path in files_for(out):
        check_output(path, (path.suffix.lower(),), overwrite)

    from toa_cli.config.compose import compose_settings
    from toa_cli.experiments.data import Data
    from toa_cli.experiments.signal_keys import at_rate
    from toa_cli.simulation.long_capture import LongCapture, least_samples

    keys = ("signal", "array", "dataset", "capture", "interference", "impairments", "seed")
    settings = compose_settings(overrides or [], config_dir, keys)
    signal = at_rate(settings.signal, sample_rate_hz)
    settings = replace(settings, signal=signal, snr_db=(snr,), sir_db=(sir,))
    scenario = settings.scenario()
    if samples is None:
        least = least_samples(scenario, bursts)
        samples = _USUAL_SAMPLES if least <= _USUAL_SAMPLES else 2 * least
    capture = LongCapture(Data(settings).trials(scenario), snr, sir, samples, bursts)
    rate, searched = scenario.signal.sample_rate_hz, scenario.signal.candidates()
    if len(searched) > 1 and sir < math.inf and scenario.interference.sends_others(scenario.signal):
        log.info(
            "The interferer sends another of the sequences that toa estimate searches. The true "
            "arrivals are those of signal.sequence=%d.",
            searched[0].sequence,
        )
    written = write_recording(out, capture.blocks(), scenario.array.antennas, samples, rate)[0]
    if as_json:
        print(
            json.dumps({"file": str(written), "sample_rate_hz": rate, "arrivals": capture.arrivals})
        )
        return
    shape = f"{scenario.array.antennas} antennas by {samples:,} samples"
    print(f"Wrote {written}: {shape} at {rate / 1e6:g} MHz")
    for arrival in capture.arrivals:
        print(f"True arrival: sample {arrival:.4f}")
