"""The two tables, the command and its outputs."""

import json
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.constants import speed_of_light
from sites import (
    ANCHORS,
    AXES,
    as_arrivals,
    as_differences,
    horizontal_errors,
    ranges,
    tags,
)

import toa_cli
from toa_cli.benchmark.locating import TaggedHall, huber_fix

TRUTH = tags(14)
ROWS = ranges(TRUTH).drop(columns="late")
FILES = ANCHORS.assign(file=ANCHORS.anchor + ".wav")
SOUND = ROWS.eval("arrival_s = epoch + range_m / 343").drop(columns="range_m")
CROWD = pd.DataFrame({"anchor": range(2001), "x_m": range(2001), "y_m": 0})


def estimate_rows(rows=ROWS, period_s="0.001"):
    """As `toa estimate` writes them: file by file, in Unix time, and with no epoch."""
    times = [
        f"{1_798_000_000 + epoch * Decimal(period_s) + Decimal(length / speed_of_light):.12f}"
        for epoch, length in zip(rows.epoch, rows.range_m, strict=True)
    ]
    table = pd.DataFrame({"file": "day 1/" + rows.anchor + ".wav", "arrival_s": times})
    table = table.assign(status="ok", azimuth_deg=np.nan, sequence=np.nan, time_scale="utc")
    return table.sort_values("file", kind="stable")


def test_rows_are_grouped_into_bursts_despite_misses_echoes_and_false_alarms():
    echo, stray = ROWS.iloc[[9]].eval("range_m = range_m + 7"), ROWS.iloc[[-1]].assign(range_m=1e5)
    doubtful = estimate_rows(ROWS.iloc[[20]].eval("range_m = range_m - 9")).assign(status="cut")
    rows = pd.concat([estimate_rows(pd.concat([ROWS.drop([0, 30, 31]), echo, stray])), doubtful])
    fixes = toa_cli.locate(rows, FILES, 1.2)
    assert fixes.epoch.tolist() == list(range(15))
    assert fixes.status.tolist() == 14 * ["ok"] + ["too_few"]
    assert horizontal_errors(fixes[:14], TRUTH).max() < 2e-3


def test_each_sequence_is_a_tag_and_files_match_anchors_by_their_stem():
    other = estimate_rows(ranges(TRUTH[::-1])).assign(sequence=2)
    fixes = toa_cli.locate(pd.concat([estimate_rows().assign(sequence=0), other]), ANCHORS, 1.2)
    assert horizontal_errors(fixes[fixes.tag == 0], TRUTH).max() < 2e-3
    assert horizontal_errors(fixes[fixes.tag == 2], TRUTH[::-1]).max() < 2e-3


@pytest.mark.parametrize("polled", [False, True])
def test_ranges_without_an_epoch_are_grouped_by_their_time(polled):
    rows = ROWS.assign(time_s=ROWS.index / 8 if polled else ROWS.epoch).drop(columns="epoch")
    assert horizontal_errors(toa_cli.locate(rows, ANCHORS, 1.2), TRUTH).max() < 2e-3


@pytest.mark.parametrize("convert", [lambda rows: rows, as_arrivals, as_differences])
def test_an_anchors_stated_delay_is_removed(convert):
    delay_s = 1e-8 * np.arange(8)
    rows = ranges(TRUTH[:1]).eval("range_m = range_m + @delay_s * @speed_of_light")
    fixes = toa_cli.locate(convert(rows), ANCHORS.assign(delay_s=delay_s))
    np.testing.assert_allclose(fixes[AXES], TRUTH[:1], atol=2e-3)


