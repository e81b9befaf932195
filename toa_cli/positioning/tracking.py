"""Smoothing each tag's positions over time.

The single fixes give a first track and its process noise. The track is then fitted to the links
themselves, so that an epoch with too few links for a fix still counts, and a link is judged
blocked against the track. Accelerations have heavy tails, which lets a tag stop, start or turn.

The smoother's covariance holds only for independent errors and one peak. So the radius and the
status come from *normal points*: the links averaged over windows twice the smoother's own.
Their errors are those that persist, and their posterior shows any mirror image.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from toa_cli.positioning.likelihood import ErrorModel, Likelihood
from toa_cli.positioning.links import REAL, LinkTerms
from toa_cli.positioning.measurements import Fixes
from toa_cli.positioning.peaks import expand, log_likelihood, pick
from toa_cli.positioning.smoother import SmoothedTrack, smooth
from toa_cli.positioning.statuses import decide_statuses
from toa_cli.positioning.summaries import describe, gaussian_radius, summarise
from toa_cli.support.errors import require

log = logging.getLogger(__name__)
_FREEDOM = 4  # of the Student-t accelerations, and of the fixes' errors
# The process noise is searched in multiples of a fix's variance for each cubed step of time.
_COARSE_FACTORS, _FINE_FACTORS = 10.0 ** np.arange(-6, 7), 10 ** np.linspace(-2, 0.5, 6)
_LEAST_PROCESS_NOISE = 1e-7
_OUTLIER_DEVIATIONS = 5.0
_BLURS = (2.0, 1.0, 0.5, 0.0, 0.0)  # in links' errors: the fit to the links starts softly
_PREDICTED = np.array([["predicted"], ["too few links agree with the track"]], object)
_FISHER_SHARE = 0.75  # Student's information, over the weight that a Gauss-Newton step uses
_LEAST_WEIGHT = 1e-3  # of a blocked link in a normal point, where a direct one has 1


@dataclass(frozen=True)
class _Timeline:
    """The epochs that can be tracked, in order of tag and time."""

    epochs: np.ndarray
    tag: np.ndarray  # counted from 0
    step: np.ndarray  # since the tag's last epoch, in median steps; NaN at its first


def track(
    fixes: Fixes, links: LinkTerms, model: ErrorModel, persistence: float, labels: pd.DataFrame
) -> None:
    """Replace the single fixes by the track's. `persistence` is the share of a link's variance
    that averaging does not remove.
    """
    line = _timeline(labels, links.spare >= 0)
    if not len(line.epochs):
        return
    links = links.select(line.epochs)
    measured, information = _fixes_as_measurements(links, fixes, line)
    smoothed, process_noise = _first_track(line, measured, information)
    for blur in _BLURS:
        measured, information = _links_as_measurements(links, model, smoothed.position, blur)
        smoothed = smooth(line.step, process_noise, measured, information, _step_weight(smoothed))
    covariance, agreeing = smoothed.covariance(), np.zeros(len(links))
    residual, direct = np.zeros((2, *links.range.shape))
    for chosen, batch in links.batches(np.ones(len(links), bool)):
        likelihood, at = Likelihood(batch, model), np.s_[: len(batch.range), 0, chosen]
        summary = describe(likelihood, _state(likelihood, smoothed.position[chosen]))
        summary.store(fixes, line.epochs[chosen], batch)
        residual[at], direct[at] = summary.residual, 1 - summary.indirect
        agreeing[chosen] = summary.direct_spare(batch)
    # The smoother averages as many epochs as the inverse of their leverage.
    leverage = np.einsum("eij,eji->e", covariance, information) / links.axes
    length = np.maximum(np.bincount(line.tag) / np.bincount(line.tag, leverage), 1)[line.tag]
    window, centre, normal = _normal_points(links, line.tag, 2 * length, residual, direct)
    left = np.sqrt(persistence + (1 - persistence) / np.median(length))
    error, factor = left * model.range_error, left * model.stated_factor
    model = replace(model, range_error=error, stated_factor=factor)
    radius, verdict = np.zeros(len(centre)), np.tile(_PREDICTED, len(centre))
    for chosen, batch in normal.batches(normal.spare >= 0):
        state = _state(Likelihood(batch, model), smoothed.position[centre[chosen]])
        summary = summarise(batch, [model], estimate=state)
        radius[chosen], verdict[:, chosen] = summary.radius, decide_statuses(batch, summary, True)
    radius = np.maximum(radius[window], gaussian_radius(covariance.T / _FISHER_SHARE))
    verdict = verdict[:, window]
    verdict[:, (links.spare < 0) | ((verdict[0] == "ok") & (agreeing < 0))] = _PREDICTED
    fixes.radius_m[line.epochs] = radius * links.unit_m
    fixes.status[line.epochs], fixes.reason[line.epochs] = verdict


def _normal_points(
    links: LinkTerms, tag: np.ndarray, length: np.ndarray, residual: np.ndarray, direct: np.ndarray
) -> tuple[np.ndarray, np.ndarray, LinkTerms]:
    """Each epoch's window of this length; each window's epoch with the most links, near its middle;
    and those links, with each residual replaced by its anchor's mean over the window.
    """
    number, phase = np.divmod((np.arange(len(tag)) - np.searchsorted(tag, tag)) / length, 1)
    window = np.unique(tag * len(tag) + number, return_inverse=True)[1]
    merit = pd.Series(links.present.sum(axis=(0, 1)) - np.abs(phase - 0.5))
    centre = merit.groupby(window).idxmax().to_numpy()
    series = np.unique(window * links.anchors + links.anchor, return_inverse=True)[1]
    weight = links.present * (direct + _LEAST_WEIGHT)
    sums, counts = (np.bincount(series.ravel(), one.ravel()) for one in (weight * residual, weight))
    change = REAL((sums / (counts + 1e-30))[series] - residual)
    return window, centre, replace(links, range=links.range + change).select(centre)


def _timeline(labels: pd.DataFrame, solved: np.ndarray) -> _Timeline:
    """Without `time_s`, the epochs' own numbers or their order stand for the time."""
    tag = pd.factorize(labels.tag)[0] if "tag" in labels else np.zeros(len(labels), int)
    times = labels.get("time_s", labels.epoch)
    untimed = labels.epoch[times.isna()].tolist()
    require(not untimed, f"To track, every epoch needs a time_s. These lack it: {untimed[:5]}.")
    time_s = times.to_numpy(float) if times.dtype.kind in "iuf" else pd.factorize(times)[0]
    order = np.lexsort((time_s, tag))
    order = order[(np.bincount(tag, solved) >= 3)[tag[order]]]
    if left := len(tag) - len(order):
        log.warning("%d epoch(s) are not tracked: their tags have under three fixes.", left)
    number = np.unique(tag[order], return_inverse=True)[1]
    step = np.where(np.diff(number, prepend=-1) > 0, np.nan, np.diff(time_s[order], prepend=0))
    usual = np.median(step[step > 0]) if (step > 0).any() else 1.0
    return _Timeline(order, number, np.clip(step / usual, 0.02, 1e4))


