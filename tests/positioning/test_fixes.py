"""The positions, their radii and their statuses."""

from functools import partial

import numpy as np
import pandas as pd
import pymap3d
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymap3d.vincenty import vdist
from scipy.optimize import least_squares
from sites import (
    ANCHORS,
    AXES,
    BOUNDS,
    as_arrivals,
    as_differences,
    horizontal_errors,
    ranges,
    tags,
)

import toa_cli
from toa_cli.positioning.measurements import Anchors, Measurements
from toa_cli.positioning.solver import solve

KINDS = {
    "ranges": lambda rows: rows,
    "arrivals": as_arrivals,
    "differences": as_differences,
    "ring": partial(as_differences, ring=True),
}


def anchors_at(*places):
    return pd.DataFrame(places, columns=AXES).rename_axis("anchor").reset_index()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [1, 20])
def test_exact_measurements_give_the_position_in_three_dimensions(kind, count):
    truth = tags(count, height=2.0)
    fixes = toa_cli.locate(KINDS[kind](ranges(truth)), ANCHORS)
    np.testing.assert_allclose(fixes[AXES], truth, atol=2e-3)
    assert set(fixes.status) == {"ok"}
    assert set(fixes.blocked) == {""}


@settings(max_examples=8)
@given(st.floats(-2, 4), st.floats(-7e6, 7e6), st.floats(0, 6.3))
def test_a_fix_moves_turns_and_scales_with_the_site(log_scale, shift, angle):
    cosine, sine, scale = np.cos(angle), np.sin(angle), 10**log_scale
    turn = scale * np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])
    anchors, truth = anchors_at(*(ANCHORS[AXES].to_numpy() @ turn + shift)), tags(1) @ turn + shift
    rows = ranges(truth, anchors)
    rows.loc[2, "range_m"] += 4 * scale
    fixes = toa_cli.locate(rows, anchors)
    np.testing.assert_allclose(fixes[AXES] - truth, 0, atol=5e-3 * scale)
    assert fixes.blocked[0] == "2"


@pytest.mark.parametrize("kind", ["ranges", "arrivals", "differences"])
def test_blocked_links_are_named_and_the_radius_holds(kind):
    truth = tags(300)
    rows = ranges(truth, error=0.1, blocked=0.3)
    fixes = toa_cli.locate(KINDS[kind](rows), ANCHORS, 1.2, BOUNDS)
    error, ok = horizontal_errors(fixes, truth), fixes.status == "ok"
    assert np.median(error) < 0.13
    assert 0.89 < np.mean(error <= fixes.radius_m) < 0.99
    assert ok.mean() > 0.85
    assert np.mean(error[ok] > 1) < 0.01
    late = rows[rows.late].groupby("epoch").anchor.agg(";".join).reindex(fixes.epoch, fill_value="")
    assert np.mean(late.to_numpy() == fixes.blocked) > 0.9


def test_small_errors_are_learned_when_over_half_the_links_are_blocked():
    truth = tags(120, seed=3)
    fixes = toa_cli.locate(as_arrivals(ranges(truth, error=0.05, blocked=0.55)), ANCHORS, 1.2)
    error = horizontal_errors(fixes, truth)
    assert np.median(error) < 0.25
    assert np.mean(error < fixes.radius_m) > 0.85


def test_on_clear_links_it_is_as_good_as_least_squares_and_so_is_the_baseline():
    truth, places = tags(150), ANCHORS[AXES].to_numpy()
    measured = ranges(truth, error=0.1).range_m.to_numpy().reshape(-1, 8)

    def residuals(xy, row):
        return np.linalg.norm([*xy, 1.2] - places, axis=1) - row

    best = np.array([least_squares(residuals, [20, 12], args=(row,)).x for row in measured])
    ours, baseline = (
        solve(Measurements(measured, height_m=1.2), Anchors(places), None, solver).position_m[:, :2]
        for solver in ("mixture", "least_squares")
    )
    assert np.std(ours - truth[:, :2]) < 1.1 * np.std(best - truth[:, :2])
    assert np.std(baseline - best) < 0.01  # it also gets the learned offsets


