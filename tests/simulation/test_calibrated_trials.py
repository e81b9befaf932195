"""A trial whose receiver is calibrated is the trial of an ideal receiver again."""

import numpy as np
import pytest
from scenes import trial

from toa_cli import InputError
from toa_cli.model.impairments import Impairments
from toa_cli.simulation.scenario import Scenario

FAULTS = {
    "droop_db": 1,
    "ripple_db": 0.5,
    "skew_ps": 750,
    "gain_error_db": 1,
    "phase_error_deg": 90,
}


def distance_db(part, **keys):
    ideal, real = (
        getattr(trial(0, Scenario(impairments=Impairments(**k))), part) for k in ({}, keys)
    )
    cosine = abs(np.vdot(ideal, real)) / np.linalg.norm(ideal) / np.linalg.norm(real)
    return 10 * np.log10(1 - cosine**2)


@pytest.mark.parametrize("part", ["signal", "interference"])
def test_a_cable_removes_the_filter_and_the_antennas_differences(part):
    assert distance_db(part, **FAULTS) > -5
    assert distance_db(part, **FAULTS, calibration_snr_db=45) < -45
    assert distance_db(part, **FAULTS, calibration_snr_db=15) > -40


def test_only_directions_remove_the_coupling():
    keys = FAULTS | {"coupling_db": -18, "calibration_snr_db": 45}
    assert distance_db("signal", **keys) > -25
    assert distance_db("signal", **keys, calibration_directions=4) < -40


def test_the_noise_is_the_same_but_passes_through_the_correction():
    assert distance_db("noise", calibration_snr_db=60) < -40
    assert distance_db("noise", **FAULTS, calibration_snr_db=60) > -5


def test_the_keys_need_each_other():
    with pytest.raises(InputError, match="calibration_snr_db"):
        Impairments(calibration_directions=3)
