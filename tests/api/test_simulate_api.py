"""`toa_cli.simulate`, `toa_cli.load_channels` and the options of `toa simulate`."""

import json
import math
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from networks import free_space, peak
from scipy.constants import c

import toa_cli

SMALL = ("array=ula4", "dataset=workshop")


@pytest.fixture
def site(tmp_path):
    toa_cli.save_channels(free_space(), tmp_path / "site.h5")
    return f"dataset.path={tmp_path / 'site.h5'}"


def test_a_chosen_link_arrives_at_its_true_delay_from_its_own_direction(site):
    made = toa_cli.simulate(site, link=7, snr_db=40, sir_db=math.inf, samples=500)
    assert peak(made.samples, made.template) == pytest.approx(made.true_delays[0], abs=0.01)
    channels = toa_cli.load_channels(site.partition("=")[2])
    steering = toa_cli.AntennaArray().response(channels.azimuth_rad[7], channels.elevation_rad[7])
    strongest = np.linalg.svd(made.samples, full_matrices=False).U[:, 0]
    assert abs(strongest.conj() @ steering[:, 0]) ** 2 > 0.999 * 32
    assert made.link == 7


def test_the_link_that_was_drawn_is_the_one_reported():
    drawn = toa_cli.simulate(*SMALL, "seed=5", sir_db=math.inf)
    again = toa_cli.simulate(*SMALL, "seed=5", sir_db=math.inf, link=drawn.link)
    np.testing.assert_array_equal(drawn.samples, again.samples)


def test_the_command_writes_what_the_function_returns(toa):
    _, out, _ = toa("simulate", *SMALL, "--link", 9, "--bursts", 2, "--out", "a.npy", "--json")
    made = toa_cli.simulate(*SMALL, link=9, bursts=2)
    np.testing.assert_allclose(np.load("a.npy"), made.samples, rtol=1e-6)
    assert (json.loads(out)["arrivals"], json.loads(out)["links"]) == ([*made.true_delays], [9, 9])


def test_a_blocked_link_can_be_chosen_though_runs_leave_it_out():
    blocked = np.flatnonzero(~toa_cli.load_channels("assembly").line_of_sight)[0]
    assert toa_cli.simulate("dataset=assembly", "array=ula4", link=blocked).link == blocked


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: toa_cli.simulate(*SMALL, link=1382), "from 0 to 1381"),
        (lambda: toa_cli.simulate(*SMALL, link=-1), "from 0 to 1381"),
        (lambda: toa_cli.simulate(link=1.5), "link must be a whole number"),
        (lambda: toa_cli.simulate(snr_db=[10, 20]), "snr_db must be a number"),
        (lambda: toa_cli.simulate("trials=3"), "no use for 'trials'"),
        (lambda: toa_cli.load_channels("factroy"), "The packaged sets are"),
        (lambda: toa_cli.load_channels(None), "a name or a path"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(toa_cli.InputError, match=words):
        call()


def test_a_folder_that_hides_a_packaged_set_is_named_as_the_cause(toa):
    Path("assembly").mkdir()
    code, _, error = toa("simulate", "--network", "assembly")
    assert (code, "hides the packaged set" in error) == (2, True)


def test_a_networks_files_agree_with_each_other(toa, site):
    words = ("simulate", site, "array=ula4", "positioning.clock_error_ns=0", "--network", "hall")
    assert toa(*words, "--bursts", 2, "--sir", "inf", "--snr", 40, "--samples", 1000)[0] == 0
    anchors, truth = pd.read_csv("hall/anchors.csv"), pd.read_csv("hall/truth.csv")
    axes, sending = ["x_m", "y_m", "z_m"], []
    for file, position in zip(anchors.file, anchors[axes].to_numpy(), strict=True):
        with h5py.File(Path("hall", file)) as recording:
            halves = np.split(recording["samples"][()], 2, axis=1)
        flight = np.linalg.norm(truth[axes] - position, axis=1) / c * 200e6
        sending.append([peak(half, toa_cli.Signal().waveform()) for half in halves] - flight)
    assert np.shape(sending) == (5, 2)
    assert np.abs(np.add(sending, [0, 500]) - truth.sent_s.to_numpy() * 200e6).max() < 0.01

    before = Path("hall/array1.h5").read_bytes()
    code, _, error = toa(*words)
    assert (code, "--overwrite" in error) == (2, True)
    assert Path("hall/array1.h5").read_bytes() == before
