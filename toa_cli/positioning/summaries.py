"""From an epoch's posterior to one position, its radius, and the facts that decide its status."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import softmax

from toa_cli.positioning.likelihood import ErrorModel, Likelihood
from toa_cli.positioning.links import REAL, LinkTerms
from toa_cli.positioning.measurements import Fixes
from toa_cli.positioning.peaks import Peaks, climb, pick
from toa_cli.positioning.posterior import (
    FULL_EFFORT,
    Effort,
    WeightedSamples,
    mirrored,
    quantile_indices,
    sample,
)

COVERAGE = 0.95
_OTHER_PEAK_SHARE = 0.1  # of the highest peak's probability
_MIRROR_SHARE = 0.01  # the same for a mirror image, which only small details can rule out
# The most that an anchor lies from its own mirror image, as a share of the network's size.
_FLAT_LAYOUT, _THIN_LAYOUT = 0.05, 0.2
_DISTINCT_PEAKS = 5.0  # standard deviations apart
_STATES = 16


@dataclass(frozen=True)
class Summary:
    """Arrays are (..., epochs), and lengths are in the units of `LinkTerms`."""

    place: np.ndarray  # (3, ...)
    indirect: np.ndarray  # (links, ...): the probability that a link is not direct
    residual: np.ndarray  # (links, ...)
    azimuth_residual: np.ndarray  # (links, ...), in radians
    link_error: np.ndarray  # the typical one
    radius: Any = 0.0  # this and the rest need the posterior
    covariance: Any = 0.0  # (..., 3, 3)
    second_solution: Any = np.nan  # the distance to another one that fits as well
    is_mirror: Any = False  # that solution is the mirror image
    gain_outside: Any = 0.0  # how much higher the log-likelihood is beyond the bounds

    def direct_spare(self, links: LinkTerms) -> np.ndarray:
        """(epochs,): the numbers measured on links that seem direct, less the unknowns."""
        return (links.values[:, 0] * (self.indirect <= 0.5)).sum(0) - links.is_unknown.sum(0)

    def store(self, fixes: Fixes, epochs: np.ndarray, links: LinkTerms) -> None:
        """Write into `fixes`, in metres and in the measurements' own order."""
        fixes.position_m[epochs] = (links.origin_m + links.unit_m * self.place.astype(float)).T
        fixes.radius_m[epochs] = self.radius * links.unit_m
        fixes.covariance_m2[epochs] = self.covariance * links.unit_m**2
        present, at = links.present[:, 0], (epochs, links.slot[:, 0])
        fixes.blocked[at] = present & (self.indirect > 0.5)
        checked = np.where(present & (links.spare > 0), 1, np.nan)  # otherwise any ranges would fit
        fixes.residual_m[at] = checked * self.residual * links.unit_m
        fixes.azimuth_residual_deg[at] = checked * np.degrees(self.azimuth_residual)


