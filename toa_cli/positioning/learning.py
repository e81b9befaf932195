"""Learning the error model from the measurements themselves, with no surveyed positions.

Models spread over a broad prior are scored by their evidence (marginal likelihood) on a few epochs.
A short table cannot choose among them, so it keeps several, and its radii allow for that doubt. A
longer one refines the best by expectation maximisation (EM) on a sample of its epochs.
"""

from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import softmax

from toa_cli.positioning.em_step import EmStep
from toa_cli.positioning.likelihood import SMALLEST_ERROR, ErrorModel, Likelihood
from toa_cli.positioning.links import LinkTerms
from toa_cli.positioning.posterior import QUICK_EFFORT, quantile_indices, sample

_SHORT_TABLE_EPOCHS = 12
_LONG_TABLE_EPOCHS = 20_000  # a longer table is sampled in proportion to its length
_SAMPLE_EPOCHS = (48, 96, 256)  # the early steps of learning need fewer than the last
_CANDIDATES = 24  # for a long table; a short one tries four times as many
_MODELS_KEPT = 12
_LARGEST_ERROR = 0.15  # of the network's size
# With no spare measurement nothing can show an error, so only the stated ones count.
_STATED_ERRORS_ONLY = ErrorModel(0, 0, 0, excess=0.1, blocked_log_odds=-30, blunder_share=1e-12)


def learn(links: LinkTerms) -> list[ErrorModel]:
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
    return [_refine(links, order, models[np.argmax(log_evidence)])]


def _refine(links: LinkTerms, order: np.ndarray, model: ErrorModel) -> ErrorModel:
    """EM steps and searches along the range error, on ever more of the epochs in `order`."""
    scale = max(1, len(order) // _LONG_TABLE_EPOCHS)
    few, some, many = (links.select(order[: count * scale]) for count in _SAMPLE_EPOCHS)

    def improve(
        part: LinkTerms, model: ErrorModel, steps: int, offsets: bool = False
    ) -> ErrorModel:
        for _ in range(steps):
            model = EmStep(part, model).model(offsets)
        return model

    # The stated errors' factor is set back, or it could stand in for too small a first guess.
    model = replace(improve(few, model, 2), stated_factor=1.0)
    model = _search_range_error(few, model, 3.0, steps=3)
    # Far below the stated errors the evidence is flat, and no later step would find its way back.
    stated = np.sqrt(np.median(links.stated_variance[links.present]))
    model = replace(model, range_error=float(max(model.range_error, stated)))
    # Large errors on mostly direct links, and small ones on mostly blocked links, can be two
    # separate optima. So the second is tried as well.
    half_blocked = replace(model, range_error=model.range_error / 6, blocked_log_odds=0.0)
    optima = [
        _search_range_error(some, improve(some, one, 2), 2.5) for one in (model, half_blocked)
    ]
    model = max(optima, key=lambda one: _log_evidence(many, one, 1)[0])
    model = _search_range_error(some, improve(some, model, 5, True), 2.5)
    # Arrival times always hold the anchors' clock errors, but true ranges do not. Their offsets are
    # dropped if the other errors are larger, and so could easily mimic them.
    error = np.median(Likelihood(some, model).range_error[some.present])
    if dropped := links.clock is None and 0 < model.offsets.spread < error:
        model.offsets.mean[0] = model.offsets.mean[0, np.unique(some.anchor)].mean()
    return _search_range_error(many, improve(many, model, 3, not dropped), 1.6)


def _log_evidence(links: LinkTerms, models: ErrorModel, count: int) -> np.ndarray:
    """That of several models at once, whose parameters repeat for each epoch."""
    repeated = links.select(np.tile(np.arange(len(links)), count))
    return sample(Likelihood(repeated, models), QUICK_EFFORT).log_evidence.reshape(count, -1).sum(1)


def _search_range_error(
    links: LinkTerms, model: ErrorModel, ratio: float, steps: int = 1
) -> ErrorModel:
    """The range error with the highest evidence, within this many steps of this ratio either way.

    EM alone nears it too slowly when most direct links are spent on the position.
    """
    errors = ratio ** np.arange(-steps, steps + 1) * max(float(model.range_error), SMALLEST_ERROR)
    evidence = _log_evidence(
        links, replace(model, range_error=errors.repeat(len(links))), len(errors)
    )
    finer = np.geomspace(errors[0], errors[-1], 61)
    best = np.argmax(CubicSpline(np.log(errors), evidence)(np.log(finer)))
    return replace(model, range_error=float(finer[best]))


def _score_candidates(links: LinkTerms, count: int) -> tuple[list[ErrorModel], np.ndarray]:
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
    evidence = _log_evidence(links, ErrorModel(*fields.repeat(len(links), axis=1)), count)
    return [ErrorModel(*row) for row in fields.T.tolist()], evidence
