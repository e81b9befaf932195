"""The checks on a peak of the score that need no fit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float

from toa_cli.fitting.algebra import gram, whiteners
from toa_cli.receiver.detect.detector import LOUD_POWER_RATIO, Background, Detector, Peaks
from toa_cli.receiver.detect.null_distribution import centred

# The same burst, sent again through the same channel, reaches this share of its score.
_REPEATED_SCORE = 0.87


@dataclass(frozen=True)
class Candidate:
    """A peak of the detector's score, in a block's columns."""

    lag: int
    delay: float  # of the template's first sample
    waveform: int
    offset: float
    score: float
    p_value: float  # of the score in noise, for one template; 1 if it is below the threshold
    is_loud: bool  # whether its window has far more power than the quiet samples
    best_score_nearby: float  # within the length of a long packet

    @property
    def is_outscored(self) -> bool:
        """Whether a clearly better match lies nearby, whose payload this one could be."""
        return self.score < _REPEATED_SCORE * self.best_score_nearby


class PeakTests(NamedTuple):
    p_values: Float[np.ndarray, " n"]  # as in `Candidate`
    passed: Bool[np.ndarray, " n"]  # above the threshold, or loud enough for a fit even so
    are_loud: Bool[np.ndarray, " n"]
    streams: Complex[np.ndarray, "n window"]  # each window in the beam that matches best


def check_peaks(
    detector: Detector, samples: Complex[np.ndarray, "M n"], peaks: Peaks, background: Background
) -> PeakTests:
    """Compare each peak with the distribution that its own window's spectrum gives the score."""
    null = detector.null(samples, peaks, background)
    above = peaks.score > detector.thresholds(null, background)
    windows = centred(detector.windows(samples)[peaks.lag])
    gains = windows @ detector.bank.windowed(peaks.hypothesis).conj()[:, :, None]
    whitener = whiteners(gram(windows), background.loading)
    beams = (whitener @ gains).conj().mT @ whitener
    is_loud = background.power_ratios(windows) > LOUD_POWER_RATIO
    passed = above | (is_loud & (peaks.score > detector.least_score_if_loud(background)))
    return PeakTests(
        np.where(above, null.p_value(peaks.score), 1), passed, is_loud, (beams @ windows)[:, 0]
    )