def test_separate_pairs_of_anchors_each_have_their_own_clock():
    pairs = ROWS.assign(epoch=ROWS.index // 2)
    rows = as_differences(pairs).eval("epoch = epoch // 4")
    assert horizontal_errors(toa_cli.locate(rows, ANCHORS, 1.2), TRUTH).max() < 5e-3


def test_heights_come_from_the_table_then_the_argument_and_are_else_solved_for():
    truth = np.c_[TRUTH[:3, :2], [1, 2, 2]]
    rows = ranges(truth).assign(height_m=np.repeat([1, np.nan, np.nan], 8))
    for height_m in (None, 2):
        np.testing.assert_allclose(toa_cli.locate(rows, ANCHORS, height_m)[AXES], truth, atol=3e-3)


@pytest.mark.parametrize(
    ("rows", "anchors", "options", "message"),
    [
        (ROWS.replace({"C": "Z"}), ANCHORS, [], "m.csv, line 4: Unknown anchor 'Z'"),
        (ROWS.iloc[[0, 1, 2, 1]], ANCHORS, [], "line 5: the same anchor and epoch are on line 3"),
        (ROWS.drop(columns="epoch"), ANCHORS, [], "Add the column epoch"),
        (ROWS.rename(columns={"range_m": "range"}), ANCHORS, [], "line 1: the unit of the column"),
        (ROWS.assign(arrival_s=1), ANCHORS, [], "both range_m and arrival_s"),
        (ROWS.assign(std_error_m=-1), ANCHORS, [], "line 2: a standard error cannot be negative"),
        (as_differences(ROWS).drop(columns="reference"), ANCHORS, [], "needs the column reference"),
        (as_differences(ROWS).assign(reference="B"), ANCHORS, [], "line 2: the anchor is its own"),
        (estimate_rows().iloc[[0, 1, 0]], FILES, [], "line 4: this row repeats line 2"),
        (estimate_rows(), FILES.assign(file=list("stuvwxyz")), [], "line 2: no one anchor has"),
        (estimate_rows(period_s="1e-7"), FILES, [], "cannot be told apart"),
        (estimate_rows()[:2].assign(time_scale=["utc", "recording"]), FILES, [], "on one clock"),
        (ROWS.assign(status="cut"), ANCHORS, [], "no row with a finite range_m and the status ok"),
        (ROWS, ANCHORS.iloc[[0, 1, 0]], [], "a.csv, line 4: the anchor repeats line 2"),
        (ROWS, ANCHORS.replace({19: np.nan}), [], "a.csv, line 3: x_m is empty"),
        (ROWS, ANCHORS[["anchor", "z_m"]], [], "needs x_m and y_m, or latitude_deg"),
        (ROWS, ANCHORS[["anchor"]].assign(lat=91, lon=0), [], "from -90 to 90"),
        (ROWS, ANCHORS, ["--bounds-m", "0,0,0,9,9"], "six finite numbers"),
        (ROWS, ANCHORS, ["--bounds-m", "0,a"], "--bounds-m must be numbers"),
        (ROWS, ANCHORS, ["--bounds-m", "9,9,9,0,0,0"], "the lowest corner first"),
        (ROWS, ANCHORS, ["--bounds-m", "0,0,0,9,9,3", "--height-m", "4"], "outside the bounds"),
        (as_arrivals(ROWS).eval("arrival_s = 1e9 * arrival_s"), ANCHORS, [], "check the units"),
        (SOUND, ANCHORS, [], "For sound, give --speed-m-s"),
        (SOUND.drop(columns="epoch"), ANCHORS, [], "For sound, give --speed-m-s"),
        (ROWS, ANCHORS, ["--speed-m-s", "0"], "The speed must be a positive number"),
        (CROWD[:201].assign(range_m=9), CROWD[:201], [], "201 anchors; the limit is 200"),
        (ROWS, CROWD, [], "a.csv has over 2,000 anchors"),
        (ROWS, ANCHORS, ["--height-m", "nan"], "The height must be"),
        (ROWS, ANCHORS, ["--csv", "a.csv", "--overwrite"], "a.csv is the source itself"),
    ],
)
def test_bad_input_gets_a_message(toa, rows, anchors, options, message):
    rows.to_csv("m.csv", index=False)
    anchors.to_csv("a.csv", index=False)
    code, _, error = toa("locate", "m.csv", "--anchors", "a.csv", *options)
    assert code == 2
    assert message in error


def test_sound_is_located_at_its_own_speed():
    late = SOUND.drop(columns="epoch").eval("arrival_s = arrival_s + 0.01 * (anchor == 'A')")
    anchors = ANCHORS.assign(delay_s=0.01 * (ANCHORS.anchor == "A"))
    fixes = toa_cli.locate(late, anchors, 1.2, speed_m_s=343)
    assert horizontal_errors(fixes, TRUTH).max() < 2e-3
    assert set(fixes.blocked) == {""}


def test_bursts_stay_whole_across_the_end_of_the_gps_week():
    rows = as_arrivals(ROWS[:24], period_s=1).drop(columns="epoch").assign(time_scale="gps_week")
    weeks = np.where(rows.anchor < "D", 604_800, 0)  # these files began before its end
    rows["arrival_s"] = [
        Decimal(time) + int(week) for time, week in zip(rows.arrival_s, weeks, strict=True)
    ]
    assert horizontal_errors(toa_cli.locate(rows, ANCHORS, 1.2), TRUTH[:3]).max() < 2e-3


def test_altitude_is_a_height_and_all_that_is_unused_is_reported(notices):
    rows = (
        ROWS[:16].assign(rssi=-80, altitude_m=1.2, reference="A").replace({ROWS.range_m[3]: np.nan})
    )
    fixes = toa_cli.locate(rows, ANCHORS.rename(columns={"z_m": "altitude_m"}).assign(floor=1))
    np.testing.assert_allclose(fixes[AXES], TRUTH[:2], atol=2e-3)
    for notice in ("column(s) rssi, reference.", "column(s) floor.", "1 row(s) with no range_m"):
        assert notice in notices.text


def test_tags_that_are_spelt_alike_get_a_warning(notices):
    toa_cli.locate(ROWS[:8].assign(tag=["Cart.", *7 * ["cart"]]), ANCHORS)
    assert "spelt alike, but kept apart: Cart., cart." in notices.text


def test_rounded_unix_times_get_a_warning(notices):
    toa_cli.locate(estimate_rows(ROWS[:8]).astype({"arrival_s": float}), FILES, 1.2)
    assert "rounded to steps of 71 m" in notices.text


def test_the_command_reads_a_spreadsheets_file_and_writes_every_output(toa):
    names = {"C": "=$C^$"}
    rows = ROWS.replace(names).assign(range_m=100 * ROWS.range_m + 300 * (ROWS.anchor == "C"))
    rows.columns = ["Epoch", "Anchor", "Range (cm)"]
    rows.to_csv("m.csv", index=False, sep=";", decimal=",", encoding="utf-8-sig")
    ANCHORS.replace(names).to_csv("a.csv", index=False)
    words = ("locate", "m.csv", "--anchors", "a.csv", "--bounds-m", "-1,-1,0,41,26,6")
    code, text, _ = toa(*words, "--csv", "fixes.csv", "--plot", "map.svg")
    assert code == 0
    assert text.startswith("14 epochs: 14 ok.")
    assert "Anchor =$C^$ fits far worse" in text
    saved = pd.read_csv("fixes.csv")
    assert list(saved) == ["epoch", *AXES, "radius_m", "status", "reason", "blocked"]
    assert set(saved.blocked) == {"'=$C^$"}
    np.testing.assert_allclose(saved[AXES], TRUTH, atol=0.02)
    assert "95 % radius" in Path("map.svg").read_text()
    content = json.loads(toa(*words, "--json")[1])
    assert content["anchors"][2]["median_residual_m"] == pytest.approx(3, abs=0.01)
    assert "exists" in toa(*words, "--csv", "fixes.csv")[2]


def test_a_table_without_a_fix_is_reported_and_drawn(toa):
    rows = estimate_rows()
    rows.assign(status=["ok"] * 14 + ["cut"] * 98).to_csv("m.csv", index=False)
    FILES.to_csv("a.csv", index=False)
    code, text, error = toa("locate", "m.csv", "--anchors", "a.csv", "--track", "--plot", "map.png")
    assert (code, text.splitlines()[0]) == (0, "14 epochs: 14 too_few.")
    assert "Left out 98 row(s) whose status" in error


@pytest.mark.parametrize("are_times", [False, True])
def test_the_benchmarks_baseline_finds_the_tags(are_times):
    scene = TaggedHall.draw(20, are_times)
    found = np.array([huber_fix(row, are_times) for row in scene.range_m])
    assert np.median(np.hypot(*(found - scene.tags_m[:, :2]).T)) < 0.3
