"""The one decision on each fit: whether it is a burst, its status, and the reason."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from toa_cli.estimators.posterior import MAX_DOUBT
from toa_cli.receiver.condition.noise import Noise
from toa_cli.receiver.detect.bank import OFFSET_STEP, Bank
from toa_cli.receiver.fit.channel import MAX_LEFTOVER, Fits
from toa_cli.receiver.fit.likelihood import Level, log_p_value, log_ratio

MAX_MISSING_SHARE = 0.2  # A match that lacks more of the template is no burst.
_MIN_RECORDED_SHARE = 0.85
_PAYLOAD_POWER = 0.15  # This share of a burst's power ahead of it shows a transmission under way.
_MAX_EXPECTED_FALSE_ALARMS = 0.01  # A burst is weak if noise gives more such in the samples so far.


class MatchKind(IntEnum):
    BURST = 0
    PARTIAL = 1  # It matches only part of the template.
    OUTSIDE_SEARCH = 2  # Its carrier offset was not searched.


class BurstEvidence(NamedTuple):
    """What is known of one match beside its first path."""

    outcome: MatchKind
    score: float
    p_value: float  # that a lag with no burst matches as well
    missing_share: float
    recorded_share: float
    other_sequence: float  # the probability of one
    other_delay: float  # the probability that the burst lies at an ambiguity over a cell away
    spread: float  # the RMS distance to the ambiguities, by their probability


def p_values(fits: Fits, bank: Bank, noise: Noise) -> Float[np.ndarray, " B"]:
    """The chance that noise or another transmission fits as well at one delay and offset.

    The likelihood ratio is that of the likeliest number of taps, strongest first.
    """
    inside, ahead = fits.levels
    energies = np.cumsum(-np.sort(-fits.energies), axis=1).T * bank.parts / 2
    costs = np.sort(np.where(fits.energies > 0, fits.costs, np.inf))
    costs[:, 0] = 0
    left = Level(inside.power + (energies[-1] - energies) / inside.dof, inside.dof)
    # A loud burst's own precursors are no transmission ahead of it.
    precursors = MAX_LEFTOVER * energies[-1] / inside.dof
    ahead = Level(np.maximum(ahead.power - precursors, ahead.power.clip(0, 1)), ahead.dof)
    # The beam collects noise from each further antenna, whatever else is on the air.
    gains = noise.rank * bank.parts / 2
    collected = np.minimum(gains - bank.parts / 2, energies[0])
    ratio = (log_ratio(energies - collected, left, ahead) - np.cumsum(costs, axis=1).T).max(0)
    total = ratio + collected / np.maximum(inside.power / (1 + 2 / np.sqrt(inside.dof)), 1)
    # Bartlett's correction, for a covariance that was estimated from few samples.
    total *= max(1 - (noise.rank - 1) / (2 * noise.count), 0.5)
    # In a payload, real symbols match a real template with half the degrees of freedom.
    halved = 1 + in_payload(fits) * (bank.is_binary and bank.parts == 2)
    in_symbols = log_p_value(ratio / halved, bank.parts / 2)
    return np.exp(np.maximum(log_p_value(total, gains), in_symbols))


def in_payload(fits: Fits) -> Float[np.ndarray, " B"]:
    """From 0 to 1: how plainly a transmission was under way before each match."""
    inside = fits.levels[0]
    total = inside.power + fits.energies.sum(1) / inside.dof
    return ((fits.heard_ahead - 1) / (_PAYLOAD_POWER * total + 1)).clip(0, 1) ** 2


def outcomes(fits: Fits, missing: np.ndarray, bank: Bank) -> np.ndarray:
    """The `MatchKind` of each significant fit."""
    is_outside = np.abs(fits.offset) > bank.search + OFFSET_STEP * bank.bin
    kinds = [MatchKind.PARTIAL, MatchKind.OUTSIDE_SEARCH]
    return np.select([missing > MAX_MISSING_SHARE, is_outside], kinds, MatchKind.BURST)


def status(evidence: BurstEvidence, doubt: float, lags_so_far: int) -> tuple[str, str]:
    """The status and its reason. `doubt` is the posterior's, of the first path."""
    if evidence.recorded_share < _MIN_RECORDED_SHARE:
        return "cut", "part of the burst lies outside the recording"
    if evidence.missing_share:
        return "cut", "a piece of the burst is missing"
    if evidence.p_value * lags_so_far > _MAX_EXPECTED_FALSE_ALARMS:
        return "weak", "noise could match as well in so many samples"
    if evidence.other_sequence > MAX_DOUBT:
        return "ambiguous", "another sequence fits nearly as well"
    if doubt > MAX_DOUBT:
        return "ambiguous", "the first path may lie over a cell away"
    if doubt + evidence.other_delay > MAX_DOUBT:
        return "ambiguous", "another delay or carrier offset fits nearly as well"
    return "ok", ""
