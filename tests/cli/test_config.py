"""Composing configs, and refusing bad input before any work starts."""

import subprocess
import sys

import pytest
from scenes import ROOT

from toa_cli.api.runs import Prepared
from toa_cli.channels.sources import PACKAGED
from toa_cli.cli.app import app
from toa_cli.config.compose import compose_config
from toa_cli.config.overrides import expand
from toa_cli.support.catalog import options


def prepare(*overrides, config_dir=None):
    return Prepared.of(compose_config(list(overrides), config_dir))


@pytest.mark.parametrize("group", ["experiment", "signal", "array", "dataset"])
def test_every_packaged_config_is_valid_and_differs_from_the_rest(group):
    others = [] if group == "experiment" else ["methods=glrt"]
    names = set(options(group)) - {"file"}  # which needs a path
    keys = {name: prepare(f"{group}={name}", *others).key for name in names}
    keys.pop("bandwidth", None)  # it differs from `antennas` only in the key that it sweeps
    assert len(set(keys.values())) == len(keys)


def test_one_value_serves_as_a_list_and_spelling_does_not_change_the_folder():
    plain = prepare("sir_db=inf", "snr_db=30", "methods=glrt")
    assert plain.experiment.settings.sir_db == (float("inf"),)
    spelt = "sir_db=[.inf]", "snr_db=[30.0]", "methods=[glrt]", "rank=16", "trials=1e3", "workers=1"
    assert prepare(*spelt).key == plain.key != prepare(*spelt, "seed=1").key


def test_paths_are_taken_as_typed():
    values = compose_config(["out=mes résultats/a (1)", "title=50% of ${x}"]).values
    assert (values["out"], values["title"]) == ("mes résultats/a (1)", "50% of ${x}")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["trails=5"], "Did you mean 'trials'"),
        (["array.colums=4"], "Did you mean 'array.columns'"),
        (["+signal.rolloff=1"], "Did you mean 'signal.roll_off'"),
        (["experiment=figg3"], "Did you mean 'fig3'"),
        (["methods=[glrt,fndc]"], "Did you mean 'fdnc'"),
        (["fig3"], "KEY=VALUE"),
        (["rank=31"], "M - 2 = 30"),
        (["methods.glrt.rank=31"], "M - 2 = 30"),
        (["trials=0"], "trials must be from 1"),
        (["trials=2.5"], "whole number"),
        (["trials=9000000"], "limit"),
        (["snr_db=nan"], "must be a number"),
        (["snr_db=inf"], "above the noise"),
        (["sir_db=[]"], "sir_db needs"),
        (["snr_db=10,20"], "Add -m"),
        (["snr_db=[10"], "Cannot read"),
        (["array.columns=1000"], "limit is 256"),
        (["array=ring16"], "JADE needs"),
        (["methods=tdnc"], "no fine stage"),
        (["interference.kind=gausian"], "Did you mean 'gaussian'"),
        (["dataset.path=nowhere.h5"], "no such file"),
        (["dataset.field_of_view_deg=0.01"], "no usable links"),
        (["partitions=nowhere.csv"], "is no file"),
        (["experiment=table1", "sir_db=0"], "no interferer"),
        (["-m", "rank=4,31"], "In job rank=31"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(toa, tmp_path, words, message):
    code, printed, error = toa("run", *words)
    assert (code, printed) == (2, "")
    assert message in error.splitlines()[-1]
    assert not list(tmp_path.iterdir())


def test_a_cut_off_channel_file_is_refused(toa, tmp_path):
    (tmp_path / "cut.h5").write_bytes((PACKAGED / "factory.h5").read_bytes()[:100_000])
    code, _, error = toa("run", "dataset.path=cut.h5")
    assert (code, "cut off" in error) == (2, True)


def test_sweeps_follow_hydras_syntax():
    jobs = expand(["snr_db=[10,20],30", "seed=range(1,3)", "out=a,b"], multirun=True)
    assert len(jobs) == 4
    assert jobs[1] == (["snr_db=[10,20]", "seed=2", "out=a,b"], {"snr_db": "[10,20]", "seed": "2"})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_users_experiment_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "mine.yml").write_bytes(
        "title: Été\r\ntrials: 7\r\nsir_db: inf\r\n".encode(encoding)
    )
    settings = prepare("experiment=mine", config_dir=tmp_path).experiment.settings
    assert (settings.title, settings.trials, settings.sir_db) == ("Été", 7, (float("inf"),))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("fig3", "trials: 7", "same name as a packaged config"),
        ("mine", "trails: 7", "Did you mean 'trials'"),
        ("mine", "trials: [7", "not valid YAML"),
        ("mine", "trials: 7\ntrials: 8", "duplicate key"),
        ("mine", "conditions: {a: {aray: {}}}", "Did you mean 'array'"),
        ("mine", "methods: {x: {_target_: os.getcwd}}", "is not a method"),
    ],
)
def test_a_users_bad_config(toa, tmp_path, name, text, message):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / f"{name}.yaml").write_text(text)
    code, _, error = toa("run", "--config-dir", ".", f"experiment={name}")
    assert code == 2
    assert message in error


def test_j_max_can_be_fed_back(tmp_path):
    (tmp_path / "resolvability.csv").write_text("snr_db,j_max\n10,4\n30,17\n")
    assert prepare(f"partitions={tmp_path}").manifest.identity["partitions"] == [17]
    saved_again = "SNR_dB; J_max\r\n10;4\r\n22,5;9\r\n;\r\n"
    (tmp_path / "resolvability.csv").write_bytes(saved_again.encode("utf-16"))
    assert prepare(f"partitions={tmp_path}", "snr_db=22.5").manifest.identity["partitions"] == [9]


@pytest.mark.parametrize("name", [command.name for command in app.registered_commands])
def test_every_help_has_an_example(toa, name):
    assert f"  toa {name}" in toa(name, "--help")[1].partition("Example")[2]


def test_listing_imports_no_jax():
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "toa_cli",
        "list",
        "--config-dir",
        ROOT / "examples",
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert {"fig3", "joint", "factory", "first-peak"} <= set(done.stdout.split())
    assert "jax" not in done.stderr.split()
