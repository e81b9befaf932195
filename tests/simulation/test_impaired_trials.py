"""Every impairment reaches the trials, and changes nothing but what it should."""

from dataclasses import fields

import numpy as np
import pytest
from scenes import TEMPLATE, delayed, trial

from toa_cli.experiments.identity import flatten
from toa_cli.model.array import AntennaArray
from toa_cli.model.impairments import Impairments
from toa_cli.model.interference import Interference
from toa_cli.simulation.scenario import CaptureSettings, Scenario

KEYS = {
    "droop_db": (0.3, 1.5),
    "ripple_db": 0.5,
    "group_delay_ns": 2.0,
    "skew_ps": 100.0,
    "coupling_db": -18.0,
    "clock_offset_ppm": 100.0,
    "wall_behind_m": 0.3,
    "wall_reflection": 0.7,
    "diffuse_share": 0.33,
    "blocked_share": 1.0,
    "blocked_loss_db": 10.0,
}


def energy(samples):
    return np.vdot(samples, samples).real


@pytest.mark.parametrize("kind", ["zadoff-chu", "qpsk"])
@pytest.mark.parametrize(
    "key", [f.name for f in fields(Impairments) if f.metadata and "calibration" not in f.name]
)
def test_each_key_acts_on_signal_and_interferer_but_not_on_truth_or_noise(key, kind):
    without, full = (
        trial(0, Scenario(interference=Interference(kind), impairments=Impairments(**keys)))
        for keys in ({name: KEYS[name] for name in KEYS if name != key}, KEYS)
    )
    assert energy(full.signal - without.signal) > 1e-6 * energy(full.signal)
    assert energy(full.interference - without.interference) > 1e-6 * energy(full.interference)
    assert full.toa == without.toa == trial(0).toa
    np.testing.assert_array_equal(full.noise, trial(0).noise)


def test_the_power_levels_hold_after_every_impairment():
    drawn = trial(1, Scenario(capture=CaptureSettings(150, 1200), impairments=Impairments(**KEYS)))
    np.testing.assert_allclose([energy(drawn.signal), energy(drawn.interference)], 32 * 126, 1e-3)


def test_the_truth_lists_the_paths_that_the_room_adds():
    keys = Impairments(wall_behind_m=0.3, diffuse_share=0.3, blocked_share=1)
    drawn, echoes = trial(2, Scenario(impairments=keys)), len(trial(2).paths.gain) - 1
    assert len(drawn.paths.gain) > 11 * echoes
    waves = np.stack([delayed(TEMPLATE, delay, 171) for delay in drawn.paths.delay])
    responses = AntennaArray().response(drawn.paths.azimuth, drawn.paths.elevation)
    assert energy(drawn.signal - responses * drawn.paths.gain @ waves) < 1e-7 * energy(drawn.signal)


def test_every_key_enters_a_runs_identity():
    assert dict(flatten(Impairments(**KEYS), "")).keys() >= KEYS.keys()
