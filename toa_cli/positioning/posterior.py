"""Each epoch's posterior as weighted samples, by adaptive importance sampling.

With few direct links the posterior has several peaks and ridges between them, which one optimum
and its curvature would hide. The first samples are drawn around the peaks. Each further round is
drawn around samples picked by weight, and all are weighted against the mixture of every round
(Cornuet, Marin, Mira and Robert, 2012). The draws are fixed, so results repeat exactly.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import gammaincinv, ndtri

from toa_cli.positioning.likelihood import Likelihood
from toa_cli.positioning.links import REAL, LinkTerms
from toa_cli.positioning.peaks import Peaks, climb, log_likelihood, log_prior, pick, solve_upper
from toa_cli.positioning.starts import scattered_starts, subset_starts

_PEAKS = 5
_FREEDOM = 4  # of the Student-t proposals, whose tails must be no lighter than the posterior's
_WIDENING = 1.2


@dataclass(frozen=True)
class Effort:
    """How many samples to draw."""

    rounds: int  # after the first
    centres: int  # in each of those rounds
    draws: int  # around each peak or centre
    cluttered: bool = False  # whether to weigh in `ErrorModel.in_clutter`


QUICK_EFFORT = Effort(rounds=1, centres=4, draws=8)  # enough to learn the error model from
FULL_EFFORT = Effort(rounds=1, centres=12, draws=16)
EFFORT_IN_CLUTTER = Effort(rounds=3, centres=16, draws=24, cluttered=True)  # for long ridges


@dataclass(frozen=True)
class WeightedSamples:
    """Arrays are (..., samples, epochs)."""

    state: np.ndarray  # (unknowns, ...)
    weight: np.ndarray  # sums to 1 over the samples
    log_evidence: np.ndarray  # (epochs,): the log marginal likelihood, less a constant
    peaks: Peaks
    best_start: np.ndarray  # (unknowns, 1, epochs): by its likelihood, whatever the bounds

    def resampled(self, count: int) -> np.ndarray:
        """(unknowns, count, epochs): equally weighted states, by systematic resampling."""
        return pick(self.state, quantile_indices(self.weight, (np.arange(count) + 0.5) / count))


def quantile_indices(weight: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(levels, epochs): where the running sum of weights (samples, epochs) passes each level."""
    samples, epochs = weight.shape
    running = np.cumsum(weight.T, axis=1, dtype=float) + 2.0 * np.arange(epochs)[:, None]
    found = np.searchsorted(running.ravel(), levels[:, None] + 2.0 * np.arange(epochs))
    return np.minimum(found - samples * np.arange(epochs), samples - 1)


def mirrored(links: LinkTerms, state: np.ndarray) -> np.ndarray:
    """The states reflected in the line or plane that the anchors lie closest to."""
    centre = links.position[: links.axes].sum(1) / links.present.sum(0, dtype=REAL)
    normal = links.spread[1][0, :, None]
    image = state.copy()
    image[: links.axes] -= 2 * normal * ((state[: links.axes] - centre) * normal).sum(0)
    return image


def find_peaks(likelihood: Likelihood, steps: int = 3) -> tuple[Peaks, np.ndarray]:
    """The highest peaks within the bounds, and the likeliest start anywhere."""
    links = likelihood.links
    starts = subset_starts(replace(links, range=links.range - likelihood.offsets[0]))
    if len(links.on_clock) > 1:  # subsets may then span clocks, so search from afar too
        loose = climb(likelihood.blurred(0.3), scattered_starts(links, 8), 6).state
        starts = np.concatenate([starts, climb(likelihood.blurred(0.02), loose, 4).state], axis=1)
    # A start fits its own subset exactly, which leaves all the error to the other links.
    score = log_likelihood(likelihood.blurred(likelihood.typical_error), starts)
    best_start = pick(starts, score.argmax(0)[None])
    inside = links.clipped(starts)
    score += log_prior(links, inside)
    outside = np.sqrt(((starts - inside) ** 2).sum(0)) / likelihood.typical_error
    # A start beyond the bounds loses what a link would that missed by as much.
    score -= 3 * np.log1p(outside**2 / 20)
    chosen = []
    for _ in range(_PEAKS):  # non-maximum suppression
        chosen.append(pick(inside, score.argmax(0)[None]))
        score -= REAL(1e4) * (
            ((inside - chosen[-1]) ** 2).sum(0) < 25 * likelihood.typical_error**2
        )
    chosen.append(mirrored(links, chosen[0]))
    return climb(likelihood, np.concatenate(chosen, axis=1), steps), best_start


