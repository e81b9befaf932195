"""`toa clock`."""

from pathlib import Path
from typing import Annotated

import typer

from toa_cli.cli.options import PICTURES, Overwrite, check_output


def clock(
    table: Annotated[
        Path,
        typer.Argument(
            metavar="TABLE", help="A CSV with arrival_s or t1_s to t4_s; or in ticks, without _s."
        ),
    ],
    period_s: Annotated[
        float | None, typer.Option(metavar="T", help="The nominal period of one peer's rows.")
    ] = None,
    tick_s: Annotated[
        float | None, typer.Option(metavar="T", help="One tick of the stamps, in seconds.")
    ] = None,
    counter_bits: Annotated[
        int | None, typer.Option(metavar="N", help="The stamps wrap after 2^N ticks.")
    ] = None,
    speed_m_s: Annotated[
        float | None, typer.Option(metavar="V", help="343 for sound; light's by default.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each exchange's range.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="PICTURE", help="Draw the result to a PNG, PDF or SVG.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare two clocks, from a periodic beacon's arrivals or from two-way exchanges.

    \b
    Examples:
      toa clock arrivals.csv --period-s 0.005 --plot clock.png
      toa clock dw1000.csv --tick-s 15.650040064e-12 --counter-bits 40 --csv ranges.csv
    """
    for path, suffixes in ((csv, (".csv",)), (plot, PICTURES)):
        if path:
            check_output(path, suffixes, overwrite, table if table.exists() else None)

    from toa_cli.api import clocks
    from toa_cli.report.text.clock import clock_json, clock_text, write_ranges

    found = clocks.clock(table, period_s, tick_s, counter_bits, speed_m_s)
    if csv:
        write_ranges(found, csv, table.stem, overwrite)
    if plot:
        from toa_cli.report.plots.clock import write_clock_plot

        write_clock_plot(found, plot, table.name, overwrite)
    print(clock_json(found) if as_json else clock_text(found))
