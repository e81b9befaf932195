"""The one decision on each candidate: whether it is a burst, its status, and the reason."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from scipy.special import softmax

from toa_cli.estimators.base import Status
from toa_cli.fitting.first_path import MAX_DOUBT
from toa_cli.receiver.detect.bank import Bank
from toa_cli.receiver.detect.candidates import Candidate
from toa_cli.receiver.fit.completeness import MAX_MISSING_SHARE
from toa_cli.receiver.fit.hypothesis import Hypothesis
from toa_cli.receiver.significance import false_alarm_probability

# A carrier offset may lie this many bins beyond the search. One that lies further out has these
# prior log odds against it, and may leave at most this share of the first fit's model error.
_SEARCH_MARGIN_BINS, _OUTSIDE_SEARCH_NATS, _MAX_REMAINING_MODEL_ERROR = 0.6, 7.0, 0.6
_DECISIVE_NATS = 3.0  # These are odds of 20 to 1.
_MODEL_ERROR_MARGIN = 0.05  # Two imperfect fits differ by this share of their evidence by luck.
_MIN_RECORDED_SHARE = 0.85
_MAX_EXPECTED_FALSE_ALARMS = 0.01  # A burst is weak if noise gives more such in the samples so far.
_MAX_DEVIATION_CELLS = 0.25  # This applies to a delay that is traded against the carrier offset.
_MAX_STD_ERROR_CELLS = 0.7
_CLIPPED_SHARE, _CLIPPED_SAMPLES = 0.01, 4  # Fewer samples tie at the highest value by chance.


class Outcome(Enum):
    BURST = auto()
    FALSE_ALARM = auto()  # Noise or a payload would match as well too often.
    PARTIAL = auto()  # It matches only part of the template.
    OUTSIDE_SEARCH = auto()  # Its carrier offset was not searched.


@dataclass(frozen=True)
class Decision:
    outcome: Outcome
    hypothesis: Hypothesis  # the likeliest
    status: str = "ok"
    reason: str = ""


@dataclass(frozen=True)
class Context:
    """What the decision knows beside the fits."""

    bank: Bank
    false_alarm_rate: float
    lags_so_far: int

    def is_bound_to_be_weak(self, candidate: Candidate) -> bool:
        """Whether no fit could raise the candidate above what noise gives in so many samples."""
        expected = candidate.p_value * self.bank.size * self.lags_so_far
        return expected > _MAX_EXPECTED_FALSE_ALARMS and not candidate.is_loud


def decide(
    candidate: Candidate, hypotheses: list[Hypothesis], raw: np.ndarray, context: Context
) -> Decision:
    """The candidate's own hypothesis comes first. `raw` holds the recording's samples under it."""
    bank = context.bank
    hypotheses = _plausible(hypotheses, bank)
    best = _likeliest(hypotheses, bank)
    probability = false_alarm_probability(candidate, best, bank)
    if probability > context.false_alarm_rate:
        return Decision(Outcome.FALSE_ALARM, best)
    if best.missing_share > MAX_MISSING_SHARE:
        return Decision(Outcome.PARTIAL, best)
    # At a slightly different offset a chirp matches at nearly the same delay, so keep it.
    slid = 0.25 < abs(best.main_delay - hypotheses[0].main_delay) / bank.cell < 2
    is_outside = _is_outside_search(best, bank)
    if is_outside and (not slid or _is_outside_search(hypotheses[0], bank)):
        return Decision(Outcome.OUTSIDE_SEARCH, best)

    def flagged(status: str, reason: str, may_be_off_by: float = 0) -> Decision:
        std_error = max(best.std_error, may_be_off_by / math.sqrt(2))  # at even odds
        return Decision(Outcome.BURST, replace(best, std_error=std_error), status, reason)

    if best.recorded_share < _MIN_RECORDED_SHARE:
        return flagged("cut", "part of the burst lies outside the recording")
    if best.missing_share:
        return flagged("cut", "a piece of the burst is missing")
    if probability * context.lags_so_far > _MAX_EXPECTED_FALSE_ALARMS:
        return flagged("weak", "noise could match as well in so many samples")
    if candidate.is_outscored and probability > context.false_alarm_rate / 100:
        return flagged("weak", "it barely passes the threshold, near a much better match")
    for rival in _close_rivals(hypotheses, best, bank):
        distance = abs(rival.delay - best.delay)
        if rival.waveform != best.waveform:
            return flagged("ambiguous", "another sequence fits nearly as well", distance)
        if distance > bank.cell:
            return flagged("ambiguous", "another delay fits nearly as well", distance)
    is_vague = best.noise_deviation > _MAX_DEVIATION_CELLS * bank.cell and len(hypotheses) > 1
    if is_outside or is_vague:
        return flagged(
            "ambiguous", "the delay cannot be told from the carrier offset", is_outside * bank.cell
        )
    if best.doubt > MAX_DOUBT:
        return flagged("ambiguous", "a faint early path may or may not be real")
    if best.std_error > _MAX_STD_ERROR_CELLS * bank.cell:
        return flagged("ambiguous", "the standard error is most of a resolution cell")
    levels, delays = best.fit.levels[best.row], best.origin + best.fit.delays[best.row]
    much_stronger = best.own & (levels > 2 * levels[best.first])
    lead = delays[much_stronger].min(initial=best.main_delay) - best.delay
    distortion = best.model_error * np.sum(levels[best.own] ** 2)
    if lead > bank.cell and distortion > levels[best.first] ** 2:
        return flagged("ambiguous", "the first path is weaker than the distortion", lead)
    if lead > bank.cell / 2 and is_clipped(raw):
        return flagged("ambiguous", "clipping could have made the first path", lead)
    return Decision(Outcome.BURST, best)


def status_with(decision: Decision, timed: Status) -> tuple[str, str]:
    """The status and the reason, once a fine method has timed the burst."""
    if decision.reason or timed == Status.OK:
        return decision.status, decision.reason
    return timed.word, timed.reason


def _plausible(hypotheses: list[Hypothesis], bank: Bank) -> list[Hypothesis]:
    """A chirp fits alike at any offset, so one that was not searched must remove the misfit."""
    own, *rivals = hypotheses
    most = _MAX_REMAINING_MODEL_ERROR * own.model_error or math.inf
    limit = (
        bank.search + _SEARCH_MARGIN_BINS * bank.bin
        if bank.search
        else abs(own.offset) + bank.bin / 20
    )
    return [own, *(r for r in rivals if r.model_error < most or abs(r.offset) < limit)]


def _likeliest(hypotheses: list[Hypothesis], bank: Bank) -> Hypothesis:
    """With a standard error that allows for the others, as far as a cell."""
    if len(hypotheses) == 1:
        return hypotheses[0]
    odds = np.array([_log_odds(hypothesis, bank) for hypothesis in hypotheses])
    best = hypotheses[odds.argmax()]
    distances = np.minimum([abs(other.delay - best.delay) for other in hypotheses], bank.cell)
    return replace(best, std_error=math.sqrt(best.std_error**2 + softmax(odds) @ distances**2))


def _close_rivals(hypotheses: list[Hypothesis], best: Hypothesis, bank: Bank) -> list[Hypothesis]:
    """Those within the search that the best one does not beat decisively."""
    margin = _DECISIVE_NATS + _MODEL_ERROR_MARGIN * best.evidence * bool(best.model_error)
    searched = (other for other in hypotheses if not _is_outside_search(other, bank))
    return [other for other in searched if best.evidence - other.evidence < margin]


def _log_odds(hypothesis: Hypothesis, bank: Bank) -> float:
    """The posterior odds against no burst, but for a constant."""
    if not _is_outside_search(hypothesis, bank):
        return hypothesis.evidence
    return hypothesis.evidence * (1 - _MODEL_ERROR_MARGIN) - _OUTSIDE_SEARCH_NATS


def _is_outside_search(hypothesis: Hypothesis, bank: Bank) -> bool:
    return abs(hypothesis.offset) > bank.search + _SEARCH_MARGIN_BINS * bank.bin


def is_clipped(samples: np.ndarray) -> bool:
    """Whether any antenna's I or Q keeps returning to its highest and its lowest value."""
    if not samples.size:
        return False
    parts = np.vstack([samples.real, samples.imag])
    high, low = parts.max(1, keepdims=True), parts.min(1, keepdims=True)
    repeats = ((parts == high) | (parts == low)).sum(1) - 2
    least = max(_CLIPPED_SHARE * parts.shape[1], _CLIPPED_SAMPLES)
    return bool(((high > low)[:, 0] & (repeats >= least)).any())
