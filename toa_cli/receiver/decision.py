"""The one decision on each candidate: whether it is a burst, its status, and the reason."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from scipy.special import entr, softmax

from toa_cli.estimators.base import Status
from toa_cli.receiver.completeness import MOST_MISSING
from toa_cli.receiver.detect.bank import Bank
from toa_cli.receiver.detect.detector import LOUD
from toa_cli.receiver.hypotheses import Hypothesis, Start

_STRAY_BINS = 0.6  # by which a carrier offset may lie beyond those searched
_STRAY_NATS = 7.0  # the prior odds against one that lies further out
_MENDED = 0.6  # of the model error, which must remain at most
_DECISIVE_NATS = 3.0  # odds of 20 to 1
_MODEL_ERROR_MARGIN = 0.05  # share of the evidence by which two fits differ by luck
_WHOLE = 0.85  # of a burst's energy, which must lie in the recording for its time to be trusted
_WEAK = 0.01  # bursts as strong that noise alone would give in the samples so far
_DOUBTFUL = 0.2  # probability of being over a cell off
_VAGUE_CELLS = 0.2  # standard deviation of a delay that is traded against the carrier offset
_TRANSMISSION = 1.4  # times the power of the quiet, from which a window may hold one
_UNDER_WAY = 0.15  # of a burst's power, which just ahead of it shows a transmission under way
_ONSETS = 0.005  # transmissions that begin at one lag, in a busy band
_EXACT = 0.04  # of a burst's energy; other symbols than the template's leave more than this
_OUTSCORED = 0.87  # of the best score nearby, which the same burst sent again would reach
_CLIPPED_SHARE, _CLIPPED_SAMPLES = 0.01, 4  # coarse samples tie by chance


class Outcome(Enum):
    BURST = auto()
    CHANCE = auto()  # noise or a payload would match as well, too often
    PARTIAL = auto()  # it matches only part of the template
    STRAY = auto()  # its carrier offset was not searched


@dataclass(frozen=True)
class Candidate:
    """A peak of the detector's score."""

    lag: int
    score: float
    chance: float  # that noise scores so high, at one lag and with one template
    best_nearby: float  # the highest score within a packet's length
    start: Start

    @property
    def is_outscored(self) -> bool:
        return self.score < _OUTSCORED * self.best_nearby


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


def decide(
    candidate: Candidate, hypotheses: list[Hypothesis], raw: np.ndarray, context: Context
) -> Decision:
    """`raw` holds the recording's own samples under the candidate."""
    bank = context.bank
    # A chirp fits much alike at any offset. One that was not searched must mend the misfit.
    misfit = _MENDED * hypotheses[0].model_error or math.inf
    hypotheses = [
        h
        for h in hypotheses
        if h is hypotheses[0] or not _is_stray(h, bank) or h.model_error < misfit
    ]
    best = _likeliest(hypotheses, bank)
    chance = math.exp(min(_log_chance(candidate, best, bank), 0)) * bank.size
    if chance > context.false_alarm_rate:
        return Decision(Outcome.CHANCE, best)
    if best.missing_share > MOST_MISSING:
        return Decision(Outcome.PARTIAL, best)
    if _is_stray(best, bank):
        return Decision(Outcome.STRAY, best)

    def flagged(status: str, reason: str) -> Decision:
        return Decision(Outcome.BURST, best, status, reason)

    if best.recorded_share < _WHOLE:
        return flagged("cut", "part of the burst lies outside the recording")
    if best.missing_share:
        return flagged("cut", "a piece of the burst is missing")
    if chance * context.lags_so_far > _WEAK:
        return flagged("weak", "noise could match as well in so many samples")
    for rival in hypotheses:
        margin = _DECISIVE_NATS + _MODEL_ERROR_MARGIN * best.evidence * bool(best.model_error)
        if _odds(best, bank) - _odds(rival, bank) < margin and not _is_stray(rival, bank):
            if rival.waveform != best.waveform:
                return flagged("ambiguous", "another sequence fits nearly as well")
            if abs(rival.delay - best.delay) > bank.cell:
                return flagged("ambiguous", "another delay fits nearly as well")
    if best.offset_spread > _VAGUE_CELLS * bank.cell and len(hypotheses) > 1:
        return flagged("ambiguous", "the delay cannot be told from the carrier offset")
    if best.doubt > _DOUBTFUL:
        return flagged("ambiguous", "a faint early path may or may not be real")
    levels, delays = best.fit.levels[best.row], best.origin + best.fit.delays[best.row]
    stronger = best.own & ((levels > 2 * levels[best.first]) | (delays == best.main_delay))
    if delays[stronger].min() - best.delay > bank.cell:
        if best.model_error * np.sum(levels[best.own] ** 2) > levels[best.first] ** 2:
            return flagged("ambiguous", "the fit leaves more distortion than the first path holds")
        if is_clipped(raw):
            return flagged("ambiguous", "clipping could have made the first path")
    return Decision(Outcome.BURST, best)


