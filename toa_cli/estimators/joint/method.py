"""A fit of the early paths' delays and directions, and of the hardware that they pass through.

    Y = G sum_p g_p a(direction_p) s(delay_p)^T + scattering + interference + noise

Y is the window, a the array's response, G the antennas' gains and coupling, and s the template
through the receiver's filter. The answer is the earliest credible path of the likeliest model.

The method is toa's own. It fits several sources by maximum likelihood, as in I. Ziskind and
M. Wax, "Maximum Likelihood Localization of Multiple Sources by Alternating Projection", IEEE
Transactions on Acoustics, Speech, and Signal Processing 36(10), 1553-1560, 1988.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from toa_cli.estimators.base import Estimate, FineMethod, Setup, Status
from toa_cli.estimators.base.baseband import Baseband
from toa_cli.estimators.joint.background import Background
from toa_cli.estimators.joint.first_path import first_path
from toa_cli.estimators.joint.path_model import PathModel
from toa_cli.estimators.joint.problem import Problem
from toa_cli.estimators.joint.tuning import Tuning
from toa_cli.estimators.paths import Paths
from toa_cli.kernels.peak_search import SEARCH_SAMPLES
from toa_cli.kernels.threads import one_blas_thread
from toa_cli.support.errors import require

_SPARE_SAMPLES = 8


@dataclass(frozen=True)
class Joint(FineMethod):
    """Gives the answer of `paths`, with the status `fallback`, where it does not trust its own."""

    needs_geometry = True
    tuning: ClassVar[Tuning] = Tuning()

    max_paths: int = 14

    @property
    def revision(self) -> int:
        return 6

    def check(self, setup: Setup) -> None:
        self._prepare(setup)

    def bind(self, setup: Setup, partitions: int) -> Callable[[np.ndarray], Estimate]:
        baseband, model, background = self._prepare(setup)
        paths = Paths().bind(baseband.setup(setup) if baseband else setup, partitions)

        def one(window: np.ndarray) -> Estimate:
            if not (scale := max(abs(window.real).max(), abs(window.imag).max())):
                return Estimate(SEARCH_SAMPLES / 2, Status.NO_SIGNAL)
            samples = window.astype(complex) / scale
            samples = baseband.windows(samples) if baseband else samples

            def by_paths() -> Estimate:
                return Estimate(*(field.item() for field in paths(samples[None])))

            with one_blas_thread(), np.errstate(all="ignore"):
                early = samples @ model.basis
                whitener = background.whitener(samples, early)
                problem = Problem(model, self.tuning, whitener, whitener @ early, wall=False)
                found = first_path(problem, self.max_paths, by_paths)
            return baseband.restore(found) if baseband else found

        return lambda windows: Estimate(*np.array([one(w) for w in windows], float).T[..., None])

    def _prepare(self, setup: Setup) -> tuple[Baseband | None, PathModel, Background]:
        require(1 <= self.max_paths <= 40, "joint's max_paths must be from 1 to 40.")
        baseband = Baseband.of(setup)
        setup = baseband.setup(setup) if baseband else setup
        with one_blas_thread():
            model = PathModel.of(setup)
            needed = setup.array.antennas + model.basis.shape[1] + _SPARE_SAMPLES
            require(
                len(setup.template) >= needed,
                f"With {setup.array.antennas} antennas, joint needs a window of {needed} samples, "
                f"not {len(setup.template)}. Raise signal.margin, or use a longer signal.",
            )
            return baseband, model, Background.of(model, setup.template)
