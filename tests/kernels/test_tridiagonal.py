"""The coarse stage's energies, by Lanczos's method and by its fallback, against `eigh`."""

import numpy as np
import pytest
from scenes import TEMPLATE, noise, paths

from toa_cli.kernels.correlation import matched_filter
from toa_cli.kernels.jax_internals import compiled
from toa_cli.kernels.jax_settings import own_settings
from toa_cli.kernels.tridiagonal import _by_lanczos, deflated_energies

COUNT, LAGS = 2, 3
NOISE = noise(0, 32, 152)
RAYS = paths((0.6, 10, 0, 30), (1.7, -40, 20, 20j), (4, 50, -30, 9), samples=152)

# The last antenna alone hears a strong pulse, where the template is zero at every lag. Lanczos's
# method starts from the correlation, and so never meets that direction.
HIDDEN = RAYS + NOISE
HIDDEN[-1], HIDDEN[:, 147] = 0, 0
HIDDEN[-1, 147] = 1e4


@compiled
def energies_and_convergence(capture, z):
    return deflated_energies(capture, z, COUNT), _by_lanczos(capture, z, COUNT)[1]


@pytest.mark.parametrize(
    ("capture", "converges"),
    [(RAYS + NOISE, True), (NOISE, False), (HIDDEN, False)],
    ids=["paths", "noise alone", "a hidden interferer"],
)
def test_the_energies_are_right_whether_or_not_lanczos_converges(capture, converges):
    windows = np.stack([capture[:, lag : lag + 150] for lag in range(LAGS)])
    z = windows @ matched_filter(TEMPLATE)
    with own_settings():
        found, converged = energies_and_convergence(capture, z)
    values, vectors = np.linalg.eigh(
        windows @ windows.conj().mT - z[:, :, None] * z.conj()[:, None]
    )
    overlaps = np.abs(np.einsum("lik,li->lk", vectors.conj(), z)) ** 2
    assert bool(converged) == converges
    for row in range(COUNT):
        np.testing.assert_allclose(
            np.asarray(found.signal)[row], overlaps[:, : -row - 1].sum(1), rtol=1e-7
        )
        np.testing.assert_allclose(
            np.asarray(found.noise)[row], values[:, : -row - 1].sum(1), rtol=1e-7
        )
