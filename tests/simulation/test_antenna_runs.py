"""Whole runs on channel sets that hold gains antenna by antenna."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.constants import c

from toa_cli.api.runs import Prepared
from toa_cli.channels.formats.native import read_native, write_native
from toa_cli.channels.sources import PACKAGED
from toa_cli.config.compose import compose_config, compose_settings
from toa_cli.experiments.data import Data
from toa_cli.model.array import AntennaArray
from toa_cli.support.errors import InputError

ARRAY = AntennaArray(4, 2)
SHAPE = ["array.columns=4", "array.rows=2"]
BY_COLUMN = np.array([4, 0, 5, 1, 6, 2, 7, 3])  # and from the top, as Sionna numbers them


@pytest.fixture(scope="module")
def sets(tmp_path_factory):
    """The warehouse as rays, as gains alone, and as gains with their elements' positions."""
    rays, folder = read_native(PACKAGED / "warehouse.h5"), tmp_path_factory.mktemp("sets")
    responses = np.stack(list(map(ARRAY.response, rays.azimuth_rad, rays.elevation_rad)))
    gains = replace(rays, gain=responses * rays.gain[:, None], azimuth_rad=None, elevation_rad=None)
    positions = ARRAY.coordinates()[BY_COLUMN] * c / rays.carrier_hz
    placed = replace(gains, gain=gains.gain[:, BY_COLUMN], element_positions_m=positions)
    write_native(gains, folder / "gains.h5")
    write_native(placed, folder / "placed.h5")
    return {name: f"dataset.path={folder / name}.h5" for name in ("gains", "placed")}


def test_rays_and_their_per_antenna_form_give_the_same_tables(toa, sets):
    common = ["methods=[fdnc,jade]", "trials=5", "workers=1", "bounds=true"]
    assert toa("run", "dataset=warehouse", *SHAPE, *common, "out=rays")[0] == 0
    assert toa("run", sets["placed"], *common, "out=gains")[0] == 0
    rays, gains = (pd.read_csv(f"{name}/errors.csv") for name in ("rays", "gains"))
    columns = ["method", "sir_db", "median", "mean", "p90", "no_peak"]
    pd.testing.assert_frame_equal(rays[columns], gains[columns], rtol=1e-4)
    assert gains.median_direction_deg.isna().all()
    rays, gains = (
        pd.read_csv(f"{name}/bounds.csv", index_col="method") for name in ("rays", "gains")
    )
    np.testing.assert_allclose(*(t.loc["crb-unknown-array", "median"] for t in (rays, gains)), 1e-3)
    assert gains.loc[gains.index == "crb-known-array", "median"].isna().all()


def test_the_array_comes_from_the_key_or_from_the_stored_positions(sets):
    def signal(*overrides):
        settings = compose_settings(list(overrides), None, ("dataset", "array"))
        return Data(settings).trials(settings.scenario()).draw(0).signal

    expected = signal("dataset=warehouse", *SHAPE)
    np.testing.assert_allclose(signal(sets["gains"], *SHAPE), expected, atol=1e-9)
    np.testing.assert_allclose(signal(sets["placed"]), expected, atol=1e-9)
    listed = f"array.positions={ARRAY.coordinates()[BY_COLUMN].tolist()}"
    np.testing.assert_allclose(signal(sets["placed"], listed), expected[BY_COLUMN], atol=1e-9)


def test_another_antenna_count_is_refused_before_any_work(sets):
    with pytest.raises(InputError, match="gains for 8 antennas, but the array has 32"):
        Prepared.of(compose_config([sets["gains"]]))
    with pytest.raises(InputError, match="gains for 32 antennas, but the array has 8"):
        Prepared.of(compose_config(["dataset=inf", "array=ula8"]))
    with pytest.raises(InputError, match=r"In condition 'line': .* but the array has 8"):
        Prepared.of(compose_config(["dataset=inf", "+conditions={line:{array:{rows:1}}}"]))


def test_a_key_that_does_nothing_alone_gives_a_notice(notices):
    Prepared.of(compose_config(["dataset=warehouse", "impairments.blocked_loss_db=30"]))
    assert "blocked_loss_db has no effect without impairments.blocked_share" in notices.text
