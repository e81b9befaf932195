"""Lining up one recording of a burst with another, in delay, carrier offset and gain."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Complex, Float, Int
from scipy import fft

from toa_cli.receiver.fit.newton import vertex
from toa_cli.signals.algebra import power
from toa_cli.support.limits import MAX_WINDOW

_UPSAMPLING = 8  # of the correlation, before a parabola refines its peak


def frequencies_about(centre: float, size: int) -> Float[np.ndarray, " size"]:
    """The bins of a DFT as distances from `centre`, in cycles a sample."""
    return (fft.fftfreq(size) - centre + 0.5) % 1 - 0.5


def advance(samples: np.ndarray, delays: np.ndarray | float, centre: float) -> np.ndarray:
    """The rows moved earlier by their `delays`, cyclically. The phase at `centre` stays."""
    ramps = 2j * np.pi * np.reshape(delays, (-1, 1)) * frequencies_about(centre, samples.shape[-1])
    return fft.ifft(fft.fft(samples) * np.exp(ramps))


def correlation_peaks(
    samples: Complex[np.ndarray, "rows n"],
    model: Complex[np.ndarray, " n"],
    centre: float,
    reach: float,
    together: bool = False,
) -> tuple[Float[np.ndarray, " rows"], Complex[np.ndarray, " rows"]]:
    """The highest peak of each row's correlation with the model, within `reach` samples of no
    delay. With `together`, the rows' powers are summed, and all get that sum's peak. Also gives the
    model's gain in each row there.
    """
    size = len(model)
    cross = fft.fft(samples) * fft.fft(model).conj() / (size * np.vdot(model, model).real)
    frequencies = frequencies_about(centre, size)
    padded = np.zeros((len(cross), _UPSAMPLING * size), complex)
    padded[:, np.rint((frequencies + centre) * size).astype(int)] = cross
    heights = power(fft.ifft(padded, norm="forward"))
    heights = np.sqrt(heights.sum(axis=0, keepdims=True) if together else heights)
    steps = np.arange(-int(reach * _UPSAMPLING), int(reach * _UPSAMPLING) + 1)
    best = steps[heights[:, steps].argmax(axis=1)]
    around = np.take_along_axis(heights, best[:, None] + np.arange(-1, 2), axis=1)
    delays = np.broadcast_to(best + vertex(*around.T), len(samples)) / _UPSAMPLING
    return delays, (cross * np.exp(2j * np.pi * np.outer(delays, frequencies))).sum(axis=1)


def whole_skews(
    read: Callable[[int, int], np.ndarray], template: np.ndarray, start: int, reach: int
) -> Int[np.ndarray, " antennas"]:
    """The samples by which each antenna's burst follows `start`, as when tuners start apart. It
    is the nearest of the antenna's strong peaks, and 0 within `reach` samples.
    """
    size, lags = (
        fft.next_fast_len(2 * MAX_WINDOW + len(template)),
        np.arange(-MAX_WINDOW, MAX_WINDOW),
    )
    matched, skews = fft.fft(template, size).conj(), []
    for row in read(start - MAX_WINDOW, start + MAX_WINDOW + len(template)):
        heights = np.abs(fft.ifft(fft.fft(row, size) * matched)[: len(lags)])
        nearest = np.where(heights >= heights.max() / 2, np.abs(lags), np.inf).argmin()
        # That may be a sidelobe or a repetition, so go to the highest peak around it.
        around = slice(max(nearest - len(template) // 2, 0), nearest + len(template) // 2 + 1)
        skew = lags[around][heights[around].argmax()]
        skews.append(skew * (abs(skew) > reach))
    return np.array(skews)
