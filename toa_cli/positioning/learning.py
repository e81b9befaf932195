"""Learning the error model from the measurements themselves, with no surveyed positions.

Models spread over a broad prior are scored by their evidence on a few epochs. A short table cannot
choose among them, so it keeps several, and its radii allow for that doubt. A longer one refines
the best by expectation maximisation (EM) on a sample of its epochs.
"""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.special import expit, softmax

from toa_cli.positioning.likelihood import SMALLEST_ERROR, ErrorModel, Likelihood, Terms
from toa_cli.positioning.links import Links
from toa_cli.positioning.offsets import learn_offsets, place_weights
from toa_cli.positioning.posterior import Effort, quantile_indices, sample

_SHORT_TABLE = 12  # epochs
_CANDIDATES = 24  # for a long table; a short one tries four times as many
_MODELS_KEPT = 12
_EFFORT = Effort(rounds=1, centres=4, draws=8)
_STATES = 12  # for each epoch, in an EM step
_OVER_RELAXATION = 1.7  # EM's own steps are too short when most links go into the position
_PRIOR_LINKS = 4.0  # a default counts for as much as this many links
_LONG_TABLE = 20_000  # epochs; a longer one is sampled in proportion
_Offsets: TypeAlias = Literal["none", "all", "large"]  # which of the anchors' offsets to learn


def learn(links: Links) -> list[ErrorModel]:
    """Equally probable error models: one, unless the table is short."""
    checked = np.flatnonzero(links.spare > 0)
    if not len(checked):  # nothing can show an error, so only the stated ones count
        return [ErrorModel(0.0, 0.0, 0.0, 0.1, blocked_log_odds=-30.0, blunder_share=1e-12)]
    order = np.random.default_rng(0).permutation(checked)
    if len(order) <= _SHORT_TABLE:
        models, log_evidence = _score_candidates(links.select(order), 4 * _CANDIDATES)
        count = _MODELS_KEPT if len(links) <= 10 * _SHORT_TABLE else 1
        levels = (np.arange(count) + 0.5) / count
        return [models[at] for at in quantile_indices(softmax(log_evidence)[:, None], levels)[:, 0]]
    models, log_evidence = _score_candidates(links.select(order[:_SHORT_TABLE]), _CANDIDATES)
    model = models[np.argmax(log_evidence)]
    stated = np.sqrt(np.median(links.stated_variance[links.present]))
    return [_refine(links, order, replace(model, median_stated_error=float(stated)))]