def test_stated_errors_weigh_the_links():
    truth = tags(100)
    rows = ranges(truth)
    rng = np.random.default_rng(2)
    stated = rng.choice([0.01, 0.5], len(rows))
    rows["range_m"] += stated * rng.normal(size=len(rows))
    without, told = (
        np.median(horizontal_errors(toa_cli.locate(table, ANCHORS, 1.2), truth))
        for table in (rows, rows.assign(std_error_m=stated))
    )
    assert told < 0.02
    assert told < without / 1.5


def test_the_anchors_own_delays_are_learned_from_many_places():
    truth = tags(80)
    rows = ranges(truth, error=0.01, blocked=0.2)
    rows["range_m"] += np.tile([0.3, -0.2, 0, 0.25, -0.3, 0.1, -0.15, 0.2], 80)
    fixes = toa_cli.locate(as_arrivals(rows), ANCHORS, 1.2)
    error = horizontal_errors(fixes, truth)
    assert np.median(error) < 0.015
    assert np.mean(error < fixes.radius_m) > 0.85


def test_directions_in_each_arrays_frame_fix_a_tag_from_two_arrays():
    anchors = ANCHORS.iloc[[1, 3]].assign(heading_deg=[80.0, -170], tilt_deg=[10.0, 25])
    truth, rows = tags(20), ranges(tags(20), ANCHORS.iloc[[1, 3]], error=0.02)
    towards = (truth[:, None] - anchors[AXES].to_numpy()).reshape(-1, 3)
    heading, tilt = np.radians(np.tile(anchors[["heading_deg", "tilt_deg"]], (20, 1))).T
    level = (towards[:, 0] + 1j * towards[:, 1]) * np.exp(-1j * heading)
    upright = (level.real + 1j * towards[:, 2]) * np.exp(1j * tilt)
    rows["azimuth_deg"] = np.degrees(np.arctan2(level.imag, upright.real))
    rows["elevation_deg"] = np.degrees(np.arcsin(upright.imag / np.linalg.norm(towards, axis=1)))
    fixes = toa_cli.locate(as_arrivals(rows), anchors)
    np.testing.assert_allclose(fixes[AXES], truth, atol=0.05)


@pytest.mark.parametrize("count", [1, 30])
@pytest.mark.parametrize(
    ("places", "height", "kind", "statuses"),
    [
        ([(0, 0, 0), (40, 0, 3)], None, "ranges", {"too_few"}),
        ([(0, 0, 0), (40, 0, 3), (9, 25, 1)], None, "arrivals", {"too_few"}),
        ([(0, 0, 3), (40, 0, 3)], 1.2, "ranges", {"mirror", "poor_geometry"}),
        ([(x, 12, 3) for x in (0, 9, 25, 40)], 1.2, "ranges", {"mirror", "poor_geometry"}),
        ([(x, x / 2, 3) for x in range(0, 50, 10)], 1.2, "arrivals", {"mirror", "poor_geometry"}),
        ([(x, y, 4) for x in (0, 20, 40) for y in (0, 25)], None, "ranges", {"mirror"}),
        (
            [(x, y, 3) for x in (90, 90.05, 90.1) for y in (70, 70.1)],
            1.2,
            "ranges",
            {"mirror", "ambiguous", "poor_geometry"},
        ),
        ([(5, 5, 3)] * 4, 1.2, "ranges", {"poor_geometry"}),
    ],
)
def test_a_layout_that_cannot_fix_the_tag_is_never_ok(places, height, kind, statuses, count):
    anchors = anchors_at(*places)
    fixes = toa_cli.locate(KINDS[kind](ranges(tags(count), anchors, 0.03)), anchors, height)
    assert set(fixes.status) <= statuses
    assert all(fixes.reason)


def test_close_anchors_fix_a_distant_tag_within_a_wide_radius():
    anchors = anchors_at((0, -8, 2), (2, -8, 0.5), (2, -6, 2), (0, -6, 0.5))
    truth = tags(60)
    fixes = toa_cli.locate(ranges(truth, anchors, 0.03), anchors, 1.2)
    assert np.mean(fixes.status == "ok") > 0.9
    assert np.mean(horizontal_errors(fixes, truth) < fixes.radius_m) > 0.88


