"""The bounds on direction, position and clock offset, against closed forms and brute force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from networks import SMALL, network, trials
from scipy.constants import c

from toa_cli.channels.frames import array_angles, array_axes, unit_vectors
from toa_cli.experiments.position_bound import LinkBound, principal_deviations_m
from toa_cli.experiments.time_transfer import offset_bound_s
from toa_cli.simulation.network import Installation
from toa_cli.simulation.two_way import Protocol, TwoWaySource

IDEAL = Installation()


def delay_variance(snr):
    """Of one path at the array, in samples squared."""
    spectrum = np.abs(np.fft.fft(SMALL.signal.waveform(), 4096)) ** 2
    spread = np.cov(np.fft.fftfreq(4096), aweights=spectrum, ddof=0)
    return 1 / (8 * np.pi**2 * spread * SMALL.burst_energy * snr)


def ring(count, range_m=0.0, arc_rad=0.0, turn=0.0):
    """Level anchors 20 m round the tag, facing it."""
    headings = turn + 2 * np.pi * np.arange(count) / count
    covariance = np.diag([range_m, arc_rad, arc_rad]) ** 2
    return [LinkBound(20 * a[0], a, covariance) for a in array_axes(headings, 0 * headings)]


def test_a_single_paths_bounds_are_the_closed_forms():
    source = network()
    heard = source.receptions(0, source.survey(0))[0]
    snr, found = 100 * heard.signal_power, heard.first_path_covariance(20, np.inf)
    assert found[0, 0] == pytest.approx(delay_variance(snr), rel=0.01)
    assert heard.common_delay_bound(20, np.inf) ** 2 == pytest.approx(found[0, 0], rel=0.01)
    (azimuth,), (elevation,) = heard.link.paths.azimuth, heard.link.paths.elevation
    tangents = unit_vectors(
        np.array([azimuth + np.pi / 2, azimuth]), np.r_[0, elevation + np.pi / 2]
    )
    aperture = np.cov(tangents @ SMALL.array.coordinates().T, ddof=0)
    closed = np.linalg.inv(8 * np.pi**2 * aperture * SMALL.burst_energy * snr)
    np.testing.assert_allclose(found[1:, 1:], closed, rtol=0.01)
    assert heard.first_path_covariance(20, -20)[0, 0] > found[0, 0]


@given(st.integers(3, 9), st.floats(0, 6))
def test_a_ring_of_anchors_gives_the_textbook_bound(count, turn):
    errors = Installation(clock_error_ns=0.3, position_error_m=0.1)
    variance = 0.05**2 + (0.3e-9 * c) ** 2 + 0.1**2
    found = principal_deviations_m(ring(count, 0.05, turn=turn), errors, directions=False)
    np.testing.assert_allclose(found, np.sqrt(2 * variance / count), rtol=1e-6)


def test_bearings_add_their_information_and_too_few_links_leave_no_bound():
    errors = Installation(heading_error_deg=1)
    information = 2 / 0.5**2 + 2 / (20**2 * (0.01**2 + np.radians(1) ** 2))
    found = principal_deviations_m(ring(4, 0.5, 0.01), errors, directions=True)
    np.testing.assert_allclose(found, information**-0.5, rtol=1e-6)
    for links in ([], ring(3, 0.05)[:2]):
        assert principal_deviations_m(links, IDEAL, directions=False)[1] == np.inf


def test_one_tilted_arrays_bound_is_the_scatter_of_its_ray_on_the_floor():
    anchor, tag, heading, tilt = np.array([0, 0, 6.0]), np.array([9, 7, 1.0]), 0.2, 0.15
    turns = np.radians(0.1) * np.random.default_rng(0).standard_normal((2, 20_000))
    seen = unit_vectors(*array_angles(tag - anchor, unit_vectors(heading, -tilt)))
    rays = seen @ array_axes(heading + turns[0], -tilt + turns[1])
    scatter = np.linalg.eigvalsh(np.cov((rays[:, :2] * -5 / rays[:, 2:]).T))
    link = LinkBound(
        tag - anchor, array_axes(np.array(heading), np.array(-tilt)), 1e-12 * np.eye(3)
    )
    found = principal_deviations_m([link], Installation(0.3, heading_error_deg=0.1), True)
    np.testing.assert_allclose(found, np.sqrt(scatter), rtol=0.03)


@pytest.mark.parametrize("channel", ["reciprocal", "non-reciprocal"])
@pytest.mark.parametrize("count", [2, 6])
def test_the_offsets_bound_is_that_of_a_lines_first_point(channel, count):
    trial = TwoWaySource(trials(), Protocol(exchanges=count, reply_s=1e-6)).draw(0)
    variance = delay_variance(100) / 2 * 2 * (2 * count - 1) / (count * (count + 1))
    found = offset_bound_s(trial, channel, 20, np.inf) * SMALL.signal.sample_rate_hz
    assert found == pytest.approx(np.sqrt(variance), rel=0.01)
