"""The channel models, and the removal of echoes."""

from pathlib import Path

import numpy as np
import pytest
from scipy.constants import speed_of_light

from toa_cli import InputError
from toa_cli.channels.dataset import Dataset
from toa_cli.config.compose import compose_settings
from toa_cli.experiments.data import Data


def test_a_two_ray_trial_has_the_stated_echo():
    words = ["dataset=two_ray", "dataset.echo_delay_ns=3.5", "dataset.echo_db=-6"]
    words += ["dataset.echo_angle_deg=-25", "dataset.links=20"]
    settings = compose_settings(words, None, ("dataset",))
    paths = Data(settings).trials(settings.scenario()).draw(0).paths
    assert np.diff(paths.delay) == pytest.approx(3.5e-9 * 200e6)
    assert np.diff(20 * np.log10(np.abs(paths.gain))) == pytest.approx(-6)
    assert np.degrees(np.diff(paths.azimuth)) == pytest.approx(-25)


def test_a_sweep_keeps_its_links_and_a_seed_changes_them():
    near, far = (Dataset(model="two_ray", links=5, echo_delay_ns=ns) for ns in (1, 9))
    assert (near.channels(0).gain == far.channels(0).gain).all()
    assert near.channels(0).checksum() != far.channels(0).checksum()
    assert (near.channels(0).gain[:, 1] != near.channels(1).gain[:, 1]).all()


def test_clusters_have_the_stated_k_factor_whatever_their_spread():
    channels = Dataset(model="clusters", links=400, k_factor_db=6, angle_spread_deg=90).channels(0)
    powers = np.abs(channels.gain) ** 2
    direct = channels.first_path(powers).mean()
    assert 10 * np.log10(direct / (powers.sum(1).mean() - direct)) == pytest.approx(6, abs=0.3)


@pytest.mark.parametrize("name", ["workshop", "inf"])
def test_close_echoes_go_and_all_else_stays(name):
    whole, cut = (Dataset(Path(name), min_echo_delay_ns=ns).channels(0) for ns in (0, 10))
    assert (cut.first_delay_s() == whole.first_delay_s()).all()
    excess = (whole.delay_of_each_gain_s.T - whole.first_delay_s()).T
    assert not cut.live[(excess > 1e-12) & (excess < 9.99e-9)].any()
    assert (cut.gain == whole.gain)[excess > 10.01e-9].all() and cut.live.sum() < whole.live.sum()


def test_the_floors_echo_comes_from_the_transmitters_image():
    whole, cut = (Dataset(Path("workshop"), floor_echo=kept).channels(0) for kept in (True, False))
    link, path = np.nonzero(whole.live & ~cut.live)
    image = whole.source_position_m[link] * [1, 1, -1]
    lengths = np.linalg.norm(image - whole.array_position_m[link], axis=1)
    assert np.mean(np.abs(whole.delay_s[link, path] * speed_of_light - lengths) < 0.01) > 0.9
    assert len(set(link)) > len(whole.gain) / 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"path": "factory", "echo_db": 0}, "echo_db does not apply to factory"),
        ({"model": "clusters", "echo_db": 0}, "does not apply to clusters"),
        ({"model": "two_rays"}, "Did you mean 'two_ray'"),
        ({"echo_delay_ns": -1}, "echo_delay_ns must be 0 to"),
        ({"path": "inf", "floor_echo": False}, "needs each path's direction"),
    ],
)
def test_keys_that_cannot_apply_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        Dataset(model="two_ray").changed(change).channels(0)
