"""`toa clock`."""

from pathlib import Path
from typing import Annotated

import typer

from toa_cli.cli.options import PICTURES, Overwrite, check_output


def clock(
    table: Annotated[
        Path,
        typer.Argument(
            metavar="TABLE", help="A CSV with arrival_s or delay_seconds, or with t1_s to t4_s."
        ),
    ],
    period_s: Annotated[
        float | None, typer.Option(metavar="T", help="The beacon's nominal period, in seconds.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="PICTURE", help="Draw the result to a PNG, PDF or SVG.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare two clocks, from a periodic beacon's arrivals or from two-way exchanges.

    \b
    Examples:
      toa clock arrivals.csv --period-s 0.005 --plot clock.png
      toa clock exchanges.csv --json
    """
    if plot:
        check_output(plot, PICTURES, overwrite, table if table.exists() else None)

    from toa_cli.api import clocks
    from toa_cli.report.text.clock import clock_json, clock_text

    found = clocks.clock(table, period_s)
    if plot:
        from toa_cli.report.plots.clock import write_clock_plot

        write_clock_plot(found, plot, table.name)
    print(clock_json(found) if as_json else clock_text(found))
