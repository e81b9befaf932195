"""Timing bursts: each one, rid of its neighbours and its carrier offset, goes to the posterior."""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft
from scipy.special import softmax

from toa_cli.estimators.posterior import Posterior
from toa_cli.receiver.condition.blocks import Block
from toa_cli.receiver.detect.bank import Bank
from toa_cli.receiver.fit.channel import Fits, Fitter
from toa_cli.receiver.fit.gain_control import steadying_weights
from toa_cli.signals.algebra import phase_ramps, power

# The search runs from so far ahead of the first tap to so far after the strongest.
_MARGIN_CELLS = 3


class Timed(NamedTuple):
    """Bursts and their first paths. Delays count the segments' columns."""

    fits: Fits
    segments: Complex[np.ndarray, "B M P"]
    delay: Float[np.ndarray, " B"]
    std_error: Float[np.ndarray, " B"]
    doubt: Float[np.ndarray, " B"]  # the probability that the first path is over a cell away


class FirstPaths:
    """`carrier` is the frequency from which real samples of a real template were mixed down, with
    its zero phase at the template's sample `lead`.
    """

    def __init__(
        self, bank: Bank, fitter: Fitter, carrier: float, lead: int, calibrated: bool
    ) -> None:
        self._bank, self._fitter, self._carrier, self._lead = bank, fitter, carrier, lead
        self._search = cache(
            lambda method, waveform: method.bind_search(bank.templates[waveform], calibrated)
        )

    def __call__(self, block: Block, fits: Fits, method: Posterior) -> Timed:
        """All of the block's bursts must have been subtracted from it. Beyond the recording's
        ends a burst is continued by its fit.
        """
        segments, valid = self._fitter.segments(block, fits.origin, fits.offset, fits.stretch)
        segments += self._fitter.bursts(fits, block.noise.coloured(fits.gains))
        segments *= phase_ramps(
            fits.offset - fits.refined_offset, 0, valid.shape[1], segments.dtype
        )[:, None]
        segments *= steadying_weights(fits, self._bank)[:, None]
        margin = _MARGIN_CELLS * self._bank.envelope_cell
        earliest = fits.first - margin
        latest, found = fits.main + margin, np.empty((3, len(valid)))
        for waveform in np.unique(fits.waveform).tolist():
            rows = fits.waveform == waveform
            search = self._search(method, waveform)
            first = search(segments[rows], earliest[rows], latest[rows], fits.main[rows])
            found[:, rows] = first.delay, first.std_error, first.total_doubt
        timed = Timed(fits, segments, *found)
        return self._with_carrier_phase(block, timed) if self._carrier else timed

    def _with_carrier_phase(self, block: Block, timed: Timed) -> Timed:
        """A real burst's phase gives its delay to within a half cycle, if its gain is real. At even
        odds a transducer has turned that phase, and the envelope's delay stands.
        """
        bank, fits, speed = self._bank, timed.fits, 2 * np.pi * self._carrier
        pulses = bank.spectra[fits.waveform] * bank.delay_ramps(timed.delay)
        gains = np.vecdot(pulses[:, None], fft.fft(timed.segments)).astype(complex)
        column = block.source.extent.start + fits.column(timed.delay) + self._lead
        squared = (gains**2).sum(1) * np.exp(2j * speed * column)
        # The phase is blurred by noise, by other taps, and by disagreement between the antennas.
        blur = (fits.unit + fits.energies[:, 1:].sum(1)) / (2 * fits.energies[:, 0])
        variance = (blur + 1 - np.abs(squared) / power(gains).sum(1)) / speed**2
        # The envelope of a lone path is timed to about three times its Cramer-Rao bound.
        spread = (variance + blur * 3 * (3 * bank.cell / np.pi) ** 2)[:, None]
        shifts = (np.pi * np.arange(-2, 3) - np.angle(squared)[:, None] / 2) / speed
        odds = -(shifts**2 / spread + np.log(2 * spread * speed**2 / np.pi)) / 2
        chances = softmax(np.pad(odds, ((0, 0), (0, 1))), axis=1)
        shift = np.vecdot(shifts, chances[:, :-1] > 0.5) * (1 - variance / spread[:, 0])
        errors = variance[:, None] + (shifts - shift[:, None]) ** 2
        error = np.sqrt(
            np.vecdot(chances, np.column_stack([errors, timed.std_error**2 + shift**2]))
        )
        error = np.where(shift == 0, timed.std_error, error)
        return timed._replace(delay=timed.delay + shift, std_error=error)
