"""A beacon's drift, steps and stability."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import toa_cli

PERIOD, JITTER = 0.1, 2e-9


def arrivals(beats, drift_ppm=-7.7, seed=0, walk=0.0, jitter=JITTER):
    rng, beats = np.random.default_rng(seed), np.asarray(beats)
    wander = np.cumsum(walk * np.sqrt(np.diff(beats, prepend=0)) * rng.normal(size=len(beats)))
    noise = jitter * rng.normal(size=len(beats))
    return 0.03 + beats * PERIOD * (1 + 1e-6 * drift_ppm) + wander + noise


def clock(times, period=PERIOD, **columns):
    return toa_cli.clock(pd.DataFrame({"arrival_s": times, **columns}), period)


def test_white_jitter_mostly_gives_the_ordinary_least_squares_line():
    """In about a third of records a little random walk is likelier, by chance."""
    nominal, same = np.arange(200) * PERIOD, 0
    for seed in range(12):
        times = arrivals(np.arange(200), seed=seed)
        (slope, _), covariance = np.polyfit(nominal, times - nominal, 1, cov=True)
        expected, found = 1e6 * np.array([slope, covariance[0, 0] ** 0.5]), clock(times)
        same += np.allclose([found.drift_ppm, found.drift_std_error_ppm], expected, 0, 1e-8)
        assert found.jitter_s == pytest.approx(JITTER, rel=0.2)
    assert same >= 6


@pytest.mark.parametrize("walk", [0.0, JITTER])
def test_the_drifts_standard_error_holds_the_truth_and_no_step_is_invented(walk):
    found = [clock(arrivals(np.arange(150), seed=seed, walk=walk)) for seed in range(60)]
    scores = [(one.drift_ppm + 7.7) / one.drift_std_error_ppm for one in found]
    assert 0.7 < np.std(scores) < 1.35
    assert sum(len(one.steps) + one.rows_left_out for one in found) == 0


@given(st.floats(-200, 200), st.integers(0, 1000))
def test_missed_beats_long_gaps_and_wrong_rows_leave_the_drift(drift_ppm, seed):
    rng = np.random.default_rng(seed)
    beats = np.r_[np.arange(150), 100_000 + np.arange(150)][rng.random(300) < 0.7]
    times = arrivals(beats, drift_ppm, seed)
    wrong = np.r_[rng.uniform(0, 15, 30), times[5:50:5] + 4e-7]  # false alarms, and echoes
    found = clock(rng.permutation(np.r_[times, wrong]))
    assert abs(found.drift_ppm - drift_ppm) < 5 * found.drift_std_error_ppm < 1e-3  # it may wander
    assert (found.rows_used, found.steps) == (len(beats), ())
    assert found.missed_beats == beats[-1] - beats[0] + 1 - len(beats)


@pytest.mark.parametrize("size", [3 * JITTER, 1e-6, -0.03])
def test_a_step_is_reported_and_not_fitted_through(size):
    beats = np.arange(400)
    found = clock(arrivals(beats) + size * (beats >= 250))
    (step,) = found.steps
    assert step.time_s == pytest.approx(25, abs=0.35)
    assert step.size_s == pytest.approx(size, abs=JITTER)
    assert abs(found.drift_ppm + 7.7) < 3 * found.drift_std_error_ppm < 1e-4
    assert found.deviations.allan_deviation[0] == pytest.approx(3**0.5 * JITTER / PERIOD, rel=0.15)


def test_a_rate_that_changes_over_a_gap_is_no_step():
    beats = np.r_[np.arange(300), np.arange(900, 1000)]
    found = clock(arrivals(beats) + 1e-13 * beats**3)
    assert [step for step in found.steps if step.size_s] == []


def test_beats_are_not_counted_across_a_gap_that_is_too_long():
    beats = np.r_[np.arange(12), 10**7 + np.arange(12)]
    found = clock(arrivals(beats, jitter=1e-5))
    assert [step.size_s for step in found.steps] == [None]
    assert abs(found.drift_ppm + 7.7) < 3 * found.drift_std_error_ppm


def test_the_deviations_agree_with_allantools():
    allantools = pytest.importorskip("allantools")
    beats = np.arange(500)
    times = arrivals(beats, walk=JITTER / 2)
    ours, phase = clock(times).deviations, times - beats * PERIOD
    for column, theirs in (("allan_deviation", "oadev"), ("time_deviation_s", "tdev")):
        taus, values, *_ = getattr(allantools, theirs)(phase, 1 / PERIOD, taus="octave")
        assert len(taus) >= 8
        assert ours[column][: len(taus)].tolist() == pytest.approx(values, rel=1e-5, abs=0)
    heard = np.random.default_rng(0).random(500) < 0.9
    _, values, *_ = allantools.gradev(np.where(heard, phase, np.nan), 1 / PERIOD, taus="octave")
    gapped = clock(times[heard]).deviations.allan_deviation
    assert gapped[:7].tolist() == pytest.approx(values[:7], rel=1e-5, abs=0)


def test_each_sequence_and_each_receiver_has_its_own_clock():
    one, other = arrivals(np.arange(40), 3.0), arrivals(np.arange(30), -5.0, 1) + 0.04
    for column in ("sequence", "file"):
        found = clock(np.r_[other, one], **{column: ["2"] * 30 + ["1"] * 40})
        drifts = {getattr(each, column): each.drift_ppm for each in (found, *found.others)}
        assert drifts == pytest.approx({"1": 3, "2": -5}, abs=0.01)
    assert clock(np.r_[other, one]).drift_ppm == pytest.approx(3, abs=0.01)
    assert clock(one, file=["a"] * 20 + ["b"] * 20).rows_used == 40  # one after the other


def test_unix_times_keep_their_picoseconds():
    times = [1_798_000_000 + Decimal("1.000000000003") * beat for beat in range(50)]
    assert clock(times, 1.0).drift_ppm == pytest.approx(3e-6, rel=1e-3)


@pytest.mark.parametrize("period", [0.05, 0.2, 0.1024, 0.1003, 0.07, 100.0, 1e-4])
def test_a_wrong_period_is_refused_with_the_rows_own(period):
    with pytest.raises(toa_cli.InputError, match=r"typically 0\.0999992 s apart"):
        clock(arrivals(np.arange(100)), period)


def test_bad_tables_get_a_message():
    with pytest.raises(toa_cli.InputError, match="too few rows: 2"):
        clock([0.0, 0.1])
    with pytest.raises(toa_cli.InputError, match="give --period-s"):
        clock(arrivals(np.arange(9)), None)
    with pytest.raises(toa_cli.InputError, match="column arrival_s or delay_seconds"):
        toa_cli.clock(pd.DataFrame({"status": ["ok"] * 9}), PERIOD)
    with pytest.raises(toa_cli.InputError, match="do not repeat"):
        clock(np.random.default_rng(0).uniform(0, 10, 100))
