"""The probability that a lag with no burst would match as well as a candidate does.

What could match by chance depends on where the lag lies: in noise, at the start of some other
transmission, or within one.
"""

import math

from scipy.special import entr

from toa_cli.receiver.detect.bank import Bank
from toa_cli.receiver.detect.candidates import Candidate
from toa_cli.receiver.detect.detector import LOUD_POWER_RATIO
from toa_cli.receiver.fit.hypothesis import Hypothesis

_TRANSMISSION_POWER_RATIO = 1.4  # Samples this much louder than the quiet may be a transmission.
_MIN_POWER_BEFORE = 0.15  # This share of a burst's power ahead of it shows a transmission.
_ONSETS_PER_LAG = 0.005  # Even in a busy band, transmissions do not begin more often.
_MAX_RESIDUAL_OF_SAME_SYMBOLS = 0.04  # One wrong symbol in a short word leaves more than this.
_CELLS_PER_SYMBOL = 1.5  # Rectangular symbols have this many, and shaped ones fewer.


def false_alarm_probability(candidate: Candidate, fitted: Hypothesis, bank: Bank) -> float:
    """At one lag, with any of the bank's templates."""
    log_p = _log_p_in_noise(candidate, fitted)
    if _is_within_transmission(fitted):
        log_p = _log_p_in_symbols(log_p, candidate, fitted, bank)
    elif fitted.power_ratio > 2 * LOUD_POWER_RATIO:
        log_p += math.log(_ONSETS_PER_LAG)
    return math.exp(min(log_p, 0)) * bank.size


def _log_p_in_noise(candidate: Candidate, fitted: Hypothesis) -> float:
    """By the score; or, where echoes may have lowered that, by all the paths together."""
    by_score = math.log(candidate.p_value + 1e-300)
    if fitted.power_ratio < LOUD_POWER_RATIO:
        return by_score
    if fitted.model_error > 1:  # The paths explain less than half of what is louder than noise.
        return fitted.log_p_value / 2
    # The test by all the paths is a second chance to pass, so it gets a tenth of the allowed rate.
    return min(by_score, fitted.log_p_value + math.log(10))


def _is_within_transmission(fitted: Hypothesis) -> bool:
    least_before = max(1 + _MIN_POWER_BEFORE * (fitted.power_ratio - 1), _TRANSMISSION_POWER_RATIO)
    return (
        fitted.power_ratio > _TRANSMISSION_POWER_RATIO and fitted.power_ratio_before > least_before
    )


def _log_p_in_symbols(
    in_noise: float, candidate: Candidate, fitted: Hypothesis, bank: Bank
) -> float:
    """Random symbols match more often than Gaussian noise, and no array can null them."""
    misfit = fitted.residual_share / _MAX_RESIDUAL_OF_SAME_SYMBOLS
    if candidate.is_outscored and misfit > 1:
        # Assume the worst: n random bits reach the correlation r with a probability of exp(-n D),
        # where D is the Kullback-Leibler divergence of (1 + r) / 2 from 1 / 2 (Chernoff's bound).
        agreeing = (1 + (1 + fitted.residual_share) ** -0.5) / 2
        divergence = math.log(2) - entr(agreeing) - entr(1 - agreeing)
        for_echoes = 2 * (fitted.own.sum() - 1)
        return max(in_noise, for_echoes - bank.cells / _CELLS_PER_SYMBOL * divergence)
    # Real symbols have half the degrees of freedom of noise.
    share_of_symbols = (1 - 1 / fitted.power_ratio) ** 2 * min(misfit / 2.5, 1)
    return in_noise / (1 + bank.is_binary * share_of_symbols)
