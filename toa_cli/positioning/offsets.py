"""Learning each anchor's own offsets: a cable's delay, a clock's error, a turned array.

From one place an offset cannot be told from a shift of the position. Many places show it, since
only the offset stays the same. So repeated epochs at one place count once, and a Gaussian prior,
whose width is learned too, keeps an offset near zero unless the data speak for it.
"""

from dataclasses import replace

import numpy as np

from toa_cli.positioning.likelihood import ErrorModel, Likelihood, Terms
from toa_cli.positioning.links import Links

_SAME_PLACE = 0.03  # of the network's size
_FEWEST_PLACES = 6
_SLOPE_PRIOR = 0.01  # UWB radios read weak signals late, by about this share of the range


def place_weights(links: Links, state: np.ndarray) -> np.ndarray:
    """(epochs,): one over the number of epochs at the same place."""
    place = np.median(links.metres(state), axis=1) / links.unit_m
    squares = ((place[:, :, None] - place[:, None]) ** 2).sum(0)
    return 1 / (squares < _SAME_PLACE**2).sum(1)


def learn_offsets(
    likelihood: Likelihood, model: ErrorModel, terms: Terms, places: np.ndarray, anchors: int
) -> ErrorModel:
    """One Newton step on the offsets' posterior, with the positions integrated out."""
    links = likelihood.links
    if places.sum() < _FEWEST_PLACES:
        return model
    slopes = likelihood.slopes(terms)
    offsets = np.zeros((3, anchors)) if model.offsets is None else model.offsets.copy()
    variances = (
        np.zeros((3, anchors)) if model.offset_variances is None else model.offset_variances.copy()
    )
    scores, errors = [slopes.range_score], [likelihood.range_error]
    if slopes.angle_weight is not None:
        scores += list(slopes.angle_weight * terms.angle_residual * links.has_angle)
        errors += list(likelihood.angle_error)
    heard, column = np.unique(links.anchor[:, 0], return_inverse=True)
    slope = model.range_slope
    for row, (score, error) in enumerate(zip(scores, errors, strict=True)):
        # The gradient of an epoch's log-evidence is the posterior mean of the score.
        gradients = np.zeros((len(links), len(heard)))
        np.add.at(
            gradients, (np.arange(len(links)), column.reshape(score[:, 0].shape)), score.mean(1)
        )
        values, typical = offsets[row, heard], float(np.median(error[links.present]))
        spread = (
            np.mean((values - values.mean()) ** 2 + variances[row, heard])
            if model.offsets is not None
            else typical**2
        )
        prior = spread * np.eye(len(heard))
        true_ranges = row == 0 and links.clock is None
        if true_ranges:  # the tag's own delay is common to all anchors
            prior += typical**2 + values.mean() ** 2
            prior = np.pad(prior, (0, 1))
            prior[-1, -1] = _SLOPE_PRIOR**2
            gradients = np.column_stack(
                [gradients, (score * terms.geometry.distance).mean(1).sum(0)]
            )
            values = np.append(values, slope)
        precision = np.linalg.inv(prior)
        covariance = np.linalg.inv((gradients.T * places) @ gradients + precision)
        values = values + covariance @ (places @ gradients - precision @ values)
        offsets[row, heard], covariance = (
            values[: len(heard)],
            covariance[: len(heard), : len(heard)],
        )
        if row == 0:  # a common offset goes into the clock, or is fitted along with the slope
            covariance = (
                covariance - covariance.mean(0) - covariance.mean(1)[:, None] + covariance.mean()
            )
        variances[row, heard] = np.maximum(np.diag(covariance), (1e-2 * typical) ** 2)
        slope = float(values[-1]) if true_ranges else slope
    return replace(model, offsets=offsets, offset_variances=variances, range_slope=slope)
