"""Whole experiments, small."""

import numpy as np
import pandas as pd
import pytest
from launching import RUN, write_configs
from scenes import ROOT, SETUP, TEMPLATE, printed_score, trial

import toa_cli
from toa_cli.api.runs import Prepared
from toa_cli.config.compose import compose_config
from toa_cli.estimators.fdnc import Fdnc
from toa_cli.experiments.resolvability import Resolvability, ResolvabilityJob
from toa_cli.runs.job import pack, run_shard
from toa_cli.runs.runner import Trials


def experiment(*overrides, config_dir=None):
    return Prepared.of(compose_config(list(overrides), config_dir)).experiment


def computed(job, trials):
    return Trials(pd.DataFrame(job.cells()), run_shard(pack(job), 0, trials))


def test_detection_keeps_the_maxima_before_and_at_the_arrival():
    cells, values = computed(
        experiment(
            "experiment=fig2", "dataset=warehouse", "snr_db=[10,30]", "sir_db=[-20,0,inf]"
        ).job,
        1,
    )
    (cell,) = cells.query("method == 'glrt' and rank == 2 and snr_db == 30 and sir_db == -20").index
    capture = trial(0).captures(30, (-20,))[0]
    scores = [printed_score(capture[:, lag : lag + 150], TEMPLATE, 0, 2) for lag in range(22)]
    assert values["early"][0, cell] == pytest.approx(max(scores[:19]))
    assert values["hit"][0, cell] == pytest.approx(max(scores[19:]))


def test_accuracy_tables_hold_what_the_method_gives_and_the_oracles_best():
    kind = experiment(
        "dataset=warehouse",
        "methods=[fdnc,jade]",
        "snr_db=[10,30]",
        "bounds=true",
        "methods.jade.order=[1,3]",
    )
    stored = computed(kind.job, 9)
    tables = kind.tabulate({"main": stored})
    fdnc = Fdnc().bind(SETUP, 5)
    errors = [
        abs(fdnc(t.windows(10, (-20,))).delay.item() + t.window_start - t.toa)
        for t in map(trial, range(9))
    ]
    row = tables["errors"].query("method == 'fdnc' and snr_db == 10 and sir_db == -20").iloc[0]
    assert [row["median"], row["mean"], row.trials] == pytest.approx(
        [np.median(errors), np.mean(errors), 9]
    )
    assert row.median_cm == pytest.approx(row["median"] * 149.896229)
    jade = stored.cells.query("method == 'jade' and snr_db == 30 and sir_db == inf").index
    best, *orders = np.abs(stored.values["error"][:, jade]).T
    np.testing.assert_array_equal(best, np.min(orders, axis=0))
    bounds = tables["bounds"].set_index(["method", "snr_db", "sir_db"])["median"]
    assert bounds["crb-known-array", 10, np.inf] == pytest.approx(
        10 * bounds["crb-known-array", 30, np.inf], rel=1e-3
    )
    assert (bounds["crb-known-array"] < bounds["crb-unknown-array"]).all()


def test_the_example_estimator_runs_on_the_same_trials():
    kind = experiment(
        "experiment=my_comparison", "methods=[fdnc,first-peak]", config_dir=ROOT / "examples"
    )
    cells, values = computed(kind.job, 10)
    ours, theirs = (values["error"][:, cells.method == name] for name in ("fdnc", "first-peak"))
    assert np.median(np.abs(ours - theirs)) < 0.005  # it is the same correlation, on a grid


@pytest.mark.parametrize(
    ("body", "message"),
    [("return 1 / 0", "line 2: ZeroDivisionError"), ("return window", "one real delay")],
)
def test_a_users_failing_estimator_is_named(tmp_path, body, message):
    write_configs(tmp_path)
    (tmp_path / "configs" / "mine.py").write_text(f"def estimate(window, template):\n    {body}")
    with pytest.raises(toa_cli.InputError, match=message):
        experiment("experiment=quick", config_dir=tmp_path / "configs").job.trial(0)


def test_two_paths_are_resolved_when_far_enough_apart_and_a_shortfall_is_said(notices):
    kind = experiment("experiment=table1")
    separations = {30.0: np.array([0.1, 0.3]), -20.0: np.array([0.05, 0.1])}
    stage = computed(ResolvabilityJob(kind.scenario, kind.method, (0,), separations), 30)
    assert (stage.values["peaks"][:, :2] == [1, 2]).all()
    table = Resolvability.tabulate({"pilot": stage, "main": stage})["resolvability"].set_index(
        ["snr_db", "success_rate"]
    )
    assert table.separation_samples[30, 0.5] == pytest.approx(np.sqrt(0.03))
    assert table.j_max[30, 0.5] == np.ceil(2 / table.separation_samples[30, 0.1])
    assert table.note[-20, 0.9] == "never reached"
    assert "90 % is never reached" in notices.text


def test_a_sweep_gives_a_folder_a_job_and_one_table(toa, tmp_path):
    write_configs(tmp_path)
    assert toa(*RUN, "-m", "array=ula4,ring16", "trials=4", "workers=1", "out=sweep")[0] == 0
    combined = pd.read_csv("sweep/sweep.csv")
    for array, rows in combined.groupby("array"):
        own = pd.read_csv(f"sweep/array={array}/errors.csv")
        np.testing.assert_array_equal(rows["median"], own["median"])
    assert combined["median"].nunique() == 4
