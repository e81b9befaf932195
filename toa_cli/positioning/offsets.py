"""Learning each anchor's own offsets: a cable's delay, a clock's error, a turned array.

From one place an offset cannot be told from a shift of the position. Many places show it, since
only the offset stays the same. So repeated epochs at one place count once, all count less if the
errors vary smoothly across the site, and a Gaussian prior, whose width is learned too, keeps an
offset near zero unless the data speak for it.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from toa_cli.positioning.likelihood import ErrorModel, Likelihood, Slopes, Terms
from toa_cli.positioning.links import Links
from toa_cli.positioning.peaks import WEAK_PRIOR_PRECISION, jacobians

_SAME_PLACE = 0.03  # of the network's size
_FEWEST_PLACES = 6


def place_weights(links: Links, state: np.ndarray) -> np.ndarray:
    """(epochs,): one over the number of epochs at the same place."""
    place = _places(links, state)
    return 1 / (cdist(place, place) < _SAME_PLACE).sum(1)


def learn_offsets(
    likelihood: Likelihood,
    model: ErrorModel,
    state: np.ndarray,
    terms: Terms,
    epoch_weight: np.ndarray,
    only_large: bool,
) -> ErrorModel:
    """One Gauss-Newton step on the offsets' posterior, with the positions eliminated.

    Arrival times always hold the anchors' clock errors, but true ranges do not. So `only_large`
    drops their offsets if those are below the other errors, which then easily mimic them.
    """
    if epoch_weight.sum() < _FEWEST_PLACES:
        return model
    links, slopes = likelihood.links, likelihood.slopes(terms)
    epoch_weight = epoch_weight / _design_effect(likelihood, state, slopes, epoch_weight)
    anchors, kinds = np.unique(links.anchor), len(slopes.score)  # range, azimuth and elevation
    offsets, variances = np.zeros((2, 3, np.size(model.anchor_log_odds)))
    if model.offsets is not None:
        offsets[:] = model.offsets
    gradient, whole, absorbed = _normal_equations(links, state, terms, slopes, epoch_weight)
    errors = [likelihood.range_error, *(likelihood.angle_error if kinds > 1 else ())]
    blocks = [slice(kind * len(anchors), (kind + 1) * len(anchors)) for kind in range(kinds)]
    precision = np.zeros_like(whole)
    for kind, (error, own) in enumerate(zip(errors, blocks, strict=True)):
        values, typical = offsets[kind, anchors], float(np.median(error[links.present]))
        spread = _spread(values, (whole - absorbed)[own, own]) if values.any() else typical**2
        true_ranges = kind == 0 and links.clock is None
        if only_large and true_ranges and spread < typical**2:
            spread = (1e-2 * typical) ** 2
        # The tag's own delay is common to all true ranges.
        common = typical**2 + values.mean() ** 2 if true_ranges else 0
        precision[own, own] = np.linalg.inv(spread * np.eye(len(anchors)) + common)
    covariance = np.linalg.inv(whole - absorbed + precision)
    step = covariance @ (gradient - precision @ offsets[:kinds, anchors].ravel())
    for kind, own in enumerate(blocks):
        offsets[kind, anchors] += step[own]
        variances[kind, anchors] = _variances(covariance[own, own], absorbed[own, own], kind == 0)
    return replace(model, offsets=offsets, offset_variances=variances)


def _spread(offsets: np.ndarray, information: np.ndarray) -> float:
    """The offsets' variance, judged by the combinations of them that the data show well.

    The others amount to a shift of all positions, and a wrong one must not widen its own prior.
    """
    centred = offsets - offsets.mean()
    unseen = len(offsets) / 2  # what the prior has shrunk away; keeps the variance from collapsing
    return float((centred @ information @ centred + unseen) / max(np.trace(information), 1.0))


def _places(links: Links, state: np.ndarray) -> np.ndarray:
    """(epochs, 3) in the links' units, from one origin."""
    return np.median(links.metres(state), axis=1).T / links.unit_m


def _design_effect(
    likelihood: Likelihood, state: np.ndarray, slopes: Slopes, epoch_weight: np.ndarray
) -> float:
    """How many places are worth one independent observation.

    Wrong offsets show as a trend of the residuals across the site, but so do obstacles and antenna
    patterns. This is the power of the anchors' trends over that which independent errors give.
    """
    errors = _by_anchor(likelihood.links, slopes.score[0] * likelihood.range_error)
    errors, place = (
        values - np.average(values, axis=0, weights=epoch_weight)
        for values in (errors, _places(likelihood.links, state))
    )
    trends = ((errors.T * epoch_weight) @ place) ** 2
    expected = (errors.T**2 * epoch_weight) @ place**2
    return max(1.0, float(trends.sum() / (expected.sum() + 1e-30)))


def _normal_equations(
    links: Links, state: np.ndarray, terms: Terms, slopes: Slopes, epoch_weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gradient by the offsets; their information if the positions were known; and the part of
    that which is spent on the positions and the clocks. All are averaged over the states.
    """
    # These are (epochs, states, measured values), and the Jacobian has a last axis of unknowns.
    score, weight = (np.concatenate(part).T.astype(float) for part in (slopes.score, slopes.weight))
    jacobian = np.concatenate(jacobians(links, state, terms.geometry), axis=1).T
    weighted = jacobian * weight[..., None]
    gain = weighted @ np.linalg.inv(
        weighted.mT @ jacobian + WEAK_PRIOR_PRECISION * np.eye(len(state))
    )
    score -= (gain @ (jacobian.mT @ score[..., None]))[..., 0]  # what moving the tag would remove
    share = epoch_weight / state.shape[1]
    spent = np.einsum("esiu,esju,e->eij", gain, weighted, share, optimize=True)
    anchors, column = np.unique(links.anchor[:, 0], return_inverse=True)
    column = column.reshape(-1, len(links))
    offset = np.concatenate([column + kind * len(anchors) for kind in range(len(slopes.score))]).T
    gradient, whole = (
        np.bincount(offset.ravel(), (values.sum(1) * share[:, None]).ravel())
        for values in (score, weight)
    )
    absorbed = np.zeros((len(whole), len(whole)))
    np.add.at(absorbed, (offset[:, :, None], offset[:, None]), spent)
    return gradient, np.diag(whole), absorbed


def _variances(covariance: np.ndarray, absorbed: np.ndarray, of_ranges: bool) -> np.ndarray:
    """Independent errors of the offsets that would disturb a position as much as the true ones.

    Those lie mostly along shifts of the position, so the diagonal alone would be too small.
    """
    if of_ranges:  # a common offset goes into the clock or the tag's delay
        centring = np.eye(len(covariance)) - 1 / len(covariance)
        covariance, absorbed = (centring @ matrix @ centring for matrix in (covariance, absorbed))
    diagonal = np.diag(covariance)
    return diagonal * max(1, (covariance * absorbed).sum() / (diagonal @ np.diag(absorbed) + 1e-30))


def _by_anchor(links: Links, values: np.ndarray) -> np.ndarray:
    """(epochs, anchors that occur), from values (links, states, epochs) averaged over states."""
    anchors, column = np.unique(links.anchor[:, 0], return_inverse=True)
    table = np.zeros((len(links), len(anchors)))
    np.add.at(table, (np.arange(len(links)), column.reshape(-1, len(links))), values.mean(1))
    return table
