"""Timing a burst that came through a filter narrower than its template.

The fit imitates such a filter with paths to both sides of the true one, so its first path is
early. The filter shows itself in the spectrum: both edges of the band are empty, or both droop
while the phase stays linear. Echoes seldom do either. The time is then that of the matched
filter's first strong peak.
"""

import numpy as np
from jaxtyping import Bool, Complex, Float
from scipy import fft
from scipy.signal.windows import tukey

from toa_cli.fitting import FirstPath, PathFit
from toa_cli.fitting.algebra import power

_LEAST_PATHS = 3  # two paths of equal strength can cancel at both edges
_EDGE_SHARE = 0.025  # of the template's energy, at either edge of its band
# Of the energy that is due there. A Rayleigh channel fades so deeply at both edges twice in 10,000.
_EMPTY = 0.01
_DROOPING, _LINEAR = 0.5, 0.2  # the same for a gentle filter, and its RMS phase ripple in radians
_ONE_DIRECTION = 0.95  # of the paths' energy, since a filter gives them all the same
_TAPER = 0.02  # of a segment, so that its ends leak nothing into the edges of the band
_PEAK_POWER = 0.1  # of the highest peak's; the sidelobes of the sharpest filter reach 0.05
_PULL = 0.3  # cells by which echoes move the peak, for each radian of ripple that they cause


def allowing_for_filter(
    fit: PathFit,
    paths: Bool[np.ndarray, "B K"],
    first: FirstPath,
    model: Complex[np.ndarray, "B P"],
    received: Complex[np.ndarray, "B P"],
) -> FirstPath:
    """`first`, which was chosen among `paths`, with the filtered bursts timed anew.

    `model` is the sum of those paths in a beam, and `received` the samples in the same.
    """
    rows = np.flatnonzero(paths.sum(1) >= _LEAST_PATHS)
    if not len(rows):
        return first
    pulse, model, received = fit.pulse, model[rows], received[rows]
    template = fft.fft(pulse.waves(pulse.grid[:1])[0, 0], norm="ortho")
    earliest = np.where(paths, fit.delays, np.inf)[rows].min(1)
    delays = _first_peaks(power(pulse.correlate(model)), pulse.grid, earliest)

    # The channel's response about that peak, weighted by the template's spectrum.
    waves = fft.fft(pulse.waves(delays)[:, 0], norm="ortho")
    response = fft.fft(model, norm="ortho") * waves.conj()
    coherence = np.abs(response.sum(1)) / (np.abs(response).sum(1) + 1e-30)
    ripple = np.sqrt(2 * (1 - coherence).clip(0))
    gains = fit.white_gains[rows] * paths[rows, None]
    directions = power(np.linalg.svd(gains, compute_uv=False))
    gentle = (ripple < _LINEAR) & (directions[:, 0] > _ONE_DIRECTION * directions.sum(1))
    edges = _edge_levels(power(template), received) / (power(model).sum(1) + 1e-30)
    filtered = (edges.mean(0) < _EMPTY) | (gentle & (edges.max(0) < _DROOPING))

    first, rows, delays = first.take(np.arange(len(paths))), rows[filtered], delays[filtered]
    first.delay[rows], first.doubt[rows] = delays, 0
    distances = np.where(paths[rows], np.abs(fit.delays[rows] - delays[:, None]), np.inf)
    first.index[rows] = distances.argmin(1)
    noise = 1 / np.sqrt(fit.evidence(paths)[rows].clip(1)) if len(rows) else 0
    first.std_error[rows] = _PULL * pulse.cell * np.hypot(ripple[filtered], noise)
    return first


def _edge_levels(
    shares: Float[np.ndarray, " P"], received: Complex[np.ndarray, "B P"]
) -> Float[np.ndarray, "2 B"]:
    """The energy that each burst would have if all its band were like the lower edge, or the upper.

    Noise and interference only add energy, so they cannot be mistaken for a filter.
    """
    spectra = power(fft.fft(received * tukey(len(shares), _TAPER).astype("f4"), norm="ortho"))
    rising, levels = fft.fftshift(np.arange(len(shares))), []
    for inwards in (rising, rising[::-1]):
        edge = inwards[: np.searchsorted(shares[inwards].cumsum(), _EDGE_SHARE) + 1]
        # Weighted by the template's spectrum, to leave out the noise beyond its band.
        levels.append(spectra[:, edge] @ shares[edge] / (shares[edge] @ shares[edge]))
    return np.array(levels)


def _first_peaks(
    outputs: Float[np.ndarray, "B G"], grid: np.ndarray, earliest: np.ndarray
) -> Float[np.ndarray, " B"]:
    """The first strong peak of each matched filter's output power, at or after `earliest`."""
    inner = outputs[:, 1:-1]
    peaks = (inner > outputs[:, :-2]) & (inner >= outputs[:, 2:]) & (grid[2:] >= earliest[:, None])
    peaks &= inner >= _PEAK_POWER * outputs.max(1, keepdims=True)
    at = np.where(peaks.any(1), peaks.argmax(1), inner.argmax(1))
    before, top, after = np.sqrt(np.take_along_axis(outputs, at[:, None] + np.arange(3), 1)).T
    step = (before - after) / np.minimum(before - 2 * top + after, -1e-30) / 2
    return grid[at + 1] + (grid[1] - grid[0]) * step.clip(-1, 1)
