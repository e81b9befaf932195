"""Smoothing each tag's positions over time.

The single fixes give a first track and its process noise. The track is then fitted to the links
themselves, so that an epoch with too few links for a fix still counts, and a link is judged
blocked against the track. Accelerations have heavy tails, which lets a tag stop, start or turn.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from toa_cli.positioning.likelihood import ErrorModel, Likelihood
from toa_cli.positioning.links import REAL, Links, pack
from toa_cli.positioning.measurements import Anchors, Fixes, Measurements
from toa_cli.positioning.peaks import expand, log_likelihood, pick
from toa_cli.positioning.smoother import Smoothed, smooth
from toa_cli.positioning.solver import batches, learn_and_solve, store
from toa_cli.positioning.statuses import decide_statuses
from toa_cli.positioning.summaries import describe
from toa_cli.positioning.uncertainty import gaussian_radius

_FREEDOM = 4  # of the Student-t accelerations, and of the fixes' errors
# The process noise is searched in multiples of a fix's variance for each cubed step of time.
_COARSE_FACTORS, _FINE_FACTORS = 10.0 ** np.arange(-6, 7), 10 ** np.linspace(-2, 0.5, 6)
_LEAST_PROCESS_NOISE = 1e-7
_OUTLIER_DEVIATIONS = 5.0
_BLURS = (2.0, 1.0, 0.5, 0.0, 0.0, 0.0)  # in links' errors: the fit to the links starts softly
_FISHER_SHARE = 0.75  # Student's information, over the weight that a Gauss-Newton step uses
_LAGS = 64  # of the residuals' autocorrelation


@dataclass(frozen=True)
class _Timeline:
    """The epochs that can be tracked, in order of tag and time."""

    epochs: np.ndarray
    tag: np.ndarray  # counted from 0
    step: np.ndarray  # since the tag's last epoch, in median steps; NaN at its first

    def by_tag(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.tag, values)


def track(
    measurements: Measurements,
    anchors: Anchors,
    bounds_m: np.ndarray | None,
    tag: np.ndarray,
    time_s: np.ndarray,
) -> Fixes:
    """A smoothed fix for each epoch, given its tag's number and its time."""
    links = pack(measurements, anchors, bounds_m)
    in_time = np.lexsort((time_s, tag))
    fixes, model = learn_and_solve(links, in_time)
    line = _timeline(tag, time_s, in_time, np.isfinite(fixes.position_m[:, 0]))
    if model is None or not len(line.epochs):
        return fixes
    links = links.select(line.epochs)
    measured, information = _fixes_as_measurements(links, fixes, line)
    smoothed, process_noise = _first_track(line, measured, information)
    for blur in _BLURS:
        measured, information = _links_as_measurements(links, model, smoothed.position, blur)
        weight = _acceleration_weight(smoothed)
        smoothed = _reweighed(
            smooth(line.step, process_noise / weight, measured, information), weight
        )
    _report(fixes, links, model, line, smoothed, information)
    return fixes


def _timeline(
    tag: np.ndarray, time_s: np.ndarray, order: np.ndarray, solved: np.ndarray
) -> _Timeline:
    order = order[(np.bincount(tag, solved) >= 3)[tag[order]]]
    number = np.unique(tag[order], return_inverse=True)[1]
    step = np.where(np.diff(number, prepend=-1) > 0, np.nan, np.diff(time_s[order], prepend=0))
    usual = np.median(step[step > 0]) if (step > 0).any() else 1.0
    return _Timeline(order, number, np.clip(step / usual, 0.02, 1e4))


def _fixes_as_measurements(
    links: Links, fixes: Fixes, line: _Timeline
) -> tuple[np.ndarray, np.ndarray]:
    """Positions in the links' units, and their information, which is zero in a gap."""
    axes = slice(links.axes)
    position = fixes.position_m[line.epochs, axes] / links.unit_m
    solved, index = np.isfinite(position[:, 0]), np.arange(len(position))
    covariance = fixes.covariance_m2[line.epochs[solved], axes, axes] / links.unit_m**2
    floor = 1e-4 * np.trace(covariance, axis1=1, axis2=2) + 1e-13
    information = np.zeros((len(position), links.axes, links.axes))
    information[solved] = np.linalg.inv(covariance + floor[:, None, None] * np.eye(links.axes))
    return np.stack(
        [np.interp(index, index[solved], x[solved]) for x in position.T], 1
    ), information


