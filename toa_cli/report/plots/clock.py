"""A clock's time error, what the fit leaves of it, and its stability or the range."""

from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes

from toa_cli.clocks.results import BeaconClock, ExchangeClock
from toa_cli.report.options import SCREEN
from toa_cli.report.plots.axes import log_axis
from toa_cli.report.plots.layout import finish, name_panels, panel_grid
from toa_cli.report.plots.style import BLUE, VERMILION, add_grid, render, styled
from toa_cli.report.text.clock import time_unit
from toa_cli.support.files import write_output


def write_clock_plot(
    found: BeaconClock | ExchangeClock, path: Path, name: str, overwrite: bool
) -> None:
    """Draw to a PNG, PDF or SVG file. Of several peers, the first is shown."""
    series = found.series
    with styled(SCREEN):
        count = 3 if isinstance(found, ExchangeClock) else 4 if len(found.deviations) else 2
        figure, panels = panel_grid(SCREEN, count, 3 if count == 3 else 2, (4.6, 3.2))
        for axes, column, label in zip(
            panels, ("time_error_s", "residual_s"), ("Time error", "Residual"), strict=False
        ):
            length, unit = time_unit(series[column].abs().max())
            _against_time(axes, series.time_s, series[column] / length, f"{label} ({unit})")
            for step in found.steps:
                label = "Gap too long to count the beats" if step.size_s is None else "Step"
                axes.axvline(step.time_s, color=VERMILION, linestyle="--", label=label)
        titles = [f"The clock drifts by {found.drift_ppm:.4g} ppm", "Less the drift and any steps"]
        if isinstance(found, ExchangeClock):
            _against_time(panels[2], series.time_s, series.range_m, "Range (m)")
            titles.append("Range of each exchange")
        elif len(found.deviations):
            _draw_deviations(panels[2], panels[3], found.deviations)
            titles += ["Stability of frequency", "Stability of time"]
        name_panels(panels, titles)
        finish(figure, name, f"{found.rows_used:,} rows", panels[0])
        write_output(path, render(figure, path.suffix[1:].lower()), overwrite)


def _against_time(axes: Axes, times: pd.Series, values: pd.Series, label: str) -> None:
    axes.plot(times, values, ".", color=BLUE, rasterized=len(times) > 5000)
    axes.set(xlabel="Time (s)", ylabel=label)
    axes.ticklabel_format(useOffset=False)
    add_grid(axes)


def _draw_deviations(allan: Axes, time: Axes, table: pd.DataFrame) -> None:
    length, unit = time_unit(table.time_deviation_s.max())
    for axes, values, label in (
        (allan, table.allan_deviation, "Overlapping Allan deviation"),
        (time, table.time_deviation_s / length, f"Time deviation ({unit})"),
    ):
        axes.plot(table.tau_s, values, "o-", color=BLUE)
        axes.set(xlabel="Averaging time (s)", ylabel=label)
        log_axis(axes, "x")
        if (values > 0).any():
            log_axis(axes, "y")
        add_grid(axes)
