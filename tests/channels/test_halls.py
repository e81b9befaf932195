"""The packaged sets against plain geometry."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.constants import c

from toa_cli.channels.channel_set import LINK_VECTORS, PATH_FIELDS
from toa_cli.channels.formats.native import read_native
from toa_cli.channels.selection import select_links, source_angles
from toa_cli.channels.sources import PACKAGED
from toa_cli.model.array import AntennaArray, unit_vectors


@pytest.fixture(scope="module", params=["factory", "warehouse", "workshop", "foundry", "assembly"])
def hall(request):
    """Its clear links."""
    whole = read_native(PACKAGED / f"{request.param}.h5")
    fields = (*PATH_FIELDS, *LINK_VECTORS, "receiver", "line_of_sight")
    return replace(whole, **{name: getattr(whole, name)[whole.line_of_sight] for name in fields})


def test_direct_paths_have_the_delay_gain_and_phase_of_free_space(hall):
    distance = np.linalg.norm(hall.source_position_m - hall.array_position_m, axis=1)
    wavelength = c / hall.carrier_hz
    friis = wavelength / (4 * np.pi * distance) * np.exp(-2j * np.pi * distance / wavelength)
    np.testing.assert_allclose(hall.first_path(hall.delay_s), distance / c, rtol=1e-6)
    ratio = hall.first_path(hall.gain) / friis
    np.testing.assert_allclose(np.abs(ratio), 1, atol=1e-4)
    assert np.abs(np.angle(ratio)).max() < 0.01  # the tracer works in single precision


def test_direct_paths_point_at_their_transmitter(hall):
    up = np.broadcast_to([0, 0, 1.0], hall.boresight.shape)
    frame = np.stack([hall.boresight, np.cross(up, hall.boresight), up], axis=1)
    towards = np.einsum("lij,lj->li", frame, hall.source_position_m - hall.array_position_m)
    traced = unit_vectors(hall.first_path(hall.azimuth_rad), hall.first_path(hall.elevation_rad))
    np.testing.assert_allclose(
        traced.T, towards / np.linalg.norm(towards, axis=1)[:, None], atol=1e-4
    )


def test_no_direct_path_passes_through_a_solid(hall):
    start, step = hall.array_position_m, hall.source_position_m - hall.array_position_m + 1e-12
    for low, high in hall.scene.boxes_m[1:]:
        crossings = np.sort([(low + 1e-3 - start) / step, (high - 1e-3 - start) / step], axis=0)
        enters, leaves = crossings[0].max(axis=1).clip(0), crossings[1].min(axis=1).clip(max=1)
        assert not (enters < leaves).any()


def test_the_factory_is_large_enough_and_small_on_disk():
    factory = read_native(PACKAGED / "factory.h5")
    assert len(select_links(factory, interferers=1).links) >= 2000
    assert len(set(factory.receiver)) >= 8
    assert len(set(factory.source_position_m[:, 2])) == 2
    assert (PACKAGED / "factory.h5").stat().st_size < 5e6


def test_the_assembly_hall_has_every_link_and_half_of_them_are_blocked():
    hall = read_native(PACKAGED / "assembly.h5")
    assert len(hall.gain) == 8 * len(hall.scene.transmitters_m)
    assert 0.45 < 1 - hall.line_of_sight.mean() < 0.55
    distance = np.linalg.norm(hall.source_position_m - hall.array_position_m, axis=1)
    assert (hall.first_delay_s() * c > distance + 1e-3)[~hall.line_of_sight].all()
    assert (PACKAGED / "assembly.h5").stat().st_size < 3e6


def test_the_foundrys_direct_paths_have_a_twin_from_the_wall_behind():
    foundry = read_native(PACKAGED / "foundry.h5")
    towards = foundry.source_position_m - foundry.array_position_m
    image_s = np.linalg.norm(towards + 0.6 * foundry.boresight, axis=1) / c
    twin = (np.abs(foundry.delay_s - image_s[:, None]) < 1e-12) & (np.cos(foundry.azimuth_rad) < 0)
    ratio = (np.abs(foundry.gain) * twin).max(axis=1) / np.abs(foundry.first_path(foundry.gain))
    # Concrete reflects 0.39 of the amplitude head on, and more from the side.
    assert 0.3 < np.median(ratio) < 0.45
    assert (ratio > 0.2).mean() > 0.95


def test_the_standard_set_is_small_and_has_interferers_in_both_halls():
    standard = read_native(PACKAGED / "inf.h5")
    assert (PACKAGED / "inf.h5").stat().st_size < 3e6
    assert len(select_links(standard, interferers=3).links) == len(standard.gain)
    assert (standard.array_position_m[:, 0] > 300).mean() == 0.5


def test_the_standard_sets_first_paths_come_from_their_transmitters():
    standard = read_native(PACKAGED / "inf.h5")
    distance = np.linalg.norm(standard.source_position_m - standard.array_position_m, axis=1)
    np.testing.assert_allclose(standard.first_delay_s(), distance / c, rtol=1e-6)
    first, plane = (
        standard.first_path(standard.gain),
        AntennaArray().response(*source_angles(standard)),
    )
    share = np.abs((plane.T.conj() * first).sum(1)) ** 2 / (32 * (np.abs(first) ** 2).sum(1))
    assert np.quantile(share, 0.1) > 0.9  # the rest is the first cluster, at the same delay
