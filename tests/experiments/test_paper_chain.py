"""The paper's two stages from end to end."""

import numpy as np
import pytest
from in_process import InProcess
from scenes import printed_score

import toa_cli
from toa_cli.api.runs import Prepared
from toa_cli.config.compose import compose_config
from toa_cli.experiments.paper_chain import threshold_rank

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


def test_the_thresholds_rank_gives_the_stated_rate():
    draws = np.random.default_rng(0).exponential(size=(20_000, 40))
    thresholds = np.sort(draws[:, 1:])[:, -threshold_rank(0.05, 39)]
    assert np.mean(draws[:, 0] > thresholds) == pytest.approx(0.05, abs=0.005)


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("detector=glrr", "Did you mean 'glrt'"),
        ("coarse_rank=7", "coarse_rank=7: The rank must be"),
    ],
)
def test_bad_keys_are_refused_before_any_trial(word, message):
    with pytest.raises(toa_cli.InputError, match=message):
        experiment(word)
