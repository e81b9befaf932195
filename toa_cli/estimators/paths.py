"""The first of several delayed templates, each with a free gain at every antenna.

    Y = sum_k a_k s(delay_k)^T + interference + noise

It is the maximum-likelihood fit in Gaussian interference of unknown spatial covariance, so it needs
neither the array's geometry nor a rank. `toa_cli.fitting` holds the fit itself.

A. L. Swindlehurst, "Time Delay and Spatial Signature Estimation Using Known Asynchronous Signals",
IEEE Transactions on Signal Processing 46(2), 449-462, 1998.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from toa_cli.estimators.base import Estimate, FineMethod, Setup, Status
from toa_cli.estimators.base.baseband import Baseband
from toa_cli.estimators.posterior import Posterior
from toa_cli.fitting.first_delay import Moments, first_delay, in_search, missed_path_error
from toa_cli.fitting.free import MAX_PATHS, fit_free_paths
from toa_cli.fitting.whitening import Whitener
from toa_cli.kernels.threads import one_blas_thread
from toa_cli.signals.waveform import SEARCH_SAMPLES
from toa_cli.support.errors import require

# The prior odds that the radio has an unknown filter or skew. The fit then takes the pulse's rising
# edge for a path, and is early by about so many cells.
_MISLED_ODDS, _MISLED_CELLS = 0.5, 0.1


@dataclass(frozen=True)
class FitMethod(FineMethod):
    """A fine method that fits paths to one window at a time.

    Where it does not trust its fit, it gives the answer of `posterior` with the status `fallback`.
    """

    max_paths: int = MAX_PATHS

    @abstractmethod
    def estimate(
        self, setup: Setup, whitener: Whitener, window: np.ndarray, posterior: Estimate
    ) -> Estimate:
        """From one (antennas, N) window at baseband, and the method `posterior`'s answer to it."""

    def check(self, setup: Setup) -> None:
        self._prepare(setup)

    def bind(self, setup: Setup, partitions: int) -> Callable[[np.ndarray], Estimate]:
        baseband, setup, whitener = self._prepare(setup)
        posterior = Posterior().bind(setup, partitions)

        def fine(windows: np.ndarray) -> Estimate:
            windows = baseband.windows(windows) if baseband else windows
            rows = np.hstack(posterior(windows))
            with one_blas_thread(), np.errstate(all="ignore"):
                for at in np.flatnonzero(windows.any((1, 2))):
                    rows[at] = self.estimate(setup, whitener, windows[at], Estimate(*rows[at]))
            found = Estimate(*rows.T[..., None])
            return baseband.restore(found) if baseband else found

        return fine

    def _prepare(self, setup: Setup) -> tuple[Baseband | None, Setup, Whitener]:
        name, antennas = type(self).__name__.lower(), setup.array.antennas
        require(1 <= self.max_paths <= 40, f"The max_paths of {name} must be from 1 to 40.")
        baseband = Baseband.of(setup)
        setup = baseband.setup(setup) if baseband else setup
        with one_blas_thread():
            whitener = Whitener.of(setup.template, setup.oversampling, antennas)
        require(
            len(setup.template) >= whitener.needed_samples,
            f"With {antennas} antennas, {name} needs a window of {whitener.needed_samples} "
            f"samples, not {len(setup.template)}. Raise signal.margin, or use a longer signal.",
        )
        return baseband, setup, whitener


@dataclass(frozen=True)
class Paths(FitMethod):
    """Its standard error allows for echoes that are too close to resolve."""

    @property
    def revision(self) -> int:
        return 1 + Posterior().revision

    def estimate(
        self, setup: Setup, whitener: Whitener, window: np.ndarray, posterior: Estimate
    ) -> Estimate:
        if not (found := fit_free_paths(whitener(window), self.max_paths)):
            return fallback(posterior, Status.FALLBACK)
        delay, variance = first_delay(*found)
        if not in_search(delay):
            return fallback(posterior, Status.FALLBACK)
        variance += missed_path_error(*found)
        misled = chance_misled(Moments(delay, variance), posterior, whitener.subspace.cell)
        if not misled < 0.5:
            return fallback(posterior, Status.UNCERTAIN)
        variance += misled * (posterior.std_error**2 + (posterior.delay - delay) ** 2 - variance)
        return Estimate(np.clip(delay, 0, SEARCH_SAMPLES), Status.OK, np.sqrt(variance))


def fallback(posterior: Estimate, cause: Status) -> Estimate:
    """That estimate, marked with the cause unless its own status is worse."""
    return posterior._replace(status=cause) if posterior.status == Status.OK else posterior


def chance_misled(fitted: Moments, posterior: Estimate, cell: float) -> float:
    """The probability that a filter or skew has made the fitted delay early, given the other."""
    lead, bias = posterior.delay - fitted.mean, _MISLED_CELLS * cell
    misled = _MISLED_ODDS * _student(lead - bias, posterior.std_error**2 + bias**2 / 2)
    return misled / (misled + _student(lead, posterior.std_error**2 + fitted.variance))


def _student(error: float, variance: float) -> float:
    """Student's t density of three degrees of freedom, but for a constant factor."""
    return (1 + error**2 / (3 * variance)) ** -2 / np.sqrt(variance)
