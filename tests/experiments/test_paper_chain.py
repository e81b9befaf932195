"""The paper's two stages from end to end."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from in_process import InProcess
from scenes import printed_score

import toa_cli
from toa_cli.api.runs import Prepared
from toa_cli.config.compose import compose_config
from toa_cli.experiments.paper_chain import fewest_failures, threshold_rank

SMALL = "experiment=end_to_end", "dataset=warehouse", "array=ula8", "methods=[glrt]"


def experiment(*words):
    return Prepared.of(compose_config([*SMALL, *words])).experiment


def test_the_chain_is_the_first_crossing_and_then_the_fine_stage():
    chain, runner = experiment(
        "detector=[tdnc,glrt]",
        "coarse_rank=[1,2]",
        "rank=[3,4]",
        "snr_db=[10,20]",
        "sir_db=[0,inf]",
        "trials=80",
        "pilot_trials=79",
        "coarse_false_alarm_rate=0.25",
    ), InProcess()  # fmt: skip
    table = chain.run(runner)["chain"]
    assert len(table) == 3 * 2 * 2 * 2
    assert 0.17 < table.false_alarm_share.mean() < 0.33
    chosen = (
        "detector == 'glrt' and coarse_rank == 2 and rank == 3 and snr_db == 20 and sir_db == 0"
    )
    (cell,) = table.query(chosen).index
    for index in range(2):
        trial = chain.sweeps[0].source.draw(index)
        capture, template = trial.captures(20, (0,))[0], trial.scenario.signal.template()
        lag = next(
            lag
            for lag in range(91)
            if printed_score(capture[:, lag : lag + 150], template, 0, 2) > table.threshold[cell]
        )
        fine = toa_cli.refine(capture[:, lag - 1 : lag + 149], template, rank=3, partitions=8)
        error = runner.stages["main"].values["error"][index, cell]
        assert error == pytest.approx(lag - 1 + fine.delay - trial.toa, abs=1e-6)
    # Thresholds from these very trials would give exactly the same share in every row.
    assert table.false_alarm_share.nunique() > 3


@given(st.integers(0, 2**32))
def test_no_threshold_has_fewer_failures_than_the_chosen_one(seed):
    rng = np.random.default_rng(seed)
    scores, toa = rng.normal([0, 0, 1, 2, 1, 0, 0], size=(12, 7)).round(1), 2 + rng.random(12)

    def failures(threshold):
        lags = [next(iter(np.flatnonzero(row > threshold)), np.inf) for row in scores]
        return np.sum(np.clip(np.abs(lags - toa) - 1, 0, 1) ** 2)

    highest = np.maximum.accumulate(scores, 1)[:, [0, 1, 3, 4]].T[..., None]
    pilots = dict(zip(("early", "flank", "hit", "late"), highest, strict=True))
    (chosen,) = fewest_failures(pilots | {"fraction": toa[:, None] % 1})
    assert failures(chosen) == pytest.approx(min(map(failures, scores.ravel())))


def test_the_chosen_threshold_leaves_the_fine_stage_its_accuracy():
    words = "array=ula8", "dataset=warehouse", "snr_db=20", "sir_db=inf", "trials=80"
    chain = experiment(*words, "detector=[tdnc,glrt]", "pilot_trials=60").run(InProcess())["chain"]
    fine = Prepared.of(compose_config([*words, "methods=[glrt]"])).experiment.run(InProcess())
    assert (chain["median"] < 1.5 * fine["errors"]["median"].item()).all()


def test_a_coarse_method_is_a_detector_and_a_stated_threshold_needs_no_pilots():
    words, runner = ("methods=[glrt,tdnc]", "detector=tdnc", "sir_db=inf", "trials=3"), InProcess()
    low, high = (experiment(*words, f"coarse_threshold={g}").run(runner)["chain"] for g in (0.1, 1))
    assert low[["method", "detector", "threshold"]].to_numpy().tolist() == [["glrt", "tdnc", 0.1]]
    assert (low.detected.item(), high.detected.item(), list(runner.stages)) == (1, 0, ["main"])


def test_the_thresholds_rank_gives_the_stated_rate():
    draws = np.random.default_rng(0).exponential(size=(20_000, 40))
    thresholds = np.sort(draws[:, 1:])[:, -threshold_rank(0.05, 39)]
    assert np.mean(draws[:, 0] > thresholds) == pytest.approx(0.05, abs=0.005)


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("detector=glrr", "Did you mean 'glrt'"),
        ("coarse_rank=7", "coarse_rank=7: The rank must be"),
        ("pilot_trials=50 coarse_false_alarm_rate=0.01", "pilot_trials of at least 99"),
        ("coarse_threshold=9 coarse_false_alarm_rate=0.01", "not both"),
        ("methods=[tdnc]", "needs a method with a fine stage"),
    ],
)
def test_bad_keys_are_refused_before_any_trial(word, message):
    with pytest.raises(toa_cli.InputError, match=message):
        experiment(*word.split())
