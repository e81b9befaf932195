"""Logs as devices write them: rounded, wrapped, wandering, queued, and with several peers."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.constants import speed_of_light

import toa_cli

TICK = 1 / (128 * 499.2e6)
COLUMNS = ["t1", "t2", "t3", "t4"]


def stamps(rng, sent, phase, reply=3e-3, flight=10 / speed_of_light, queues=(0, 0), noise=1e-10):
    """t1 to t4 in seconds, where B's clock reads t + phase(t)."""
    heard = sent + flight + queues[0]
    late = noise * rng.normal(size=(2, len(sent)))
    t2, t3 = heard + phase(heard) + late[0], heard + reply + phase(heard + reply)
    times = sent, t2, t3, heard + reply + flight + queues[1] + late[1]
    return pd.DataFrame(dict(zip(COLUMNS, times, strict=True)))


def line(time):
    return 2 + 8e-6 * time


def schedule(rng, count, period, missed=0.0):
    beats = np.flatnonzero(np.r_[True, rng.random(count - 1) >= missed])
    return period * (beats + np.r_[0, rng.uniform(0, 0.005, len(beats) - 1)])


def in_ticks(table, bits, signed=False):
    return (table / TICK).round().astype(int) % 2**bits - signed * 2 ** (bits - 1)


def clock(table, **options):
    return toa_cli.clock(table.rename(columns=lambda c: c + "_s" * (c in COLUMNS)), **options)


@given(st.floats(-30, 30), st.sampled_from([(48e3, 1.0), (1.92e6, 0.005)]), st.integers(0, 99))
def test_times_rounded_to_a_sample_give_the_drift_and_no_steps(drift_ppm, sampling, seed):
    (rate, period), rng = sampling, np.random.default_rng(seed)
    times = rng.random() + period * (1 + 1e-6 * drift_ppm) * np.flatnonzero(rng.random(200) < 0.9)
    table = pd.DataFrame({"arrival_s": (np.round(times * rate) / rate).round(12)})
    found = toa_cli.clock(table, period)
    assert abs(found.drift_ppm - drift_ppm) < 3 * found.drift_std_error_ppm
    assert (found.steps, found.rows_left_out) == ((), 0)
    if abs(drift_ppm) > 2:
        assert found.drift_std_error_ppm < 0.3


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize(("bits", "period"), [(40, None), (32, 0.2)])
def test_wrapped_counters_are_read_or_refused_by_name(bits, period, signed):
    rng = np.random.default_rng(0)
    raw = in_ticks(stamps(rng, schedule(rng, 200, 0.2, missed=0.1), line), bits, signed)
    found = toa_cli.clock(raw, period, TICK, bits)
    assert (found.range_m, found.drift_ppm) == pytest.approx((10, 8), abs=0.01)
    assert found.offset_s == pytest.approx(2 % (2**bits * TICK), abs=1e-10)
    assert (found.steps, found.rows_left_out) == ((), 0)
    for unflagged in (raw, (raw * TICK).add_suffix("_s")):
        with pytest.raises(toa_cli.InputError, match=r"--tick-s.*--counter-bits"):
            toa_cli.clock(unflagged)
    for wrong in (bits - 2, bits + 2):
        with pytest.raises(toa_cli.InputError, match="Check --tick-s and --counter-bits"):
            toa_cli.clock(raw, period, TICK, wrong)


@pytest.mark.parametrize("period", [0.15, 0.19])
def test_wraps_between_rows_need_a_period_or_the_hosts_time(period):
    rng = np.random.default_rng(0)
    sent = schedule(rng, 60, period)
    raw = in_ticks(stamps(rng, sent, line), 32)
    with pytest.raises(toa_cli.InputError, match="--period-s, or a column time_s"):
        toa_cli.clock(raw, None, TICK, 32)
    found = toa_cli.clock(raw.assign(time_s=1.8e9 + sent.round(2)), None, TICK, 32)
    assert (found.range_m, found.drift_ppm) == pytest.approx((10, 8), abs=0.01)


