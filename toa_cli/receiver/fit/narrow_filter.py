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

_MIN_PATHS = 3  # Two paths of equal strength can cancel at both edges.
_EDGE_SHARE = 0.025  # Either edge of the band holds this share of the template's energy.
_EMPTY_LEVEL = 0.01  # A Rayleigh channel fades so deeply at both edges twice in 10,000.
# A gentle filter leaves the edges less than this level and the phase less than this RMS ripple in
# radians. This share of its paths' energy comes from one direction.
_DROOP_LEVEL, _MAX_RIPPLE, _ONE_DIRECTION_SHARE = 0.5, 0.2, 0.95
_TAPER_SHARE = 0.02  # A segment's ends would otherwise leak into the edges of the band.
_MIN_PEAK_POWER = 0.1  # The sidelobes of the sharpest filter reach 0.05 of the highest peak.
_CELLS_PER_RADIAN = 0.3  # Echoes move the peak by this much for the phase ripple that they cause.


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
    rows = np.flatnonzero(paths.sum(1) >= _MIN_PATHS)
    if not len(rows):
        return first
    pulse, model, received = fit.pulse, model[rows], received[rows]
    template = fft.fft(pulse.waves(pulse.grid[:1])[0, 0], norm="ortho")
    earliest = np.where(paths, fit.delays, np.inf)[rows].min(1)
    delays = _first_peaks(power(pulse.correlate(received)), pulse.grid, earliest)

    # The channel's response about that peak, weighted by the template's spectrum.
    waves = fft.fft(pulse.waves(delays)[:, 0], norm="ortho")
    response = fft.fft(model, norm="ortho") * waves.conj()
    coherence = np.abs(response.sum(1)) / (np.abs(response).sum(1) + 1e-30)
    ripple = np.sqrt(2 * (1 - coherence).clip(0))
    gains = fit.white_gains[rows] * paths[rows, None]
    directions = power(np.linalg.svd(gains, compute_uv=False))
    gentle = (ripple < _MAX_RIPPLE) & (directions[:, 0] > _ONE_DIRECTION_SHARE * directions.sum(1))
    edges = _edge_levels(power(template), received) / (power(model).sum(1) + 1e-30)
    filtered = (edges.mean(0) < _EMPTY_LEVEL) | (gentle & (edges.max(0) < _DROOP_LEVEL))

    first, rows, delays = first.take(np.arange(len(paths))), rows[filtered], delays[filtered]
    first.delay[rows], first.doubt[rows] = delays, 0
    distances = np.where(paths[rows], np.abs(fit.delays[rows] - delays[:, None]), np.inf)
    first.index[rows] = distances.argmin(1)
    noise = 1 / np.sqrt(fit.evidence(paths)[rows].clip(1)) if len(rows) else 0
    first.std_error[rows] = _CELLS_PER_RADIAN * pulse.cell * np.hypot(ripple[filtered], noise)
    return first


def _edge_levels(
    shares: Float[np.ndarray, " P"], received: Complex[np.ndarray, "B P"]
) -> Float[np.ndarray, "2 B"]:
    """The energy that each burst would have if all its band were like the lower edge, or the upper.

    Noise and interference only add energy, so they cannot be mistaken for a filter.
    """
    spectra = power(fft.fft(received * tukey(len(shares), _TAPER_SHARE).astype("f4"), norm="ortho"))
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
    peaks &= inner >= _MIN_PEAK_POWER * outputs.max(1, keepdims=True)
    at = np.where(peaks.any(1), peaks.argmax(1), inner.argmax(1))
    before, top, after = np.sqrt(np.take_along_axis(outputs, at[:, None] + np.arange(3), 1)).T
    step = (before - after) / np.minimum(before - 2 * top + after, -1e-30) / 2
    return grid[at + 1] + (grid[1] - grid[0]) * step.clip(-1, 1)
