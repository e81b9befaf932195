"""Undoing a gain that changes during a burst, as while automatic gain control settles."""

import numpy as np
from jaxtyping import Float
from scipy import fft
from scipy.ndimage import uniform_filter1d

from toa_cli.receiver.detect.bank import Bank
from toa_cli.receiver.fit.channel import Fits
from toa_cli.signals.algebra import power

_PIECES, _MIN_PIECE_CELLS = 12, 4  # within each of which the gain is taken to be steady
_MAX_GAIN = 2.5  # over its mean
# An echo varies the phase as much as the amplitude, so a real gain leaves half of it or more.
_MAX_LEFT_SHARE = 0.3


def steadying_weights(fits: Fits, bank: Bank) -> Float[np.ndarray, "B P"]:
    """Ones, unless a changing real gain on the strongest tap explains the other taps.

    In a sweep such a gain is a filter, and in a short burst it could explain anything.
    """
    if bank.sweeps or bank.cells < _PIECES * _MIN_PIECE_CELLS:
        return np.ones(fits.model.shape, np.float32)
    received = fits.model + fits.residual
    lone = fft.ifft(bank.spectra[fits.waveform] * bank.delay_ramps(fits.main))
    lone *= (np.vecdot(lone, received) / np.vecdot(lone, lone))[:, None]
    envelope, products = power(lone), (lone.conj() * received).real
    floor = 1e-3 * envelope.max(1, keepdims=True) + 1e-30
    match, expected = uniform_filter1d([products, envelope], int(bank.duration / _PIECES) | 1)
    gains = (match + floor) / (expected + floor)
    left = np.vecdot(power(received - gains * lone), envelope)
    changes = left < _MAX_LEFT_SHARE * np.vecdot(power(received - lone), envelope)
    return np.where(changes[:, None], 1 / gains.clip(1 / _MAX_GAIN, _MAX_GAIN), 1)