def test_errors_that_repeat_at_a_place_and_depend_on_direction_are_within_the_radius():
    rng, places = np.random.default_rng(0), tags(40)
    towards = (ANCHORS[AXES[:2]].to_numpy() - places[:, None, :2]) @ [1, 1j]
    apart = np.abs(np.angle(towards[:, None] / towards[..., None]))
    bias = 0.1 * np.linalg.cholesky(np.exp(-apart)) @ rng.normal(size=(40, 8, 1))
    truth = places.repeat(3, axis=0)
    rows = ranges(truth, error=0.02)
    rows["range_m"] += bias.repeat(3, axis=0).ravel()
    fixes = toa_cli.locate(rows, ANCHORS, 1.2)
    error = horizontal_errors(fixes, truth)
    assert np.mean(error < fixes.radius_m) > 0.88
    assert fixes.radius_m.median() < 2 * np.quantile(error, 0.9)


@pytest.mark.parametrize("kind", ["ranges", "arrivals"])
def test_rounded_values_have_at_least_their_rounding_error(kind):
    anchors, truth = ANCHORS.iloc[[0, 2, 4, 6]].assign(z_m=1.2), np.tile([20.6, 12.9, 1.2], (20, 1))
    truth[15:, 0] = [12, 14, 26, 28, 30]
    rows = ranges(truth, anchors).eval("range_m = 2.44 * (range_m // 2.44 + 0.5)")
    fixes = toa_cli.locate(KINDS[kind](rows), anchors, 1.2)
    assert (horizontal_errors(fixes, truth) < fixes.radius_m).all()


def test_bounds_rule_out_the_mirror_image():
    anchors = anchors_at(*[(x, y, 6) for x in (0, 20, 40) for y in (0, 25)])
    fixes = toa_cli.locate(ranges(tags(20), anchors, 0.02), anchors, bounds_m=BOUNDS)
    assert set(fixes.status) == {"ok"}
    np.testing.assert_allclose(fixes[AXES], tags(20), atol=0.2)


def test_a_tag_beyond_the_bounds_is_followed_and_flagged():
    truth = np.r_[[[44, 9, 1.2]], tags(30)]
    fixes = toa_cli.locate(ranges(truth, error=0.05), ANCHORS, 1.2, BOUNDS)
    assert fixes.status.tolist() == ["outside"] + 30 * ["ok"]
    assert horizontal_errors(fixes, truth).max() < 0.2


def test_without_a_spare_link_the_scatter_of_the_fixes_gives_the_radius():
    anchors, truth = ANCHORS.iloc[[0, 2, 5]], np.tile([18, 9, 1.2], (100, 1))
    fixes = toa_cli.locate(as_arrivals(ranges(truth, anchors, 0.1)), anchors, 1.2)
    assert set(fixes.status) == {"unchecked"}
    needed = np.quantile(horizontal_errors(fixes, truth), 0.95)
    np.testing.assert_allclose(fixes.radius_m, needed, rtol=0.35)


def test_one_bad_epoch_does_not_disturb_the_rest():
    truth = tags(40)
    rows = ranges(truth, error=0.05)
    for epoch, values in enumerate([np.nan, np.inf, 1e300, 0, -5, [3, 70, 9, 1, 55, 90, 14, 2]]):
        rows.loc[rows.epoch == epoch, "range_m"] = values
    fixes = toa_cli.locate(rows, ANCHORS, 1.2)
    assert (fixes.status == "ok").tolist() == 6 * [False] + 34 * [True]
    assert horizontal_errors(fixes, truth)[6:].max() < 0.15


