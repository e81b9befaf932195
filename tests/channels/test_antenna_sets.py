"""Sets that hold gains antenna by antenna: the type, its file, and `from_cir`."""

from dataclasses import replace
from pathlib import Path

import channel_writers as scene
import h5py
import numpy as np
import pytest
from channel_writers import CARRIER_HZ, ELEMENTS_M
from hypothesis import given
from hypothesis import strategies as st

from toa_cli import InputError, from_cir, save_channels
from toa_cli.channels.formats.native import read_native
from toa_cli.channels.selection import select_links
from toa_cli.channels.statistics import link_statistics

FIXTURES = Path(__file__).parent / "fixtures"  # never rewrite them
GAIN, DELAY = scene.antenna_paths()


def test_links_share_one_array_unless_labelled():
    channels = from_cir(GAIN, DELAY, carrier_hz=CARRIER_HZ)
    assert (channels.antennas, channels.receiver.tolist()) == (6, [0, 0, 0])
    np.testing.assert_array_equal(channels.gain, GAIN)
    distance_m = np.linalg.norm(scene.USERS - scene.BASE, axis=1)
    np.testing.assert_allclose(channels.first_delay_s() * scene.LIGHT_M_S, distance_m)
    labelled = from_cir(GAIN, DELAY, CARRIER_HZ, ["wall", "door", "wall"])
    assert select_links(labelled, interferers=1).links.tolist() == [0, 2]


@pytest.mark.parametrize(("gain", "delay_s"), [(0, 0), (np.nan, np.nan), (1, -1), (np.nan, 0)])
def test_padding_is_no_path(gain, delay_s):
    gains, delays = np.insert(GAIN, 0, gain, axis=2), np.insert(DELAY, 0, delay_s, axis=1)
    gains[1], delays[1] = gain, delay_s
    channels = from_cir(gains, delays, CARRIER_HZ)
    np.testing.assert_array_equal(channels.first_delay_s(), [DELAY[0, 1], np.nan, DELAY[2, 1]])
    assert select_links(channels).dropped == {"without paths": 1}


def test_phase_conventions():
    passband = GAIN * np.exp(2j * np.pi * CARRIER_HZ * DELAY[:, None])
    for name, stated in (("missing", passband), ("conjugate", GAIN.conj())):
        channels = from_cir(stated, DELAY, CARRIER_HZ, propagation_phase=name)
        np.testing.assert_allclose(channels.gain, GAIN)


@given(st.integers(0, 2**32))
def test_own_delays_give_the_delay_at_the_centre_in_any_slots(seed):
    rng = np.random.default_rng(seed)
    source = rng.uniform([5, -5, 1], [30, 5, 4])
    rays = scene.element_rays(source, scene.BASE + ELEMENTS_M)
    gain, delay = (np.pad(scene.table(n, links=rays), [(0, 0), (0, 2)]) for n in ("gain", "delay"))
    slots = rng.permuted(np.tile(range(4), (6, 1)), axis=1)
    gain, delay = (np.take_along_axis(values, slots, axis=1)[None] for values in (gain, delay))
    found_m = from_cir(gain, delay, CARRIER_HZ).first_delay_s() * scene.LIGHT_M_S
    assert found_m == pytest.approx(np.linalg.norm(source - scene.BASE), abs=1e-5)


@pytest.mark.parametrize("positions", [None, ELEMENTS_M])
def test_an_antenna_in_shadow_does_not_delay_the_first_path(positions):
    gain, delay = np.ones((1, 6, 2)), np.tile([30e-9, 50e-9], (1, 6, 1))
    delay[0, :2, 0] += [-1e-11, 1e-11]
    gain[0, 4, 0] = gain[0, 5] = 0
    channels = from_cir(gain, delay, CARRIER_HZ, element_positions_m=positions)
    assert channels.first_delay_s() * 1e9 == pytest.approx([30])


@pytest.mark.parametrize("own_delays", [False, True])
def test_statistics_match_the_two_path_formulas(own_delays):
    delay = np.repeat(DELAY[:, None], 6, axis=1) if own_delays else DELAY
    statistics = link_statistics(from_cir(GAIN, delay, CARRIER_HZ))
    echo, direct = np.abs(GAIN[:, 0].T)
    spread_s = np.ptp(DELAY, axis=1) * echo * direct / (echo**2 + direct**2)
    np.testing.assert_allclose(statistics.delay_spread_s, spread_s)
    np.testing.assert_allclose(statistics.k_factor_db, 20 * np.log10(direct / echo))
    assert statistics.paths.tolist() == [2, 2, 2]


