"""The matched filter at every lag and carrier offset, and the peaks that deserve a fit.

A peak must stand above the block's noise. Its score, the share of its window's energy that the
template explains, must also stand above the mean score around it, which a payload raises.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np
from jaxtyping import Complex, Float
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.special import betainccinv

from toa_cli.receiver.condition.noise import Noise
from toa_cli.receiver.detect.bank import Bank
from toa_cli.signals.algebra import gram, power, whiteners
from toa_cli.signals.waveform import occupied_band

# `lag` is the column at which a peak's window starts, and `delay` that of its template.
PEAK = np.dtype(
    [("lag", int), ("delay", float), ("waveform", int), ("offset", float), ("score", float)]
)
BATCH_VALUES = 2**17  # So many samples are worked on at once, which keeps them in the cache.
# A burst keeps about this share of its power between the lags that are tried; and between offsets.
_MARGIN = 0.9
# To the score a burst's echoes are noise, so a peak with this score is fitted in any case.
# On an array the score is lower, as a loud segment is whitened by its own covariance.
ALWAYS_FITTED = 0.25
_LOUD = 1.25  # A stretch with so many times the noise's power may hold a passing interferer.


class Screen:
    """Correlates by overlap-save. The rate is for one lag, with all templates and offsets.

    Where the template's band is narrow, as in a wide carrier search, the inverse transform covers
    that band alone, and so gives every `stride`th lag.
    """

    def __init__(self, bank: Bank, false_alarm_rate: float) -> None:
        self._bank = bank
        self._rate = false_alarm_rate / bank.trials(false_alarm_rate)
        self._bands = [occupied_band(template) for template in bank.templates]
        stride = min(0.8 / max(band.width for band in self._bands), bank.cell / 1.3)
        self._stride = 1 << max(int(stride), 1).bit_length() - 1
        # Interpolates halfway between two outputs, whose band may be centred on half their rate.
        self._taps = np.arange(-3, 5)
        kernel = np.sinc(self._taps - 0.5) * (-1.0) ** (self._taps * (self._stride > 1))
        gain = np.sinc((self._taps - self._taps[:, None]) * self._stride / bank.cell)
        self._kernel = kernel / np.sqrt(
            np.sinc(self._taps - 0.5) @ gain @ np.sinc(self._taps - 0.5)
        )
        self._filters = cache(self._matched_filters)

    def __call__(
        self, samples: Complex[np.ndarray, "M n"], noise: Noise, trace: bool = False
    ) -> tuple[np.ndarray, Float[np.ndarray, "3 lags"]]:
        """The peaks; and rows of lags, scores and thresholds: all with `trace`, or else the one
        with the most power.
        """
        if samples.shape[1] < self._bank.window:
            return np.empty(0, PEAK), np.empty((3, 0))
        bank, stride, half = self._bank, self._stride, 2 / self._bank.parts
        count, rest = (samples.shape[1] - bank.window) // stride + 1, noise.count - noise.rank
        needed = (noise.rank + max(rest, noise.rank)) * betainccinv(
            noise.rank / half, max(rest, noise.rank) / half, min(self._rate, 0.5)
        )
        least_power = noise.rank + (needed - noise.rank) * _MARGIN ** (1 + bool(bank.search))
        least_power = np.float32(least_power)
        size = 1 << max(4 * bank.window, 8 * len(samples), 256).bit_length()
        size = min(size, 1 << max(samples.shape[1], 2 * bank.window).bit_length())
        shifts = np.rint(bank.offsets * size).astype(int)
        peaks, traces, highest = [np.empty(0, PEAK)], list[np.ndarray](), -1.0
        for first, white in self._segments(samples, noise, size, count):
            best, which, typical = self._correlate(white, shifts, least_power, noise.rank)
            best.ravel()[count - first :] = 0
            tops = best.max(1)
            is_highest, highest = tops.max() > highest, max(highest, tops.max())
            rows = np.flatnonzero(trace | (tops > least_power) | (tops == highest))
            if not len(rows):
                continue
            energies = self._window_energies(white[rows], best.shape[1])
            best, heard = best[rows], np.maximum(np.count_nonzero(energies > 1e-3, axis=1), 1)
            scores, mean = best / energies, (typical[rows] / energies).sum(1) / heard
            ratio, lower = (level * mean[:, None] / noise.rank for level in (needed, least_power))
            least = np.minimum(lower / (1 + lower), ALWAYS_FITTED / noise.rank**0.5).astype(
                np.float32
            )
            row, at = np.divmod(
                np.flatnonzero((best > least_power) & (scores > least)), best.shape[1]
            )
            starts = stride * (first + best.shape[1] * rows)
            waveform, step = np.divmod(which[rows[row], at], len(shifts))
            lags = starts[row] + stride * at
            fields = [
                lags,
                lags - bank.window_start,
                waveform,
                shifts[step] / size,
                scores[row, at],
            ]
            peaks.append(np.rec.fromarrays(fields, PEAK))
            if trace or is_highest:
                limits = np.maximum(ratio / (1 + ratio), needed / (energies + needed - best))
                lags = starts[:, None] + stride * np.arange(best.shape[1])
                shown = np.stack([lags, scores, limits]).reshape(3, -1)
                traces = (
                    [*traces, shown[:, : count - first]] if trace else [shown[:, [best.argmax()]]]
                )
        found = np.concatenate(peaks)
        return found[are_highest(found, int(bank.cell) + stride)], np.hstack(traces)

    def _segments(
        self, samples: np.ndarray, noise: Noise, size: int, count: int
    ) -> Iterator[tuple[int, Complex[np.ndarray, "segments M size"]]]:
        """Each batch's first output, and its whitened segments. A loud segment is whitened by its
        own covariance too, and keeps its power.
        """
        antennas, step = len(samples), self._outputs(size) * self._stride
        batch = step * max(BATCH_VALUES // (size * antennas), -(-4 // antennas))
        for start in range(0, count * self._stride, batch):
            length = (min(batch, count * self._stride - start) - 1) // step * step + size
            part = noise.whitened(samples[:, start : start + length])
            if part.shape[1] < length:
                part = np.pad(part, ((0, 0), (0, length - part.shape[1])))
            white = sliding_window_view(part, size, axis=1)[:, ::step].transpose(1, 0, 2)
            if antennas > 1:
                loud = np.vecdot(white, white).real.sum(1) > _LOUD * noise.power * size
                if loud.any():
                    white, own = white.copy(), white[loud].astype(complex)
                    covariances = gram(own) / size
                    powers = np.einsum("bmm->b", covariances).real[:, None, None] / noise.rank
                    white[loud] = whiteners(covariances, np.full(antennas, 0.1)) @ own * powers**0.5
            yield start // self._stride, white

    def _outputs(self, size: int) -> int:
        return (size - self._bank.window + 1) // self._stride

    def _correlate(
        self, white: np.ndarray, shifts: np.ndarray, least: float, rank: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At each output: the most power, its hypothesis, and the power of the middle offset."""
        spectra, size = fft.fft(white), white.shape[2]
        if len(shifts) > 1 or self._stride > 1:
            spectra = np.concatenate([spectra, spectra], axis=2)
        best = typical = np.zeros((len(white), self._outputs(size)), np.float32)
        which = np.zeros(best.shape, np.uint16)
        for index, ((low, matched), shift) in enumerate(product(self._filters(size), shifts)):
            band = spectra[:, :, (low + shift) % size :][:, :, : len(matched)]
            outputs = fft.ifft(band * matched, overwrite_x=True)
            heights = np.abs(outputs[:, :, : best.shape[1]])
            powers = np.einsum("smk,smk->sk", heights, heights)
            self._interpolate(outputs, powers, least / rank, rank)
            if index:
                np.maximum(which, (powers > best) * np.uint16(index), out=which)
            best = np.maximum(best, powers) if index else powers
            typical = typical if shift else powers
        return best, which, typical

    def _interpolate(
        self, outputs: np.ndarray, powers: np.ndarray, least: float, rank: int
    ) -> None:
        """Raise `powers` to those halfway to the next output, where these could be `least` times
        the mean. A peak there leaves each of the two outputs 0.4 of its power, or more.
        """
        level = np.maximum(powers[:, ::16].mean(1), rank) * np.float32(0.4 * least + 0.6)
        flat, at = powers.ravel(), np.flatnonzero(powers > level[:, None])
        at = np.append(at, at - 1).clip(0, flat.size - 2)
        at = at[flat[at] + flat[at + 1] > 2 * level[at // powers.shape[1]]]
        row, column = np.divmod(at, powers.shape[1])
        around = outputs[row[:, None], :, (column[:, None] + self._taps) % outputs.shape[2]]
        between = power(np.einsum("k,nkm->nm", self._kernel.astype("c8"), around)).sum(1)
        flat[at] = np.maximum(flat[at], between)

    def _window_energies(self, white: np.ndarray, outputs: int) -> np.ndarray:
        """With a floor above the rounding of the running sum."""
        window, stop = self._bank.window, outputs * self._stride
        summed = np.zeros((len(white), white.shape[2] + 1))
        heights = np.abs(white)
        np.cumsum(np.einsum("smk,smk->sk", heights, heights), 1, float, out=summed[:, 1:])
        energies = (summed[:, window : window + stop] - summed[:, :stop])[:, :: self._stride]
        energies[:, :-1] = np.maximum(energies[:, :-1], energies[:, 1:])  # for peaks between lags
        return np.add(energies, 1e-10 * summed[:, -1:] + 1e-6, dtype=np.float32)

    def _matched_filters(self, size: int) -> list[tuple[int, np.ndarray]]:
        """For each template, the first bin of its band and the filter over it."""
        bank, bins, filters = self._bank, size // self._stride, []
        for template, band in zip(bank.templates, self._bands, strict=True):
            low = round(band.centre * size) - bins // 2 if self._stride > 1 else 0
            body = np.pad(template, (bank.window, 0))[bank.window + bank.window_start :][
                : bank.window
            ]
            spectrum = fft.fft(body / np.linalg.norm(body), size).conj() / self._stride
            filters.append((low, np.roll(spectrum, -low)[:bins].astype(np.complex64)))
        return filters


def are_highest(peaks: np.ndarray, distance: int) -> np.ndarray:
    """Which peaks, in the order of their lags, are the highest within that distance."""
    ranks = np.empty(len(peaks) + 1, int)
    ranks[np.argsort(-peaks["score"], kind="stable")] = np.arange(len(peaks))
    edges = np.searchsorted(peaks["lag"], peaks["lag"][:, None] + [1 - distance, distance])
    return np.minimum.reduceat(ranks, edges.ravel())[::2] == ranks[:-1]
