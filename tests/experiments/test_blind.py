"""The blind references, against blind answers to the simulator's own trials."""

import numpy as np
import pandas as pd
import pytest

from toa_cli.benchmark.workload import hall_trials
from toa_cli.experiments.blind import Blind, blind_table
from toa_cli.kernels.peak_search import SEARCH_SAMPLES
from toa_cli.simulation.scenario import Scenario


@pytest.fixture(scope="module")
def truths():
    trials = map(hall_trials("warehouse", Scenario()).draw, range(200))
    return np.array([trial.toa - trial.window_start for trial in trials])


@pytest.mark.parametrize("draws", [1, 7])
def test_the_best_random_number_errs_as_drawn_ones_do(truths, draws):
    answers = np.random.default_rng(0).uniform(0, SEARCH_SAMPLES, (draws, 200, len(truths)))
    errors, blind = np.abs(answers - truths).min(0), Blind(draws)
    assert [blind.median, blind.mean, blind.quantile(0.9)] == pytest.approx(
        [np.median(errors), errors.mean(), np.quantile(errors, 0.9)], rel=0.025
    )


def test_an_oracle_is_matched_with_as_many_numbers_as_it_has_orders():
    orders = pd.DataFrame({"method": "jade", "order": [1, 2, 3, 1, 2, 3]})
    table = blind_table(orders, pd.Series([150.0, 150.0]))
    assert table.reference.tolist() == ["a random delay", "best of 3 random delays"]
    assert table.median_cm.tolist() == pytest.approx([75, 150 * (1 - 0.5 ** (1 / 3))], rel=1e-4)
    assert blind_table(orders[:0], pd.Series([150.0, 15.0])).median_cm.isna().tolist() == [True]
