"""The `toa` command: its subcommands and its exit codes."""

import atexit
import gc
import io
import logging
import os
import sys
from typing import Annotated

import typer

from toa_cli._version import __version__
from toa_cli.cli import (
    bench_command,
    calibrate_command,
    channel_commands,
    clock_command,
    locate_command,
    recording_commands,
    response_command,
    run_commands,
    simulate_command,
    train_command,
    trial_commands,
)
from toa_cli.support.errors import InputError, RunError
from toa_cli.support.machine import ONE_THREAD, SPARE_THE_GPU

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("run")(run_commands.run)
app.command("resolvability")(run_commands.resolvability)
app.command("list")(run_commands.list_configs)
app.command("report")(run_commands.report)
app.command("replay")(trial_commands.replay)
app.command("export")(trial_commands.export)
app.command("estimate")(recording_commands.estimate)
app.command("first-path")(response_command.first_path)
app.command("calibrate")(calibrate_command.calibrate)
app.command("clock")(clock_command.clock)
app.command("locate")(locate_command.locate)
app.command("simulate")(simulate_command.simulate)
app.command("train")(train_command.train)
app.command("import")(channel_commands.import_channels)
app.command("inspect")(channel_commands.inspect)
app.command("bench")(bench_command.bench)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"toa {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Multi-antenna time-of-arrival estimation: experiments, channels and recordings.

    \b
    Example:
      toa run experiment=fig3
    """


def main() -> None:
    """Run the command line. Exit 2 on bad input, 1 if a run could not finish, 130 on Ctrl-C."""
    os.environ.update(ONE_THREAD | SPARE_THE_GPU | os.environ)
    atexit.register(gc.freeze)  # a last collection of JAX's objects would take most of a second
    log = logging.getLogger("toa_cli")
    log.addHandler(logging.StreamHandler(sys.stderr))
    log.setLevel(logging.INFO)
    log.propagate = False
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a console may lack a user's characters
    try:
        app(prog_name="toa")
    except (InputError, RunError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
