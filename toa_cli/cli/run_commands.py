"""`toa run`, `toa resolvability`, `toa list` and `toa report`."""

from pathlib import Path
from typing import Annotated

import typer

from toa_cli.cli.options import ConfigDir, Overrides
from toa_cli.support.catalog import GROUPS, description, options, user_options
from toa_cli.support.text import read_text


def run(
    overrides: Overrides = None,
    multirun: Annotated[
        bool, typer.Option("--multirun", "-m", help="Run one job for each of KEY=A,B.")
    ] = False,
    config_dir: ConfigDir = None,
) -> None:
    """Run an experiment, or resume one that was stopped.

    Common keys: experiment, trials, seed, workers, out, overwrite, methods, array, dataset.path,
    snr_db, sir_db, rank. `toa list` shows the choices.

    \b
    Examples:
      toa run experiment=fig3
      toa run experiment=fig4 trials=500 snr_db=[10,30] sir_db=[-20,inf]
      toa run -m experiment=fig3 array.columns=2,4,8 figure.style=ieee figure.units=cm
    """
    from toa_cli.config.jobs import plan

    planned = plan(overrides or [], multirun, config_dir)

    from toa_cli.api.runs import Prepared
    from toa_cli.api.sweeps import run_sweep
    from toa_cli.report.text.run_summary import run_summary

    if not isinstance(planned, list):
        print(run_summary(Prepared.of(planned).execute()))
        return
    _, (*pictures, table) = run_sweep(planned, lambda run: print(run_summary(run), end="\n\n"))
    if pictures:
        print(f"Picture: {', '.join(map(str, pictures))}")
    print(f"Combined table: {table}")


def resolvability(
    overrides: Overrides = None,
    snr: Annotated[
        list[float] | None,
        typer.Option(metavar="DB", help="May be repeated. By default 10, 20 and 30."),
    ] = None,
    trials: Annotated[
        int | None, typer.Option(metavar="N", help="A point. By default 20,000.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The output folder.")] = None,
    config_dir: ConfigDir = None,
) -> None:
    """Find the least separation at which two paths give two peaks, and J_max.

    To use the result in another experiment, pass its folder as partitions=DIR.

    \b
    Examples:
      toa resolvability --snr 30
      toa resolvability --snr 15 --snr 25 signal.length=139
    """
    flags = {"snr_db": snr or None, "trials": trials, "out": out}
    given = [f"{key}={value}" for key, value in flags.items() if value is not None]
    run(["experiment=table1", *(overrides or []), *given], config_dir=config_dir)


def list_configs(config_dir: ConfigDir = None) -> None:
    """Show the experiments, methods, data sets, arrays and signals.

    \b
    Example:
      toa list --config-dir my_configs
    """
    sections = []
    for group in GROUPS:
        files = options(group) | (user_options(group, config_dir) if config_dir else {})
        lines = (
            f"  {name:<15} {description(read_text(path))}".rstrip() for name, path in files.items()
        )
        sections.append(
            "\n".join([f"{group}={'[NAME,...]' if group == 'methods' else 'NAME'}", *lines])
        )
    print("\n\n".join(sections))


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A run's folder, or a folder of them.")
    ],
    overrides: Overrides = None,
) -> None:
    """Redraw stored runs and sweeps without simulating, and write README.md and report.html.

    Overrides of the `figure` keys restyle the pictures and tables.

    \b
    Examples:
      toa report results
      toa report runs/mine figure.style=ieee figure.units=cm figure.labels.glrt=Proposed
    """
    from toa_cli.api import redraw

    for path in redraw.report(folder, overrides or []):
        print(f"Wrote {path}")
