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

from toa_cli.estimators.base import Estimate, FineMethod, Setup, Status
from toa_cli.estimators.base.baseband import Baseband
from toa_cli.estimators.base.window_fit import WindowFit
from toa_cli.fitting import first_path
from toa_cli.fitting.search import MAX_PATHS
from toa_cli.kernels.peak_search import SEARCH_SAMPLES
from toa_cli.kernels.threads import one_blas_thread
from toa_cli.support.errors import require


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
        fit = WindowFit(template, setup.array.antennas, self.max_paths)

        def fine(windows: np.ndarray) -> Estimate:
            windows = baseband.windows(windows) if baseband else windows
            with one_blas_thread():
                parts = [
                    _first_paths(windows[at : at + fit.batch_size], fit)
                    for at in range(0, len(windows), fit.batch_size)
                ]
            found = Estimate(*np.hstack(parts)[:, :, None])
            return baseband.restore(found) if baseband else found

        return fine


def _first_paths(windows: np.ndarray, fit: WindowFit) -> np.ndarray:
    """The fields of an `Estimate`, by window."""
    first = first_path(fit(windows, fit.strongest(windows, SEARCH_SAMPLES)))
    heard = windows.any((1, 2))
    delay = np.where(heard, np.clip(first.delay, 0, SEARCH_SAMPLES), SEARCH_SAMPLES / 2)
    status = np.where(delay == first.delay, Status.OK, Status.NO_PEAK)
    unknown = np.full(len(windows), np.nan)
    status = np.where(heard, status, Status.NO_SIGNAL)
    std_error = np.where(heard, first.std_error, np.nan)
    return np.stack([delay, status, std_error, unknown, unknown])
