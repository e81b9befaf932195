"""The positioning and time-transfer experiments, from the command line to their tables."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from networks import free_space

import toa_cli
from toa_cli.api.runs import Prepared
from toa_cli.channels.channel_set import LINK_VECTORS, PATH_FIELDS
from toa_cli.config.compose import compose_config
from toa_cli.experiments.position_tables import SolvedTrials, solved_tables
from toa_cli.runs.job import pack, run_shard
from toa_cli.runs.runner import Trials

SMALL = ("methods=[paths]", "array=ula4", "workers=1", "out=out")


def site(folder, **changes):
    toa_cli.save_channels(free_space(**changes), folder / "site.h5")
    return f"dataset.path={folder / 'site.h5'}"


def test_positions_in_free_space_are_as_good_as_their_bound(toa, tmp_path):
    run = ("run", "experiment=positioning", site(tmp_path), *SMALL, "sir_db=0")
    assert toa(*run, "trials=12")[0] == 0
    table = pd.read_csv("out/positions.csv").set_index("solver")
    (bound,) = pd.read_csv("out/bounds.csv").median_m
    assert 0.03 < bound < 0.1  # clocks that are off by 9 cm
    assert table.median_m.between(bound / 2, 2 * bound).all()
    fixes = pd.read_csv("out/fixes.csv")
    distance = np.hypot(fixes.x_m - fixes.true_x_m, fixes.y_m - fixes.true_y_m)
    np.testing.assert_allclose(fixes.error_m, distance, atol=2e-4)
    assert Path("out/positioning-map.png").exists()

    code, _, error = toa(*run, "trials=12", "positioning.clock_error_ns=1")
    assert (code, "positioning.clock_error_ns" in error) == (2, True)


def test_one_tilted_array_places_a_tag_by_its_direction_and_height(tmp_path):
    whole = free_space()
    fields = (*PATH_FIELDS, *LINK_VECTORS, "receiver")
    one = replace(whole, **{name: getattr(whole, name)[whole.receiver == 2] for name in fields})
    toa_cli.save_channels(one, tmp_path / "one.h5")
    words = ["experiment=positioning", f"dataset.path={tmp_path / 'one.h5'}", "array=ura4x4"]
    words += ["methods=[joint]", "positioning.heading_error_deg=0", "sir_db=inf", "snr_db=40"]
    experiment = Prepared.of(compose_config(words)).experiment
    values = run_shard(pack(experiment.job), 0, 2)
    solved = experiment.solve(Trials(pd.DataFrame(), values))
    errors = {
        s.labels["measurements"]: s.error_m for s in solved if s.labels["solver"] == "mixture"
    }
    assert np.isinf(errors["times"]).all()
    assert errors["times and directions"].max() < 0.1


def test_a_fix_without_a_position_counts_against_the_solver():
    position = np.array([[0.3, 0.4, 9], [3, 4, 0], [np.nan] * 3, [0, 2, 0]])
    status = np.array(["ok", "ok", "too_few", "ambiguous"])
    fixes = SimpleNamespace(
        position_m=position, radius_m=np.array([1, 1, np.nan, 3]), status=status
    )
    solved = SolvedTrials({"solver": "mixture"}, fixes, np.zeros((4, 3)), np.zeros(4))
    (row,) = solved_tables([solved])["positions"].itertuples()
    assert (row.median_m, row.p90_m, row.placed, row.ok) == (2, np.inf, 0.75, 0.5)
    assert (row.coverage, row.coverage_of_placed) == (0.5, pytest.approx(2 / 3))


def test_reciprocal_multipath_cancels_and_interference_does_not(toa, tmp_path):
    words = (
        site(tmp_path, echo=0.5, turn_rad=0),
        *SMALL,
        "methods=[whitened]",
        "array.columns=1",  # one antenna, which cannot null the interferer
        "sir_db=[10,inf]",
        "snr_db=40",
    )
    assert toa("run", "experiment=time_transfer", *words, "trials=7")[0] == 0
    table = pd.read_csv("out/offsets.csv").set_index(["sir_db", "channel"])
    calm = table.loc[np.inf, "reciprocal"]
    assert calm.one_way_median_ps > 300  # the echo is 2,000 ps late
    assert calm.median_ps < calm.one_way_median_ps / 20
    assert calm.range_median_m == pytest.approx(calm.one_way_median_ps * 3e-4, rel=0.1)
    assert calm.drift_median_ppm < 1e-3
    assert table.median_ps[np.inf, "non-reciprocal"] > 10 * calm.median_ps
    assert table.median_ps[10, "reciprocal"] > 3 * calm.median_ps


@pytest.mark.parametrize("name", ["positioning", "time_transfer"])
def test_a_worker_gets_the_same_trial_whatever_came_before(name, tmp_path):
    words = [f"experiment={name}", site(tmp_path), *SMALL, "sir_db=0"]
    job = Prepared.of(compose_config(words)).experiment.job
    shard = run_shard(pack(job), 0, 2)
    for key, values in job.trial(1).items():
        assert len(values) == len(job.cells())
        np.testing.assert_array_equal(shard[key][1], values)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["experiment=positioning", "+positioning.clock_error=1"], "positioning.clock_error_ns"),
        (["experiment=positioning", "methods=[jade]"], "use jade-mdl"),
        (["experiment=positioning", "positioning.min_anchors=9"], "the most is 8"),
        (["experiment=time_transfer", "time_transfer.exchanges=1"], "the drift needs two"),
    ],
)
def test_bad_keys_get_one_message(toa, words, message):
    code, _, error = toa("run", *words)
    assert (code, message in error, Path("runs").exists()) == (2, True, False)
