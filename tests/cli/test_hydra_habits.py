"""What a user of Hydra expects of its own keys, of interpolation and of precedence."""

from pathlib import Path

import pytest
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser

from toa_cli.api import sweeps
from toa_cli.api.runs import Prepared
from toa_cli.config.compose import compose_config
from toa_cli.config.jobs import plan
from toa_cli.config.overrides import expand
from toa_cli.support.errors import InputError

SWEEP = """
hydra:
  sweeper:
    params:
      seed: range(1,3)
      array: ula4,ula8
"""


@pytest.fixture
def mine(tmp_path):
    """Plan the user's experiment with this text."""

    def planned(text, *words, multirun=False):
        (tmp_path / "mine.yaml").write_text(text)
        return plan(["experiment=mine", *words], multirun, tmp_path)

    return planned


def test_paths_and_titles_interpolate():
    words = "seed=7", "out=mes runs/${hydra:runtime.choices.array}-${seed}", "title=Seed ${seed}"
    values = compose_config(list(words)).values
    assert (values["out"], values["title"]) == ("mes runs/ura8x4-7", "Seed 7")
    for latex in (r"${\alpha}$ and \${x}", "${"):
        assert compose_config([f"title={latex}"]).values["title"] == latex
    with pytest.raises(InputError, match="'sed' not found"):
        compose_config(["out=${sed}"])


def test_hydras_run_folder(mine):
    text = "hydra: {run: {dir: 'file/${seed}'}}"
    assert mine(text).values["out"] == "file/0"
    assert mine(text, "out=typed").values["out"] == "typed"
    assert mine("out: file", "hydra.run.dir=é/${hydra.job.name}").values["out"] == "é/toa"
    assert mine("").values["out"] is None


def test_the_sweepers_params(mine, notices):
    jobs = mine(SWEEP, multirun=True)
    found = [(job.config.values["seed"], job.config.values["array"]["columns"]) for job in jobs]
    assert found == [(1, 4), (1, 8), (2, 4), (2, 8)]
    jobs = mine(f"{SWEEP}  mode: MULTIRUN", "array=ula4", "seed=5,6")
    assert [job.varied for job in jobs] == [{"seed": "5"}, {"seed": "6"}]
    assert mine(SWEEP).values["seed"] == 0
    assert "only with -m" in notices.text


@pytest.mark.parametrize(
    ("words", "folders"),
    [
        (["out=a"], ["a/seed=1", "a/seed=2"]),
        (["out=a/seed${seed}"], ["a/seed1", "a/seed2"]),
        (["hydra.sweep.dir=b"], ["b/seed=1", "b/seed=2"]),
        (["hydra.sweep.dir=b", "hydra.sweep.subdir=n${hydra.job.num}"], ["b/n0", "b/n1"]),
        (["hydra.sweep.dir=b", "hydra.sweep.subdir=${hydra.job.num}"], ["b/0", "b/1"]),
    ],
)
def test_a_sweeps_folders(tmp_path, monkeypatch, words, folders):
    used = []

    monkeypatch.setattr(Prepared, "execute", lambda _, folder: used.append(folder))
    monkeypatch.setattr(sweeps, "write_sweep_outputs", lambda _: [])
    monkeypatch.chdir(tmp_path)
    sweep, _ = sweeps.run_sweep(plan(["methods=glrt", "seed=1,2", *words], True, None))
    assert used == list(map(Path, folders))
    assert [run.varied for run in sweep.manifest.runs] == [{"seed": "1"}, {"seed": "2"}]


def test_a_key_typed_with_hydras_default_value_counts(mine):
    jobs = mine("hydra: {sweep: {subdir: '${hydra.job.num}'}}", "seed=4,5", multirun=True)
    assert [job.subfolder for job in jobs] == ["0", "1"]
    out = mine("", "hydra.run.dir=outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}").values["out"]
    assert out.startswith("outputs/2")


