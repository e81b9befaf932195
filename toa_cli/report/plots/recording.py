"""What the receiver saw in a recording."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from toa_cli.report.plots.series import finish
from toa_cli.report.plots.style import BLACK, BLUE, VERMILION, add_grid, new_figure, render
from toa_cli.report.scan_view import Curve, ScanView
from toa_cli.report.text.scan import Row
from toa_cli.support.files import write_atomic


def plot_recording(view: ScanView, arrivals: Sequence[Row]) -> Figure:
    """The detector's score along the recording, and the fine score around the first burst."""
    fine = view.first_burst if arrivals else None
    figure = new_figure(9, 6 if fine else 3.4)
    top, *rest = figure.subplots(2 if fine else 1, 1, squeeze=False)[:, 0]
    lags, scores, thresholds = view.trace
    top.plot(lags, scores, color=BLUE, linewidth=0.8, label="Whitened score")
    top.plot(lags, thresholds, "--", color=VERMILION, linewidth=1, label="Threshold")
    for is_ok, fill, label in ((True, BLACK, "Arrival"), (False, "white", "Arrival, not ok")):
        if delays := [a["delay_samples"] for a in arrivals if (a["status"] == "ok") == is_ok]:
            top.plot(delays, [1.05] * len(delays), "v", color=BLACK, mfc=fill, label=label)
    top.set(xlabel="Sample", ylabel="Score", ylim=(0, 1.1), title="Coarse stage")
    if fine:
        _draw_burst(rest[0], fine, arrivals[0])
    for axes in figure.axes:
        axes.ticklabel_format(axis="x", useOffset=False, style="plain")
        add_grid(axes)
    return finish(figure, view.name, "", top)


def _draw_burst(axes: Axes, curve: Curve, arrival: Row) -> None:
    """An echo pulls the score's peak late, so the fitted first path may lie ahead of it."""
    delay, error = arrival["delay_samples"], arrival["std_error_samples"]
    axes.plot(curve.delays, curve.scores, color=BLUE)
    axes.axvline(delay, color=BLACK, linewidth=1, label="Arrival")
    axes.set_xlim(axes.get_xlim())
    if error:
        axes.axvspan(delay - error, delay + error, color="0.9", label="One standard error")
    axes.legend(loc="upper right")
    title = f"First burst, at {delay:.3f} ({arrival['status']})"
    axes.set(xlabel="Sample", ylabel=curve.name, title=title)


def save_recording_plot(view: ScanView, arrivals: Sequence[Row], path: Path) -> None:
    """As the PNG, PDF or SVG that the suffix names."""
    write_atomic(path, render(plot_recording(view, arrivals), path.suffix[1:].lower()))
