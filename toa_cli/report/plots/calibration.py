"""A receiver's measured response: gain, phase and group delay across the band."""

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from toa_cli.model.calibration import Calibration
from toa_cli.report.plots.style import BLUE, add_grid, new_figure, plain


def plot_calibration(calibration: Calibration, name: str) -> Figure:
    """One curve for each antenna. The delay that they share is left out."""
    band, rate_hz, antennas = calibration.band, calibration.sample_rate_hz, calibration.antennas
    known = calibration.frequencies
    frequencies = known[np.abs(known - band.centre) <= band.width / 2]
    response = calibration.response(frequencies)
    phases = np.unwrap(np.angle(response))
    middle = phases[:, [len(frequencies) // 2]]
    phases += np.angle(np.exp(1j * middle)) - middle
    group_delays = -np.gradient(phases, frequencies, axis=1) / (2 * np.pi)
    panels = {
        "Gain (dB)": 20 * np.log10(np.maximum(np.abs(response), 1e-4)),
        "Phase (degrees)": np.degrees(phases),
        f"Group delay ({'ns' if rate_hz else 'samples'})": group_delays * (1e9 / (rate_hz or 1e9)),
    }
    figure = new_figure(7, 7)
    stack = figure.subplots(len(panels), 1, sharex=True)
    colours = ScalarMappable(
        BoundaryNorm(np.arange(antennas + 1) - 0.5, 256), colormaps["viridis"].resampled(256)
    )
    for axes, (label, curves) in zip(stack, panels.items(), strict=True):
        for antenna, curve in enumerate(curves):
            colour = colours.to_rgba(np.array(antenna)) if antennas > 1 else BLUE
            axes.plot(frequencies * (rate_hz or 1e6) / 1e6, curve, color=colour, linewidth=1.1)
        axes.set_ylabel(label)
        axes.margins(x=0)
        add_grid(axes)
    stack[-1].set_xlabel(f"Frequency ({'MHz' if rate_hz else 'cycles a sample'})")
    if antennas > 1:
        ticks = MaxNLocator(integer=True)
        figure.colorbar(colours, ax=stack, label="Antenna", ticks=ticks, aspect=45)
    figure.suptitle(plain(f"The receiver's response, measured from {name}"), fontsize=11, wrap=True)
    return figure
