"""The error of a transmitter's clock, which stretches a long burst by a good part of a cell.

Left out of the fit, it would be imitated by paths at the template's sidelobes.
"""

import numpy as np
from jaxtyping import Complex
from scipy import fft

from toa_cli.fitting.algebra import gram, phase_ramps, power
from toa_cli.signals.resampling import resample

_MAX_CLOCK_ERROR = 2e-4  # Two poor crystals differ by 200 ppm.
# A change in the burst's length counts from so many cells, and so many standard deviations.
_MIN_CELLS, _MIN_DEVIATIONS = 0.1, 4.0
_STEPS = 3


def stretch(
    samples: Complex[np.ndarray, "M n"],
    template: Complex[np.ndarray, " N"],
    delay: float,
    offset: float,
    cell: float,
) -> float:
    """The burst's length over the template's, or exactly 1 if that makes no clear difference.

    `delay` and the carrier `offset` are those at which the template as it is matches best.
    """
    length, size = len(template), samples.shape[1]
    if _MAX_CLOCK_ERROR * length < _MIN_CELLS * cell:
        return 1.0
    samples = samples * phase_ramps(np.array(-offset), 0, size, samples.dtype)
    times, turns = (np.arange(size) - delay) / length - 0.5, -2j * np.pi * fft.fftfreq(size)
    growth = 0.0  # in samples
    for _ in range(_STEPS):
        shape = resample(template, 1 + growth / length) if growth else template
        spectrum = fft.fft(shape, size) * np.exp(turns * (delay - growth / 2))
        wave, slope = fft.ifft([spectrum, spectrum * turns])
        # To first order in the delay, the growth and the carrier offset.
        basis = np.stack([wave, slope, times * slope, times * wave])
        stream = (samples @ wave.conj()).conj() @ samples
        inverse = np.linalg.pinv(gram(basis))
        weights = stream @ basis.conj().T @ inverse
        if not weights[0]:
            return 1.0
        noise = cell * power(stream - weights @ basis).mean() / power(weights[0])
        _, later, longer, _ = (weights / weights[0]).real
        delay, growth = delay + later, growth + longer
        least = max(_MIN_DEVIATIONS * np.sqrt(noise * inverse[2, 2].real / 2), _MIN_CELLS * cell)
        if not least < abs(growth) < _MAX_CLOCK_ERROR * length:
            return 1.0
    return 1 + growth / length