def test_positions_give_the_field_of_view():
    channels = replace(
        from_cir(GAIN, DELAY, CARRIER_HZ),
        source_position_m=scene.USERS,
        array_position_m=np.tile(scene.BASE, (3, 1)),
        boresight=np.tile([1.0, 0, 0], (3, 1)),
    )
    assert select_links(channels).links.tolist() == [0, 1]  # the last is 63 degrees off
    assert len(select_links(replace(channels, boresight=None)).links) == 3


def test_a_file_of_version_2_opens_whole(tmp_path):
    stored = read_native(FIXTURES / "version2.h5")
    save_channels(stored, tmp_path / "again.h5")
    for channels in (stored, read_native(tmp_path / "again.h5")):
        np.testing.assert_allclose(channels.gain, GAIN)
        np.testing.assert_allclose(channels.delay_s, DELAY)
        np.testing.assert_allclose(channels.element_positions_m, ELEMENTS_M)
        np.testing.assert_allclose(channels.first_delay_s(), DELAY[:, 1] + 1e-10)
        assert (channels.carrier_hz, channels.bandwidth_hz) == (CARRIER_HZ, 4e8)
        assert channels.receiver.tolist() == [4, 4, 7]
        assert channels.line_of_sight.tolist() == [True, False, True]
        assert channels.checksum().startswith("dc973989ad3420cb")  # run folders record it


def test_rays_keep_their_checksum_and_are_written_in_the_latest_version(tmp_path):
    rays = read_native(FIXTURES / "version1.h5")
    assert rays.checksum().startswith("77d94bd00c364878")
    for channels in (rays, from_cir(GAIN, DELAY, CARRIER_HZ)):
        save_channels(channels, tmp_path / "set.h5", overwrite=True)
        with h5py.File(tmp_path / "set.h5") as file:
            assert file.attrs["version"] == 2


@pytest.mark.parametrize(
    "name", ["gain", "delay_s", "carrier_hz", "element_positions_m", "true_delay_s", "bandwidth_hz"]
)
def test_the_checksum_covers(name):
    channels = read_native(FIXTURES / "version2.h5")
    changed = replace(channels, **{name: getattr(channels, name) * 1.001})
    assert changed.checksum() != channels.checksum()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gain": GAIN[:, 0]}, r"\(links, antennas, paths\)"),
        ({"gain": GAIN.swapaxes(1, 2)}, r"they need \(3, 6\)"),
        ({"gain": GAIN[:0]}, "empty"),
        ({"gain": 0 * GAIN}, "no paths"),
        ({"gain": GAIN + np.inf}, "overflows"),
        ({"gain": [[["a"]]]}, "must hold numbers"),
        ({"gain": [[[1], [1, 2]]]}, "array of numbers"),
        ({"gain": np.ones((3, 257, 2))}, "limit is 256"),
        ({"delay_s": DELAY * 1e9}, "in seconds"),
        ({"delay_s": -DELAY}, "negative"),
        ({"delay_s": DELAY + 0j}, "real numbers"),
        ({"carrier_hz": 28}, "in Hz"),
        ({"receiver": [0, 1]}, "2 labels for 3 links"),
        ({"element_positions_m": ELEMENTS_M[:5]}, r"not \(6, 3\)"),
        ({"element_positions_m": ELEMENTS_M * np.nan}, "NaN"),
        ({"true_delay_s": DELAY[:, 0] * 1e9}, "link 0.*outside its response"),
        ({"true_delay_s": DELAY[:, 1], "propagation_phase": "missing"}, "cannot be added"),
        ({"propagation_phase": "mising"}, "Did you mean 'missing'"),
        ({"bandwidth_hz": -1}, "positive"),
        ({"array_at": "up"}, "rx, tx"),
    ],
)
def test_from_cir_refusals(change, message):
    with pytest.raises(InputError, match=message):
        from_cir(**{"gain": GAIN, "delay_s": DELAY, "carrier_hz": CARRIER_HZ} | change)


def test_positions_in_wavelengths_give_a_notice(notices):
    from_cir(GAIN, DELAY, CARRIER_HZ, element_positions_m=ELEMENTS_M)
    assert not notices.text
    wavelengths = ELEMENTS_M * CARRIER_HZ / scene.LIGHT_M_S
    from_cir(GAIN, DELAY, CARRIER_HZ, element_positions_m=wavelengths)
    assert "in metres?" in notices.text