@pytest.mark.parametrize("bits", [28, 32, 35])
def test_a_beacons_counter_may_wrap_during_missed_beats(bits):
    rng = np.random.default_rng(0)
    beats = np.r_[:40, 60:100][rng.random(80) < 0.8]
    ticks = np.round(1e9 * (1 + 4.4e-6) * beats + 3 * rng.normal(size=len(beats))) % 2**bits
    found = toa_cli.clock(pd.DataFrame({"arrival": ticks.astype(int)}), 1, 1e-9, bits)
    assert (found.drift_ppm, found.steps) == (pytest.approx(4.4, abs=1e-3), ())
    assert found.missed_beats == np.ptp(beats) + 1 - len(beats)
    with pytest.raises(toa_cli.InputError, match="wraps"):
        toa_cli.clock(pd.DataFrame({"arrival_s": ticks / 1e9}), 1)


def test_two_standard_errors_hold_with_rounding_wander_gaps_and_outliers():
    held, grid = [], np.arange(0, 21, 0.01)
    for rng in map(np.random.default_rng, range(30)):
        wander = 0.01 * np.cumsum(np.cumsum(1e-10 * rng.normal(size=len(grid))))
        sent = schedule(rng, 100, 0.2, missed=0.2)
        table = stamps(rng, sent, lambda t, x=wander: line(t) + np.interp(t, grid, x), reply=0.1)
        table.t4 += 3e-8 * (rng.random(len(sent)) < 0.05)
        found = toa_cli.clock(in_ticks(table, 40), None, TICK, 40)
        assert found.series.range_m.to_numpy() == pytest.approx(10, abs=0.12)
        assert found.offset_std_error_s < 3e-10
        errors = np.abs([found.offset_s - 2, found.drift_ppm - 8])
        held.append(errors < 2 * np.array([found.offset_std_error_s, found.drift_std_error_ppm]))
    assert (np.mean(held, axis=0) >= 0.9).all()


def test_a_change_of_rate_is_a_step_and_leaves_the_ranges():
    rng = np.random.default_rng(0)
    found = clock(stamps(rng, np.arange(90.0), lambda t: 1e-3 + 2e-5 * t.clip(max=30.7), 0.4))
    (step,) = found.steps
    assert (step.time_s, step.size_s, step.drift_change_ppm) == pytest.approx((31.2, 0, -20), 1e-4)
    assert (found.offset_s, found.drift_ppm) == pytest.approx((1e-3, 20), 1e-6)
    assert found.series.range_m.to_numpy() == pytest.approx(np.full(90, 10), abs=0.1)


def test_a_servo_that_steps_and_then_settles_is_one_step_and_wander():
    def servo(time):
        return 1e-4 * (1 - np.exp(-time / 5)) - 1e-3 * (time > 8.5)

    found = clock(stamps(np.random.default_rng(0), np.arange(100.0), servo, noise=1e-8))
    assert [step.size_s for step in found.steps] == [pytest.approx(-1e-3, rel=0.01)]
    assert abs(found.offset_s) < 2 * found.offset_std_error_s < 1e-6


