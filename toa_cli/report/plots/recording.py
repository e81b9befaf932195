"""What the receiver saw in a recording."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from toa_cli.receiver.summary import ScanSummary
from toa_cli.report.plots.series import finish
from toa_cli.report.plots.style import BLACK, BLUE, VERMILION, add_grid, new_figure, render
from toa_cli.report.text.scan import Row
from toa_cli.support.files import write_output


def plot_recording(summary: ScanSummary, arrivals: Sequence[Row]) -> Figure:
    """The detector's score along the recording, and the delay profile of the first burst."""
    fine = summary.profile if arrivals else None
    figure = new_figure(9, 3.4 if fine is None else 6)
    top, *rest = figure.subplots(1 if fine is None else 2, 1, squeeze=False)[:, 0]
    lags, scores, thresholds = summary.trace
    top.plot(lags, scores, color=BLUE, linewidth=0.8, label="Normalised correlation")
    top.plot(lags, thresholds, "--", color=VERMILION, linewidth=1, label="Threshold")
    for is_ok, fill, label in ((True, BLACK, "Arrival"), (False, "white", "Arrival, not ok")):
        if delays := [a["delay_samples"] for a in arrivals if (a["status"] == "ok") == is_ok]:
            top.plot(delays, [1.05] * len(delays), "v", color=BLACK, mfc=fill, label=label)
    top.set(xlabel="Sample", ylabel="Score", ylim=(0, 1.1), title="Detection")
    if fine is not None:
        _draw_burst(rest[0], fine, arrivals[0])
    for axes in figure.axes:
        axes.ticklabel_format(axis="x", useOffset=False, style="plain")
        add_grid(axes)
    return finish(figure, summary.name, "", top)


def _draw_burst(axes: Axes, profile: np.ndarray, arrival: Row) -> None:
    """An echo pulls the matched filter's peak late, so the first path may lie ahead of it."""
    delay, error = arrival["delay_samples"], arrival["std_error_samples"]
    axes.plot(profile[0], 10 * np.log10(profile[1].clip(1e-6 * profile[1].max())), color=BLUE)
    axes.axvline(delay, color=BLACK, linewidth=1, label="Arrival")
    axes.set_xlim(axes.get_xlim())
    if error:
        axes.axvspan(delay - error, delay + error, color="0.9", label="One standard error")
    axes.legend(loc="upper right")
    title = f"First burst, at {delay:.3f} ({arrival['status']})"
    axes.set(xlabel="Sample", ylabel="Matched filter over noise (dB)", title=title)


def save_recording_plot(
    summary: ScanSummary, arrivals: Sequence[Row], path: Path, overwrite: bool
) -> None:
    """As the PNG, PDF or SVG that the suffix names."""
    write_output(
        path, render(plot_recording(summary, arrivals), path.suffix[1:].lower()), overwrite
    )
