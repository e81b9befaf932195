"""Positions from a network of arrays."""

import pandas as pd

from toa_cli.report.kinds import Plot, View
from toa_cli.report.plots.positioning import plot_position_errors, plot_position_map
from toa_cli.report.run_view import Measure, Run, pick
from toa_cli.report.text.positioning import positioning_summary, positioning_table


def _own_solver(run: Run) -> pd.DataFrame:
    """Each run's own picture has the baselines."""
    return pick(run.main, solver="mixture")


VIEW = View(
    {
        "positioning": Plot(
            {"": plot_position_errors, "-map": plot_position_map}, positioning_summary
        )
    },
    positioning_table,
    Measure("Median horizontal error (m)", "median_m"),
    _own_solver,
)