@pytest.mark.parametrize("fault", ["moved", "swapped"])
def test_a_wrong_anchor_shows_in_its_residuals(fault):
    truth, anchors = tags(60), ANCHORS.copy()
    if fault == "moved":
        anchors.loc[2, "x_m"] += 2
    else:
        anchors.loc[[2, 5], "anchor"] = ["F", "C"]
    fixes = toa_cli.locate(ranges(truth, error=0.05), anchors, 1.2)
    suspects = {row["anchor"] for row in fixes.attrs["anchors"] if row["suspect"]}
    assert suspects == ({"C"} if fault == "moved" else {"C", "F"})
    assert np.median(horizontal_errors(fixes, truth)) < 0.08


def geodesic_arrivals(anchors, tags_deg):
    ends = anchors[["lat", "lon"]].to_numpy()
    distance = np.array([[float(vdist(*tag, *end)[0]) for end in ends] for tag in tags_deg])
    epoch, anchor = np.indices(distance.shape).reshape(2, -1)
    return as_arrivals(
        pd.DataFrame({"epoch": epoch, "anchor": anchor, "range_m": distance.ravel()})
    )


WIDE = pd.DataFrame({"anchor": range(5), "lat": [63, 51, 38, 41, 53], "lon": [14, 28, 17, 0, -12]})
WIDE_TAGS = np.random.default_rng(0).uniform([44, -2], [56, 19], (10, 2))


@pytest.mark.parametrize(
    ("anchors", "truth"),
    [
        (WIDE[:4].assign(lat=[-14, -21, -19, -13], lon=[176, 177.5, -176, -178]), [[-17, 179.5]]),
        (WIDE, WIDE_TAGS),
        (WIDE.assign(height_m=[10, 400, 25, 900, 30]), WIDE_TAGS),
    ],
)
def test_a_ground_wave_is_located_across_the_date_line_and_a_continent(anchors, truth):
    fixes = toa_cli.locate(geodesic_arrivals(anchors, truth), anchors)
    found = fixes.latitude_deg, fixes.longitude_deg
    assert pymap3d.geodetic2aer(*found, 0, *np.transpose(truth), 0)[2].max() < 10


def test_swapped_latitude_and_longitude_are_named():
    swapped = WIDE.assign(lat=WIDE.lon, lon=WIDE.lat)
    fixes = toa_cli.locate(geodesic_arrivals(WIDE, WIDE_TAGS), swapped)
    assert fixes.reason.str.endswith("latitude and longitude are swapped").all()


def test_an_aircraft_is_not_put_underground():
    latitude, longitude = np.array([[50, 50.4, 49.7, 50.2, 49.6], [10, 10.3, 10.6, 9.4, 9.7]])
    anchors = pd.DataFrame(
        {"anchor": range(5), "lat": latitude, "lon": longitude, "altitude_m": 200}
    )
    route = np.linspace([49.75, 9.6], [50.3, 10.3], 14).T[..., None]
    distance = pymap3d.geodetic2aer(latitude, longitude, 200, *route, 9000)[2]
    epoch, anchor = np.indices(distance.shape).reshape(2, -1)
    noisy = np.random.default_rng(0).normal(distance.ravel(), 15)
    rows = as_arrivals(pd.DataFrame({"epoch": epoch, "anchor": anchor, "range_m": noisy}))
    np.testing.assert_allclose(toa_cli.locate(rows, anchors).height_m, 9000, atol=1500)


def test_an_aircraft_is_located_in_three_dimensions():
    places = [[47, 47.9, 47.6, 46.8, 47.3, 47.4], [8, 8.2, 9.4, 9.1, 8.6, 8.9], [400.0, 900] * 3]
    anchors = pd.DataFrame(
        np.transpose(places), columns=["latitude_deg", "longitude_deg", "height_m"]
    )
    distance = pymap3d.geodetic2aer(*np.array(places), 47.5, 8.7, 9000)[2]
    rows = pd.DataFrame({"epoch": 0, "anchor": range(6), "range_m": distance})
    fix = toa_cli.locate(as_arrivals(rows), anchors.assign(anchor=range(6))).iloc[0]
    assert (
        pymap3d.geodetic2aer(fix.latitude_deg, fix.longitude_deg, fix.height_m, 47.5, 8.7, 9000)[2]
        < 3
    )
