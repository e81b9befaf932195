"""The whitened score s = z^H R^-1 z of a window, and its distribution in noise.

In noise that is white in time the score follows Beta(M, N - M). Filtered noise and pulse-shaped
interferers crowd into the template's band and raise it. So a window gets the Beta distribution
whose mean and variance the score would have if the rest of the window had random phases.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.special import betaincc, betainccinv

from toa_cli.fitting.algebra import gram, power, whiteners

_LOADING = 1e-11  # This share of an antenna's energy copes with dead antennas and with silence.
# A lone pulse has a smaller time-bandwidth product than this, and so many times the rest's energy.
_PULSE_CELLS, _PULSE_ODDS = 4.0, 3.0


class NullDistribution(NamedTuple):
    """Beta distributions, one a window."""

    a: np.ndarray
    b: np.ndarray

    def threshold(self, rate: float) -> np.ndarray:
        """The score that noise exceeds at that rate."""
        return betainccinv(self.a, self.b, rate)

    def p_value(self, scores: np.ndarray) -> np.ndarray:
        """The rate at which noise exceeds those scores."""
        return betaincc(self.a, self.b, np.clip(scores, 0, 1))


def diagonal_loading(samples: np.ndarray, window: int) -> Float[np.ndarray, " antennas"]:
    """What every Gram matrix of these samples gets on its diagonal."""
    energy = np.array([np.vdot(row, row).real for row in samples], float) / samples.shape[1]
    return _LOADING * window * np.maximum(energy, 1e-20 * energy.max()) + 1e-36


def centred(windows: np.ndarray) -> np.ndarray:
    """In double precision, and without each antenna's mean."""
    windows = windows.astype(complex)
    windows -= windows.mean(axis=-1, keepdims=True)
    return windows


def score_with_null(
    windows: Complex[np.ndarray, "count M N"],
    templates: Complex[np.ndarray, "count N"],
    loading: Float[np.ndarray, " M"],
    real: bool = False,
) -> tuple[Float[np.ndarray, " count"], NullDistribution]:
    """Each window's score for its unit-norm template, and the score's distribution in noise.

    With `real`, the noise is real but for mixing, which halves the degrees of freedom.
    """
    z = windows @ templates.conj()[:, :, None]
    rest = windows - z * templates[:, None, :]
    rows = whiteners(gram(rest), loading)
    ratio = power(rows @ z).sum((1, 2))
    rows = rows @ rest
    # Noise scores more if it is louder under the template, as where a transmission ends.
    loudness = power(rows).sum(1) + 1e-30
    crowding = np.maximum((loudness * power(templates)).sum(1) / loudness.mean(1), 1)
    rows = fft.fft(rows, norm="ortho")
    shares, leverages = power(fft.fft(templates, norm="ortho")), power(rows).sum(1)
    # A lone pulse lies off the grid of lags, and what that leaves of it is no louder noise.
    compactness = (shares**2).sum(1) * (power(templates) ** 2).sum(1) * shares.shape[1]
    crowding[(compactness > 1 / _PULSE_CELLS) & (ratio > _PULSE_ODDS)] = 1
    shares = _without_lines(shares, ratio > 1)
    # What the template took with it is put back: a share of each frequency's noise.
    weights = crowding[:, None] * shares / np.maximum(1 - shares, 0.5)
    mean = (leverages * weights).sum(1)
    variance = power(gram(rows * np.sqrt(weights)[:, None, :])).sum((1, 2))
    variance -= ((leverages * weights) ** 2).sum(1)
    mean = np.clip(mean, 1 / windows.shape[2] ** 2, 1 - 1e-9)
    variance = np.maximum(variance, mean**2 * (1 - mean) / (2 * windows.shape[1])) * (1 + real)
    weight = np.clip(mean * (1 - mean) / variance - 1, 1, 1e9)
    return ratio / (1 + ratio), NullDistribution(mean * weight, (1 - mean) * weight)


def _without_lines(shares: np.ndarray, matched: np.ndarray) -> np.ndarray:
    """A template that repeats has a line spectrum, and so have its echoes. Where it explains most
    of a window, the rest is taken for those, and not for noise that has the very same lines.
    """
    if not matched.any():
        return shares
    smooth = uniform_filter1d(shares, shares.shape[1] // 16 | 1, mode="wrap").clip(0)
    lines = (shares**2).sum(1) > 2 * (smooth**2).sum(1)
    return np.where((matched & lines)[:, None], smooth, shares)
