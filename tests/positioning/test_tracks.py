"""Smoothing over time."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from scipy.stats import norm
from sites import ANCHORS, BOUNDS, as_arrivals, horizontal_errors, ranges

import toa_cli
from toa_cli.positioning.smoother import smooth
from toa_cli.positioning.uncertainty import gaussian_radius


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


def test_a_mirror_image_is_not_ok_on_a_track_either():
    anchors = ANCHORS.assign(z_m=5.0)
    fixes = toa_cli.locate(ranges(circle(np.arange(30.0)), anchors, 0.03), anchors, track=True)
    assert set(fixes.status) == {"mirror"}
