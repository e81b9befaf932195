"""The leading edge of the power delay profile.

The answer is where the profile first rises to `level` of the way from its floor to its peak, plus
the time that a lone path takes from there to its own peak.

I. Guvenc and Z. Sahinoglu, "Threshold-Based TOA Estimation for Impulse Radio UWB Systems", IEEE
International Conference on Ultra-Wideband, 2005.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from toa_cli.estimators.base import Estimate, Setup, Status
from toa_cli.estimators.base.response import Response, ResponseMethod, delay_profile
from toa_cli.kernels.peak_search import SEARCH_SAMPLES
from toa_cli.kernels.products import product
from toa_cli.support.errors import require

_ANGLES = np.linspace(np.pi, -np.pi, 1024)  # in the order of rising delay
_SIDELOBE = 0.06  # of the peak's power, for a flat band


@dataclass(frozen=True)
class LeadingEdge(ResponseMethod):
    """The floor is the profile's median, which noise sets."""

    name = "leading-edge"
    level: float = 0.25

    def check(self, setup: Setup) -> None:
        super().check(setup)
        require(
            _SIDELOBE < self.level < 1,
            f"methods.leading-edge.level must be between {_SIDELOBE:g}, a sidelobe's, and 1.",
        )

    def estimate(self, constants: tuple, window: jax.Array, partitions: jax.Array) -> Estimate:
        to_response, taps, centre = constants
        delays = centre - _ANGLES * taps / (2 * np.pi)
        cell = taps / self.cells
        near = (delays > -cell) & (delays < SEARCH_SAMPLES + cell / 2)
        lone = jnp.ones((1, self.cells + 1), complex)  # a path at `centre`
        rise = centre - self._crossing(lone, delays, jnp.abs(delays - centre) < 2 * cell)
        delay = jnp.nan_to_num(self._crossing(product(window, to_response), delays, near) + rise)
        found = (delay >= 0) & (delay <= SEARCH_SAMPLES)
        return Estimate(
            jnp.clip(delay, 0, SEARCH_SAMPLES), jnp.where(found, Status.OK, Status.NO_PEAK)
        )

    def _crossing(self, response: Response, delays: jax.Array, near: jax.Array) -> jax.Array:
        profile = delay_profile(response, jnp.asarray(_ANGLES))
        profile -= jnp.median(profile)
        excess = profile - self.level * jnp.where(near, profile, -jnp.inf).max()
        first = (near & (excess >= 0)).argmax()
        beyond = jnp.clip(excess[first] / (excess[first] - excess[first - 1]), 0, 1)
        return delays[first] - beyond * (delays[1] - delays[0])