def _refine(links: Links, order: np.ndarray, model: ErrorModel) -> ErrorModel:
    """EM steps and searches along the range error, on ever more of the epochs in `order`."""
    anchors, scale = int(links.anchor.max()) + 1, max(1, len(order) // _LONG_TABLE)
    few, some, many = (links.select(order[: count * scale]) for count in (48, 96, 256))

    def improve(part: Links, model: ErrorModel, steps: int, offsets: _Offsets) -> ErrorModel:
        for _ in range(steps):
            model = _em_step(part, model, anchors, offsets)
        return model

    # The stated errors' factor is set back, or it could stand in for too small a first guess.
    model = replace(improve(few, model, 2, "none"), stated_factor=1.0)
    model = _search_range_error(few, model, 3.0 ** np.arange(-3, 4))
    # From far below the stated errors, no later step could find its way back.
    model = replace(model, range_error=max(float(model.range_error), model.median_stated_error))
    # Large errors on mostly direct links, and small ones on mostly blocked links, can be two
    # separate optima. So try the second as well.
    harsher = replace(model, range_error=model.range_error / 6, blocked_log_odds=0.0)
    rivals = [
        _search_range_error(some, improve(some, start, 2, "none"), [0.4, 1, 2.5])
        for start in (model, harsher)
    ]
    model = max(rivals, key=lambda rival: _log_evidence(many, rival))
    model = _search_range_error(some, improve(some, model, 5, "all"), [0.4, 1, 2.5])
    return _search_range_error(many, improve(many, model, 3, "large"), [0.6, 1, 1.6])


def _log_evidence(links: Links, model: ErrorModel) -> float:
    likelihood = Likelihood(links, replace(model, offset_variances=None))
    return float(sample(likelihood, _EFFORT).log_evidence.sum())


def _search_range_error(links: Links, model: ErrorModel, factors: ArrayLike) -> ErrorModel:
    """The range error with the highest evidence, among these multiples and between them.

    EM alone nears it too slowly when most direct links are spent on the position.
    """
    errors = np.array(factors) * max(float(model.range_error), SMALLEST_ERROR)
    evidence = [_log_evidence(links, replace(model, range_error=one)) for one in errors.tolist()]
    curve = CubicSpline(np.log(errors), evidence)
    finer = np.linspace(*np.log(errors[[0, -1]]), 61)
    return replace(model, range_error=float(np.exp(finer[np.argmax(curve(finer))])))


def _score_candidates(links: Links, count: int) -> tuple[list[ErrorModel], np.ndarray]:
    """Models spread evenly over the prior, in rising order of range error, and their evidence."""
    ladder = (np.arange(count) + 0.5) / count
    angle, excess, odds = (ladder * count * np.sqrt([[2], [3], [7]])) % 1
    angle_error = np.radians(0.05 * 200**angle)
    if links.stated_angle_variance is not None and links.stated_angle_variance.any():
        angle_error = angle_error * (angle > 0.5)
    range_error = SMALLEST_ERROR * (0.15 / SMALLEST_ERROR) ** np.sqrt(ladder)
    excess = 0.03 * 10**excess
    columns = np.array([range_error, angle_error, angle_error, excess, 4.5 * odds - 4, excess])
    repeated = links.select(np.tile(np.arange(len(links)), count))
    together = ErrorModel(*columns.repeat(len(links), axis=1))
    evidence = sample(Likelihood(repeated, together), _EFFORT).log_evidence
    return [ErrorModel(*row) for row in columns.T.tolist()], evidence.reshape(count, -1).sum(1)


def _em_step(links: Links, model: ErrorModel, anchors: int, offsets: _Offsets) -> ErrorModel:
    """The model that best explains the residuals at positions drawn from the last one."""
    likelihood = Likelihood(links, replace(model, offset_variances=None))
    state = sample(likelihood, _EFFORT).resampled(_STATES)
    terms = likelihood.terms(state)
    share = links.present / terms.total / _STATES
    kinds = _Kinds(terms.direct * share, terms.blocked * share, links.present / _STATES)
    places = place_weights(links, state)
    model = _range_errors(likelihood, model, terms, kinds)
    model = _shares(likelihood, model, terms, kinds, places, anchors)
    if terms.angle_residual is not None:
        model = _angle_errors(likelihood, model, terms, kinds)
    if offsets == "none":
        return model
    return learn_offsets(likelihood, model, state, terms, places, only_large=offsets == "large")


@dataclass(frozen=True)
class _Kinds:
    """Expected numbers of links, each (links, states, epochs)."""

    direct: np.ndarray
    blocked: np.ndarray
    any_kind: np.ndarray


def _range_errors(
    likelihood: Likelihood, model: ErrorModel, terms: Terms, kinds: _Kinds
) -> ErrorModel:
    error, factor = _fit_scale(
        terms.residual,
        kinds.direct,
        likelihood.links.stated_variance,
        float(model.range_error),
        model.stated_factor,
    )
    late = np.maximum(terms.residual, 0)
    detours = kinds.blocked * terms.by_detour / (terms.any_excess + 1e-30)
    return replace(
        model,
        range_error=error,
        stated_factor=factor,
        excess=_fit_excess(late, kinds.blocked - detours, float(model.excess), (1, 2)),
        detour=_fit_excess(late, detours, float(model.detour), (3, 5)),
        detour_share=float((detours.sum() + 1) / (kinds.blocked.sum() + 2)),
    )


def _fit_excess(
    late: np.ndarray, count: np.ndarray, scale: float, shapes: tuple[int, int]
) -> float:
    """Half the scale of a beta prime density with these shapes, by its fixed point."""
    for _ in range(4):
        balance = (count * late / (2 * scale + late)).sum() + 2 * 0.1 / (2 * scale + 0.1)
        scale *= float(balance / (count.sum() + 2)) * sum(shapes) / shapes[0]
    return scale


def _angle_errors(
    likelihood: Likelihood, model: ErrorModel, terms: Terms, kinds: _Kinds
) -> ErrorModel:
    has_angle, stated = likelihood.links.has_angle, likelihood.links.stated_angle_variance
    assert has_angle is not None
    assert stated is not None
    assert terms.angle_residual is not None
    right = kinds.direct * terms.right_direction * has_angle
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
    direct = (kinds.direct * has_angle[0]).sum()
    near = kinds.blocked * terms.near_direction * has_angle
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
    """Fit Student-t errors of variance `error**2 + factor**2 * stated_variance`."""
    squares, before = residual * residual, np.array([max(error, SMALLEST_ERROR), factor])
    own, multiple = before**2
    for _ in range(6 if stated_variance.any() else 3):
        variance = (own + multiple * stated_variance + SMALLEST_ERROR**2).astype(squares.dtype)
        seen, expected = (
            (count * 6 * squares / (5 * variance + squares)).sum(-2, keepdims=True),
            count.sum(-2, keepdims=True),
        )
        part = own / variance
        own *= ((part * seen).sum() + 1e-6) / ((part * expected).sum() + 1e-6)
        if stated_variance.any():
            multiple *= (((1 - part) * seen).sum() + _PRIOR_LINKS / multiple) / (
                ((1 - part) * expected).sum() + _PRIOR_LINKS
            )
    change = np.sqrt([own, multiple]) / before
    after = before * change * np.clip(change ** (_OVER_RELAXATION - 1), 0.7, 1.4)
    return float(after[0]), float(after[1])


def _shares(
    likelihood: Likelihood,
    model: ErrorModel,
    terms: Terms,
    kinds: _Kinds,
    places: np.ndarray,
    anchors: int,
) -> ErrorModel:
    """How often links are blocked, by logistic regression, and how often they are blunders."""
    links = likelihood.links
    present = links.present[:, 0]
    anchor = links.anchor[:, 0][present]
    blocked, direct = ((kind.sum(1) * places)[present] for kind in (kinds.blocked, kinds.direct))
    distance = np.log(2 * terms.geometry.distance + 0.02).mean(1)[present]
    features = np.stack(
        [np.ones(len(anchor)), distance, likelihood.stated_error_level[:, 0][present]], axis=1
    )
    slopes = np.array([model.blocked_log_odds, model.odds_by_distance, model.odds_by_stated_error])
    by_anchor = np.zeros(anchors) + model.anchor_log_odds
    centre, precision = np.array([-2.0, 0.0, 0.0]), np.array([0.25, 1.0, 1.0])
    for _ in range(3):  # Newton steps, in turn for the slopes and for the anchors' own odds
        for block in ("slopes", "anchors"):
            chance = expit(features @ slopes + by_anchor[anchor])
            surprise = blocked - (blocked + direct) * chance
            curvature = (blocked + direct) * np.maximum(chance * (1 - chance), 0.02)
            if block == "slopes":
                hessian = (features.T * curvature) @ features + np.diag(precision)
                gradient = features.T @ surprise - precision * (slopes - centre)
                slopes = slopes + np.clip(np.linalg.solve(hessian, gradient), -1, 1)
            else:
                gradient = np.bincount(anchor, surprise, anchors) - 2 * by_anchor
                by_anchor += np.clip(
                    gradient / (np.bincount(anchor, curvature, anchors) + 2), -1, 1
                )
    heard = np.bincount(anchor, (places * present)[present], anchors)
    blunders = np.maximum(heard - np.bincount(anchor, blocked + direct, anchors), 0)
    usual = (blunders.sum() + 0.1) / (heard.sum() + 20)
    return replace(
        model,
        blocked_log_odds=float(slopes[0]),
        odds_by_distance=float(np.clip(slopes[1], 0, 4)),
        odds_by_stated_error=float(slopes[2]),
        anchor_log_odds=by_anchor,
        blunder_share=(blunders + _PRIOR_LINKS * usual) / (heard + _PRIOR_LINKS),
    )
