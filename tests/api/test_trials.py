"""Looking into a run's trials, and adding to them."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import toa_cli
from toa_cli.estimators.base import Setup
from toa_cli.estimators.fdnc import Fdnc
from toa_cli.runs import runner
from toa_cli.runs.job import run_shard

SMALL = "dataset=warehouse", "array=ula4", "trials=6", "workers=1"
SOURCES = {
    "phase": "return float(np.angle(window.sum()) % 2), 0.1",
    "level": "return np.mean(abs(window) ** 2)",
    "weighted": "import helper\n    return helper.OFFSET + np.load('w.npy') + stored(name)",
    "sharp": "return -((delays - 0.7031) ** 2)",
    "energy": "return abs(np.correlate(window[0], template, 'valid'))",
    "broken": "return window",
}
HEAD = """import h5py, numpy as np

def stored(name):
    with h5py.File(f"{name}.h5") as file:
        return file["x"][()]

def estimate(window, template, delays=None, name="more"):
    """
STAGES = {"sharp": "score", "energy": "coarse"}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """`toa_cli.run` with the methods above, in this process and without pictures."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine" / "methods").mkdir(parents=True)
    for name, body in SOURCES.items():
        Path(f"mine/{name}.py").write_text(HEAD + body)
        keys = f"_target_: toa_cli.UserMethod, file: {name}.py, stage: {STAGES.get(name, 'fine')}"
        Path(f"mine/methods/{name}.yaml").write_text(f"{name}: {{{keys}}}")

    def here(packed, ranges, workers):
        yield from ((span, run_shard(packed, *span)) for span in ranges)

    monkeypatch.setattr(runner, "run_locally", here)
    monkeypatch.setattr("toa_cli.api.runs.write_outputs", lambda run: [])
    return lambda *words: toa_cli.run(*SMALL, *words, config_dir="mine")


def test_replay_gives_the_stored_answer_of_a_run_on_two_workers(toa):
    words = "methods=[fdnc]", "snr_db=[0,20]", "workers=2", "bounds=true", "figure.metric=rmse"
    assert toa("run", *SMALL[:3], *words, "out=out")[0] == 0
    done = toa_cli.load_run("out")
    worst = done.trials.loc[done.trials.error.abs().idxmax()]
    drawn = done.replay(worst.trial, snr_db=worst.snr_db, sir_db=worst.sir_db)
    again = (
        Fdnc()
        .bind(Setup(drawn.template, toa_cli.AntennaArray(4, 1)), 5)(drawn.window[None])
        .delay.item()
    )
    assert (again, drawn.link) == (pytest.approx(worst.delay, abs=1e-3), worst.link)
    assert drawn.true_delay == drawn.path_delays[0] == worst.true_delay
    point = f"snr_db={worst.snr_db}", f"sir_db={worst.sir_db}"
    code, text, _ = toa("replay", "out", worst.trial, *point, "--plot", "trial.png")
    assert (code, text.count(f"{worst.delay:.4f}"), Path("trial.png").exists()) == (0, 2, True)
    assert "It has -20.0, inf" in toa("replay", "out", 0, "sir_db=3")[2]
    rmse = done.trials.groupby(["snr_db", "sir_db"]).error.apply(lambda e: np.sqrt((e**2).mean()))
    np.testing.assert_allclose(done.tables["errors"].rmse, rmse, rtol=1e-6)
    curves = pd.read_csv("out/fig3-curves.dat", sep=" ")
    np.testing.assert_allclose(curves["c-fdnc-y"].dropna(), rmse[:, np.inf], rtol=1e-5)


def test_runs_exports_and_simulate_share_one_scale(run):
    words = "snr_db=[-100,10]", "sir_db=[0,inf]"
    trials = run("methods=[level]", *words).trials
    assert toa_cli.export(*SMALL, *words, out="train.h5") == (24, 4, 150)
    with h5py.File("train.h5") as file:
        np.testing.assert_allclose(np.mean(np.abs(file["window"]) ** 2, (1, 2)), trials.delay)
        for name in ("trial", "link", "true_delay", "snr_db", "sir_db"):
            np.testing.assert_array_equal(file[name], trials[name])
    noise = np.mean(np.abs(toa_cli.simulate(*SMALL[:2], snr_db=-100).samples) ** 2)
    assert trials.query("snr_db < 0").delay.mean() == pytest.approx(noise, rel=0.05)
    with pytest.raises(toa_cli.InputError, match="exists"):
        toa_cli.export(*SMALL, out="train.h5")


