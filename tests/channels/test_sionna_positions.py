"""Element positions as Sionna's `PlanarArray.positions()` gives them: x, y and z in rows."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import toa_cli


def stored(points, antennas):
    gain = np.ones((1, antennas, 1), complex)
    return toa_cli.from_cir(gain, [1e-8], 15e9, element_positions_m=points).element_positions_m


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (1, 2), (1, 3), (3, 1), (2, 4)])
def test_either_layout_gives_the_same_array(rows, columns):
    y, z = np.meshgrid(np.arange(columns), -np.arange(rows), indexing="ij")
    points = 0.01 * np.c_[np.zeros(y.size), y.ravel() - y.mean(), z.ravel() - z.mean()]
    assert_array_equal(stored(points.T, y.size), points)
    assert_array_equal(stored(points, y.size), points)


@pytest.mark.parametrize("axis", range(3))
def test_three_elements_that_start_at_the_origin_stay_as_given(axis):
    points = np.outer([0, 0.01, 0.02], np.eye(3)[axis])
    assert_array_equal(stored(points, 3), points)
