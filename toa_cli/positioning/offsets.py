"""Learning each anchor's own offsets: a cable's delay, a clock's error, a turned array.

From one place an offset cannot be told from a shift of the position. Many places show it, since
only the offset stays the same. So repeated epochs at one place count once, nearby places count
less if their errors are alike, and a Gaussian prior, whose width is learned too, keeps an offset
near zero unless the data speak for it.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

from toa_cli.positioning.likelihood import ErrorModel, Likelihood, Terms
from toa_cli.positioning.links import Links

_SAME_PLACE, _NEARBY = 0.03, 0.12  # of the network's size
_FEWEST_PLACES = 6
_SLOPE_PRIOR = 0.01  # UWB radios read weak signals late, by about this share of the range


def place_weights(likelihood: Likelihood, state: np.ndarray, terms: Terms) -> np.ndarray:
    """(epochs,): the share of an independent observation that each epoch is.

    The mean of n errors with correlation r has the variance of n / (1 + (n - 1) r) independent
    ones. At one place r is taken as 1, and between nearby places it is measured.
    """
    links = likelihood.links
    place = np.median(links.metres(state), axis=1).T / links.unit_m
    distance = cdist(place, place)
    same = distance < _SAME_PLACE
    nearby, weight = (distance < _NEARBY) & ~same, 1 / same.sum(1)
    errors = _by_anchor(links, likelihood.slopes(terms).range_score * likelihood.range_error)
    errors -= np.average(errors, axis=0, weights=weight)
    products = errors @ errors.T
    correlation = products[nearby].sum() / (nearby.sum() * np.diag(products).mean() + 1e-9)
    return 1 / (same.sum(1) + np.clip(correlation, 0, 1) * nearby.sum(1))


def learn_offsets(
    likelihood: Likelihood, model: ErrorModel, terms: Terms, places: np.ndarray, anchors: int
) -> ErrorModel:
    """One Newton step on the offsets' posterior, with the positions integrated out."""
    if places.sum() < _FEWEST_PLACES:
        return model
    links, slopes = likelihood.links, likelihood.slopes(terms)
    scores, errors = [slopes.range_score], [likelihood.range_error]
    if slopes.angle_weight is not None:
        scores += list(slopes.angle_weight * terms.angle_residual * links.has_angle)
        errors += list(likelihood.angle_error)
    offsets, variances = np.zeros((2, 3, anchors))
    if model.offsets is not None:
        offsets[:], variances[:] = model.offsets, model.offset_variances
    heard, slope = np.unique(links.anchor), model.range_slope
    for row, (score, error) in enumerate(zip(scores, errors, strict=True)):
        # The gradient of an epoch's log-evidence is the posterior mean of the score.
        gradients, values = _by_anchor(links, score), offsets[row, heard]
        typical = float(np.median(error[links.present]))
        spread = values.var() + variances[row, heard].mean() or typical**2
        prior = spread * np.eye(len(heard))
        true_ranges = row == 0 and links.clock is None
        if true_ranges:  # add the tag's own delay, which all anchors see, and the slope
            prior = block_diag(prior + typical**2 + values.mean() ** 2, _SLOPE_PRIOR**2)
            by_slope = (score * terms.geometry.distance).mean(1).sum(0)
            gradients, values = np.column_stack([gradients, by_slope]), np.append(values, slope)
        precision = np.linalg.inv(prior)
        covariance = np.linalg.inv((gradients.T * places) @ gradients + precision)
        values = values + covariance @ (places @ gradients - precision @ values)
        slope = float(values[-1]) if true_ranges else slope
        offsets[row, heard], covariance = (
            values[: len(heard)],
            covariance[: len(heard), : len(heard)],
        )
        variance = np.diag(covariance)
        if row == 0:  # less the common part, which goes into the clock or the tag's delay
            variance = variance - 2 * covariance.mean(0) + covariance.mean()
        variances[row, heard] = np.maximum(variance, (1e-2 * typical) ** 2)
    return replace(model, offsets=offsets, offset_variances=variances, range_slope=slope)


def _by_anchor(links: Links, values: np.ndarray) -> np.ndarray:
    """(epochs, anchors that occur), from values (links, states, epochs) averaged over states."""
    heard, column = np.unique(links.anchor[:, 0], return_inverse=True)
    table = np.zeros((len(links), len(heard)))
    np.add.at(table, (np.arange(len(links)), column.reshape(-1, len(links))), values.mean(1))
    return table
