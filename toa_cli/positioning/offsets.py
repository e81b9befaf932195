"""Learning each anchor's own offsets: a cable's delay, a clock's error, a turned array.

From one place an offset cannot be told from a shift of the position. Many places show it, since
only the offset stays the same. So repeated epochs at one place count once, all count less if the
errors vary smoothly across the site, and a Gaussian prior, whose variance is learned too, keeps an
offset near zero unless the data speak for it. What the data leave unknown widens the radius.
"""

from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

from toa_cli.positioning.likelihood import Likelihood, Offsets, Terms
from toa_cli.positioning.links import LinkTerms
from toa_cli.positioning.peaks import WEAK_PRIOR_PRECISION

_SAME_PLACE = 0.03  # of the network's size
_FEWEST_PLACES = 6
_UNSEEN_OFFSETS = 3  # of true ranges: two shifts and the delay, which keep a link's variance
_DELAY_PRIOR = 5.0  # in links' errors: the delay of a radio that nobody has calibrated


def place_weights(links: LinkTerms, state: np.ndarray) -> np.ndarray:
    """(epochs,): one over the number of epochs at the same place."""
    place = np.median(links.metres(state), axis=1).T / links.unit_m
    return 1 / (cdist(place, place) < _SAME_PLACE).sum(1)


def learn_offsets(
    likelihood: Likelihood, state: np.ndarray, terms: Terms, weight: np.ndarray
) -> dict[str, Any]:
    """The error model's offsets after one Gauss-Newton step, with the positions eliminated."""
    if weight.sum() < _FEWEST_PLACES:
        return {}
    links, before = likelihood.links, likelihood.model.offsets
    anchors, column = np.unique(links.anchor[:, 0], return_inverse=True)
    errors = [likelihood.range_error, *(() if links.bearing is None else likelihood.angle_error)]
    count, kinds = len(anchors), len(errors)  # range, azimuth and elevation
    gradient, information, absorbed = _normal_equations(likelihood, state, terms, weight, column)
    mean = np.zeros((3, links.anchors)) + before.mean
    spread = np.array([np.median(error[links.present]) ** 2 for error in errors], float)
    delay = _DELAY_PRIOR**2 * spread[0] * (links.clock is None)  # is common to all true ranges
    for kind in range(kinds if before.spread else 0):
        # The offsets' variance, judged by the combinations that the data show well. The others
        # amount to a shift of all positions, and a wrong one must not widen its own prior.
        own = information.reshape(kinds, count, kinds, count)[kind, :, kind]
        centred, shrunk_away = mean[kind, anchors] - mean[kind, anchors].mean(), count / 2
        unseen = min(_UNSEEN_OFFSETS / count, 1) if delay and kind == 0 else 0
        seen = (centred @ own @ centred + shrunk_away) / max(np.trace(own), 1.0)
        spread[kind] = unseen * spread[kind] + (1 - unseen) * seen
    prior = np.diag(spread.repeat(count))
    prior[:count, :count] += delay
    precision = np.linalg.inv(prior)
    covariance = np.linalg.inv(information + precision)
    step = covariance @ (gradient - precision @ mean[:kinds, anchors].ravel())
    mean[:kinds, anchors] += step.reshape(kinds, count)
    # The offsets' errors lie mostly along shifts of the position, so their own variances would be
    # too small. A common one goes into the clock, or is counted as the delay's.
    centring = block_diag(np.eye(count) - 1 / count, np.eye((kinds - 1) * count))
    absorbed = centring @ absorbed @ centring
    moved, by_unit = (
        one.reshape(kinds, -1).sum(1) for one in (covariance * absorbed, np.diag(absorbed))
    )
    variance = np.resize(np.maximum(moved, 0) / (by_unit + 1e-30), 3)
    delay_variance = covariance[:count, :count].mean() if delay else 0.0
    return {"offsets": Offsets(mean, spread[0] ** 0.5, variance, delay_variance)}


def _design_effect(
    place: np.ndarray, column: np.ndarray, score: np.ndarray, weight: np.ndarray
) -> float:
    """How many places are worth one independent observation.

    Wrong offsets show as a trend of the residuals across the site, but so do obstacles and antenna
    patterns. This is the power of the anchors' trends over that which independent errors give.
    """
    errors = np.zeros((len(place), column.max() + 1))
    np.add.at(errors, (np.arange(len(place)), column), score)
    errors, place = (one - np.average(one, axis=0, weights=weight) for one in (errors, place))
    trends, expected = ((errors.T * weight) @ place) ** 2, (errors.T**2 * weight) @ place**2
    return max(1.0, float(trends.sum() / (expected.sum() + 1e-30)))


def _normal_equations(
    likelihood: Likelihood, state: np.ndarray, terms: Terms, weight: np.ndarray, column: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gradient by the offsets; their information, a Schur complement; and the information that
    the positions and the clocks absorb. All are averages over the states.
    """
    links, slopes = likelihood.links, likelihood.slopes(terms)
    standardised = slopes[0][: len(column)].mean(1) * likelihood.range_error[:, 0]
    weight = weight / _design_effect(links.metres(state).mean(1).T, column, standardised, weight)
    # These are (epochs, states, measured values), and the Jacobian has a last axis of unknowns.
    score, curvature = (values.T.astype(float) for values in slopes)
    jacobian, share = links.jacobian(state, terms.geometry).T, weight / state.shape[1]
    weighted = jacobian * curvature[..., None]
    prior = WEAK_PRIOR_PRECISION * np.eye(len(state))
    gain = weighted @ np.linalg.inv(weighted.mT @ jacobian + prior)
    score -= (gain @ (jacobian.mT @ score[..., None]))[..., 0]  # what moving the tag would remove
    spent = np.einsum("esiu,esju,e->eij", gain, weighted, share, optimize=True)
    kinds = range(score.shape[-1] // len(column))
    offset = np.concatenate([column + kind * (column.max() + 1) for kind in kinds]).T
    gradient, whole = (
        np.bincount(offset.ravel(), (values.sum(1) * share[:, None]).ravel())
        for values in (score, curvature)
    )
    absorbed = np.zeros((len(whole), len(whole)))
    np.add.at(absorbed, (offset[:, :, None], offset[:, None]), spent)
    return gradient, np.diag(whole) - absorbed, absorbed
