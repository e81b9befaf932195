"""Choosing which of a template's ambiguities deserve a fit of their own."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from toa_cli.fitting import TimePulse
from toa_cli.fitting.algebra import phase_ramps, power
from toa_cli.receiver.detect.bank import Bank
from toa_cli.receiver.fit.ambiguities import Ambiguities
from toa_cli.receiver.fit.hypothesis import Hypothesis, Start

_MAX_RIVALS = 4
# A peak between the points of the grid loses up to a quarter of its score. One within the carrier
# search matters if it comes close, and one outside it only if it wins.
_MIN_SCORE_SEARCHED, _MIN_SCORE_OUTSIDE = 0.65, 0.9
_CLOSE_NATS = 10.0  # A rival that trails by less log-likelihood than this may win once fitted.
_BATCH_VALUES = 2**20


def rival_starts(
    bursts: list[Hypothesis],
    received: Complex[np.ndarray, "B P"],
    peaks: Ambiguities,
    bank: Bank,
    pulse: Callable[[int], TimePulse],
    thorough: bool,
) -> list[list[Start]]:
    """For each burst of one waveform, the ambiguities that could explain its samples as well.

    With `thorough`, the best ones are returned however poorly they match.
    """
    found: list[list[Start]] = [[] for _ in bursts]
    if not len(peaks.delay):
        return found
    delay, offset, evidence, model_error = np.array(
        [(b.main_delay - b.origin, b.offset, b.evidence, b.model_error) for b in bursts]
    ).T[:, :, None]
    scores = _relative_scores(received, delay[:, 0], bursts[0].waveform, peaks, bank, pulse)
    expected = peaks.correlation**2  # what the burst alone would make them
    is_searched = np.abs(offset + peaks.offset) <= bank.search + bank.bin / 2
    matches_better = scores > expected + (1 - expected) / 4
    too_faint_to_tell = evidence * (1 - scores) < _CLOSE_NATS
    too_distorted_to_tell = is_searched & (1 - expected < 10 * model_error)
    in_doubt = matches_better | too_faint_to_tell | too_distorted_to_tell
    in_doubt &= scores > np.where(is_searched, _MIN_SCORE_SEARCHED, _MIN_SCORE_OUTSIDE)
    priority = (scores + is_searched) * (in_doubt | thorough)
    for row in np.flatnonzero(priority.any(1)):
        burst = bursts[row]
        while len(found[row]) < _MAX_RIVALS and priority[row].any():
            at = priority[row].argmax()
            place = burst.main_delay + peaks.delay[at], int(peaks.waveform[at])
            found[row].append(Start(*place, burst.offset + peaks.offset[at], burst.beam))
            same_peak = np.abs(peaks.delay - peaks.delay[at]) < 0.75 * bank.cell
            priority[row, same_peak & (peaks.waveform == peaks.waveform[at])] = 0
    return found


def _relative_scores(
    received: Complex[np.ndarray, "B P"],
    delays: Float[np.ndarray, " B"],
    waveform: int,
    peaks: Ambiguities,
    bank: Bank,
    pulse: Callable[[int], TimePulse],
) -> Float[np.ndarray, "B peaks"]:
    """The matched filter's power at each ambiguity, over that at the burst's own delay."""
    size, nominal = bank.segment_size, bank.nominal_delay
    shifts = np.exp(2j * np.pi * np.outer(delays - nominal, fft.fftfreq(size)))
    aligned = fft.ifft(fft.fft(received) * shifts.astype(received.dtype))
    waveforms, lags = np.append(peaks.waveform, waveform), np.append(peaks.delay, 0)
    offsets, scores = np.append(peaks.offset, 0), np.empty((len(delays), len(lags)))
    for other in np.unique(waveforms):
        chosen = np.flatnonzero(waveforms == other)
        for part in np.array_split(
            chosen, min(len(chosen) * size // _BATCH_VALUES + 1, len(chosen))
        ):
            waves = pulse(other).waves(nominal + lags[part])[:, 0]
            waves *= phase_ramps(offsets[part], 0, size, waves.dtype)
            scores[:, part] = power(aligned @ waves.conj().T)
    return scores[:, :-1] / (scores[:, -1:] + 1e-30)
