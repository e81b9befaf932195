"""`toa replay` and `toa export`."""

from pathlib import Path
from typing import Annotated

import typer

from toa_cli.cli.options import PICTURES, ConfigDir, Overrides, Overwrite, check_output


def replay(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a run or a sweep.")],
    trial: Annotated[int, typer.Argument(metavar="TRIAL", help="Its number, from 0.")],
    point: Overrides = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the scores, the answers and the true paths."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw one trial of a stored run again, and show each method's answer.

    The keys snr_db, sir_db, condition and any swept key choose the point; each is by default the
    first. method=NAME keeps one method, and the figure keys style the plot.

    \b
    Example:
      toa replay runs/first 17 sir_db=-20 --plot trial.png
    """
    if plot:
        check_output(plot, PICTURES, overwrite)

    from toa_cli.api.experiments import load_run
    from toa_cli.config.overrides import split_override
    from toa_cli.report.options import FigureOptions
    from toa_cli.report.replay import replay_picture, replay_text
    from toa_cli.support.files import write_output

    looks = [word for word in point or [] if word.startswith("figure.")]
    options = FigureOptions.of({}, looks)
    pairs = (split_override(word) for word in point or [] if word not in looks)
    drawn = load_run(run).replay(trial, **{key: value.strip("'\"") for key, value in pairs})
    print(replay_text(drawn, options))
    if plot:
        write_output(plot, replay_picture(drawn, options, plot.suffix[1:].lower()), overwrite)
        print(f"\nPicture: {plot}")


def export(
    out: Annotated[Path, typer.Option(metavar="FILE.h5", help="The file to write.")],
    overrides: Overrides = None,
    config_dir: ConfigDir = None,
    overwrite: Overwrite = False,
) -> None:
    """Write trials' windows and true delays, exactly as `toa run` hands them to its methods.

    It takes the keys of `toa run`. To train on, give another seed than the run's.

    \b
    Example:
      toa export trials=5000 seed=1 snr_db=[10,30] dataset=clusters --out train.h5
    """
    check_output(out, (".h5", ".hdf5"), overwrite)

    from toa_cli.api.experiments import export

    rows, antennas, samples = export(
        *overrides or [], out=out, config_dir=config_dir, overwrite=overwrite
    )
    print(f"Wrote {rows:,} windows of {antennas} antennas by {samples} samples to {out}")
