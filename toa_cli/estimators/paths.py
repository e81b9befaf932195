"""The first of several delayed templates, each with a free gain at every antenna.

    Y = sum_k a_k s(delay_k)^T + interference + noise

It is the maximum-likelihood fit in Gaussian interference of unknown spatial covariance, so it needs
neither the array's geometry nor a rank. `toa_cli.fitting` holds the fit itself.

A. L. Swindlehurst, "Time Delay and Spatial Signature Estimation Using Known Asynchronous Signals",
IEEE Transactions on Signal Processing 46(2), 449-462, 1998.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from toa_cli.estimators.base import Estimate, FineMethod, Setup, Status
from toa_cli.estimators.base.baseband import Baseband
from toa_cli.fitting import Segments, TimePulse, first_path, fit_paths
from toa_cli.fitting.algebra import gram, power, whiteners
from toa_cli.fitting.search import MAX_PATHS
from toa_cli.kernels.peak_search import SEARCH_SAMPLES
from toa_cli.kernels.threads import one_blas_thread
from toa_cli.signals.waveform import cell_samples
from toa_cli.support.errors import require

_GUARD = 16  # samples of padding, in which the tails of a delayed template die away
_BATCH_VALUES = 2**18


@dataclass(frozen=True)
class Paths(FineMethod):
    """Its standard error allows for echoes that are too close to resolve."""

    max_paths: int = MAX_PATHS

    def check(self, setup: Setup) -> None:
        antennas = setup.array.antennas
        require(1 <= self.max_paths <= 40, "The max_paths of paths must be from 1 to 40.")
        require(
            len(setup.template) > antennas + 2,
            f"The method paths needs a window of over {antennas + 2} samples with {antennas} "
            f"antennas; it has {len(setup.template)}.",
        )

    def bind(self, setup: Setup, partitions: int) -> Callable[[np.ndarray], Estimate]:
        self.check(setup)
        baseband = Baseband.of(setup)
        template = baseband.setup(setup).template if baseband else setup.template
        template = template / np.abs(template).max()
        samples, antennas = len(template), setup.array.antennas
        latest = max(samples // 2, SEARCH_SAMPLES + 1)
        size = fft.next_fast_len(int(samples + latest + _GUARD))
        pulse = TimePulse(template, size, cell_samples(template), (-1, latest))
        most = max(min(self.max_paths, (samples - antennas) // 4), 1)
        step = max(_BATCH_VALUES // (antennas * size), 1)

        def fine(windows: np.ndarray) -> Estimate:
            windows = baseband.windows(windows) if baseband else windows
            with one_blas_thread():
                parts = [
                    _first_paths(windows[at : at + step], pulse, most)
                    for at in range(0, len(windows), step)
                ]
            found = Estimate(*np.hstack(parts)[:, :, None])
            return baseband.restore(found) if baseband else found

        return fine


def _first_paths(windows: np.ndarray, pulse: TimePulse, max_paths: int) -> np.ndarray:
    """The fields of an `Estimate`, by window."""
    batch, antennas, samples = windows.shape
    scale = np.maximum(np.abs(windows.real), np.abs(windows.imag)).max((1, 2))
    padded = np.zeros((batch, antennas, pulse.size), complex)
    padded[:, :, :samples] = windows / np.where(scale > 0, scale, 1)[:, None, None]
    inside = np.tile(np.arange(pulse.size) < samples, (batch, 1))
    white = whiteners(gram(padded), np.full(antennas, 1e-10)) @ padded
    searched = (pulse.grid >= 0) & (pulse.grid <= SEARCH_SAMPLES)
    start = pulse.grid[(power(pulse.correlate(white)).sum(1) * searched).argmax(1)]
    fit = fit_paths(Segments(padded, inside, inside), pulse, start, max_paths=max_paths)
    first = first_path(fit)
    delay = np.where(scale > 0, np.clip(first.delay, 0, SEARCH_SAMPLES), SEARCH_SAMPLES / 2)
    status = np.where(delay == first.delay, Status.OK, Status.NO_PEAK)
    unknown = np.full(batch, np.nan)
    status = np.where(scale > 0, status, Status.NO_SIGNAL)
    std_error = np.where(scale > 0, first.std_error, np.nan)
    return np.stack([delay, status, std_error, unknown, unknown])
