"""Correlation, whitening, JADE and MUSIC."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import SETUP, TEMPLATE, noise, paths, trial

import toa_cli
from toa_cli.estimators.base import Estimate, Setup, Status
from toa_cli.estimators.jade import Jade
from toa_cli.estimators.tdnc import Tdnc
from toa_cli.estimators.whitened import Whitened
from toa_cli.experiments.oracle import best_order
from toa_cli.kernels.jacobi import joint_diagonalise
from toa_cli.kernels.model_order import description_length_order
from toa_cli.kernels.numerics import float64
from toa_cli.model.array import AntennaArray

ORDERS = tuple(range(1, 8))


def test_tdnc_and_the_whitened_score_are_their_formulas():
    captures = trial(0).captures(20, (0,))
    window = captures[0, :, 19:169]
    z = window @ TEMPLATE.conj() / np.linalg.norm(TEMPLATE)
    for method, expected in (
        (Tdnc(), np.linalg.norm(z) ** 2 / np.linalg.norm(window) ** 2),
        (Tdnc(squared=False), np.linalg.norm(z) / np.linalg.norm(window) ** 2),
        (Whitened(), (z.conj() @ np.linalg.solve(window @ window.conj().T, z)).real),
    ):
        assert method.bind_coarse(SETUP)(captures)[0, 0, 19] == pytest.approx(expected, rel=1e-7)


@given(st.integers(0, 2**32))
def test_jacobi_angles_diagonalise_commuting_matrices(seed):
    rng = np.random.default_rng(seed)
    basis, values = np.linalg.qr(rng.standard_normal((5, 5))).Q, rng.standard_normal((3, 5))
    values[0, 1] = values[0, 0]  # the first matrix alone would not fix the basis
    with float64():
        found = np.asarray(jax.jit(joint_diagonalise)((basis * values[:, None] @ basis.T)[None])[0])
    diagonals = found.diagonal(axis1=1, axis2=2)
    np.testing.assert_allclose(found, diagonals[:, None] * np.eye(5), atol=1e-7)
    np.testing.assert_allclose(np.sort(diagonals), np.sort(values), atol=1e-7)


@pytest.mark.parametrize(
    "rays",
    [
        [(0.8, 10, 5, 1)],
        [(0.7, -20, 0, 1), (1.6, 30, 10, 1j), (3.1, 5, -25, -0.5)],
        [(0.9, 10, -10, 1), (1.0, 10, -20, -0.8)],  # a floor bounce, a tenth of a sample behind
        [(0.6, 15, 0, 1), (1.3, 15, 0, 1)],  # coherent, from one direction
        [(1.1, -30, 0, 1), (1.1, 20, 0, 1)],  # at one delay
        [(0.5 + 0.4 * k, -50 + 25 * k, 10 * (-1) ** k, 1j**k) for k in range(5)],
    ],
)
def test_jade_finds_the_first_of_several_noise_free_paths(rays):
    found = Jade(ORDERS).bind(SETUP, 13)(paths(*rays)[None])
    assert found.delay[0, len(rays) - 1] == pytest.approx(rays[0][0], abs=5e-3)


def test_jade_works_on_a_short_line():
    line = AntennaArray(4, 1)
    window = paths((0.7, -20, 0, 1), (1.2, 30, 0, 1), array=line)
    assert Jade(2).bind(Setup(TEMPLATE, line), 13)(window[None]).delay == pytest.approx(
        0.7, abs=5e-3
    )


@pytest.mark.parametrize("method", ["jade-mdl", "music", "music-whitened"])
def test_the_baselines_without_an_oracle_resolve_two_paths(method):
    window = paths((0.7, -20, 0, 1), (1.2, 30, 10, 1)) + 0.02 * noise(0, 32, 150)
    assert toa_cli.refine(window, TEMPLATE, method).delay == pytest.approx(0.7, abs=0.02)
    assert abs(toa_cli.refine(window, TEMPLATE, "fdnc").delay - 0.7) > 0.1
    assert toa_cli.refine(0 * window, TEMPLATE, method).status == "no_signal"


def test_mdl_counts_the_sources():
    data = noise(0, 10, 3) @ noise(1, 3, 300) + 0.3 * noise(2, 10, 300)
    assert description_length_order(np.linalg.svd(data).S ** 2, 300, 8) == 3


def chosen_orders(windows):
    """The fixed order that gives the same delay as MDL's choice."""
    fixed, chosen = (Jade(order).bind(SETUP, 13)(windows).delay for order in (ORDERS, None))
    return 1 + np.abs(fixed - chosen).argmin(1)


@pytest.mark.parametrize("level", [0.001, 0.03, 0.3])
def test_jades_order_is_the_number_of_paths(level):
    rays = [(0.7, -20, 0, 1), (1.6, 30, 10, 1j), (3.1, 5, -25, -0.5), (2.2, -45, 20, 0.5)]
    windows = [paths(*rays[:count]) + level * noise(count, 32, 150) for count in (1, 2, 3, 4)]
    assert chosen_orders(np.stack(windows)).tolist() == [1, 2, 3, 4]


def test_jades_order_follows_the_channel_and_the_noise_in_a_hall():
    clean, noisy = (
        chosen_orders(np.concatenate([trial(i).windows(snr, (np.inf,)) for i in range(30)]))
        for snr in (30, 0)
    )
    assert np.mean(clean == 7) < 0.7
    assert noisy.mean() < clean.mean() - 2


def test_whitening_lets_music_work_under_interference():
    errors = [
        toa_cli.refine(drawn.windows(30, (-20,))[0], TEMPLATE, method).delay
        - (drawn.toa - drawn.window_start)
        for drawn in map(trial, range(40))
        for method in ("music-whitened", "music")
    ]
    whitened, plain = np.median(np.abs(errors).reshape(-1, 2), axis=0)
    assert whitened < plain / 2


def test_the_oracle_never_picks_an_order_that_found_nothing():
    found = Estimate(
        np.array([[1.0, 1.4, 0.8]]), np.array([[Status.NO_PEAK, Status.OK, Status.OK]])
    )
    assert best_order(found, 1.0) == [2]
