"""The wall, scattering and blockage, against geometry and their stated statistics."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.constants import c

from toa_cli.model.array import unit_vectors
from toa_cli.model.impairments import Impairments
from toa_cli.model.propagation import Multipath
from toa_cli.model.room import blockage, mirror, scatter

RATE, CARRIER = 200e6, 15e9


@given(st.floats(-1.4, 1.4), st.floats(-1.4, 1.4), st.floats(0.01, 1))
def test_the_wall_gives_the_ray_of_a_mirrored_source(azimuth, elevation, distance):
    source = 1e7 * unit_vectors(azimuth, elevation)
    image = source * [-1, 1, 1] - [2 * distance, 0, 0]
    longer = np.linalg.norm(image) - 1e7
    ray = Multipath(*np.array([[1.0], [5], [azimuth], [elevation]]))
    both = mirror(ray, distance, 0.4, RATE, CARRIER)
    np.testing.assert_allclose(both.delay, [5, 5 + longer / c * RATE], atol=1e-6)
    turned = -0.4 * np.exp(-2j * np.pi * CARRIER * longer / c)
    np.testing.assert_allclose(both.gain, [1, turned], atol=1e-4)
    np.testing.assert_allclose(
        unit_vectors(both.azimuth[1], both.elevation[1]), image / 1e7, atol=1e-6
    )


def test_a_ray_from_behind_has_no_image():
    assert (
        len(mirror(Multipath(*np.array([[1.0], [5], [3], [0]])), 0.3, 0.4, RATE, CARRIER).gain) == 1
    )


@given(st.floats(0.01, 1), st.integers(0, 99))
def test_scattering_keeps_the_power_and_the_first_path(share, seed):
    rays = Multipath(np.array([0.5, 1, 0.2j]), np.array([9.0, 3, 4]), np.zeros(3), np.zeros(3))
    spread = scatter(rays, share, RATE, np.random.default_rng(seed))
    power = np.abs(spread.gain) ** 2
    assert power.sum() == pytest.approx(1.29)
    assert power[~np.isin(spread.delay, rays.delay)].sum() == pytest.approx(0.29 * share)
    assert spread.gain[spread.delay < 4].tolist() == [1]


def test_a_cluster_has_the_spreads_of_the_standard():
    rays = Multipath(np.ones(2001), np.r_[0, np.full(2000, 7.0)], *np.full((2, 2001), 0.2))
    _, delay, *angles = (f[1:] for f in scatter(rays, 1, RATE, np.random.default_rng(0)))
    assert (delay - 7).min() >= 0
    assert delay.std() / RATE == pytest.approx(3.91e-9, rel=0.03, abs=0)
    np.testing.assert_allclose(np.degrees(np.std(angles, axis=1)), [8, 9], rtol=0.03)
    np.testing.assert_allclose(np.mean(angles, axis=1), 0.2, atol=0.005)


def test_that_share_of_links_loses_its_early_paths():
    rng, keys = np.random.default_rng(0), Impairments(blocked_share=0.2, blocked_loss_db=40)
    factors = np.array([blockage(np.array([0, 7e-9, 8e-9]), keys, rng) for _ in range(2000)])
    np.testing.assert_allclose(np.unique(factors, axis=0), [[0.01, 0.01, 1], [1, 1, 1]])
    assert (factors[:, 0] < 1).mean() == pytest.approx(0.2, abs=0.03)
