"""Bliss and Parker's GLRT for a channel of several taps, in Gaussian interference of unknown
spatial covariance.

    S = -log det(I - Z^H R^-1 Z),    Z = Y Q,    R = Y Y^H

Y is the window, and Q an orthonormal basis of the conjugate template at `taps` delays, one
resolution cell apart. With one tap S is a monotonic function of `whitened`.

D. W. Bliss and P. A. Parker, "Temporal Synchronization of MIMO Wireless Communication in the
Presence of Interference", IEEE Transactions on Signal Processing 58(3), 1794-1806, 2010.
"""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from toa_cli.estimators.base import CoarseMethod, ScoreMethod, Setup
from toa_cli.kernels.correlation import sliding_correlation
from toa_cli.kernels.delay_series import delay_basis, delay_series
from toa_cli.kernels.gram import gram, sliding_gram
from toa_cli.kernels.numerics import power
from toa_cli.kernels.peak_search import SEARCH_SAMPLES, Score
from toa_cli.kernels.whitening import whiten
from toa_cli.signals.delay import circular_delay
from toa_cli.support.errors import require


@dataclass(frozen=True)
class BlissParker(ScoreMethod, CoarseMethod):
    """S is high wherever any tap meets a path. So a delay is named by the last tap, which is
    the first to meet a burst.
    """

    light: ClassVar[bool] = False
    taps: int = 3

    def check(self, setup: Setup) -> None:
        samples, antennas = len(setup.template), setup.array.antennas
        most = min(samples - antennas, int(samples / (2 * setup.oversampling)))
        require(
            1 <= self.taps <= most,
            f"With {antennas} antennas and a window of {samples} samples, bliss-parker takes from "
            f"1 to {max(most, 0)} taps, not {self.taps}.",
        )

    def constants(self, setup: Setup) -> tuple[list, np.ndarray]:
        delays = max(setup.oversampling, SEARCH_SAMPLES) * np.arange(self.taps)
        basis = np.linalg.qr(circular_delay(setup.template, -delays).T)[0].T
        return [delay_basis(row) for row in basis], basis.conj()

    def score_functions(self, constants: tuple, window: jax.Array) -> list[Score]:
        covariance, energy = gram(window), power(window).sum()
        series = [whiten(covariance, delay_series(window, b), energy) for b in constants[0]]

        def score(delay: jax.Array) -> jax.Array:
            offset = delay - SEARCH_SAMPLES / 2
            return _statistic(jnp.stack([jnp.polyval(tap.T[::-1], offset) for tap in series], 1))

        return [Score.of(score)]

    def lag_scores(self, constants: tuple, capture: jax.Array) -> jax.Array:
        grams, energy = sliding_gram(capture, constants[1].shape[1]), power(capture).sum()
        z = jnp.stack([sliding_correlation(capture, tap) for tap in constants[1]], -1)
        return jax.lax.map(lambda lag: _statistic(whiten(lag[0], lag[1], energy)), (grams, z))[None]


def _statistic(whitened: jax.Array) -> jax.Array:
    """From L^-1 Z, where L L^H = R."""
    return -jnp.linalg.slogdet(jnp.eye(whitened.shape[1]) - whitened.conj().T @ whitened)[1]
