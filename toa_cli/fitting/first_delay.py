"""The first path of a fit, and its error in view of paths too close or too weak to be fitted."""

from typing import NamedTuple

import numpy as np

from toa_cli.fitting.laplace import Solved
from toa_cli.signals.algebra import power
from toa_cli.signals.waveform import SEARCH_SAMPLES

# A path is credible above the first amplitude, relative to the strongest early path. It is credible
# above the second too, if its gain has a smaller relative standard error than the third.
_STRONG, _VISIBLE, _MAX_GAIN_ERROR = 0.3, 0.05, 0.2
_MARGIN = 0.1  # samples by which a path on the edge of the search may seem to lie outside
# A path that was not fitted is tried at these distances from the first, in cells.
_HIDDEN_CELLS = np.array([0.03, 0.07, 0.12, 0.19, 0.3])
# The prior odds of such an echo, and its amplitude relative to the first path.
_ECHO_ODDS, _ECHO_GAIN = 1.5, 0.3
# The prior odds of a missed direct path, if the first path is by far the strongest and if it is far
# from that; and its amplitude relative to the strongest.
_CLEAR_ODDS, _OBSTRUCTED_ODDS, _MISSED_GAIN = 0.015, 2.0, 0.15
_MAX_EVIDENCE = 2.0  # for it, as a likelihood ratio; any misfit of the model gives some


class Moments(NamedTuple):
    """Of a delay's posterior, in samples. The variance is the mean's expected squared error."""

    mean: float
    variance: float

    @classmethod
    def of_mixture(cls, odds: np.ndarray, means: np.ndarray, variances: np.ndarray) -> "Moments":
        weights = odds / odds.sum()
        mean = weights @ means
        return cls(mean, weights @ (variances + (means - mean) ** 2))

    def mixed(self, other: "Moments", share: float) -> "Moments":
        """If the other posterior holds with that probability."""
        return self.of_mixture(np.array([1 - share, share]), *np.transpose([self, other]))


def in_search(delay: float) -> bool:
    """Whether a fitted first path counts as lying in the search interval."""
    return -_MARGIN < delay < SEARCH_SAMPLES + _MARGIN


def earliest_credible(solved: Solved) -> int:
    """The index of the earliest path that is strong, or weak but certain."""
    problem, fit, _, posterior = solved
    delays, amplitudes = fit.paths[:, 0], fit.amplitudes
    strongest = np.where(delays < SEARCH_SAMPLES + 0.5, amplitudes, 0).max()
    certain = (
        problem.gain_variances(fit, posterior.covariance) < (_MAX_GAIN_ERROR * amplitudes) ** 2
    )
    least = np.where(certain & (delays > -_MARGIN), _VISIBLE, _STRONG) * strongest
    return int(np.where(amplitudes > least, delays, np.inf).argmin())


def first_delay(solved: Solved, first: int) -> Moments:
    """The delay of the path `first`, averaged over each echo that may hide behind it, and none."""
    posterior, gain = solved.posterior, _ECHO_GAIN * solved.fit.amplitudes[first]
    evidence, shifts, added = _hidden_paths(solved, first, _HIDDEN_CELLS, gain)
    evidence = np.append(evidence + np.log(_ECHO_ODDS), 0)
    delay = solved.fit.paths[first, 0] + posterior.step[first]
    variance = posterior.delay_variances[first]
    odds = np.exp(evidence - evidence.max())
    return Moments.of_mixture(odds, delay + np.append(shifts, 0), variance + np.append(added, 0))


def missed_path_error(solved: Solved, first: int) -> float:
    """The squared error to expect because a weak direct path may precede the path `first`.

    A clear direct path is the shortest, and so as a rule the strongest. If another is stronger, the
    link is likely obstructed, and what was timed may be the floor bounce.
    """
    delays, amplitudes = solved.fit.paths[:, 0], solved.fit.amplitudes
    leads = solved.problem.subspace.cell * _HIDDEN_CELLS
    together = np.abs(delays - delays[first]) < leads[0]
    own, other = (amplitudes[paths].max(initial=0) ** 6 for paths in (together, ~together))
    prior = _CLEAR_ODDS + _OBSTRUCTED_ODDS * other / (own + other)
    evidence, *_ = _hidden_paths(solved, first, -_HIDDEN_CELLS, _MISSED_GAIN * amplitudes.max())
    by_lead = np.logaddexp.reduce(evidence.reshape(-1, len(leads)))
    odds = prior * np.exp(by_lead.clip(max=np.log(_MAX_EVIDENCE / len(leads))))
    # A path that was fitted ahead of it, but is not credible, may be the direct one too.
    rejected = delays[first] - delays[amplitudes > _VISIBLE * amplitudes.max()]
    rejected = rejected[(rejected > 0) & (rejected < 2 * leads[-1])]
    odds, leads = np.append(odds, np.full(len(rejected), prior)), np.append(leads, rejected)
    return odds @ leads**2 / (1 + odds.sum())


def _hidden_paths(
    solved: Solved, first: int, cells: np.ndarray, gain: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a path of that typical gain so many `cells` behind the first, by direction then delay:
    the log of its evidence times its chance, and what it adds to the first delay and its variance.

    Its complex gain is integrated out, with all of the fit's parameters free to follow it.
    """
    problem, fit, jacobian, posterior = solved
    delays, noise = fit.paths[first, 0] + problem.subspace.cell * cells, fit.parameters.noise
    signatures, chances, waves = problem.neighbours(fit, first, delays)
    waves = gain * waves
    separable = jacobian.spatial.conj() @ signatures
    separable = separable[..., None] * (jacobian.temporal.conj() @ waves.T)[:, None]
    overlaps = np.concatenate([separable, signatures.T @ (jacobian.dense.conj() @ waves.T)])
    overlaps = overlaps.reshape(len(overlaps), -1) / noise  # with each column, then the residual
    overlaps, gradients = overlaps[:-1], overlaps[-1] - posterior.step @ overlaps[:-1]
    energies = np.outer(power(signatures).sum(0), power(waves).sum(1)).ravel() / noise
    following = (2 * posterior.covariance @ overlaps.view(float)).view(complex)
    # The 2 by 2 Hessian of each gain's real and imaginary parts.
    real, imaginary = (
        np.maximum(1 + energies - np.vecdot(part(overlaps), part(following), axis=0), 1)
        for part in (np.real, np.imag)
    )
    mixed = -np.vecdot(overlaps.real, following.imag, axis=0)
    determinants = np.maximum(real * imaginary - mixed**2, 1)

    def through_inverse(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        across = mixed * (a.real * b.imag + a.imag * b.real)
        return (imaginary * a.real * b.real + real * a.imag * b.imag - across) / determinants

    chances = np.repeat(chances, len(cells)) / len(cells)
    return (
        through_inverse(gradients, gradients) + np.log(chances / np.sqrt(determinants)),
        -through_inverse(following[first], gradients),
        np.abs(through_inverse(following[first], following[first])) / 2,
    )
