"""`toa locate`."""

from pathlib import Path
from typing import Annotated

import typer

from toa_cli.cli.options import PICTURES, Overwrite, check_output
from toa_cli.support.errors import InputError


def locate(
    measurements: Annotated[
        Path,
        typer.Argument(
            metavar="MEASUREMENTS",
            help="A CSV with range_m, arrival_s or difference_m, such as that of toa estimate.",
        ),
    ],
    anchors: Annotated[
        Path,
        typer.Option(
            metavar="FILE",
            help="A CSV with anchor, and x_m, y_m, z_m or latitude_deg, longitude_deg.",
        ),
    ],
    height_m: Annotated[
        float | None, typer.Option(metavar="Z", help="The tag's height, if it is known.")
    ] = None,
    bounds_m: Annotated[
        str | None,
        typer.Option(metavar="x0,y0,z0,x1,y1,z1", help="The box that the tag stays in."),
    ] = None,
    track: Annotated[bool, typer.Option("--track", help="Smooth each tag over time.")] = False,
    speed_m_s: Annotated[
        float | None,
        typer.Option(metavar="V", help="The signal's speed, such as 343 for sound; else light's."),
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the fixes.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="PICTURE", help="Draw a map to a PNG, PDF or SVG.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Find positions from ranges, arrival times or range differences, with any directions.

    \b
    Examples:
      toa locate arrivals.csv --anchors anchors.csv --plot map.png
      toa locate ranges.csv --anchors anchors.csv --height-m 1.2 --csv fixes.csv
      toa locate flight.csv --anchors anchors.csv --bounds-m -5,-5,0,5,5,3.5 --track
    """
    for output, suffixes in ((csv, (".csv",)), (plot, PICTURES)):
        for source in (measurements, anchors):
            if output:
                check_output(output, suffixes, overwrite, source if source.exists() else None)
    corners = None if bounds_m is None else _numbers(bounds_m)

    from toa_cli.api.locate import locate_view
    from toa_cli.report.text.locate import locate_json, locate_text
    from toa_cli.support.tables import write_table

    view = locate_view(measurements, anchors, height_m, corners, track, speed_m_s)
    if csv:
        write_table(csv, view.fixes, exact=True, overwrite=overwrite)
    if plot:
        from toa_cli.report.plots.locate import write_locate_plot

        write_locate_plot(view, plot, measurements.name, overwrite)
    print(locate_json(view) if as_json else locate_text(view, saved=csv is not None))


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.strip("[]() ").replace(",", " ").split()]
    except ValueError as error:
        raise InputError(
            f"--bounds-m must be numbers with commas between, not '{text}'."
        ) from error
