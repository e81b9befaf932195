"""The templates that a scan tries, and the lengths that follow from them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from toa_cli.signals.algebra import phase_ramps, power
from toa_cli.signals.waveform import cell_samples, one_sideband
from toa_cli.support.errors import require

MAX_TEMPLATES = 20_000  # over all sequences and carrier offsets
OFFSET_STEP = 0.6  # in bins, at most
GUARD = 8  # Samples at either end of a segment hold the tails of a delayed template.
_TAIL_CELLS = 0.1  # A window leaves out this many cells' energy at either end of the template.
_SILENT_POWER = 0.05  # Below this share of its mean power, a template pauses.
# Paths are sought over this share of the template to either side, or so many cells if that is more.
_REACH, _REACH_CELLS = 0.6, 24
# Strong echoes may trail by so many cells, and no noise level is judged from fewer.
SPREAD_CELLS = 16


class Bank:
    """Lengths and frequencies are those of the working rate.

    A window covers the body of the template and not its tails, in which a payload would begin. A
    segment has room for every path of a burst, whose template nominally starts at `lead`.
    """

    def __init__(self, waveforms: Sequence[np.ndarray], search: float, real: bool) -> None:
        self.parts = 1 if real else 2  # the real numbers in a sample
        self.cell, self.search = min(map(cell_samples, waveforms)), search
        self.templates = np.stack([waveform / np.linalg.norm(waveform) for waveform in waveforms])
        # A spectrum in two parts gives a correlation with fringes, under a much wider envelope.
        self.envelope_cell = cell_samples(one_sideband(self.templates[0]))
        self.envelope = shares = power(self.templates).mean(0)
        body = _body(shares, self.cell)
        self.duration, self.cells = len(body), len(body) / self.cell
        # A short template's window grows ahead of it, where the samples are quieter.
        self.window = max(self.duration, SPREAD_CELLS)
        self.window_start = body.stop - self.window
        self.centre = self.window - self.duration // 2  # the burst's middle, within the window
        times = np.arange(len(shares))
        self.centroid = float(shares @ times)
        # The carrier offset that turns the phase once over the burst.
        self.bin = float(1 / np.sqrt(12 * (shares @ (times - self.centroid) ** 2) + 1))
        steps = int(np.ceil(search / (OFFSET_STEP * self.bin) - 0.5))
        self.offsets = np.arange(-steps, steps + 1) * search / (steps + 0.5)
        require(
            (count := len(waveforms) * len(self.offsets)) <= MAX_TEMPLATES,
            f"That carrier search needs {count:,} templates, and the limit is "
            f"{MAX_TEMPLATES:,}. Narrow it, and give the offset's known part.",
        )
        # Paths closer than `span` are one burst's.
        half = self.duration / 2 - min(2 * self.cell, 0.05 * self.duration)
        self.span = max(half, min(0.85 * self.duration, SPREAD_CELLS * self.cell), 2 * self.cell)
        near = min(self.duration, _REACH_CELLS * self.cell)
        self.reach = int(max(_REACH * self.duration, near, 3 * self.cell))
        self.quiet = int(min(SPREAD_CELLS * self.cell, 4 * self.window))  # samples ahead of a burst
        self.lead = self.reach + GUARD + self.quiet - min(self.window_start, 0)
        self.segment_size = fft.next_fast_len(self.lead + len(shares) + self.reach + GUARD)

    @cached_property
    def spectra(self) -> Complex[np.ndarray, "templates P"]:
        """On a segment's DFT."""
        return fft.fft(self.templates, self.segment_size).astype(np.complex64)

    def delay_ramps(self, delays: Float[np.ndarray, "*rows"]) -> Complex[np.ndarray, "*rows P"]:
        """The frequency response of each delay, on a segment's DFT."""
        size = self.segment_size
        ramps = phase_ramps(-delays / size, 0, size, np.dtype(np.complex64))
        ramps[..., -(size // 2) :] *= np.exp(2j * np.pi * delays).astype("c8")[..., None]
        return ramps

    def noise_weights(self, size: int, search: float | None = None) -> Float[np.ndarray, " size"]:
        """The templates' smoothed power spectrum, with a mean of 1. Weighted by it, a periodogram
        gives the noise power at the matched filter's output: in one window, or over a
        carrier `search` and without the lines of a template that repeats.
        """
        lags, length = np.rint(fft.fftfreq(size) * size).astype(int), self.templates.shape[1]
        main, repeats = self._autocorrelation.take(lags, axis=1, mode="wrap") * (abs(lags) < length)
        if search is None:
            return (fft.fft(main).real.clip(0) + fft.fft(repeats).real).astype(np.float32)
        main /= 1 - abs(lags) / size  # the overlap of so short a run with itself
        return fft.fft(main * np.sinc(2 * search * lags)).real.clip(0).astype(np.float32)

    @cached_property
    def independent_share(self) -> tuple[float, float]:
        """The complex degrees of freedom that a sample adds to those two estimates of the noise."""
        lags = np.abs(fft.fftfreq(size := self._autocorrelation.shape[1])) * size
        main, repeats = power(self._autocorrelation) @ (1 - lags / self.window).clip(0)
        return self.parts / 2 / (main + repeats), self.parts / 2 / main

    @cached_property
    def is_binary(self) -> bool:
        """Whether a template is real in time or in frequency, but for a carrier or a delay. Real
        symbols of the same kind then match it with half the degrees of freedom of noise.
        """
        size = fft.next_fast_len(4 * self.templates.shape[1])
        squares = self.templates**2, fft.fft(self.templates, size, norm="ortho") ** 2
        return any(np.abs(fft.fft(square, size)).max() > 0.4 for square in squares)

    @cached_property
    def sweeps(self) -> bool:
        """Whether a template's two halves lie at different frequencies, as a chirp's do. A filter
        then fades a stretch of it, and nothing tells that from a missing piece.
        """
        times, frequencies = np.arange(size := len(self.envelope)), fft.fftfreq(size)
        halves = np.stack([times < self.centroid, times >= self.centroid]) * self.templates[0]
        early, late = (half / (half.sum() + 1e-30) for half in power(fft.fft(halves)))
        # The Kolmogorov distance of their spectra; over |f| too, for a real template.
        sums = [np.cumsum((early - late)[np.argsort(f)]) for f in (frequencies, abs(frequencies))]
        return bool(np.abs(sums).max() > 2 / 3)

    def trials(self, rate: float) -> float:
        """The independent chances of a false alarm at one lag, by Rice's formula for the rate at
        which the matched filter's envelope crosses its threshold, over delay and offset.
        """
        each = np.sqrt(-np.log(rate) * np.pi / 3)  # in a cell, or in a bin
        return each / self.cell * (1 + each * 2 * self.search / self.bin) * len(self.templates)

    @cached_property
    def _autocorrelation(self) -> np.ndarray:
        """Its main lobe; and the peaks of a template that repeats, over the share of a window
        that overlaps itself at their lags.
        """
        size = fft.next_fast_len(2 * self.templates.shape[1])
        values = fft.ifft(power(fft.fft(self.templates, size)).mean(0))
        lags = np.abs(fft.fftfreq(size)) * size
        overlap = (1 - lags / self.window).clip(np.abs(values) + 1e-9)
        is_near = lags <= np.clip(self.cells / 8, 2, 4) * self.cell
        return np.stack(
            [values * is_near, 0.9 * values / overlap * ~is_near * (power(values) > 9 / self.cells)]
        )


def _body(shares: np.ndarray, cell: float) -> range:
    """The template without its tails. One that pauses, as a train of pulses does, keeps about as
    much of its trailing silence as its longest pause, since that silence is evidence too.
    """
    tail = min(_TAIL_CELLS * cell * (shares @ shares), 0.005)
    first, last = np.searchsorted(np.cumsum(shares), [tail, 1 - tail]).tolist()
    audible = np.flatnonzero(shares[first : last + 1] > _SILENT_POWER / (last + 1 - first))
    pause = int(np.diff(audible).max(initial=1)) - 1
    kept = 3 * pause // 2 if pause > 1.5 * cell else 0
    return range(first, min(last + 1 + kept, len(shares)))