def summarise(
    links: LinkTerms,
    models: list[ErrorModel],
    effort: Effort = FULL_EFFORT,
    estimate: np.ndarray | None = None,
) -> Summary:
    """Sample each model's posterior, and describe their mixture about `estimate`, by default
    its geometric median. Each epoch's evidence weighs a model against its variant in clutter.
    """
    variants = models + [model.in_clutter() for model in models if effort.cluttered]
    likelihoods = [Likelihood(links, model, with_doubt=True) for model in variants]
    posteriors = [sample(likelihood, effort) for likelihood in likelihoods]
    evidence = np.reshape([one.log_evidence for one in posteriors], (-1, len(models), len(links)))
    shares = softmax(evidence, axis=0).reshape(-1, 1, len(links)).astype(REAL) / len(models)
    state = np.concatenate([posterior.state for posterior in posteriors], axis=1)
    weight = np.concatenate(shares * [one.weight for one in posteriors]).astype(REAL)
    terms = (
        one.terms(drawn.resampled(_STATES))
        for one, drawn in zip(likelihoods, posteriors, strict=True)
    )
    indirect = (shares * [1 - (one.direct / one.total).mean(1) for one in terms]).sum(0)
    likelihood, posterior = likelihoods[len(models) // 2], posteriors[len(models) // 2]
    peaks = posterior.peaks
    highest = (peaks.log_density - peaks.log_determinant).argmax(0)[None]
    if estimate is None:
        mode = pick(peaks.state, highest)
        median = _geometric_median(links, state, weight, mode, likelihood.typical_error)
        estimate = np.where(links.spare > 0, median, mode)  # with nothing spare, the exact solution
    apart = links.places(state) - links.places(estimate)
    horizontal = np.hypot(apart[0], apart[1])
    order = np.argsort(horizontal, axis=0)
    edge = pick(order, quantile_indices(pick(weight, order), np.array([COVERAGE])))
    second_solution, is_mirror = _second_solution(likelihood, peaks, highest)
    return replace(
        describe(likelihood, estimate),
        radius=pick(horizontal, edge)[0],
        covariance=np.einsum("ine,jne->eij", apart * weight, apart),
        indirect=indirect,
        second_solution=second_solution,
        is_mirror=is_mirror,
        gain_outside=_gain_outside(likelihood, posterior),
    )


def gaussian_radius(covariance: np.ndarray) -> np.ndarray:
    """The horizontal 95 % radius for covariances (2 or 3, 2 or 3, ...), to within 1 %.

    It runs from 1.960 standard deviations for a flat ellipse to 2.448 for a circle.
    """
    mean = (covariance[0, 0] + covariance[1, 1]) / 2
    half_gap = np.hypot((covariance[0, 0] - covariance[1, 1]) / 2, covariance[0, 1])
    major = mean + half_gap
    ratio = np.maximum(mean - half_gap, 0) / np.maximum(major, 1e-30)
    return np.sqrt(major) * (1.960 + 0.26 * ratio + 0.228 * ratio**2)


def describe(likelihood: Likelihood, state: np.ndarray) -> Summary:
    """What can be said of one state (unknowns, 1, epochs) for each epoch without sampling."""
    links, terms = likelihood.links, likelihood.terms(state)
    geometry = terms.geometry
    azimuth = np.full_like(geometry.residual, np.nan)
    if geometry.bearing is not None:
        np.arctan2(-geometry.bearing[0], geometry.bearing[2], out=azimuth, where=links.has_angle[0])
    return Summary(
        place=links.places(state)[:, 0],
        indirect=(1 - terms.direct / terms.total)[:, 0],
        residual=geometry.residual[:, 0],
        azimuth_residual=azimuth[:, 0],
        link_error=likelihood.typical_error[0],
    )


def _geometric_median(
    links: LinkTerms, state: np.ndarray, weight: np.ndarray, start: np.ndarray, error: np.ndarray
) -> np.ndarray:
    """The point of least expected distance to the tag, by Weiszfeld's iteration.

    Unlike the mean it stays on the likelier of two peaks. Within a link's error the distance is
    rounded off to a square, which gives the mean of a single peak.
    """
    estimate, free = start, links.is_unknown[: links.axes, None]
    for _ in range(8):
        apart = (state[: links.axes] - estimate[: links.axes]) * free
        reweighted = weight / np.sqrt(np.einsum("i...,i...->...", apart, apart) + error**2)
        estimate = (np.einsum("ine,ne->ie", state, reweighted) / reweighted.sum(0))[:, None]
    return estimate


def _second_solution(
    likelihood: Likelihood, peaks: Peaks, highest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The distance to a second solution or NaN, and whether it is the first one's mirror image."""
    links, best = likelihood.links, pick(peaks.state, highest)
    has_other, other = _other_peak(peaks, highest)
    image = mirrored(links, best)
    loss = likelihood.terms(best).log_likelihood - likelihood.terms(image).log_likelihood
    image_fits = ((loss < -np.log(_MIRROR_SHARE)) & (links.clipped(image) == image).all(0))[0]
    anchors = links.position[: links.axes, :, 0]
    thickness = np.abs((mirrored(links, anchors) - anchors) * links.present[:, 0]).max(axis=(0, 1))
    # With all anchors within three errors of the mirror, the two images may merge into one peak.
    flat = thickness < np.minimum(6 * likelihood.typical_error[0], _FLAT_LAYOUT)
    flat &= links.bearing is None
    image_fits &= links.spread[0][1] > likelihood.typical_error[0] ** 2  # a point has no mirror
    is_mirror = image_fits & (flat | (has_other & (thickness < _THIN_LAYOUT)))
    apart = links.places(np.where(is_mirror, image, other)) - links.places(best)
    return np.where(is_mirror | has_other, np.linalg.norm(apart, axis=0)[0], np.nan), is_mirror


def _other_peak(peaks: Peaks, highest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether a distinct peak holds a fair share of the probability, and the largest such."""
    log_mass = peaks.log_density - peaks.log_determinant
    likely = log_mass > pick(log_mass, highest) + np.log(_OTHER_PEAK_SHARE)
    squares = np.array([peaks.squared_distance(at, peaks.state) for at in range(len(log_mass))])
    apart = np.minimum(pick(squares, highest)[:, 0], pick(squares.swapaxes(0, 1), highest)[:, 0])
    others = likely & (apart > _DISTINCT_PEAKS**2)
    return others.any(0), pick(peaks.state, np.where(others, log_mass, -np.inf).argmax(0)[None])


def _gain_outside(likelihood: Likelihood, posterior: WeightedSamples) -> np.ndarray:
    links = likelihood.links
    if links.bounds is None:
        return np.zeros(len(links), REAL)
    unbounded = Likelihood(replace(links, bounds=None), likelihood.model)
    free = climb(unbounded, posterior.best_start, 2).state
    gain = likelihood.terms(free).log_likelihood[0] - posterior.peaks.log_density.max(0)
    return np.where((links.clipped(free) != free).any(axis=(0, 1)), gain, 0)
