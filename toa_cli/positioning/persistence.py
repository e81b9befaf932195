"""Errors that belong to the place, such as multipath, which no averaging removes."""

import numpy as np
from scipy.spatial import KDTree

from toa_cli.positioning.likelihood import ErrorModel, Likelihood
from toa_cli.positioning.links import LinkTerms
from toa_cli.positioning.measurements import Fixes

_PAIRS = 1000  # of epochs
_PRIOR_PAIRS = 4.0  # of links, whose residuals repeat exactly
# Links in like directions pass the same obstacles. If their errors' correlation falls by 1/e in a
# radian, the first harmonic in azimuth has this variance, relative to the visible harmonics.
_FIRST_HARMONIC = 0.5
_STUDENT_VARIANCE = 5 / 3  # over the squared scale


def persistence(links: LinkTerms, model: ErrorModel, fixes: Fixes) -> float:
    """The share of a direct link's variance that persists: the correlation of an anchor's residuals
    at a fix and at the previous or the nearest one, less its standard error.
    """
    at = np.arange(len(links)), links.slot[:, 0]
    residual = np.where(fixes.blocked, np.nan, fixes.residual_m)[at] / links.unit_m
    likelihood = Likelihood(links, model)
    residual = ((residual[:, None] - likelihood.offsets[0]) / likelihood.range_error)[:, 0].clip(
        -3, 3
    )
    checked = np.flatnonzero(np.isfinite(residual).any(0))
    if len(checked) < 2:
        return 0.0
    index = np.arange(1, len(checked), 1 + len(checked) // _PAIRS)
    own, shares = checked[index], [0.0]
    found = checked[KDTree(fixes.position_m[checked]).query(fixes.position_m[own], 2)[1]]
    for other in (checked[index - 1], np.where(found[:, 0] == own, found[:, 1], found[:, 0])):
        first, second, pair = np.nonzero(links.anchor[:, :, own] == links.anchor[:, 0, other])
        pairs = np.array([residual[first, own[pair]], residual[second, other[pair]]])
        one, two = pairs[:, np.isfinite(pairs).all(0)]
        share = (one @ two + _PRIOR_PAIRS) / ((one @ one + two @ two) / 2 + _PRIOR_PAIRS)
        shares.append(share - (1 - share**2) / np.sqrt(len(one) + _PRIOR_PAIRS))
    return float(max(shares))


def unseen_shift(links: LinkTerms, model: ErrorModel, share: float) -> float:
    """The 95 % radius of the shift of a fix that no residual can show, however many links it has.

    An error that varies as the cosine of a link's azimuth is exactly a shift. So is a common delay,
    if the anchors lie to one side. Learned offsets may have taken up part of the persistent error.
    """
    errors = Likelihood(links, model).range_error[links.present]
    variance, offsets = float(np.median(errors)) ** 2 if len(errors) else 0.0, model.offsets
    each_axis = (
        _FIRST_HARMONIC * _STUDENT_VARIANCE * share * (variance + min(offsets.spread**2, variance))
    )
    return float(np.hypot(2.448 * each_axis**0.5, 1.96 * offsets.delay_variance**0.5))