@pytest.mark.parametrize("means", [(6e-3, 3e-4), (1e-4, 2e-2)])
def test_a_queue_leaves_the_offset_of_the_shortest_round_trips(means):
    rng = np.random.default_rng(0)
    queues = [rng.exponential(mean, 150) for mean in means]
    found = clock(stamps(rng, 2 * np.arange(150.0), line, flight=5e-3, queues=queues, noise=1e-5))
    assert abs(found.offset_s - 2) < min(5e-4, 2 * found.offset_std_error_s)
    assert found.range_m / speed_of_light == pytest.approx(5e-3, rel=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_spells_of_congestion_are_no_steps(seed):
    rng = np.random.default_rng(seed)
    queues = rng.exponential(1e-4, (2, 140))
    queues[0] += rng.gamma(4, 5e-3, 140) * (np.arange(140) % 70 < 30)
    found = clock(stamps(rng, 2 * np.arange(140.0), line, queues=queues, noise=2e-5))
    assert (found.offset_s, found.steps) == (pytest.approx(2, abs=5e-4), ())


@pytest.mark.parametrize(("white", "walk", "sine"), [(1, 0, 0), (0, 1, 0), (1, 0, 5e4)])
def test_missed_beats_leave_the_time_deviation(white, walk, sine):
    rng, beats = np.random.default_rng(0), np.arange(2000)
    noise = white * rng.normal(size=2000) + walk * np.cumsum(rng.normal(size=2000))
    table = pd.DataFrame({"arrival_s": beats + 1e-9 * (noise + sine * np.sin(beats / 500))})
    whole, gapped = (
        toa_cli.clock(rows, 1).deviations.time_deviation_s[:5].tolist()
        for rows in (table, table[rng.random(2000) < 0.75])
    )
    assert gapped == pytest.approx(whole, rel=0.2, abs=0)


def test_each_peer_gets_a_result_and_locate_reads_the_ranges(toa):
    rng, places = np.random.default_rng(0), {"#1": (0, 0), "=B": (9, 0), "C": (0, 9), "D": (9, 9)}
    ranges = {name: np.hypot(x - 2, y - 3) for name, (x, y) in places.items()}
    table = pd.concat(
        stamps(
            rng, np.arange(25) + 0.1 * turn, lambda t, k=turn: k * line(t), flight=metres / 343
        ).assign(anchor=name, sequence=np.arange(25))
        for turn, (name, metres) in enumerate(ranges.items())
    ).sort_values("t1")
    table[COLUMNS] = in_ticks(table[COLUMNS], 40)
    table.assign(status=["lost"] + ["ok"] * 99).to_csv("log.csv", index=False)
    flags = "--tick-s", TICK, "--counter-bits", 40, "--speed-m-s", 343, "--csv", "ranges.csv"
    found = json.loads(toa("clock", "log.csv", "--json", *flags)[1])
    assert {p["anchor"]: p["range_m"] for p in (found, *found["others"])} == pytest.approx(ranges)
    assert found["left_out"] == {"whose status is not ok": 1}
    assert toa("clock", "log.csv", *flags)[0] != 0  # the ranges are not overwritten
    anchors = pd.DataFrame(places, ["x_m", "y_m"]).T.rename_axis("anchor")
    fixes = toa_cli.locate("ranges.csv", anchors)
    assert fixes[["x_m", "y_m"]].median().tolist() == pytest.approx([2, 3], abs=0.01)
    with pytest.raises(toa_cli.InputError, match="name those in a column anchor"):
        toa_cli.clock(table[COLUMNS], None, TICK, 40)


@pytest.mark.parametrize("modulus", [16, 2**16])
def test_a_packet_counter_is_no_peer(modulus):
    rng = np.random.default_rng(0)
    beats = np.flatnonzero(rng.random(150) < 0.9)
    times = beats * (1 + 5e-6) + 1e-9 * rng.normal(size=len(beats))
    found = toa_cli.clock(pd.DataFrame({"arrival_s": times, "sequence": beats % modulus}), 1)
    assert (found.rows_used, found.others) == (len(beats), ())
    assert clock(stamps(rng, 1.0 * beats, line).assign(sequence=beats % modulus)).others == ()


def test_gps_times_run_on_past_the_end_of_the_week():
    times = (604_790 + np.arange(20) * (1 + 5e-6)) % 604_800
    found = toa_cli.clock(pd.DataFrame({"arrival_s": times, "time_scale": "gps_week"}), 1)
    assert (found.rows_used, found.drift_ppm) == (20, pytest.approx(5, abs=1e-3))
