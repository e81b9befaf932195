"""Learning the error model from the measurements themselves, with no surveyed positions.

Models spread over a broad prior are scored by their evidence (marginal likelihood) on a few epochs.
A short table cannot choose among them, so it keeps several, and its radii allow for that doubt. A
longer one refines the best by expectation maximisation (EM) on a sample of its epochs.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.special import softmax

from toa_cli.positioning.em_step import OffsetsToLearn, em_step
from toa_cli.positioning.likelihood import SMALLEST_ERROR, ErrorModel, Likelihood
from toa_cli.positioning.links import Links
from toa_cli.positioning.posterior import QUICK_EFFORT, quantile_indices, sample

_SHORT_TABLE_EPOCHS = 12
_LONG_TABLE_EPOCHS = 20_000  # a longer table is sampled in proportion to its length
_SAMPLE_EPOCHS = (48, 96, 256)  # the early steps of learning need fewer than the last
_CANDIDATES = 24  # for a long table; a short one tries four times as many
_MODELS_KEPT = 12
_LARGEST_ERROR = 0.15  # of the network's size
# With no spare measurement nothing can show an error, so only the stated ones count.
_STATED_ERRORS_ONLY = ErrorModel(
    range_error=0.0,
    azimuth_error=0.0,
    elevation_error=0.0,
    excess=0.1,
    blocked_log_odds=-30.0,
    blunder_share=1e-12,
)


def learn(links: Links) -> list[ErrorModel]:
    """Equally probable error models: one, unless the table is short."""
    redundant = np.flatnonzero(links.spare > 0)
    if not len(redundant):
        return [_STATED_ERRORS_ONLY]
    order = np.random.default_rng(0).permutation(redundant)
    if len(order) <= _SHORT_TABLE_EPOCHS:
        models, log_evidence = _score_candidates(links.select(order), 4 * _CANDIDATES)
        count = _MODELS_KEPT if len(links) <= 10 * _SHORT_TABLE_EPOCHS else 1
        levels = (np.arange(count) + 0.5) / count
        return [models[at] for at in quantile_indices(softmax(log_evidence)[:, None], levels)[:, 0]]
    models, log_evidence = _score_candidates(links.select(order[:_SHORT_TABLE_EPOCHS]), _CANDIDATES)
    stated = float(np.sqrt(np.median(links.stated_variance[links.present])))
    best = replace(models[np.argmax(log_evidence)], median_stated_error=stated)
    return [_refine(links, order, best)]


def _refine(links: Links, order: np.ndarray, model: ErrorModel) -> ErrorModel:
    """EM steps and searches along the range error, on ever more of the epochs in `order`."""
    anchors, scale = int(links.anchor.max()) + 1, max(1, len(order) // _LONG_TABLE_EPOCHS)
    few, some, many = (links.select(order[: count * scale]) for count in _SAMPLE_EPOCHS)

    def improve(part: Links, model: ErrorModel, steps: int, offsets: OffsetsToLearn) -> ErrorModel:
        for _ in range(steps):
            model = em_step(part, model, anchors, offsets)
        return model

    # The stated errors' factor is set back, or it could stand in for too small a first guess.
    model = replace(improve(few, model, 2, "none"), stated_factor=1.0)
    model = _search_range_error(few, model, 3.0 ** np.arange(-3, 4))
    # Far below the stated errors the evidence is flat, and no later step would find its way back.
    model = replace(model, range_error=max(float(model.range_error), model.median_stated_error))
    # Large errors on mostly direct links, and small ones on mostly blocked links, can be two
    # separate optima. So the second is tried as well.
    half_blocked = replace(model, range_error=model.range_error / 6, blocked_log_odds=0.0)
    optima = [
        _search_range_error(some, improve(some, start, 2, "none"), [0.4, 1, 2.5])
        for start in (model, half_blocked)
    ]
    model = max(optima, key=lambda optimum: _log_evidence(many, optimum))
    model = _search_range_error(some, improve(some, model, 5, "all"), [0.4, 1, 2.5])
    return _search_range_error(many, improve(many, model, 3, "large"), [0.6, 1, 1.6])


def _log_evidence(links: Links, model: ErrorModel) -> float:
    likelihood = Likelihood(links, replace(model, offset_variances=None))
    return float(sample(likelihood, QUICK_EFFORT).log_evidence.sum())


def _search_range_error(links: Links, model: ErrorModel, factors: ArrayLike) -> ErrorModel:
    """The range error with the highest evidence, among these multiples and between them.

    EM alone nears it too slowly when most direct links are spent on the position.
    """
    errors = np.array(factors) * max(float(model.range_error), SMALLEST_ERROR)
    evidence = [_log_evidence(links, replace(model, range_error=one)) for one in errors.tolist()]
    finer = np.geomspace(errors[0], errors[-1], 61)
    best = np.argmax(CubicSpline(np.log(errors), evidence)(np.log(finer)))
    return replace(model, range_error=float(finer[best]))


def _score_candidates(links: Links, count: int) -> tuple[list[ErrorModel], np.ndarray]:
    """Models spread evenly over the prior, in rising order of range error, and their evidence."""
    # Multiples of irrational numbers, modulo 1, fill the unit cube evenly.
    index = np.arange(count) + 0.5
    angle_level, excess_level, odds_level = (index * np.sqrt([[2], [3], [7]])) % 1
    range_error = SMALLEST_ERROR * (_LARGEST_ERROR / SMALLEST_ERROR) ** np.sqrt(index / count)
    angle_error = np.radians(0.05 * 200**angle_level)  # from 0.05 to 10 degrees
    if links.stated_angle_variance is not None and links.stated_angle_variance.any():
        angle_error = angle_error * (angle_level > 0.5)  # half trust the stated errors alone
    excess = 0.03 * 10**excess_level  # from 3 to 30 % of the network's size
    log_odds = 4.5 * odds_level - 4  # from 2 to 62 % of the links are blocked
    fields = np.array([range_error, angle_error, angle_error, excess, log_odds, excess])
    # All candidates go through the sampler at once, each with its own copy of the epochs.
    repeated = links.select(np.tile(np.arange(len(links)), count))
    together = ErrorModel(*fields.repeat(len(links), axis=1))
    evidence = sample(Likelihood(repeated, together), QUICK_EFFORT).log_evidence
    return [ErrorModel(*row) for row in fields.T.tolist()], evidence.reshape(count, -1).sum(1)
