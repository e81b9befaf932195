"""From an epoch's posterior to one position, its radius, and the facts that decide its status."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from toa_cli.positioning.likelihood import ErrorModel, Likelihood, Slopes
from toa_cli.positioning.links import REAL, Links
from toa_cli.positioning.peaks import Peaks, climb, pick, quadratic, with_prior
from toa_cli.positioning.posterior import Effort, Posterior, mirrored, quantile_indices, sample
from toa_cli.positioning.small_matrices import cholesky, inverse

COVERAGE = 0.95
_OTHER_PEAK_SHARE = 0.1  # of the highest peak's probability
_MIRROR_SHARE = 0.01  # the same for a mirror image, which only small details can rule out
# The most that an anchor lies from its own mirror image, as a share of the network's size.
_FLAT_LAYOUT, _THIN_LAYOUT = 0.05, 0.2
_NOMINAL_ERROR = 0.01  # of the network's size; small, so that the prior does not hide a dilution
_DISTINCT_PEAKS = 5.0  # standard deviations apart
_STATES = 16
_EFFORT = Effort(rounds=1, centres=12, draws=16)
_EFFORT_IN_CLUTTER = Effort(rounds=3, centres=16, draws=24)  # for posteriors with long ridges


@dataclass(frozen=True)
class Summary:
    """Arrays are (..., epochs), and lengths are in the units of `Links`."""

    place: np.ndarray  # (3, ...)
    radius: np.ndarray
    covariance: np.ndarray  # (3, 3, ...)
    indirect: np.ndarray  # (links, ...): the probability that a link is not direct
    residual: np.ndarray  # (links, ...)
    azimuth_residual: np.ndarray  # (links, ...), in radians
    dilution: np.ndarray  # the horizontal error over a link's, were all links direct
    second_solution: np.ndarray  # the distance to another one that fits as well, or NaN
    is_mirror: np.ndarray  # that solution is the mirror image
    gain_outside: np.ndarray  # how much higher the log-likelihood is beyond the bounds


def summarise(links: Links, models: list[ErrorModel], cluttered: bool = False) -> Summary:
    """Sample each model's posterior, and describe their mixture.

    With `cluttered`, each model also stands for a spot with worse obstacles than usual, and each
    epoch's evidence weighs the two.
    """
    likelihoods = [Likelihood(links, model) for model in models]
    if cluttered:
        likelihoods += [Likelihood(links, model.in_clutter()) for model in models]
    effort = _EFFORT_IN_CLUTTER if cluttered else _EFFORT
    posteriors = [sample(likelihood, effort) for likelihood in likelihoods]
    evidence = np.reshape([one.log_evidence for one in posteriors], (-1, len(models), len(links)))
    shares = softmax(evidence, axis=0).reshape(-1, 1, len(links)).astype(REAL) / len(models)
    state = np.concatenate([posterior.state for posterior in posteriors], axis=1)
    weight = np.concatenate(shares * [one.weight for one in posteriors]).astype(REAL)
    indirect = (shares * [*map(_indirect, likelihoods, posteriors)]).sum(0)
    likelihood, posterior = likelihoods[len(models) // 2], posteriors[len(models) // 2]
    peaks = posterior.peaks
    highest = (peaks.log_density - peaks.log_determinant).argmax(0)[None]
    mode = pick(peaks.state, highest)
    median = _spatial_median(links, state, weight, mode, likelihood.typical_error)
    estimate = np.where(links.spare > 0, median, mode)  # with nothing spare, the exact solution
    apart = links.places(state) - links.places(estimate)
    horizontal = np.hypot(apart[0], apart[1])
    order = np.argsort(horizontal, axis=0)
    edge = pick(order, quantile_indices(pick(weight, order), np.array([COVERAGE])))
    second_solution, is_mirror = _second_solution(likelihood, peaks, highest)
    return replace(
        describe(likelihood, estimate),
        radius=pick(horizontal, edge)[0],
        covariance=np.einsum("ine,jne->ije", apart * weight, apart),
        indirect=indirect,
        second_solution=second_solution,
        is_mirror=is_mirror,
        gain_outside=_gain_outside(likelihood, posterior),
    )


def spare_direct_values(links: Links, indirect: np.ndarray) -> np.ndarray:
    """(epochs,): the numbers measured on links that seem direct, less the unknowns."""
    return (links.values[:, 0] * (indirect <= 0.5)).sum(0) - links.is_unknown.sum(0)


def describe(likelihood: Likelihood, state: np.ndarray) -> Summary:
    """What can be said of one state (unknowns, 1, epochs) for each epoch without sampling."""
    links, terms = likelihood.links, likelihood.terms(state)
    geometry, zeros = terms.geometry, np.zeros(len(links), REAL)
    azimuth = np.full_like(geometry.residual, np.nan)
    equal = Slopes([0 * geometry.residual], [links.present / REAL(_NOMINAL_ERROR**2)])
    if geometry.bearing is not None and links.has_angle is not None:
        azimuth = np.where(
            links.has_angle[0], np.arctan2(-geometry.bearing[0], geometry.bearing[2]), np.nan
        )
        # A direction counts as a range across the line of sight.
        angle_weight = (
            links.has_angle * np.minimum(geometry.distance, 1) ** 2 / REAL(_NOMINAL_ERROR**2)
        )
        equal = equal.with_angles(0 * angle_weight, angle_weight)
    information = quadratic(links, state, geometry, equal).information
    variance = inverse(cholesky(with_prior(replace(links, bounds=None), information)))
    return Summary(
        place=links.places(state)[:, 0],
        radius=zeros,
        covariance=np.zeros((3, 3, len(links)), REAL),
        indirect=(1 - terms.direct / terms.total)[:, 0],
        residual=geometry.residual[:, 0],
        azimuth_residual=azimuth[:, 0],
        dilution=np.sqrt(variance[0, 0, 0] + variance[1, 1, 0]) / _NOMINAL_ERROR,
        second_solution=zeros + np.nan,
        is_mirror=zeros > 0,
        gain_outside=zeros,
    )


def _indirect(likelihood: Likelihood, posterior: Posterior) -> np.ndarray:
    terms = likelihood.terms(posterior.resampled(_STATES))
    return 1 - (terms.direct / terms.total).mean(1)


def _spatial_median(
    links: Links, state: np.ndarray, weight: np.ndarray, start: np.ndarray, error: np.ndarray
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
    is_mirror = image_fits & (flat | (has_other & (thickness < _THIN_LAYOUT)))
    apart = links.places(np.where(is_mirror, image, other)) - links.places(best)
    return np.where(is_mirror | has_other, np.linalg.norm(apart, axis=0)[0], np.nan), is_mirror


def _other_peak(peaks: Peaks, highest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether a distinct peak holds a fair share of the probability, and the largest such."""
    log_mass = peaks.log_density - peaks.log_determinant
    likely = log_mass > pick(log_mass, highest) + np.log(_OTHER_PEAK_SHARE)
    squares = peaks.squared_distance(peaks.state)
    apart = np.minimum(pick(squares, highest)[:, 0], pick(squares.swapaxes(0, 1), highest)[:, 0])
    others = likely & (apart > _DISTINCT_PEAKS**2)
    return others.any(0), pick(peaks.state, np.where(others, log_mass, -np.inf).argmax(0)[None])


def _gain_outside(likelihood: Likelihood, posterior: Posterior) -> np.ndarray:
    links = likelihood.links
    if links.bounds is None:
        return np.zeros(len(links), REAL)
    unbounded = Likelihood(replace(links, bounds=None), likelihood.model)
    free = climb(unbounded, posterior.best_start, 2).state
    gain = likelihood.terms(free).log_likelihood[0] - posterior.peaks.log_density.max(0)
    return np.where((links.clipped(free) != free).any(axis=(0, 1)), gain, 0)