def status_with(decision: Decision, timed: Status) -> tuple[str, str]:
    """The status and the reason, once a fine method has timed the burst."""
    if decision.reason or timed == Status.OK:
        return decision.status, decision.reason
    return timed.word, timed.reason


def _likeliest(hypotheses: list[Hypothesis], bank: Bank) -> Hypothesis:
    """With a standard error that allows for the others, as far as a cell."""
    if len(hypotheses) == 1:
        return hypotheses[0]
    odds = np.array([_odds(hypothesis, bank) for hypothesis in hypotheses])
    best = hypotheses[odds.argmax()]
    distances = np.minimum([abs(other.delay - best.delay) for other in hypotheses], bank.cell)
    return replace(best, std_error=math.sqrt(best.std_error**2 + softmax(odds) @ distances**2))


def _odds(hypothesis: Hypothesis, bank: Bank) -> float:
    """The log posterior odds against no burst, but for a constant."""
    if not _is_stray(hypothesis, bank):
        return hypothesis.evidence
    return hypothesis.evidence * (1 - _MODEL_ERROR_MARGIN) - _STRAY_NATS


def _is_stray(hypothesis: Hypothesis, bank: Bank) -> bool:
    return abs(hypothesis.offset) > bank.search + _STRAY_BINS * bank.bin


def _log_chance(candidate: Candidate, fitted: Hypothesis, bank: Bank) -> float:
    """That one lag with no burst would match so well, by its score or by all its paths together.

    What could match depends on where the lag lies: in noise, at the start of some transmission,
    or within one.
    """
    log_chance = min(math.log(candidate.chance + 1e-300), fitted.log_chance + math.log(10))
    if fitted.loudness < LOUD:
        log_chance = math.log(candidate.chance + 1e-300)
    if fitted.model_error > 1:  # the paths explain less than half of what is louder than noise
        log_chance = fitted.log_chance / 2
    if fitted.loudness < _TRANSMISSION:
        return log_chance
    if fitted.loudness_before < max(1 + _UNDER_WAY * (fitted.loudness - 1), _TRANSMISSION):
        return log_chance + math.log(_ONSETS) * (fitted.loudness > 2 * LOUD)
    if candidate.is_outscored and fitted.unexplained > _EXACT:
        # It is likely to be that burst's payload. Random bits have the correlation r with the
        # template at a chance of exp(-n D), where D is the divergence of (1 + r) / 2 from 1 / 2.
        agreeing = (1 + (1 + fitted.unexplained) ** -0.5) / 2
        cells = bank.duration / bank.cell / 1.5
        places = (fitted.own.sum() - 1) * 2
        divergence = math.log(2) - entr(agreeing) - entr(1 - agreeing)
        return max(log_chance, places - cells * divergence)
    # Real symbols match with half the degrees of freedom of noise, and no array can null them.
    doubt = (
        bank.is_binary
        * (1 - 1 / fitted.loudness) ** 2
        * min(fitted.unexplained / (2.5 * _EXACT), 1)
    )
    return log_chance / (1 + doubt)


def is_clipped(samples: np.ndarray) -> bool:
    """Whether any antenna's I or Q keeps returning to its highest and its lowest value."""
    if not samples.size:
        return False
    parts = np.vstack([samples.real, samples.imag])
    high, low = parts.max(1, keepdims=True), parts.min(1, keepdims=True)
    repeats = ((parts == high) | (parts == low)).sum(1) - 2
    least = max(_CLIPPED_SHARE * parts.shape[1], _CLIPPED_SAMPLES)
    return bool(((high > low)[:, 0] & (repeats >= least)).any())
