"""Whitening in time: turning down the frequencies at which a carrier towers over the band."""

import numpy as np
from jaxtyping import Complex, Float
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import maximum_filter1d

from toa_cli.receiver.condition.noise import QUIET_QUANTILE, RUN_SAMPLES
from toa_cli.receiver.detect.bank import Bank
from toa_cli.signals.algebra import power

RESOLUTION = 1024  # The filter has so many frequencies, and needs as many samples to either side.
_SEGMENTS = 32  # These are enough to estimate a spectrum.
_CARRIER_EXCESS = 8.0  # A line that is so many times the band's level holds 2 % of the power.
_PREDICTION_ORDER = 24


def notched(samples: Complex[np.ndarray, "M n"], inside: slice, bank: Bank) -> np.ndarray:
    """Through a filter with no phase, which moves no correlation peak. The samples are zero
    outside the recording, where the carriers are continued: one that stopped dead would ring.
    """
    heard = samples[:, inside]
    if (gains := _gains(heard, bank)) is None:
        return samples
    longer, reach, size = samples.copy(), len(gains), fft.next_fast_len(samples.shape[1])
    longer[:, : inside.start][:, ::-1][:, :reach] = _predicted(
        heard[:, reach::-1], min(inside.start, reach)
    )
    behind = longer[:, inside.stop :][:, :reach]
    behind[:] = _predicted(heard[:, -reach:], behind.shape[1])
    response = np.interp(np.arange(size) / size, np.arange(reach) / reach, gains, period=1)
    filtered = np.zeros_like(samples)
    filtered[:, inside] = fft.ifft(fft.fft(longer, size) * response.astype(np.float32))[:, inside]
    # If the quiet runs have grown louder, the line was that of on-off keyed bursts themselves.
    starts = np.arange(0, heard.shape[1] - RUN_SAMPLES // 2, RUN_SAMPLES // 2)
    before, after = (
        np.add.reduceat(power(x[:, inside]).sum(0), starts) for x in (samples, filtered)
    )
    is_quiet = (before > 0) & (before < 3 * np.quantile(before, QUIET_QUANTILE))
    return samples if after[is_quiet].sum() > before[is_quiet].sum() else filtered


def _gains(samples: Complex[np.ndarray, "M n"], bank: Bank) -> Float[np.ndarray, " bins"] | None:
    """At the frequencies of a DFT, or None if the samples can stay as they are."""
    antennas, length = samples.shape
    if (size := min(RESOLUTION, 1 << max(length // 2, 1).bit_length() - 1)) <= RUN_SAMPLES:
        return None
    some = samples[:: -(-antennas // 4)]
    segments = sliding_window_view(some, size, axis=1)[
        :, :: max(size // 2, (length - size) * len(some) // _SEGMENTS)
    ]
    each = power(fft.fft(segments * np.hanning(size).astype(np.float32) ** 2)).sum(0)
    # Every segment counts alike, so that a strong burst hides no carrier.
    spectrum = (each / (each.sum(1, keepdims=True) + 1e-30)).sum(0).astype(float)
    # A train of bursts has lines of its own, as has a template that repeats.
    lines = maximum_filter1d(spectrum, 2 * size // bank.duration + 1, mode="wrap")
    weights = bank.noise_weights(size, bank.search)
    level = np.quantile(lines, 0.5, weights=weights, method="inverted_cdf") + 1e-30
    limit = level * _CARRIER_EXCESS * (1 + 3 / len(each))  # few segments scatter more
    if spectrum.max() <= limit:
        return None
    return limit / np.maximum(maximum_filter1d(spectrum, 3, mode="wrap"), limit)


def _predicted(samples: np.ndarray, count: int) -> np.ndarray:
    """What follows the samples, by Burg's linear prediction, which cannot grow."""
    forward = backward = samples.astype(complex)
    taps = np.ones(1, complex)
    for _ in range(min(_PREDICTION_ORDER, samples.shape[1] // 4)):
        forward, backward = forward[:, 1:], backward[:, :-1]
        energy = np.vdot(forward, forward).real + np.vdot(backward, backward).real
        reflection = -2 * np.vdot(backward, forward) / (energy + 1e-300)
        forward, backward = (
            forward + reflection * backward,
            backward + reflection.conjugate() * forward,
        )
        taps = np.append(taps, 0)
        taps = taps + reflection * taps[::-1].conj()
    order, weights = len(taps) - 1, -taps[:0:-1]
    known = np.hstack([samples[:, -order:], np.zeros((len(samples), count), complex)])
    for at in range(count):
        known[:, order + at] = known[:, at : at + order] @ weights
    return known[:, order:]
