"""What the chain saw in a recording."""

import numpy as np
from matplotlib.figure import Figure

from toa_cli.report.plots.series import finish
from toa_cli.report.plots.style import BLACK, BLUE, VERMILION, add_grid, new_figure


def plot_recording(
    title: str,
    coarse: np.ndarray,
    fine: tuple[str, np.ndarray, np.ndarray] | None,
    arrivals: list[float],
) -> Figure:
    """`coarse` has rows of lags, scores and thresholds. `fine` is the name of the score that is
    shown around the first burst, its delays and its values.
    """
    figure = new_figure(9, 6 if fine else 3.4)
    top, *rest = figure.subplots(2 if fine else 1, 1, squeeze=False)[:, 0]
    lags, scores, thresholds = coarse
    top.plot(lags, scores, color=BLUE, linewidth=0.8, label="Whitened score")
    top.plot(lags, thresholds, "--", color=VERMILION, linewidth=1, label="Threshold")
    top.plot(arrivals, [1.05] * len(arrivals), "v", color=BLACK, label="Arrival")
    top.set(xlabel="Sample", ylabel="Score", ylim=(0, 1.1), title="Coarse stage")
    if fine:
        name, delays, values = fine
        rest[0].plot(delays, values, color=BLUE)
        rest[0].axvline(arrivals[0], color=BLACK, linewidth=1)
        rest[0].set(xlabel="Sample", ylabel=name, title=f"First burst, at {arrivals[0]:.3f}")
    for axes in figure.axes:
        axes.ticklabel_format(axis="x", useOffset=False, style="plain")
        add_grid(axes)
    return finish(figure, title, "", top)
