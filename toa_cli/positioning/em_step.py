"""One step of expectation maximisation on the error model."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import expit

from toa_cli.positioning.likelihood import (
    SMALLEST_ERROR,
    ErrorModel,
    Likelihood,
    Terms,
    log_distance,
)
from toa_cli.positioning.links import Links
from toa_cli.positioning.offsets import learn_offsets, place_weights
from toa_cli.positioning.posterior import QUICK_EFFORT, sample

OffsetsToLearn: TypeAlias = Literal["none", "all", "large"]

_STATES = 12  # drawn from each epoch's posterior
_OVER_RELAXATION = 1.7  # EM's own steps are too short when most links go into the position
_PRIOR_LINKS = 4.0  # a default counts for as much as this many links
# The Gaussian prior of the log-odds of being blocked: of its constant, its slope by the distance's
# logarithm and its slope by the stated error's; and of each anchor's own term.
_ODDS_PRIOR_MEAN, _ODDS_PRIOR_PRECISION = np.array([-2.0, 0, 0]), np.array([0.25, 1, 1])
_ANCHOR_ODDS_PRECISION = 2.0


def em_step(links: Links, model: ErrorModel, anchors: int, offsets: OffsetsToLearn) -> ErrorModel:
    """The model that best explains the residuals at positions drawn from the last one."""
    likelihood = Likelihood(links, replace(model, offset_variances=None))
    state = sample(likelihood, QUICK_EFFORT).resampled(_STATES)
    terms = likelihood.terms(state)
    share = links.present / terms.total / _STATES
    counts = _ExpectedCounts(terms.direct * share, terms.blocked * share)
    epoch_weight = place_weights(links, state)
    model = _fit_range_errors(likelihood, model, terms, counts)
    model = _fit_blocked_odds(likelihood, model, terms, counts, epoch_weight, anchors)
    model = _fit_blunder_shares(links, model, counts, epoch_weight, anchors)
    if terms.angle_residual is not None:
        model = _fit_angle_errors(likelihood, model, terms, counts)
    if offsets == "none":
        return model
    return learn_offsets(likelihood, model, state, terms, epoch_weight, offsets == "large")


@dataclass(frozen=True)
class _ExpectedCounts:
    """The probability of each kind of link, over the number of states: (links, states, epochs)."""

    direct: np.ndarray
    blocked: np.ndarray


def _fit_range_errors(
    likelihood: Likelihood, model: ErrorModel, terms: Terms, counts: _ExpectedCounts
) -> ErrorModel:
    error, factor = _fit_scale(
        terms.residual,
        counts.direct,
        likelihood.links.stated_variance,
        float(model.range_error),
        model.stated_factor,
    )
    late = np.maximum(terms.residual, 0)
    detours = counts.blocked * terms.by_detour / (terms.any_excess + 1e-30)
    return replace(
        model,
        range_error=error,
        stated_factor=factor,
        excess=_fit_excess(late, counts.blocked - detours, float(model.excess), (1, 2)),
        detour=_fit_excess(late, detours, float(model.detour), (3, 5)),
        detour_share=float((detours.sum() + 1) / (counts.blocked.sum() + 2)),
    )


def _fit_excess(
    late: np.ndarray, count: np.ndarray, scale: float, shapes: tuple[int, int]
) -> float:
    """Half the scale of a beta prime density with these shapes, by fixed-point iteration.

    The prior is two links that are late by a tenth of the network's size.
    """
    for _ in range(4):
        balance = (count * late / (2 * scale + late)).sum() + 2 * 0.1 / (2 * scale + 0.1)
        scale *= float(balance / (count.sum() + 2)) * sum(shapes) / shapes[0]
    return scale


def _fit_angle_errors(
    likelihood: Likelihood, model: ErrorModel, terms: Terms, counts: _ExpectedCounts
) -> ErrorModel:
    has_angle, stated = likelihood.links.has_angle, likelihood.links.stated_angle_variance
    assert has_angle is not None
    assert stated is not None
    assert terms.angle_residual is not None
    right = counts.direct * terms.right_direction * has_angle
    azimuth, factor = _fit_scale(
        terms.angle_residual[0],
        right[0],
        stated,
        float(model.azimuth_error),
        model.stated_angle_factor,
    )
    elevation, _ = _fit_scale(
        terms.angle_residual[1],
        right[1],
        stated,
        float(model.elevation_error),
        model.stated_angle_factor,
    )
    direct = (counts.direct * has_angle[0]).sum()
    near = counts.blocked * terms.near_direction * has_angle
    spread, _ = _fit_scale(terms.angle_residual, near, 0 * stated, model.blocked_angle_error, 1.0)
    return replace(
        model,
        azimuth_error=azimuth,
        elevation_error=elevation,
        stated_angle_factor=factor,
        blocked_angle_error=float(np.clip(spread, 0.15, 0.8)),
        wrong_direction_share=float((direct - right[0].sum() + 0.5) / (direct + 10)),
    )


def _fit_scale(
    residual: np.ndarray,
    count: np.ndarray,
    stated_variance: np.ndarray,
    error: float,
    factor: float,
) -> tuple[float, float]:
    """Fit Student-t errors of variance `error**2 + factor**2 * stated_variance`.

    Each part of the variance is scaled by the ratio of the weighted squares that it accounts for
    to their expected value. The result is the new `error` and `factor`.
    """
    squares, before = residual * residual, np.array([max(error, SMALLEST_ERROR), factor])
    error_squared, factor_squared = before**2
    for _ in range(6 if stated_variance.any() else 3):
        variance = (error_squared + factor_squared * stated_variance + SMALLEST_ERROR**2).astype(
            squares.dtype
        )
        observed, expected = (
            (count * 6 * squares / (5 * variance + squares)).sum(-2, keepdims=True),
            count.sum(-2, keepdims=True),
        )
        part = error_squared / variance
        error_squared *= ((part * observed).sum() + 1e-6) / ((part * expected).sum() + 1e-6)
        if stated_variance.any():
            factor_squared *= (((1 - part) * observed).sum() + _PRIOR_LINKS / factor_squared) / (
                ((1 - part) * expected).sum() + _PRIOR_LINKS
            )
    change = np.sqrt([error_squared, factor_squared]) / before
    after = before * change * np.clip(change ** (_OVER_RELAXATION - 1), 0.7, 1.4)
    return float(after[0]), float(after[1])


def _fit_blocked_odds(
    likelihood: Likelihood,
    model: ErrorModel,
    terms: Terms,
    counts: _ExpectedCounts,
    epoch_weight: np.ndarray,
    anchors: int,
) -> ErrorModel:
    """Logistic regression of being blocked on the distance, the stated error and the anchor."""
    present = likelihood.links.present[:, 0]
    anchor = likelihood.links.anchor[:, 0][present]
    blocked = (counts.blocked.sum(1) * epoch_weight)[present]
    trials = blocked + (counts.direct.sum(1) * epoch_weight)[present]
    distance_level = log_distance(terms.geometry.distance).mean(1)[present]
    error_level = likelihood.stated_error_level[:, 0][present]
    features = np.column_stack([np.ones(len(anchor)), distance_level, error_level])
    slopes = np.array([model.blocked_log_odds, model.odds_by_distance, model.odds_by_stated_error])
    by_anchor = np.zeros(anchors) + model.anchor_log_odds

    def residual_and_curvature() -> tuple[np.ndarray, np.ndarray]:
        chance = expit(features @ slopes + by_anchor[anchor])
        return blocked - trials * chance, trials * np.maximum(chance * (1 - chance), 0.02)

    for _ in range(3):  # limited Newton steps, in turn for the slopes and for the anchors' terms
        residual, curvature = residual_and_curvature()
        gradient = features.T @ residual - _ODDS_PRIOR_PRECISION * (slopes - _ODDS_PRIOR_MEAN)
        hessian = (features.T * curvature) @ features + np.diag(_ODDS_PRIOR_PRECISION)
        slopes += np.clip(np.linalg.solve(hessian, gradient), -1, 1)
        residual, curvature = residual_and_curvature()
        gradient = np.bincount(anchor, residual, anchors) - _ANCHOR_ODDS_PRECISION * by_anchor
        hessian = np.bincount(anchor, curvature, anchors) + _ANCHOR_ODDS_PRECISION
        by_anchor += np.clip(gradient / hessian, -1, 1)
    return replace(
        model,
        blocked_log_odds=float(slopes[0]),
        odds_by_distance=float(np.clip(slopes[1], 0, 4)),
        odds_by_stated_error=float(slopes[2]),
        anchor_log_odds=by_anchor,
    )


def _fit_blunder_shares(
    links: Links, model: ErrorModel, counts: _ExpectedCounts, epoch_weight: np.ndarray, anchors: int
) -> ErrorModel:
    """Each anchor's share is drawn towards the overall one, and that towards 1 link in 200."""
    anchor, present = links.anchor[:, 0].ravel(), links.present[:, 0]
    unexplained = np.maximum(present - (counts.direct + counts.blocked).sum(1), 0)
    total, blunders = (
        np.bincount(anchor, (values * epoch_weight).ravel(), anchors)
        for values in (present, unexplained)
    )
    overall = (blunders.sum() + 0.1) / (total.sum() + 20)
    return replace(
        model, blunder_share=(blunders + _PRIOR_LINKS * overall) / (total + _PRIOR_LINKS)
    )
