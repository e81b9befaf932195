"""Timing a burst that came through a filter much narrower than its template.

The fit imitates such a filter with a crowd of paths to both sides of the true one, so its first
path means nothing. The filter shows itself by leaving the edges of the template's band empty,
which echoes all but never do. The time is then that of the matched filter's first strong peak.
"""

import numpy as np
from jaxtyping import Bool, Complex
from scipy import fft
from scipy.signal.windows import tukey

from toa_cli.fitting import FirstPath, PathFit
from toa_cli.fitting.algebra import power

_LEAST_PATHS = 3  # two paths of equal strength can cancel at both edges
_EDGE_SHARE = 0.05  # of the template's energy, at the frequencies furthest from its centre
# Of the energy that is due there. A Rayleigh channel fades so deeply at both edges twice in 10,000.
_EMPTY = 0.01
_TAPER = 0.02  # of a segment, so that its ends leak nothing into the edges of the band
_PEAK_POWER = 0.1  # of the highest peak's; the sidelobes of the sharpest filter reach 0.05
_STD_ERROR_CELLS = 0.1  # the typical pull of an echo that the peak does not resolve


def allowing_for_filter(
    fit: PathFit, paths: Bool[np.ndarray, "B K"], first: FirstPath
) -> FirstPath:
    """`first`, which was chosen among `paths`, with the filtered bursts timed anew."""
    rows = np.flatnonzero(paths.sum(1) >= _LEAST_PATHS)
    if not len(rows):
        return first
    model, residual = fit.in_beam(paths)
    received, template = model + residual, fit.pulse.waves(fit.pulse.grid[:1])[0, 0]
    first = first.take(np.arange(len(paths)))
    for row in rows[_edges_are_empty(template, model[rows], received[rows])]:
        delays = np.where(paths[row], fit.delays[row], np.nan)
        delay = _first_peak(fit, received[row], np.nanmin(delays))
        first.delay[row], first.index[row] = delay, np.nanargmin(np.abs(delays - delay))
        first.std_error[row], first.doubt[row] = _STD_ERROR_CELLS * fit.pulse.cell, 0
    return first


def _edges_are_empty(
    template: Complex[np.ndarray, " P"],
    model: Complex[np.ndarray, "B P"],
    received: Complex[np.ndarray, "B P"],
) -> Bool[np.ndarray, " B"]:
    """Noise and interference only add energy, so they cannot be mistaken for a filter."""
    shares, frequencies = power(fft.fft(template)), fft.fftfreq(len(template))
    shares /= shares.sum()
    inwards = np.argsort(-np.abs(frequencies - shares @ frequencies))
    edges = inwards[: np.searchsorted(shares[inwards].cumsum(), _EDGE_SHARE) + 1]
    found = power(fft.fft(received * tukey(len(template), _TAPER), norm="ortho")[:, edges])
    # Weighted by the template's spectrum, to leave out the noise beyond its band.
    due = power(model).sum(1) * (shares[edges] @ shares[edges])
    return found @ shares[edges] < _EMPTY * due


def _first_peak(fit: PathFit, received: Complex[np.ndarray, " P"], earliest: float) -> float:
    """Of the matched filter's output, at or after the earliest fitted path."""
    grid, output = fit.pulse.grid, power(fit.pulse.correlate(received))
    inner = output[1:-1]
    peaks = (inner > output[:-2]) & (inner >= output[2:]) & (inner >= _PEAK_POWER * output.max())
    peaks &= grid[2:] >= earliest
    if not peaks.any():
        return float(grid[output.argmax()])
    at = 1 + int(peaks.argmax())
    before, top, after = np.sqrt(output[at - 1 : at + 2])
    return float(grid[at] + (grid[1] - grid[0]) * (before - after) / (before - 2 * top + after) / 2)
