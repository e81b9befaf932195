"""What the receiver saw in a recording."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from toa_cli.report.plots.series import finish
from toa_cli.report.plots.style import BLACK, BLUE, VERMILION, add_grid, new_figure, render
from toa_cli.report.scan_view import ScanView
from toa_cli.support.files import write_atomic


def plot_recording(view: ScanView, arrivals: Sequence[float]) -> Figure:
    """The detector's score along the recording, and the fine score around the first burst."""
    fine = view.first_burst if arrivals else None
    figure = new_figure(9, 6 if fine else 3.4)
    top, *rest = figure.subplots(2 if fine else 1, 1, squeeze=False)[:, 0]
    lags, scores, thresholds = view.trace
    top.plot(lags, scores, color=BLUE, linewidth=0.8, label="Whitened score")
    top.plot(lags, thresholds, "--", color=VERMILION, linewidth=1, label="Threshold")
    top.plot(arrivals, [1.05] * len(arrivals), "v", color=BLACK, label="Arrival")
    top.set(xlabel="Sample", ylabel="Score", ylim=(0, 1.1), title="Coarse stage")
    if fine:
        rest[0].plot(fine.delays, fine.scores, color=BLUE)
        rest[0].axvline(arrivals[0], color=BLACK, linewidth=1)
        rest[0].set(xlabel="Sample", ylabel=fine.name, title=f"First burst, at {arrivals[0]:.3f}")
    for axes in figure.axes:
        axes.ticklabel_format(axis="x", useOffset=False, style="plain")
        add_grid(axes)
    return finish(figure, view.name, "", top)


def save_recording_plot(view: ScanView, arrivals: Sequence[float], path: Path) -> None:
    """As the PNG, PDF or SVG that the suffix names."""
    write_atomic(path, render(plot_recording(view, arrivals), path.suffix[1:].lower()))
