"""Sweeps: their table, their picture, their folders, and all of it from Python."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.constants import speed_of_light

import toa_cli
from toa_cli.api import runs
from toa_cli.report.plots.axes import SweptAxis
from toa_cli.report.plots.sweep import plot_sweep
from toa_cli.report.sweep_view import SweepView
from toa_cli.runs import runner
from toa_cli.runs.job import run_shard
from toa_cli.runs.manifest import read_sweep_manifest

QUICK = ("methods=fdnc", "trials=6", "dataset=warehouse", "out=sweep")


@pytest.fixture(autouse=True)
def computed(tmp_path, monkeypatch):
    """Trials run in this process, and single runs draw nothing. Gives the shards computed."""
    shards = []

    def run_here(packed, ranges, workers):
        shards.extend(ranges)
        yield from ((shard, run_shard(packed, *shard)) for shard in ranges)

    monkeypatch.setattr(runner, "run_locally", run_here)
    monkeypatch.setattr(runs, "write_outputs", lambda run: [])
    monkeypatch.chdir(tmp_path)
    return shards


def drawn(*overrides):
    return plot_sweep(SweepView.read(Path("sweep"), read_sweep_manifest(Path("sweep")), overrides))


def curves(axes):
    return [line for line in axes.lines if not line.get_label().startswith("_")]


def test_antennas_are_sorted_on_a_logarithmic_axis_and_load_again():
    done = toa_cli.run(*QUICK, "array.rows=1", "array.columns=2,32,8")
    errors = done.tables["errors"]
    assert errors["array.columns"].tolist() == [2, 2, 32, 32, 8, 8]
    jammed, _ = drawn("figure.units=cm").axes
    expected = errors[errors.sir_db == -20].sort_values("array.columns").median_m
    (curve,) = curves(jammed)
    assert (jammed.get_xlabel(), jammed.get_xscale()) == ("Antennas", "log")
    assert curve.get_xdata() == pytest.approx([2, 8, 32])
    assert curve.get_ydata() == pytest.approx(100 * expected.to_numpy())
    assert jammed.collections[0].get_paths()  # the interval
    assert {"sweep.csv", "sweep.pdf", "sweep.png"} < {path.name for path in done.folder.iterdir()}
    assert toa_cli.load_run("sweep").tables["errors"].equals(errors)
    assert len(toa_cli.load_run("sweep/array.columns=8").tables["errors"]) == 2


def test_bandwidths_compare_in_distance_and_a_second_key_gives_lines(toa):
    rates = "signal.symbol_rate_hz=25e6,400e6"
    table = toa_cli.run(*QUICK, rates, "seed=1,2", "sir_db=inf").tables["sweep"]
    sample_m = speed_of_light / (2 * table["signal.symbol_rate_hz"])
    assert table.median_m.tolist() == pytest.approx(table["median"] * sample_m)
    (axes,) = drawn().axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Symbol rate (MHz)", "Median error (cm)")
    assert [line.get_label() for line in curves(axes)] == ["FDNC, Seed 1", "FDNC, Seed 2"]
    assert toa("report", "sweep", "figure.style=ieee")[0] == 0
    assert b"/MediaBox [ 0 0 252 " in Path("sweep/sweep.pdf").read_bytes()  # 3.5 inches


@pytest.mark.parametrize(
    ("words", "label"),
    [
        (["experiment=fig2", "methods=tdnc", "array=ula4,ula8"], "Area under the ROC"),
        (["experiment=fig1", "dataset.field_of_view_deg=60,120"], "Points"),
        (["experiment=table2", "methods=fdnc", "snr_db=10,20"], "Mean time of one estimate (ms)"),
    ],
)
def test_other_kinds_have_a_picture(words, label):
    toa_cli.run(*words, *QUICK[1:])
    axes = drawn().axes[0]
    assert axes.get_ylabel() == label and len(curves(axes)[0].get_xdata()) == 2


def test_names_and_infinity_follow_the_numbers():
    axis = SweptAxis("impairments.adc_bits", Figure().subplots(), ["null", 8, np.inf, 4, 6])
    assert np.argsort([axis.place(v) for v in (4, 6, 8, "null", np.inf)]).tolist() == [*range(5)]


def test_a_sweep_from_the_first_version_opens_without_a_manifest():
    shutil.copytree(Path(__file__).parents[1] / "fixtures" / "sweep-v1", "sweep")
    Path("sweep/sweep.json").unlink()
    assert toa_cli.load_run("sweep").tables["errors"]["array.columns"].tolist() == [2, 2, 4, 4]


def test_a_stored_sweep_of_format_version_1_opens_and_is_drawn():
    shutil.copytree(Path(__file__).parents[1] / "fixtures" / "sweep-v1", "sweep")
    errors = toa_cli.load_run("sweep").tables["errors"]
    assert errors["array.columns"].tolist() == [2, 2, 4, 4]
    (curve,) = curves(drawn("figure.units=cm").axes[0])
    assert curve.get_ydata() == pytest.approx([17.995752, 27.767319])


def test_a_users_own_picture_is_not_replaced():
    Path("sweep").mkdir()
    Path("sweep/sweep.png").write_text("mine")
    with pytest.raises(toa_cli.InputError, match="not written by toa"):
        toa_cli.run(*QUICK, "seed=1,2")
    assert [path.read_text() for path in Path("sweep").iterdir()] == ["mine"]


def test_a_condition_sets_rank_and_partitions(tmp_path):
    (tmp_path / "mine.yaml").write_text("conditions: {plain: {}, low: {rank: 2, partitions: 1}}")
    words = "trials=6", "dataset=warehouse", "sir_db=inf", "array=ula8"
    table = toa_cli.run("experiment=mine", *words, config_dir=tmp_path).tables["errors"]
    alone = toa_cli.run("methods=glrt", "rank=2", "partitions=1", *words).tables["errors"]
    assert table["rank"].tolist() == [4, 2]
    assert table["mean"][1] == alone["mean"][0] != table["mean"][0]


def test_bad_calls_get_one_message():
    for call, message in (
        (lambda: toa_cli.run("trails=5"), "Did you mean 'trials'"),
        (lambda: toa_cli.run(["trials=5"]), "its own text"),
        (lambda: toa_cli.run("figure.style=acm"), "figure.style"),
        (lambda: toa_cli.load_run("."), "holds no run"),
    ):
        with pytest.raises(toa_cli.InputError, match=message):
            call()


def test_a_script_needs_no_main_guard():
    call = "toa_cli.run('methods=fdnc', 'trials=4', 'workers=2')"
    Path("study.py").write_text(
        f"import toa_cli\nprint('once')\nprint(len({call}.tables['errors']))"
    )
    done = subprocess.run([sys.executable, "study.py"], capture_output=True, text=True)
    assert done.stdout.split() == ["once", "2"], done.stderr