def _fixes_as_measurements(
    links: LinkTerms, fixes: Fixes, line: _Timeline
) -> tuple[np.ndarray, np.ndarray]:
    """Positions in the links' units, and their information, which is zero in a gap."""
    axes = slice(links.axes)
    position = fixes.position_m[line.epochs, axes] / links.unit_m
    solved, index = np.isfinite(position[:, 0]), np.arange(len(position))
    covariance = fixes.covariance_m2[line.epochs[solved], axes, axes] / links.unit_m**2
    floor = 1e-4 * np.trace(covariance, axis1=1, axis2=2) + 1e-13
    information = np.zeros((len(position), links.axes, links.axes))
    information[solved] = np.linalg.inv(covariance + floor[:, None, None] * np.eye(links.axes))
    filled = [np.interp(index, index[solved], along[solved]) for along in position.T]
    return np.stack(filled, 1), information


def _first_track(
    line: _Timeline, measured: np.ndarray, information: np.ndarray
) -> tuple[SmoothedTrack, np.ndarray]:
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

    def smoothed_with(trial_noise: np.ndarray) -> SmoothedTrack:
        weighted = information * fix_weight[:, None, None]
        return smooth(line.step, trial_noise, measured, weighted, step_weight)

    for factors in (_COARSE_FACTORS, _FINE_FACTORS):
        for changed in ([1] * axes, [0, 0, 1])[: axes - 1]:  # all axes together, then the vertical
            scaled = noise * factors[:, None, None] ** np.array(changed)
            trials = np.maximum(scaled, _LEAST_PROCESS_NOISE * variance)
            evidence = [np.bincount(line.tag, smoothed_with(one).log_evidence) for one in trials]
            noise = trials[np.argmax(evidence, axis=0)[line.tag], np.arange(len(noise))]
        for _ in range(3):  # iteratively reweighted least squares
            smoothed = smoothed_with(noise)
            misfit = squared_misfit(smoothed.position)
            fix_weight = np.minimum(1, (_FREEDOM + axes) / (_FREEDOM + misfit))
            step_weight = _step_weight(smoothed)
    return smoothed, noise


def _step_weight(smoothed: SmoothedTrack) -> np.ndarray:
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
    links: LinkTerms, model: ErrorModel, position: np.ndarray, blur: float
) -> tuple[np.ndarray, np.ndarray]:
    """What each epoch's links say of the position near the track, with the clocks eliminated."""
    measured, information = position.copy(), np.zeros((*position.shape, links.axes))
    for chosen, batch in links.batches(links.present.any(axis=(0, 1))):
        likelihood, axes = Likelihood(batch, model), batch.axes
        likelihood = likelihood.blurred(blur * likelihood.typical_error)
        state = _state(likelihood, position[chosen])
        slopes = expand(likelihood, state, likelihood.terms(state))
        gradient, matrix = (one[..., 0, :].T.astype(float) for one in slopes)
        matrix += np.eye(len(state)) * (1e-5 * np.einsum("eii->e", matrix) + 1e-9)[:, None, None]
        newton = np.linalg.solve(matrix, gradient[..., None])[:, :axes, 0]
        origin = batch.origin_m / batch.unit_m
        measured[chosen, :axes] = (state[:axes, 0] + origin[:axes]).T + newton
        information[chosen, :axes, :axes] = np.linalg.inv(np.linalg.inv(matrix)[:, :axes, :axes])
        if axes < links.axes:  # these epochs know their height, and others do not
            measured[chosen, 2] = batch.height + origin[2]
            information[chosen, 2, 2] = 100 / likelihood.typical_error[0] ** 2
    return measured, information
