"""Two-way exchanges, and the command."""

import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.constants import speed_of_light

import toa_cli

UNIX = 1_798_000_000


def exchanges(count=40, offset=0.25, drift_ppm=8.0, range_m=30.0, noise=0.0, seed=0):
    """Stamps with 12 decimals, from the definition of the two clocks."""
    rng, flight = np.random.default_rng(seed), range_m / speed_of_light
    sent, reply = 0.05 * np.arange(count), rng.uniform(0.5e-3, 1.5e-3, count)
    late = noise * rng.normal(size=(2, count))
    rate = 1 + 1e-6 * drift_ppm
    columns = {
        "t1_s": (0, sent),
        "t2_s": (offset, rate * (sent + flight) + late[0]),
        "t3_s": (offset, rate * (sent + flight + reply)),
        "t4_s": (0, sent + 2 * flight + reply + late[1]),
    }
    return pd.DataFrame(
        {
            name: [f"{UNIX + Decimal(shift) + Decimal(time):.12f}" for time in times]
            for name, (shift, times) in columns.items()
        }
    )


@given(st.integers(2, 30), st.floats(-1e3, 1e3), st.floats(-100, 100), st.floats(0, 1e4))
def test_exact_stamps_give_the_clocks_and_the_range(count, offset, drift_ppm, range_m):
    found = toa_cli.clock(exchanges(count, offset, drift_ppm, range_m)[::-1])
    assert found.offset_s == pytest.approx(offset, abs=2e-12, rel=0)
    assert found.drift_ppm == pytest.approx(drift_ppm, abs=1e-4)
    assert found.range_m == pytest.approx(range_m, abs=1e-3)
    assert (found.rows_left_out, found.steps) == (0, ())


def test_the_standard_errors_hold_the_truth():
    found = [toa_cli.clock(exchanges(noise=1e-10, seed=seed)) for seed in range(50)]
    for name, error, truth in (
        ("offset_s", "offset_std_error_s", 0.25),
        ("drift_ppm", "drift_std_error_ppm", 8),
        ("range_m", "range_std_error_m", 30),
    ):
        scores = [(getattr(one, name) - truth) / getattr(one, error) for one in found]
        assert 0.65 < np.sqrt(np.mean(np.square(scores))) < 1.35, name


def test_late_stamps_are_left_out_and_a_step_is_reported():
    table = exchanges(60, noise=1e-10)
    late = exchanges(60, range_m=45, noise=1e-10)
    table.loc[[0, 17]] = late.loc[[0, 17]]  # an echo both ways: only the range shows it
    table.loc[9, "t4_s"] = late.t4_s[9]
    table[40:] = exchanges(60, offset=0.250001, noise=1e-10)[40:]
    found = toa_cli.clock(table)
    assert found.rows_left_out == 3
    assert [(round(step.time_s, 1), round(step.size_s, 9)) for step in found.steps] == [(2, 1e-6)]
    assert (found.range_m, found.drift_ppm) == pytest.approx((30, 8), abs=0.01)
    assert found.offset_s == pytest.approx(0.25, abs=2e-10, rel=0)


def test_rounded_stamps_get_a_warning(notices):
    toa_cli.clock(exchanges().astype(float))
    assert "keep them as text" in notices.text


def test_bad_exchanges_get_a_message():
    with pytest.raises(toa_cli.InputError, match="needs the column t3_s"):
        toa_cli.clock(exchanges().drop(columns="t3_s"))
    with pytest.raises(toa_cli.InputError, match="too few rows: 1"):
        toa_cli.clock(exchanges(1))
    with pytest.raises(toa_cli.InputError, match="t4_s must come after t1_s"):
        toa_cli.clock(exchanges().rename(columns={"t1_s": "t4_s", "t4_s": "t1_s"}))


def test_the_command_prints_every_digit_of_an_offset_of_years(toa, tmp_path):
    table = exchanges(offset=Decimal("-1700000000.000000000123"))
    table.to_csv("saved.csv", sep=";", index=False, encoding="utf-8-sig", lineterminator="\r\n")
    code, printed, _ = toa("clock", "saved.csv", "--json", "--plot", "clock.png")
    found = json.loads(printed, parse_float=Decimal)
    assert code == 0 and (tmp_path / "clock.png").stat().st_size > 10_000
    assert abs(found["offset_s"] - Decimal("-1700000000.000000000123")) < 2e-12
    assert (float(found["range_m"]), float(found["drift_ppm"])) == pytest.approx((30, 8), abs=1e-3)
    assert "Offset  -1700000000.00000000012" in toa("clock", "saved.csv")[1]


def test_the_command_reads_delays_and_leaves_out_flagged_rows(toa, tmp_path):
    delays = 0.005 * (1 - 7.7e-6) * np.arange(16) + 1e-9 * np.random.default_rng(0).normal(size=16)
    status = ["weak"] + ["ok"] * 15
    pd.DataFrame({"delay_seconds": delays, "status": status}).to_csv("found.csv", index=False)
    code, printed, notice = toa("clock", "found.csv", "--period-s", 0.005, "--json")
    found = json.loads(printed)
    assert (code, found["rows_used"], "1 row(s)" in notice) == (0, 15, True)
    assert found["drift_ppm"] == pytest.approx(-7.7, abs=0.05)
    assert found["deviations"][0]["tau_s"] == 0.005
    code, printed, _ = toa("clock", "found.csv", "--period-s", 0.005, "--plot", "clock.pdf")
    assert code == 0 and "Allan" in printed and (tmp_path / "clock.pdf").exists()
