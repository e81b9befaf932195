"""Resolvability for other waveforms than the paper's, and through hardware."""

import numpy as np
import pytest
from in_process import InProcess
from numpy.testing import assert_allclose

from toa_cli.api.runs import Prepared
from toa_cli.config.compose import compose_config
from toa_cli.model.array import AntennaArray
from toa_cli.model.impairments import Impairments
from toa_cli.simulation.scenario import Scenario
from toa_cli.simulation.two_paths import TwoPaths


def windows(**impairments):
    scenario = Scenario(array=AntennaArray(4, 1), impairments=Impairments(**impairments))
    scene = TwoPaths(scenario, np.array([0.2, 1.1]), np.array([60.0, 60.0]))
    return scene.draw(np.random.default_rng(0)) / 1000


@pytest.mark.parametrize(
    "key",
    ["droop_db=3", "ripple_db=3", "group_delay_ns=5", "skew_ps=500", "clock_offset_ppm=1000"],
)
def test_hardware_changes_the_scene_but_not_its_power(key):
    name, value = key.split("=")
    common = {"coupling_db": -10.0, "carrier_offset_hz": 1e5, "gain_error_db": 1.0}
    plain, changed = windows(**common), windows(**common, **{name: float(value)})
    assert np.abs(changed - plain).max() > 0.05
    assert_allclose((np.abs(changed) ** 2).sum((1, 2)), 4 * 126, rtol=5e-3)
    assert_allclose(windows(**common, **{name: 1e-9}), plain, atol=1e-4)


def test_coupling_reaches_the_scene():
    assert np.abs(windows(coupling_db=-10.0) - windows()).max() > 0.05


@pytest.mark.parametrize("key", ["wall_behind_m", "diffuse_share", "blocked_share"])
def test_a_room_is_refused_by_name(toa, key):
    code, _, message = toa("resolvability", f"impairments.{key}=0.5")
    assert code == 2
    assert f"no use for impairments.{key}" in message


def resolvability(*overrides):
    quick = ["experiment=table1", "trials=20", "pilot_trials=6", "array=ula4", "methods=[whitened]"]
    return Prepared.of(compose_config([*quick, *overrides])).experiment


def test_resolution_follows_the_bandwidth_and_not_the_rate():
    """Four times the samples, each 6 dB weaker, carry the same energy."""
    own, oversampled = (
        resolvability("signal=lte-pss", f"signal.sample_rate_hz={rate}", f"snr_db={snr}")
        .run(InProcess())["resolvability"]
        .set_index("success_rate")
        .loc[0.5]
        for rate, snr in ((1.92e6, 6), (7.68e6, 0))
    )
    assert oversampled.separation_samples > 2
    assert oversampled.j_max == own.j_max
    assert oversampled.separation_symbols == pytest.approx(own.separation_symbols, rel=0.1)


def test_a_prefix_is_left_out_unless_asked_for_and_then_warned_of(notices):
    assert resolvability("signal=wifi-ltf").scenario.signal.lead == 0
    assert not notices.text
    assert resolvability("signal=wifi-ltf", "signal.send_prefix=true").scenario.signal.lead == 160
    assert "knows nothing of signal.send_prefix" in notices.text