@pytest.mark.parametrize("out", [["out=out"], []])
def test_an_added_method_is_the_only_one_computed(run, monkeypatch, out):
    fresh = run("methods=[level,phase]", "bounds=true", "trials=8", "out=fresh")
    run("methods=[phase]", "bounds=true", *out)
    with pytest.raises(toa_cli.InputError, match=r"broken: .* not complex128 of shape \(4, 150\)"):
        run("methods=[phase,broken]", "bounds=true", *out)
    calls, angle = [], np.angle
    monkeypatch.setattr(np, "angle", lambda z: calls.append(np.ndim(z)) or angle(z))
    added = run("methods=[level,phase]", "bounds=true", "trials=8", *out)
    assert calls.count(0) == 2 * 2  # new trials times SIRs
    pd.testing.assert_frame_equal(added.trials, fresh.trials)
    pd.testing.assert_frame_equal(added.tables["bounds"], fresh.tables["bounds"])
    assert set(added.trials.query("method == 'phase'").std_error) == {np.float32(0.1)}


def test_changed_weights_and_helpers_never_give_stale_results(run, notices, monkeypatch):
    def write(offset, weight, more):
        Path("mine/helper.py").write_text(f"OFFSET = {offset}")
        np.save("w.npy", weight)
        with h5py.File("more.h5", "w") as file:
            file["x"] = more

    for values in ((0.5, 0.1, 0.01), (0.75, 0.1, 0.01), (0.75, 0.2, 0.01), (0.75, 0.2, 0.02)):
        write(*values)
        delays = run("methods=[weighted]", "out=out").trials.delay
        np.testing.assert_allclose(delays, sum(values))
    assert "already stored" not in notices.text
    run("methods=[weighted]", "out=out")
    assert "6 of 6 trials are already stored" in notices.text
    monkeypatch.chdir(shutil.copytree(".", Path.cwd().with_name(f"{Path.cwd().name}-copy")))
    np.save("w.npy", 0.3)
    np.testing.assert_allclose(run("methods=[weighted]", "out=out").trials.delay, 1.07)


def test_a_users_score_and_detector_run_wherever_ours_do(run):
    np.testing.assert_allclose(run("methods=[sharp]").trials.delay, 0.7031)
    table1 = run("experiment=table1", "dataset=warehouse", "methods=[sharp]", "pilot_trials=2")
    assert set(table1.tables["resolvability"].note) == {"never reached"}
    fig2 = run("experiment=fig2", "methods=[energy]", "sir_db=inf")
    assert fig2.tables["auc"].auc.item() < 0.3
    drawn = fig2.replay(1)
    assert drawn.answers.replayed.item() == drawn.answers.hit.item()
    assert len(drawn.scores) == drawn.window.shape[1] - len(drawn.template) + 1
    words = "experiment=end_to_end", "detector=energy", "sir_db=inf", "pilot_trials=20", "out=chain"
    run(*words, "methods=[level]")
    chain = run(*words, "methods=[level,phase]")
    assert set(chain.trials.detector) == {"energy"}
    answers = chain.replay(3).answers
    np.testing.assert_array_equal(answers.replayed, answers.delay)


def test_conditions_take_named_arrays_and_recorded_interferers(run):
    np.savez("tone.npz", iq=np.exp(0.2j * np.pi * np.arange(1000)), sample_rate=100e6)
    Path("mine/named.yaml").write_text(
        "conditions: {ring: {array: ring16}, "
        "tone: {array: ula8, interference: {kind: file, path: tone.npz}}}"
    )
    done = run("experiment=named", "methods=[level]", "sir_db=-30")
    assert len(done.replay(0, condition="ring").window) == 16
    window = done.replay(0, condition="tone").window
    assert (len(window), np.abs(np.fft.fft(window[0], 200)).argmax()) == (8, 0.05 * 200)
