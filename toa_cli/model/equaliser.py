"""Undoing a measured response: on a spectrum, and as a filter for streams of samples."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact
from scipy import fft

# This share of the antennas' mean power at a frequency bounds the gain at one antenna's null.
_REGULARISATION = 1e-4
_BLOCK_SAMPLES = 2**14


class Inverse(NamedTuple):
    """Multiplying by `weights` leaves every antenna with the same response, `pulse`."""

    weights: Complex[np.ndarray, "antennas bins"]
    pulse: Float[np.ndarray, " bins"]  # 1 wherever the response was strong enough to divide by


def invert(responses: Complex[np.ndarray, "antennas bins"], max_gain_db: float) -> Inverse:
    """The inverse of each antenna's frequency response, with a limit on its gain.

    Where the responses are more than `max_gain_db` below their mean level, dividing by them would
    mostly amplify noise. There the weights correct the phase and the differences between the
    antennas, and their gain falls with the response. A row of zeros gets weights of zero.
    """
    power = np.abs(responses) ** 2
    alive = power.any(axis=1)
    # Weighted by the power itself, so that a stop band does not lower the level.
    levels = np.average(power[alive], axis=1, weights=power[alive])[:, None]
    relative = power[alive] / levels
    common = relative.mean(axis=0)
    pulse = np.minimum(common * 10 ** (max_gain_db / 10), 1)
    divisor = np.maximum(relative, _REGULARISATION * common + 1e-30) * levels
    weights = np.zeros(responses.shape, complex)
    weights[alive] = responses[alive].conj() * pulse / divisor
    return Inverse(weights, pulse)


@dataclass(frozen=True, eq=False)
class Equaliser:
    """One FIR filter for each antenna, then a matrix that undoes their coupling.

    The filters are centred on their middle tap, so sample n of the output lines up with sample n
    of the input. Samples beyond the input's ends count as zeros.
    """

    taps: Complex[np.ndarray, "antennas taps"]
    decoupling: Complex[np.ndarray, "antennas antennas"] | None = None
    real: bool = False  # the filters are real, so real samples stay real

    @property
    def reach(self) -> int:
        """The samples on either side that one output sample depends on."""
        return self.taps.shape[1] // 2

    def __call__(self, samples: Inexact[np.ndarray, "antennas n"]) -> np.ndarray:
        """A whole array of samples, filtered."""
        length = samples.shape[1]
        return self.read(lambda start, stop: samples[:, start:stop], length, 0, length)

    def read(
        self, fetch: Callable[[int, int], np.ndarray], length: int, start: int, stop: int
    ) -> np.ndarray:
        """Filtered samples `start` to `stop` of a source of `length` samples, in any order."""
        first, last = start - self.reach, stop + self.reach
        low, high = max(first, 0), min(last, length)
        return self._valid(np.pad(fetch(low, high), ((0, 0), (low - first, last - high))))

    def stream(self, chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Consecutive (antennas, n) chunks, filtered. As many samples come out as went in, but
        they lag by `reach` samples until the input ends, so the chunks' sizes differ.
        """
        held: np.ndarray | None = None
        for chunk in chunks:
            before = np.zeros((len(chunk), self.reach), chunk.dtype) if held is None else held
            held = np.hstack([before, chunk])
            if held.shape[1] > 2 * self.reach:
                yield self._valid(held)
                held = held[:, -2 * self.reach :]
        if held is not None and held.shape[1] > self.reach:
            yield self._valid(np.pad(held, ((0, 0), (0, self.reach))))

    def _valid(self, samples: np.ndarray) -> np.ndarray:
        """The outputs whose inputs all lie in `samples`, by overlap-save."""
        overlap, length = 2 * self.reach, samples.shape[1] - 2 * self.reach
        kind = np.result_type(samples, np.complex64)
        size = fft.next_fast_len(min(length, max(_BLOCK_SAMPLES, 4 * overlap)) + overlap + 1)
        spectra = fft.fft(self.taps.astype(kind), size)
        filtered = np.empty((len(samples), length), kind)
        for start in range(0, length, size - overlap):
            piece = samples[:, start : start + size].astype(kind, copy=False)
            block = fft.ifft(fft.fft(piece, size) * spectra, overwrite_x=True)
            filtered[:, start : start + size - overlap] = block[:, overlap : piece.shape[1]]
        if self.decoupling is not None:
            filtered = self.decoupling.astype(kind) @ filtered
        return filtered.real if self.real and not samples.imag.any() else filtered