def sample(likelihood: Likelihood, effort: Effort) -> WeightedSamples:
    """Sample the posterior of every epoch."""
    links = likelihood.links
    peaks, best_start = find_peaks(likelihood)
    highest = pick(peaks.state, peaks.log_density.argmax(0)[None])
    # Two widened copies of the highest peak cover its tails.
    blur = np.concatenate([3 * likelihood.typical_error, 0.5 * likelihood.excess.mean(0)])
    centres = peaks.joined(climb(likelihood.blurred(blur), highest.repeat(2, axis=1), 1))
    proposals, state = centres, _draw(centres, effort.draws, 0)
    log_target = log_likelihood(likelihood, state) + log_prior(links, state)
    density = _proposal_density(centres, state)
    for remaining in range(effort.rounds, -1, -1):
        log_weight = log_target - np.log(density / proposals.state.shape[1] + 1e-37)
        top = log_weight.max(0)
        weight = np.exp(np.maximum(log_weight - top, -60))
        total = weight.sum(0)
        evidence = top + np.log(total / len(weight))
        posterior = WeightedSamples(state, weight / total, evidence, peaks, best_start)
        if remaining:
            centres = climb(likelihood, posterior.resampled(effort.centres), 0)
            drawn = _draw(centres, effort.draws, remaining)
            proposals = proposals.joined(centres)
            density += _proposal_density(centres, state)
            density = np.r_[density, _proposal_density(proposals, drawn)]
            state = np.concatenate([state, drawn], axis=1)
            added = log_likelihood(likelihood, drawn) + log_prior(links, drawn)
            log_target = np.r_[log_target, added]
    return posterior


def _draw(centres: Peaks, count: int, seed: int) -> np.ndarray:
    unknowns, peaks, epochs = centres.state.shape
    standard = _standard_draws(unknowns, peaks, count, seed)
    offsets = solve_upper(centres.factor[:, :, :, None], standard[..., None] * REAL(_WIDENING))
    return (centres.state[:, :, None] + offsets).reshape(unknowns, peaks * count, epochs)


@cache
def _standard_draws(unknowns: int, peaks: int, count: int, seed: int) -> np.ndarray:
    """(unknowns, peaks, count) of Student's t: stratified, and in opposite pairs.

    The first pair is at the centre itself, so some sample always lies within the bounds.
    """
    rng, half = np.random.default_rng(seed), count // 2
    strata = rng.permuted(np.broadcast_to(np.arange(half), (unknowns + 1, peaks, half)), axis=-1)
    shares = (strata + rng.random(strata.shape)) / half
    draws = ndtri(shares[1:]) / np.sqrt(gammaincinv(_FREEDOM / 2, shares[0]) * 2 / _FREEDOM)
    if seed == 0:
        draws[:, 0, 0] = 0
    return np.concatenate([draws, -draws], axis=-1).astype(REAL)


def _proposal_density(centres: Peaks, state: np.ndarray) -> np.ndarray:
    """(samples, epochs): the sum of the centres' densities, less their common constant."""
    total = np.zeros(state.shape[1:])
    power = REAL(-(_FREEDOM + len(state)) / 2)
    for peak, height in enumerate(np.exp(centres.log_determinant.astype(float))):
        squares = centres.squared_distance(peak, state) * REAL(1 / (_FREEDOM * _WIDENING**2))
        total += np.exp(power * np.log(1 + squares)) * height
    return total
