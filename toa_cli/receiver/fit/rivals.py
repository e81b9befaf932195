"""The other delays, sequences and carrier offsets at which a burst could lie.

A template that repeats matches a period off, and a chirp or a Zadoff-Chu sequence at a wrong
carrier offset matches at a wrong delay. These are the high peaks of the ambiguity function.
"""

from functools import cache

import numpy as np
from jaxtyping import Float
from scipy import fft
from scipy.special import softmax

from toa_cli.receiver.condition.blocks import Block
from toa_cli.receiver.detect.bank import Bank
from toa_cli.receiver.detect.screen import BATCH_VALUES
from toa_cli.receiver.fit.channel import Fits, Fitter
from toa_cli.receiver.fit.likelihood import RARE_NATS
from toa_cli.receiver.fit.newton import vertex
from toa_cli.signals.algebra import phase_ramps, power

_BINS = 50  # Carrier offsets are tried up to so many bins to either side, four to a bin.
_MIN_CORRELATION = 0.5
_OUTSIDE_BINS = 4.0  # The prior of an offset halves so far beyond the search.


class Rivals:
    """With `fixed` there is no carrier offset."""

    def __init__(self, bank: Bank, fitter: Fitter, fixed: bool) -> None:
        self._bank, self._fitter, self._fixed = bank, fitter, fixed
        self._peaks = cache(self._ambiguities)

    def settle(self, block: Block, fits: Fits) -> Float[np.ndarray, "3 B"]:
        """Replace each fit by that of a likelier rival, in place. Returns the probabilities of
        another sequence and of a delay over a cell away, and the delay's RMS distance in samples.
        """
        doubts, rows = np.zeros((3, len(fits.main))), np.arange(len(fits.main))
        for refits_left in (2, 1, 0):
            some, moves = fits.take(rows), np.zeros((4, len(rows)))
            for waveform in np.unique(some.waveform).tolist():
                if len(self._peaks(waveform)[0]) > 1:
                    alike = np.flatnonzero(some.waveform == waveform)
                    doubts[:, rows[alike]], moves[:, alike] = self._weigh(
                        some.take(alike), waveform
                    )
            if not refits_left or not (tried := moves[0] > 0).any():
                break
            rows, own, (_, waveforms, later, higher) = (
                rows[tried],
                some.take(tried),
                moves[:, tried],
            )
            offsets = own.offset + higher
            offsets *= (self._bank.search > 0) | (np.abs(offsets) > self._bank.bin / 8)
            rival = self._fitter(
                block, own.origin, own.main + later, waveforms.astype(int), offsets
            )
            odds = self._log_odds(rival, own)
            fits.put(rows[odds > 0], rival.take(odds > 0))
            rows = rows[odds > 0]
        return doubts

    def _log_odds(self, rival: Fits, own: Fits) -> Float[np.ndarray, " B"]:
        """Of two fits to one segment, in the same beam. A loud stretch has an unknown power, and
        so costs only the logarithm of what it leaves.
        """
        bank = self._bank
        burst = self._fitter.bursts(rival, own.beam.conj()[:, None] @ rival.gains)[:, 0] * own.valid
        burst *= phase_ramps(rival.offset - own.offset, 0, bank.segment_size, burst.dtype)
        residuals = own.residual, own.model + own.residual - burst
        loudness = np.array([own.loudness(residual, bank.cell) for residual in residuals])
        scale = power(own.residual).sum(1) / (loudness[0].sum(1) + 1e-30)
        left = (np.minimum(loudness, 1) + np.log(loudness.clip(1))).sum(2) * scale
        odds = (left[0] - left[1]) / np.minimum(own.unit, rival.unit) + (
            own.costs - rival.costs
        ).sum(1)
        return odds + self._log_prior(rival.offset) - self._log_prior(own.offset)

    def _weigh(self, fits: Fits, waveform: int) -> tuple[np.ndarray, np.ndarray]:
        """Each rival's template is sent through the fitted response. Also gives the rival that
        most deserves a fit of its own: whether any does, its waveform, its delay and its offset.
        """
        bank, (waveforms, delays, offsets, expected) = self._bank, self._peaks(waveform)
        response = (fits.beam.conj()[:, None] @ fits.gains @ bank.delay_ramps(fits.delays))[:, 0]
        matched = (
            fft.fft(fits.model + np.stack([fits.residual, fits.trimmed(bank.cell)]))
            * response.conj()
        )
        energies = np.empty((2, len(response), len(delays)))
        for part in self._parts(len(delays), bank.segment_size):
            turned = bank.templates[waveforms[part].astype(int)].astype("c8")
            turned *= phase_ramps(offsets[part], 0, turned.shape[1], turned.dtype)
            spectra = fft.fft(turned, bank.segment_size) * bank.delay_ramps(delays[part])
            norms = bank.segment_size * power(response) @ power(spectra).T
            energies[..., part] = np.abs(matched @ spectra.conj().T).astype(float) ** 2 / norms
        energies /= fits.recorded_share(bank, delays).clip(1e-3)
        prior = self._log_prior(fits.offset[:, None] + offsets)
        odds, robust_odds = (energies - energies[..., :1]) / fits.unit[:, None] + prior
        chances, distances = softmax(robust_odds, axis=1), np.abs(delays) * (waveforms == waveform)
        doubts = (
            chances @ np.column_stack([waveforms != waveform, distances > bank.cell, distances**2])
        ).T
        doubts[2] **= 0.5
        # The response was fitted to this burst, and may have hidden much of a rival's advantage.
        fitted = energies[0]
        shares = fitted / fitted[:, :1]
        hopes = odds + (fitted - expected**2 * fitted[:, :1]).clip(0) / fits.unit[:, None]
        # Its taps have had the chance to lie at other delays, but not at other offsets.
        is_suspect = (shares > expected**2 + (1 - expected**2) / 4) & (
            (offsets != 0) | (waveforms != waveform)
        )
        hopes = np.where(is_suspect, hopes, odds)
        best = hopes.argmax(1)
        return doubts, np.array([best, waveforms[best], delays[best], offsets[best]])

    def _log_prior(self, offsets: np.ndarray) -> np.ndarray:
        beyond = (np.abs(offsets) - self._bank.search) / self._bank.bin
        return (beyond > 1 / 8) * -(RARE_NATS + np.log1p((beyond / _OUTSIDE_BINS) ** 2))

    def _ambiguities(self, own: int) -> Float[np.ndarray, "4 peaks"]:
        """Waveforms, and delays and offsets from its own, with their correlations. Its own peak
        comes first. Distant offsets are tried at whole bins first, as most templates have none.
        """
        steps = np.arange(1, 4 * _BINS * (not self._fixed))
        peaks = self._maxima(own, np.append(0, steps[(steps < 24) | (steps % 4 == 0)]))
        if peaks[2].any():
            peaks = np.hstack([peaks, self._maxima(own, steps[(steps >= 24) & (steps % 4 > 0)])])
        return np.column_stack([[own, 0, 0, 1], peaks[:, np.argsort(-peaks[3])[: 4 * _BINS]]])

    def _maxima(self, own: int, steps: np.ndarray) -> Float[np.ndarray, "4 peaks"]:
        """Over delay, at those quarters of a bin to either side."""
        bank, fine = self._bank, int(np.ceil(4 / self._bank.cell))
        length, reach = bank.templates.shape[1], int(bank.span) * fine
        size, lags = (
            fft.next_fast_len(length + int(bank.span) + 2),
            np.arange(-reach - 1, reach + 2),
        )
        advances = np.exp(2j * np.pi * np.outer(np.arange(fine) / fine, fft.fftfreq(size)))
        filters = (fft.fft(bank.templates, size).conj()[:, None] * advances).astype("c8")
        offsets = steps[steps * bank.bin < 1] * bank.bin / 4
        if len(filters) > 1:  # One template's ambiguity function is symmetric.
            offsets = np.union1d(offsets, -offsets)
        found = [np.empty((4, 0))]
        for part in self._parts(len(offsets), filters.size):
            turned = phase_ramps(-offsets[part], 0, length, filters.dtype)
            spectra = fft.fft(turned * bank.templates[own].astype("c8"), size)
            heights = np.abs(fft.ifft(spectra[:, None, None] * filters, overwrite_x=True))
            heights = heights[:, :, lags % fine, lags // fine]
            before, top, after = heights[..., :-2], heights[..., 1:-1], heights[..., 2:]
            at = np.nonzero((top > _MIN_CORRELATION) & (top > before) & (top >= after))
            delays = (lags[at[2] + 1] + vertex(before[at], top[at], after[at])) / fine
            peaks = np.array([at[1], delays, offsets[part][at[0]], top[at]])
            found.append(peaks[:, (at[1] != own) | (np.abs(delays) > bank.cell / 5)])
        both = np.hstack(found)
        mirrored = both[:, (both[2] != 0) & (len(filters) == 1)] * np.array([[1], [-1], [-1], [1]])
        return np.hstack([both, mirrored])

    @staticmethod
    def _parts(count: int, size: int) -> list[slice]:
        step = max(2 * BATCH_VALUES // size, 4)
        return [slice(start, start + step) for start in range(0, count, step)]