def _first_track(
    line: _Timeline, measured: np.ndarray, information: np.ndarray
) -> tuple[Smoothed, np.ndarray]:
    """A robust track through the fixes, and the process noise (epochs, axes) that suits them."""
    axes = measured.shape[1]
    horizontal = information[:, 0, 0] + information[:, 1, 1]
    variance = 2 / np.median(horizontal[horizontal > 0])

    def squared_misfit(position: np.ndarray) -> np.ndarray:
        return np.einsum("ei,eij,ej->e", measured - position, information, measured - position)

    # A running median shows the isolated outliers, before they can raise the process noise.
    misfit = squared_misfit(median_filter(measured, (5, 1), mode="nearest"))
    fix_weight = np.minimum(1, _OUTLIER_DEVIATIONS**2 / (misfit + 1e-9)) ** 2
    noise, step_weight = np.full(measured.shape, variance), np.ones((len(measured), 1))

    def smoothed_with(trial_noise: np.ndarray) -> Smoothed:
        weighted = information * fix_weight[:, None, None]
        return smooth(line.step, trial_noise / step_weight, measured, weighted)

    for factors in (_COARSE_FACTORS, _FINE_FACTORS):
        for changed in ([1] * axes, [0, 0, 1])[: axes - 1]:  # all axes together, then the vertical
            scaled = noise * factors[:, None, None] ** np.array(changed)
            trials = np.maximum(scaled, _LEAST_PROCESS_NOISE * variance)
            evidence = [line.by_tag(smoothed_with(trial).log_evidence) for trial in trials]
            noise = trials[np.argmax(evidence, axis=0)[line.tag], np.arange(len(noise))]
        for _ in range(3):  # iteratively reweighted least squares
            smoothed = _reweighed(smoothed_with(noise), step_weight)
            misfit = squared_misfit(smoothed.position)
            fix_weight = np.minimum(1, (_FREEDOM + axes) / (_FREEDOM + misfit))
            step_weight = _acceleration_weight(smoothed)
    return smoothed, noise


def _reweighed(smoothed: Smoothed, weight: np.ndarray) -> Smoothed:
    """With its accelerations measured against the tag's own process noise again."""
    return replace(smoothed, squared_acceleration=smoothed.squared_acceleration / weight)


def _acceleration_weight(smoothed: Smoothed) -> np.ndarray:
    """(epochs, 1): below 1 where the tag accelerated far more than it usually does."""
    squares = smoothed.squared_acceleration.sum(1, keepdims=True)
    return np.clip((_FREEDOM + 1) / (_FREEDOM + squares), 1e-8, 1)


def _state(likelihood: Likelihood, position: np.ndarray) -> np.ndarray:
    """The state at each position (epochs, axes), each clock set by the link that suits it best."""
    links = likelihood.links
    local = position.T[: links.axes] - links.origin_m[: links.axes] / links.unit_m
    state = links.with_offsets(links.clipped(local[:, None].astype(REAL)))
    for clock, on_clock in enumerate(links.on_clock):
        residual = likelihood.residuals(links.geometry(state))[0]
        trials = state.repeat(len(residual), axis=1)
        trials[links.axes + clock] += (residual * on_clock)[:, 0]
        state = pick(trials, log_likelihood(likelihood, trials).argmax(0)[None])
    return state