def test_override_dirname_holds_every_override_as_typed():
    words = ["seed=1,2", "dataset.path=hall.h5", "array=ula4", "methods=[glrt,fdnc]"]
    jobs = plan([*words, "hydra.sweep.subdir=${hydra.job.override_dirname}"], True, None)
    assert jobs[1].subfolder == "array=ula4,dataset.path=hall.h5,methods=[glrt,fdnc],seed=2"


@pytest.mark.parametrize("words", [["rank=1,2"], ["rank=1,2", "seed=7,8"], ["array=ula8,ula4"]])
def test_jobs_are_numbered_as_hydras_own_sweeper_does(mine, words):
    parsed = OverridesParser.create().parse_overrides(["seed=1,2", "array=ula4,ula8", *words])
    (theirs,) = BasicSweeper.split_arguments(parsed, None)
    jobs = mine(SWEEP, *words, multirun=True)
    assert [job.varied for job in jobs] == [dict(w.split("=") for w in job) for job in theirs]


def test_labels_and_titles_are_free_text():
    words = "figure.labels.glrt=Ours (I = 4), new", "figure.title='A, B'"
    figure = plan(list(words), True, None)[0].config.values["figure"]
    assert (figure["labels"], figure["title"]) == ({"glrt": "Ours (I = 4), new"}, "A, B")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["hydra.job.chdir=true"], "hydra.job.chdir is not supported"),
        (["+hydra.job.env_set.A=1"], "hydra.job.env_set is not supported"),
        (["out=a", "hydra.run.dir=b"], "not both"),
        (["-m", "seed=1,2", "hydra.sweep.subdir=same"], "a folder of its own"),
    ],
)
def test_what_toa_cannot_do_is_refused_by_name(toa, tmp_path, words, message):
    code, _, error = toa("run", *words)
    assert (code, message in error, list(tmp_path.iterdir())) == (2, True, [])


def test_a_choice_on_the_command_line_beats_an_experiments_own(mine, notices):
    text = "dataset: {path: mine.h5, array_at: tx}\narray: {columns: 2, rows: 2}\nsnr_db: 1e1"
    values = mine(text, "dataset=workshop", "array=ula8", "array.spacing=0.4").values
    plain = compose_config(["dataset=workshop", "array=ula8", "array.spacing=0.4"]).values
    assert (values["dataset"], values["array"]) == (plain["dataset"], plain["array"])
    assert values["snr_db"] == 10
    assert "dataset=workshop replaces dataset.path, dataset.array_at" in notices.text
    assert mine(text, "dataset=workshop").values["array"]["rows"] == 2


def test_keys_that_only_tune_apply_to_any_choice(mine):
    dataset = mine("dataset: {field_of_view_deg: 60}", "dataset=workshop").values["dataset"]
    assert (dataset["path"], dataset["field_of_view_deg"]) == ("workshop", 60)


def test_an_experiment_may_choose_by_name(mine):
    text = "defaults: [fig4, _self_]\nmethods: [joint, fdnc]\narray: ula4"
    values = mine(text).values
    assert (list(values["methods"]), values["array"]["columns"]) == (["joint", "fdnc"], 4)
    assert list(mine(text, "methods=glrt").values["methods"]) == ["glrt"]
    with pytest.raises(InputError, match=r"mine\.yaml.*Did you mean 'joint'"):
        mine("methods: [jiont]")


@pytest.mark.parametrize(
    "words",
    [["seed=1,2", "seed=3"], ["seed=3", "seed=1,2"], ["seed=1,2", "trials=4,5", "seed=6,7"]],
)
def test_a_keys_last_mention_replaces_an_earlier_sweep(words):
    (hydras,) = BasicSweeper.split_arguments(OverridesParser.create().parse_overrides(words), None)
    jobs = [(dict(word.split("=") for word in job), varied) for job, varied in expand(words, True)]
    assert sorted(sorted(map("=".join, job.items())) for job, _ in jobs) == sorted(
        map(sorted, hydras)
    )
    assert all(varied.items() <= job.items() for job, varied in jobs)
