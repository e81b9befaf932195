"""`toa simulate`."""

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from toa_cli.cli.options import ConfigDir, Overrides, Overwrite, check_output
from toa_cli.support.errors import InputError, require

if TYPE_CHECKING:
    from toa_cli.api.simulate import SimulationRequest

log = logging.getLogger(__name__)


def simulate(
    overrides: Overrides = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Ending in .h5, .npy or .sigmf-meta. By default capture.h5."
        ),
    ] = None,
    snr: Annotated[float, typer.Option(metavar="DB")] = 20.0,
    sir: Annotated[float, typer.Option(metavar="DB", help="inf for no interferer.")] = 0.0,
    samples: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="For each antenna. By default 4,000, or more if the bursts need it."
        ),
    ] = None,
    bursts: Annotated[int, typer.Option(metavar="N", help="Evenly spaced; 0 for noise alone.")] = 1,
    link: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="The channel set's link, from 0. By default each burst draws one."
        ),
    ] = None,
    network: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Write one recording for each array of a hall, with anchors.csv and truth.csv.",
        ),
    ] = None,
    sample_rate_hz: Annotated[
        float | None, typer.Option(metavar="F", help="By default the signal's own.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    overwrite: Overwrite = False,
    config_dir: ConfigDir = None,
) -> None:
    """Write a simulated capture, and print its true arrivals.

    Overrides may set signal, array, dataset, interference, impairments and seed. With --network
    the scene is that of experiment=positioning, and its positioning keys apply too.

    \b
    Examples:
      toa simulate --out capture.h5 --snr 20 --sir -10 --bursts 3
      toa simulate signal=lte-pss --sample-rate-hz 7.68e6 --sir inf --out lte.sigmf-meta
      toa simulate --network hall --bursts 5
    """
    from toa_cli.recordings.writer import files_for

    if network is None:
        out = out or Path("capture.h5")
        for path in files_for(out):
            check_output(path, (path.suffix.lower(),), overwrite)
    else:
        require(out is None, "--network names the files itself. Leave --out out.")
        require(link is None, "--network uses all the links of each tag. Leave --link out.")
        require(network.is_dir() or not network.exists(), f"{network} is a file. Name a folder.")

    from toa_cli.api.simulate import SimulationRequest

    request = SimulationRequest(
        overrides or [], config_dir, snr, sir, samples, bursts, sample_rate_hz
    )
    if network is not None:
        _write_network(request, network, overwrite, as_json)
    elif out is not None:
        _write_capture(request, link, out, overwrite, as_json)


def _write_capture(
    request: "SimulationRequest", link: int | None, out: Path, overwrite: bool, as_json: bool
) -> None:
    from toa_cli.recordings.writer import write_recording

    capture = request.one_array(link)
    scenario, samples = capture.source.scenario, capture.spacing.samples
    antennas, rate = scenario.array.antennas, scenario.signal.sample_rate_hz
    written = write_recording(out, capture.blocks(), antennas, samples, rate, overwrite)[0]
    if as_json:
        truth = {"arrivals": capture.arrivals, "links": capture.links}
        print(json.dumps({"file": str(written), "sample_rate_hz": rate, **truth}))
        return
    print(f"Wrote {written}: {_size(antennas, samples, rate)}")
    for arrival in capture.arrivals:
        print(f"True arrival: sample {arrival:.4f}")
    if capture.links:
        log.info("Links of the channel set: %s.", ", ".join(map(str, capture.links)))


def _write_network(
    request: "SimulationRequest", folder: Path, overwrite: bool, as_json: bool
) -> None:
    from toa_cli.api.simulate import NetworkFiles

    capture = request.network()
    files, source = NetworkFiles.in_folder(folder, capture), capture.source
    require(folder.parent.is_dir(), f"The folder {folder.parent} does not exist. Create it first.")
    folder.mkdir(exist_ok=True)
    for path in files.paths:
        check_output(path, (path.suffix,), overwrite)
    if stale := set(folder.glob("array*.h5")) - set(files.paths):
        raise InputError(f"{min(stale)} is of another network. Move it, or name another folder.")
    files.write(capture)
    bounds_m = source.network.bounds_m.ravel().round(3).tolist()
    if as_json:
        names = {"anchors": str(files.anchors), "truth": str(files.truth)}
        facts = {"sample_rate_hz": source.sample_rate_hz, "bounds_m": bounds_m}
        print(json.dumps({"files": list(map(str, files.recordings.values())), **names, **facts}))
        return
    antennas = source.trials.scenario.array.antennas
    size = _size(antennas, capture.spacing.samples, source.sample_rate_hz)
    print(f"Wrote {len(files.recordings)} recordings to {folder}: {size}")
    print(f"Wrote {files.anchors} and {files.truth}")
    print(f"Bounds of the site: {','.join(f'{value:g}' for value in bounds_m)}")
    for x, y, z in capture.tags_m:
        print(f"True position: {x:.2f}, {y:.2f}, {z:.2f} m")


def _size(antennas: int, samples: int, rate_hz: float) -> str:
    return f"{antennas} antennas by {samples:,} samples at {rate_hz / 1e6:g} MHz"
