"""A fit of the early paths' delays and directions, and of the hardware that they pass through.

    Y = G sum_p g_p a(direction_p) s(delay_p)^T + scattering + interference + noise

Y is the window, a the array's response, G the antennas' gains, skews and coupling, and s the
template through the receiver's filter. The answer is the delay of the earliest credible path.

The method is toa's own. It fits several sources by maximum likelihood, as in I. Ziskind and
M. Wax, "Maximum Likelihood Localization of Multiple Sources by Alternating Projection", IEEE
Transactions on Acoustics, Speech, and Signal Processing 36(10), 1553-1560, 1988.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from toa_cli.estimators.base import Estimate, Setup, Status
from toa_cli.estimators.joint.manifold import Manifold
from toa_cli.estimators.joint.models import averaged, room_models
from toa_cli.estimators.joint.plane_waves import PlaneWaves
from toa_cli.estimators.paths import FitMethod, chance_misled, fallback
from toa_cli.estimators.posterior import Posterior
from toa_cli.fitting.first_delay import Moments, first_delay, in_search, missed_path_error
from toa_cli.fitting.free import fit_free_paths
from toa_cli.fitting.problem import Fit
from toa_cli.fitting.solver import find_paths
from toa_cli.fitting.whitening import Whitener
from toa_cli.signals.waveform import SEARCH_SAMPLES

# Skews are removed and the window fitted again, so many times or until their RMS is so many cells.
_DESKEWS, _SMALL_SKEW = 3, 0.01
# Plane waves may leave this share of the early energy, beyond the noise. No real array has a larger
# RMS error in its complex gains than the second; 30 degrees and 2 dB give 0.55.
_MAX_UNEXPLAINED, _MAX_GAIN_ERROR = 0.01, 0.65
# The delay with free signatures counts as if its variance were so many times its own. Its weight is
# halved if the two delays lie so many standard errors apart.
_FREE_VARIANCE, _FREE_REACH = 3.0, 3.0


@dataclass(frozen=True)
class Joint(FitMethod):
    """Gives a direction too."""

    needs_geometry = True

    max_paths: int = 14

    @property
    def revision(self) -> int:
        return 6 + Posterior().revision

    def estimate(
        self, setup: Setup, whitener: Whitener, window: np.ndarray, posterior: Estimate
    ) -> Estimate:
        manifold = Manifold.of(setup.array)
        problem, fit = self._deskewed_fit(whitener, manifold, window)
        models = room_models(problem, fit, self.max_paths) if fit else []
        if not models:
            return fallback(posterior, Status.FALLBACK)
        solved, first, *_ = models[0]
        if not _explains(problem, solved.fit):
            return fallback(posterior, Status.ARRAY_MISMATCH)
        moments = averaged(models)
        if free := fit_free_paths(problem.part):
            moments = _with_free_signatures(moments, first_delay(*free))
        if models[0].scattering:  # which hides a filter from the fit
            misled = chance_misled(moments, posterior, problem.subspace.cell)
            moments = moments.mixed(Moments(posterior.delay, posterior.std_error**2), misled)
        delay, variance = moments
        if not in_search(delay):
            return fallback(posterior, Status.FALLBACK)
        std_error = np.sqrt(variance + missed_path_error(solved, first))
        angles = manifold.angles(solved.fit.paths[first, 1:])
        return Estimate(np.clip(delay, 0, SEARCH_SAMPLES), Status.OK, std_error, *angles)

    def _deskewed_fit(
        self, whitener: Whitener, manifold: Manifold, window: np.ndarray
    ) -> tuple[PlaneWaves, Fit | None]:
        """The model holds skew to first order only, and a skewed interferer takes up several
        spatial dimensions. So what skew a fit finds is taken out of the window itself.
        """
        problem = PlaneWaves(whitener(window), manifold)
        fit = find_paths(problem, self.max_paths)
        for _ in range(_DESKEWS):
            if not fit or not (skew := fit.parameters.nuisances.get("skew")):
                break
            if problem.skews_left(skew).std() < _SMALL_SKEW * problem.subspace.cell:
                break
            size, samples = 2 * window.shape[1], window.shape[1]
            turns = np.outer(skew.values - skew.values.mean(), fft.fftfreq(size))
            aligned = fft.ifft(fft.fft(window, size) * np.exp(2j * np.pi * turns))[:, :samples]
            problem = PlaneWaves(whitener(aligned), manifold, skew)
            fit = find_paths(problem, self.max_paths)
        return problem, fit


def _explains(problem: PlaneWaves, fit: Fit) -> bool:
    """A wrong array leaves much unexplained, or is half explained by absurd gain errors."""
    excess, errors = (
        fit.residual_energy - 2 * fit.residual.size,
        fit.parameters.nuisances.get("gains"),
    )
    absurd = errors is not None and 2 * np.mean(errors.values**2) > _MAX_GAIN_ERROR**2
    return excess < (0 if absurd else _MAX_UNEXPLAINED * problem.energy)


def _with_free_signatures(plane: Moments, free: Moments) -> Moments:
    """The more precise of the two prevails. Free signatures are the better model where many rays
    share the first delay. Far from the plane waves' answer, they have likely mistaken a filter.
    """
    variances = np.array([plane.variance, _FREE_VARIANCE * free.variance])
    distance = (free.mean - plane.mean) ** 2 / (_FREE_REACH**2 * variances.sum())
    share = plane.variance**2 / (variances @ variances) / (1 + distance**2)
    return plane.mixed(free, share)
