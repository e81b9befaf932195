"""The paired test's error rate and power, on synthetic trials with a known answer."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from toa_cli.experiments.pairs import pairs_table
from toa_cli.experiments.statistics import areas_under_roc, quantile_interval, resampled_medians
from toa_cli.report.claims.verdicts import Comparison, Tally, holm

TRIALS = 200


def compared(values, resampled):
    """The first half of the cells is method a at as many SIRs, and the second half method b."""
    points = len(values) // 2
    cells = pd.DataFrame(
        {"method": np.repeat(["a", "b"], points), "snr_db": 30, "sir_db": [*range(points)] * 2}
    )
    table = cells.assign(value=values)
    return table[:points], table[points:], pairs_table(cells, values, resampled)["pairs"]


def errors(rng, points, correlation, ratio=1.0):
    """Log-normal, and correlated between the methods. The median of b is `ratio` times a's."""
    shared, a, b = rng.standard_normal((3, TRIALS, points))
    logs = [np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own for own in (a, b)]
    return np.hstack([np.exp(logs[0]), ratio * np.exp(logs[1])])


def medians(sizes):
    return np.median(sizes, 0), resampled_medians(sizes)


def areas(rng, points):
    early, hit = rng.standard_normal((2, TRIALS, 2 * points))
    return areas_under_roc(early, hit + 2)


@pytest.mark.parametrize(
    "equal",
    [
        lambda rng, points: medians(errors(rng, points, 0)),
        lambda rng, points: medians(errors(rng, points, 0.9)),
        areas,
    ],
    ids=["medians", "correlated medians", "areas"],
)
def test_equal_methods_are_told_apart_in_at_most_one_claim_of_twenty(equal):
    claims, points = 100, 10
    a, b, pairs = compared(*equal(np.random.default_rng(1), claims * points))
    tallies = [
        Comparison(pairs[i : i + points], TRIALS).lower(
            [(a[i : i + points], b[i : i + points])], "value"
        )
        for i in range(0, claims * points, points)
    ]
    assert np.mean([tally.lower + tally.higher > 0 for tally in tallies]) <= 0.05
    # The standard errors are not simply too large: the gaps have about their spread.
    assert 0.8 < ((pairs.value - pairs.other_value) / pairs.difference_std_error).std() < 1.1


def test_pairing_decides_a_true_claim_that_separate_intervals_leave_open():
    sizes = errors(np.random.default_rng(2), 10, 0.999, ratio=1.15)
    a, b, pairs = compared(*medians(sizes))
    low, high = np.transpose([quantile_interval(column, 0.5) for column in sizes.T])
    a, b = (side.assign(ci_low=low[side.index], ci_high=high[side.index]) for side in (a, b))
    assert Comparison(pairs, TRIALS).lower([(a, b)], "value") == (10, 0, 10)
    assert Comparison(pairs, TRIALS).lower([(b, a)], "value") == (0, 10, 10)
    assert Comparison(None, TRIALS).lower([(a, b)], "value").verdict == "cannot tell"


@pytest.mark.parametrize("order", [1, -1])
def test_a_multiple_is_judged_as_if_the_trials_were_multiplied(order):
    sizes = errors(np.random.default_rng(3), 40, 0.8, ratio=2.5**order)
    a, b, pairs = compared(*medians(sizes))
    tally = Comparison(pairs, TRIALS).lower([(a, b)[::order]], "value", times=2)
    a, b, pairs = compared(*medians(sizes * np.repeat([2, 1][::order], 40)))
    assert tally == Comparison(pairs, TRIALS).lower([(a, b)[::order]], "value")
    assert 0 < tally.lower < 40


def test_one_trial_decides_nothing():
    a, b, pairs = compared(*medians(np.array([[1.0, 100.0]])))
    assert Comparison(pairs, 1).lower([(a, b)], "value") == (0, 0, 1)


@given(st.lists(st.sampled_from([0.001, 0.009, 0.012, 0.02, 0.04, 0.3]), max_size=6))
def test_holm_is_bonferroni_repeated_on_what_is_left(p_values):
    left = dict(enumerate(p_values))
    while passed := [key for key, p in left.items() if p <= 0.05 / len(left)]:
        del left[passed[0]]
    assert holm(np.array(p_values)).tolist() == [i not in left for i in range(len(p_values))]


@pytest.mark.parametrize(
    ("counts", "verdict"),
    [
        ((3, 0, 3), "agrees"),
        ((2, 0, 3), "in part"),
        ((0, 0, 3), "cannot tell"),
        ((2, 1, 3), "disagrees"),
        ((0, 0, 0), "cannot tell"),
    ],
)
def test_a_claim_needs_every_point(counts, verdict):
    assert Tally(*counts).verdict == verdict


def test_an_unbounded_interval_decides_nothing():
    first = pd.DataFrame({"sir_db": [0], "value": 1.0, "ci_low": 0.9, "ci_high": np.inf})
    second = first.assign(value=9.0, ci_low=8.9, ci_high=9.1)
    assert Comparison(None, TRIALS).lower([(first, second)], "value") == Tally(0, 0, 1)
