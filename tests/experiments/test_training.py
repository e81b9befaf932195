"""The posterior's prior, and `toa train`."""

import numpy as np
import pytest

import toa_cli
from toa_cli.estimators.posterior import Instrument
from toa_cli.model import multipath
from toa_cli.simulation.prior import radios


def test_a_filter_of_the_prior_leaves_a_lone_paths_peak_in_place():
    rng, frequencies = np.random.default_rng(0), np.linspace(-0.5, 0.5, 101)
    filters = [radios.filter_response(rng, frequencies, Instrument.TAPS, 1) for _ in range(50)]
    delays = np.linspace(-3, 3, 601)
    centred = radios.centred(np.array(filters), frequencies, np.ones(101))
    peaks = delays[np.abs(centred @ np.exp(2j * np.pi * np.outer(frequencies, delays))).argmax(1)]
    assert np.mean(np.abs(peaks) < 0.015) > 0.9


def test_a_shoebox_has_the_floors_image():
    size, receiver, transmitter = np.array([[30.0, 20, 6], [5, 8, 3], [17, 8, 2]])
    rays = multipath.shoebox(np.random.default_rng(0), size, receiver, transmitter)
    floor = np.abs(rays.delay - (13 - np.hypot(12, 1))).argmin()
    assert rays.delay[floor] == pytest.approx(13 - np.hypot(12, 1))
    assert rays.elevation[floor] == pytest.approx(-np.arctan2(5, 12))


def test_training_learns_a_users_channels_and_the_model_runs(toa):
    """The echo is too close for the packaged model, which reads late."""
    keys = ["dataset=two_ray", "dataset.echo_delay_ns=1.5", "dataset.echo_db=6", "array=ula4"]
    keys += ["dataset.echo_angle_deg=0", "sir_db=inf", "snr_db=10"]
    code, out, _ = toa("train", *keys, "trials=600", "--out", "mine.npz")
    assert code == 0
    packaged, yours = (float(line.split()[1]) for line in out.splitlines()[2:4])
    assert yours < 0.7 * packaged
    assert toa("train", "--out", "mine.npz")[0] == 2

    def median(*model):
        words = ["methods=[posterior]", "trials=30", "workers=1", "overwrite=true", "out=run"]
        return toa_cli.run(*keys, *words, *model).tables["errors"]["median"].item()

    assert median("methods.posterior.model=mine.npz") < 0.7 * median()
