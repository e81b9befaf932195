"""Methods that give a score against delay."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Inexact

from toa_cli.estimators.base.baseband import Baseband
from toa_cli.estimators.base.compiled import JaxMethod, bind_kernel
from toa_cli.estimators.base.result import Estimate, Status
from toa_cli.estimators.base.setup import Setup
from toa_cli.kernels.jax_internals import compiled, fused_scan, one_kernel
from toa_cli.kernels.numerics import unit_scale
from toa_cli.kernels.peak_search import Score, first_peak


class ScoreMethod(JaxMethod):
    """A method that supplies a score against delay and leaves the search to `first_peak`."""

    # True for a score whose evaluation is a few elementwise steps. False searches as printed.
    light: ClassVar[bool] = True

    @abstractmethod
    def score_functions(self, constants: Any, window: jax.Array) -> list[Score]:
        """One score on [0, 2] for each variant."""

    def estimate(self, constants: Any, window: jax.Array, partitions: jax.Array) -> Estimate:
        searches = [
            partial(first_peak, score, parabola=self.light)
            for score in self.score_functions(constants, window)
        ]
        peaks = [(one_kernel(search) if self.light else search)(partitions) for search in searches]
        delays, found = (jnp.stack(field) for field in zip(*peaks, strict=True))
        return Estimate(delays, jnp.where(found, Status.OK, Status.NO_PEAK))

    def bind_scores(self, setup: Setup) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """A function from (batch, antennas, N) windows and (batch, delays) on [0, 2] to the
        first variant's (batch, delays) scores.
        """
        baseband = Baseband.of(setup, decimate=False)
        if baseband is None:
            return bind_kernel(_curve_each, self, setup)
        curve = bind_kernel(_curve_each, self, baseband.setup(setup))
        return lambda windows, delays: curve(baseband.windows(windows), baseband.delays(delays))


@partial(compiled, static_argnums=0)
def _curve_each(
    method: ScoreMethod,
    constants: Any,
    windows: Inexact[jax.Array, "batch antennas samples"],
    delays: Float[jax.Array, "batch delays"],
) -> Float[jax.Array, "batch delays"]:
    def one(arguments: tuple[jax.Array, jax.Array]) -> jax.Array:
        window, silent = unit_scale(arguments[0])
        score = method.score_functions(constants, window)[0]
        values = (fused_scan if method.light else lambda *loop: lax.scan(*loop)[1])(
            lambda guess, delay: score.evaluate(delay, guess)[::-1], score.guess, arguments[1]
        )
        return jnp.where(silent, 0, values)

    return lax.map(one, (windows, delays))
