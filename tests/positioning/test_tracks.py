"""Smoothing over time."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from scipy.ndimage import gaussian_filter1d
from scipy.stats import norm
from sites import ANCHORS, BOUNDS, as_arrivals, horizontal_errors, ranges

import toa_cli
from toa_cli.positioning.smoother import smooth
from toa_cli.positioning.summaries import gaussian_radius


def circle(time_s):
    return np.c_[20 + 9 * np.cos(time_s / 6), 12 + 9 * np.sin(time_s / 6), 1.2 + 0 * time_s]


def test_the_smoother_solves_the_dense_least_squares_problem():
    rng, epochs, agility = np.random.default_rng(0), 6, 0.7
    step, measured = np.r_[np.nan, rng.uniform(0.5, 2, epochs - 1)], rng.normal(size=(epochs, 2))
    roots = rng.normal(size=(epochs, 2, 2))
    information = roots @ roots.mT + np.eye(2)
    normal = block_diag(*(block_diag(one, np.zeros((2, 2))) for one in information))
    target = normal @ np.c_[measured, 0 * measured].ravel()
    for at, t in enumerate(step[1:]):
        change = np.c_[-np.kron([[1, t], [0, 1]], np.eye(2)), np.eye(4)]
        noise = agility * np.kron([[t**3 / 3, t**2 / 2], [t**2 / 2, t]], np.eye(2))
        pair = slice(4 * at, 4 * at + 8)
        normal[pair, pair] += change.T @ np.linalg.solve(noise, change)
    found = smooth(step, np.full((epochs, 2), agility), measured, information)
    covariance = np.linalg.inv(normal)
    np.testing.assert_allclose(found.position, (covariance @ target).reshape(-1, 4)[:, :2], 1e-5)
    np.testing.assert_allclose(found.covariance()[2], covariance[8:10, 8:10], 1e-5)


@pytest.mark.parametrize("minor", [0, 0.3, 0.6, 1])
def test_the_gaussian_radius_holds_95_percent(minor):
    radius = gaussian_radius(np.diag([1.0, minor**2]))
    across = minor * norm.ppf((np.arange(2000) + 0.5) / 2000)
    inside = 2 * norm.cdf(np.sqrt(np.maximum(radius**2 - across**2, 0))) - 1
    assert inside.mean() == pytest.approx(0.95, abs=0.003)


def test_a_track_is_better_than_its_fixes_through_gaps_and_outliers():
    time_s = np.cumsum(np.random.default_rng(0).uniform(0.05, 0.3, 240))
    truth = circle(time_s)
    heard = truth.copy()
    heard[[40, 170], :2] += 6  # all links agree on a wrong place
    rows = ranges(heard, error=0.2, blocked=0.2)
    rows = as_arrivals(rows[~rows.epoch.between(100, 108) | (rows.anchor == "A")])
    rows["time_s"] = time_s[rows.epoch]
    single, tracked = (toa_cli.locate(rows, ANCHORS, 1.2, BOUNDS, track) for track in (False, True))
    error = horizontal_errors(tracked, truth)
    assert np.median(error) < 0.6 * np.nanmedian(horizontal_errors(single, truth))
    assert error.max() < 0.6
    assert np.mean(error < tracked.radius_m) > 0.85
    assert set(tracked.status[100:109]) == {"predicted"}


def test_each_tag_has_its_own_track_and_may_stand_turn_or_be_seen_once():
    time_s = np.arange(80) / 2
    corner = np.c_[5 + np.minimum(time_s, 15), 4 + np.clip(time_s - 25, 0, None), 1.2 + 0 * time_s]
    truths = {"cart": corner, "post": np.tile([30, 20, 1.2], (80, 1)), "visitor": [[9, 9, 1.2]]}
    rows = pd.concat(
        ranges(truth, error=0.1, seed=len(tag)).assign(tag=tag) for tag, truth in truths.items()
    )
    fixes = toa_cli.locate(rows.sample(frac=1, random_state=0), ANCHORS, 1.2, track=True)
    errors = {tag: horizontal_errors(part, truths[tag]) for tag, part in fixes.groupby("tag")}
    assert errors["cart"].max() < 0.25
    assert errors["post"].max() < 0.05
    assert errors["visitor"].max() < 0.2


@pytest.mark.parametrize("count", [1, 2, 3, 30])
def test_exact_measurements_stay_exact_on_a_track(count):
    truth = circle(np.arange(count) * 1.0)
    fixes = toa_cli.locate(ranges(truth), ANCHORS, track=True)
    assert horizontal_errors(fixes, truth).max() < 2e-3


def test_a_track_does_not_average_away_errors_that_persist():
    anchors = ANCHORS.assign(x_m=ANCHORS.x_m / 16, y_m=ANCHORS.y_m / 16, z_m=ANCHORS.z_m / 3)[::2]
    truth = circle(np.arange(500) / 10)
    rows = ranges(truth, anchors, 0.03)
    lasting = gaussian_filter1d(np.random.default_rng(0).normal(size=(500, 4)), 25, axis=0)
    rows["range_m"] += 0.03 * (lasting / lasting.std()).ravel()
    fixes = toa_cli.locate(rows, anchors, 1.2, track=True)
    error = horizontal_errors(fixes, truth)
    assert np.mean(fixes.status == "ok") > 0.9
    assert np.mean(error < fixes.radius_m) > 0.88
    assert fixes.radius_m.median() < 3 * np.quantile(error, 0.9)


def test_a_stretch_that_only_anchors_on_a_line_hear_is_not_ok():
    truth = np.c_[np.linspace(3, 37, 120), 4 * np.sin(np.arange(120) / 12) ** 2, np.full(120, 1.2)]
    rows = ranges(truth, error=0.1)
    rows = rows[rows.anchor.isin(list("ABC")) | ~rows.epoch.between(38, 75)]
    fixes = toa_cli.locate(rows, ANCHORS, 1.2, track=True)
    assert "ok" not in set(fixes.status[50:65])
    assert set(fixes.status[90:]) == {"ok"}


@pytest.mark.parametrize("wrap", [128, 1000])
def test_a_counter_named_sequence_leaves_the_track_whole(wrap):
    rows = ranges(circle(np.arange(150) / 5), ANCHORS[::2], 0.1)
    fixes = toa_cli.locate(rows.assign(sequence=rows.epoch % wrap), ANCHORS, 1.2, track=True)
    assert "tag" not in fixes
    assert np.diff(fixes.x_m, 2).std() < 0.03


def test_a_mirror_image_is_not_ok_on_a_track_either():
    anchors = ANCHORS.assign(z_m=5.0)
    fixes = toa_cli.locate(ranges(circle(np.arange(30.0)), anchors, 0.03), anchors, track=True)
    assert set(fixes.status) == {"mirror"}
