"""One step of Monte Carlo expectation maximisation (EM) on the error model."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from toa_cli.positioning.likelihood import SMALLEST_ERROR, ErrorModel, Likelihood, log_distance
from toa_cli.positioning.links import LinkTerms
from toa_cli.positioning.offsets import learn_offsets, place_weights
from toa_cli.positioning.posterior import QUICK_EFFORT, sample

_STATES = 12  # drawn from each epoch's posterior
_OVER_RELAXATION = 1.7  # EM's own steps are too short when most links go into the position
_PRIOR_LINKS = 4.0  # a default counts for as much as this many links
# The Gaussian prior of the log-odds of being blocked: of its constant, its slope by the distance's
# logarithm and its slope by the stated error's; and of each anchor's own term.
_ODDS_PRIOR_MEAN, _ODDS_PRIOR_PRECISION = np.array([-2.0, 0, 0]), np.array([0.25, 1, 1])
_ANCHOR_ODDS_PRECISION = 2.0


class EmStep:
    """The E step on construction, and the M step in `model`."""

    def __init__(self, links: LinkTerms, model: ErrorModel) -> None:
        self.links, self.before, self.likelihood = links, model, Likelihood(links, model)
        self.state = sample(self.likelihood, QUICK_EFFORT).resampled(_STATES)
        self.terms = self.likelihood.terms(self.state)
        # The responsibilities, over the number of states: (links, states, epochs)
        share = links.present / self.terms.total / _STATES
        self.direct, self.blocked = self.terms.direct * share, self.terms.blocked * share
        self.weight = place_weights(links, self.state)

    def model(self, with_offsets: bool) -> ErrorModel:
        """The model that best explains the residuals at the drawn positions."""
        changes = self._ranges() | self._blocked_odds() | self._blunders() | self._angles()
        if with_offsets:
            changes |= learn_offsets(self.likelihood, self.state, self.terms, self.weight)
        return replace(self.before, **changes)

    def _ranges(self) -> dict[str, Any]:
        model, terms = self.before, self.terms
        stated, late = self.links.stated_variance, np.maximum(terms.residual, 0)
        error, factor = _fit_scale(
            terms.residual, self.direct, stated, float(model.range_error), model.stated_factor
        )
        detours = self.blocked * terms.by_detour
        return {
            "range_error": error,
            "stated_factor": factor,
            "excess": _fit_excess(late, self.blocked - detours, float(model.excess), (1, 2)),
            "detour": _fit_excess(late, detours, float(model.detour), (3, 5)),
            "detour_share": float((detours.sum() + 1) / (self.blocked.sum() + 2)),
        }

    def _angles(self) -> dict[str, Any]:
        model, has_angle, residual = self.before, self.links.has_angle, self.terms.angle_residual
        if residual is None:
            return {}
        right, stated = (
            self.direct * self.terms.right_direction * has_angle,
            self.links.stated_angle_variance,
        )
        (azimuth, factor), (elevation, _) = (
            _fit_scale(residual[kind], right[kind], stated, float(error), model.stated_angle_factor)
            for kind, error in enumerate((model.azimuth_error, model.elevation_error))
        )
        direct = (self.direct * has_angle[0]).sum()
        return {
            "azimuth_error": azimuth,
            "elevation_error": elevation,
            "stated_angle_factor": factor,
            "wrong_direction_share": float((direct - right[0].sum() + 0.5) / (direct + 10)),
        }

    def _blocked_odds(self) -> dict[str, Any]:
        """Logistic regression of being blocked on the distance, the stated error and the anchor."""
        model, present = self.before, self.links.present[:, 0]
        anchor, anchors = self.links.anchor[:, 0][present], self.links.anchors
        blocked = (self.blocked.sum(1) * self.weight)[present]
        trials = blocked + (self.direct.sum(1) * self.weight)[present]
        distance_level = log_distance(self.terms.geometry.distance).mean(1)[present]
        error_level = self.links.stated_level[:, 0][present]
        features = np.column_stack([np.ones(len(anchor)), distance_level, error_level])
        slopes = np.array(
            [model.blocked_log_odds, model.odds_by_distance, model.odds_by_stated_error]
        )
        by_anchor = np.zeros(anchors) + model.anchor_log_odds

        def residual_and_curvature() -> tuple[np.ndarray, np.ndarray]:
            chance = expit(features @ slopes + by_anchor[anchor])
            return blocked - trials * chance, trials * np.maximum(chance * (1 - chance), 0.02)

        for _ in range(3):  # limited Newton steps, in turn for the slopes and the anchors' terms
            residual, curvature = residual_and_curvature()
            gradient = features.T @ residual - _ODDS_PRIOR_PRECISION * (slopes - _ODDS_PRIOR_MEAN)
            hessian = (features.T * curvature) @ features + np.diag(_ODDS_PRIOR_PRECISION)
            slopes += np.clip(np.linalg.solve(hessian, gradient), -1, 1)
            residual, curvature = residual_and_curvature()
            gradient = np.bincount(anchor, residual, anchors) - _ANCHOR_ODDS_PRECISION * by_anchor
            hessian = np.bincount(anchor, curvature, anchors) + _ANCHOR_ODDS_PRECISION
            by_anchor += np.clip(gradient / hessian, -1, 1)
        return {
            "blocked_log_odds": float(slopes[0]),
            "odds_by_distance": float(np.clip(slopes[1], 0, 4)),
            "odds_by_stated_error": float(slopes[2]),
            "anchor_log_odds": by_anchor,
        }

    def _blunders(self) -> dict[str, Any]:
        """Each anchor's share is shrunk towards the overall one, and that towards 1 link in 200."""
        anchor, present = self.links.anchor[:, 0].ravel(), self.links.present[:, 0]
        unexplained = np.maximum(present - (self.direct + self.blocked).sum(1), 0)
        total, blunders = (
            np.bincount(anchor, (values * self.weight).ravel(), self.links.anchors)
            for values in (present, unexplained)
        )
        overall = (blunders.sum() + 0.1) / (total.sum() + 20)
        return {"blunder_share": (blunders + _PRIOR_LINKS * overall) / (total + _PRIOR_LINKS)}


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


def _fit_scale(
    residual: np.ndarray, count: np.ndarray, stated: np.ndarray, error: float, factor: float
) -> tuple[float, float]:
    """The new `error` and `factor`, for Student-t errors of variance error² + factor² stated.

    Each variance component is scaled by the ratio of its weighted squares to their expectation.
    """
    squares, before = residual * residual, np.array([max(error, SMALLEST_ERROR), factor])
    own, scale = before**2
    expected = count.sum(1, keepdims=True)
    for _ in range(6 if stated.any() else 3):
        variance = (own + scale * stated + SMALLEST_ERROR**2).astype(squares.dtype)
        observed = (count * 6 * squares / (5 * variance + squares)).sum(1, keepdims=True)
        part = own / variance
        own *= ((part * observed).sum() + 1e-6) / ((part * expected).sum() + 1e-6)
        if stated.any():
            seen, due = ((1 - part) * observed).sum(), ((1 - part) * expected).sum()
            scale *= (seen + _PRIOR_LINKS / scale) / (due + _PRIOR_LINKS)
    change = np.sqrt([own, scale]) / before
    after = before * change * np.clip(change ** (_OVER_RELAXATION - 1), 0.7, 1.4)
    return float(after[0]), float(after[1])