def _links_as_measurements(
    links: Links, model: ErrorModel, position: np.ndarray, blur: float
) -> tuple[np.ndarray, np.ndarray]:
    """What each epoch's links say of the position near the track, with the clocks eliminated."""
    measured, information = position.copy(), np.zeros((*position.shape, links.axes))
    for chosen, batch in batches(links, links.present.any(axis=(0, 1))):
        likelihood, axes = Likelihood(batch, model), batch.axes
        likelihood = likelihood.blurred(blur * likelihood.typical_error)
        state = _state(likelihood, position[chosen])
        local = expand(likelihood, state, likelihood.terms(state))
        matrix, gradient = (
            local.information[:, :, 0].T.astype(float),
            local.gradient[:, 0].T.astype(float),
        )
        matrix += np.eye(len(state)) * (1e-5 * np.einsum("eii->e", matrix) + 1e-9)[:, None, None]
        newton = np.linalg.solve(matrix, gradient[..., None])[:, :axes, 0]
        origin = batch.origin_m / batch.unit_m
        measured[chosen, :axes] = (state[:axes, 0] + origin[:axes]).T + newton
        information[chosen, :axes, :axes] = np.linalg.inv(np.linalg.inv(matrix)[:, :axes, :axes])
        if axes < links.axes:  # these epochs know their height, and others do not
            measured[chosen, 2] = batch.height + origin[2]
            information[chosen, 2, 2] = 100 / likelihood.typical_error[0] ** 2
    return measured, information


def _report(
    fixes: Fixes,
    links: Links,
    model: ErrorModel,
    line: _Timeline,
    smoothed: Smoothed,
    information: np.ndarray,
) -> None:
    """Replace the single fixes by the track's."""
    axes = slice(links.axes)
    covariance = np.zeros((len(links), 3, 3))
    covariance[:, axes, axes] = smoothed.covariance() / _FISHER_SHARE
    groups, parts = zip(*batches(links, np.ones(len(links), bool)), strict=True)
    likelihoods = [Likelihood(part, model) for part in parts]
    summaries = [
        describe(one, _state(one, smoothed.position[chosen]))
        for chosen, one in zip(groups, likelihoods, strict=True)
    ]
    for chosen, likelihood, summary in zip(groups, likelihoods, summaries, strict=True):
        store(fixes, line.epochs[chosen], likelihood.links, summary)
    own_share = (
        np.einsum("eij,eji->e", covariance[:, axes, axes], information) * _FISHER_SHARE / links.axes
    )
    covariance *= _correlation_factor(links, fixes, line, own_share)[:, None, None]
    radius = gaussian_radius(covariance.T)
    fixes.radius_m[line.epochs] = radius * links.unit_m
    fixes.covariance_m2[line.epochs] = covariance * links.unit_m**2
    for chosen, likelihood, summary in zip(groups, likelihoods, summaries, strict=True):
        epochs = line.epochs[chosen]
        status, reason = decide_statuses(
            likelihood.links, replace(summary, radius=radius[chosen]), True
        )
        before, why = fixes.status[epochs], fixes.reason[epochs]
        stays = np.isin(before, ["outside", "mirror"])
        gap = before == "too_few"
        fixes.status[epochs] = np.where(gap, "predicted", np.where(stays, before, status))
        fixes.reason[epochs] = np.where(
            gap, why + ", so this is from the track", np.where(stays, why, reason)
        )


def _correlation_factor(
    links: Links, fixes: Fixes, line: _Timeline, own_share: np.ndarray
) -> np.ndarray:
    """By how much errors that last over several epochs raise the track's variance.

    The smoother averages about n epochs, where an epoch's own share is 1/n. The mean of n errors
    with autocorrelation r(k) has 1 + 2 sum (1 - k/n) r(k) times the variance of independent ones.
    """
    slot, epoch = np.nonzero(links.present[:, 0])
    column = links.slot[slot, 0, epoch]
    keep = ~fixes.blocked[line.epochs[epoch], column] & (links.spare[epoch] > 0)
    residual = fixes.residual_m[line.epochs[epoch], column][keep] / links.unit_m
    series = (links.anchor[slot, 0, epoch] * (line.tag.max() + 1) + line.tag[epoch])[keep]
    order = np.lexsort((epoch[keep], series))
    residual, series = residual[order], series[order]
    lags = np.arange(1, _LAGS + 1)
    products = [
        (residual[lag:] * residual[:-lag])[series[lag:] == series[:-lag]].sum() for lag in lags
    ]
    correlation = np.maximum(np.minimum.accumulate(products), 0) / (residual @ residual + 1e-30)
    averaged = (np.bincount(line.tag) / line.by_tag(own_share))[:, None]
    factor = 1 + 2 * np.maximum(1 - lags / averaged, 0) @ correlation
    factor += correlation[-1] * np.maximum(averaged[:, 0] - _LAGS, 0) ** 2 / averaged[:, 0]
    return factor[line.tag]
