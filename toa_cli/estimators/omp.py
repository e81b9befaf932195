"""Orthogonal matching pursuit (OMP) over delays, with one support for all antennas.

Each step adds the delay that correlates most with the residual frequency response, and then fits
the gains of all delays so far by least squares. MDL gives the number of steps.

J. A. Tropp, A. C. Gilbert and M. J. Strauss, "Algorithms for Simultaneous Sparse Approximation.
Part I: Greedy Pursuit", Signal Processing 86(3), 2006.
"""

import jax
import jax.numpy as jnp
import numpy as np

from toa_cli.estimators.base.response import PathListMethod, Response, delay_profile, path_gains

_ANGLES = np.linspace(-np.pi, np.pi, 512, endpoint=False)


class Omp(PathListMethod):
    """A parabola refines each delay, so that the grid leaves no bias. None is revised later."""

    name = "omp"

    def poles(self, response: Response) -> tuple[jax.Array, jax.Array]:
        order, slots = self.subspace(response)[1], jnp.arange(self.cells)

        def add(step: jax.Array, angles: jax.Array) -> jax.Array:
            residual = path_gains(response, angles, slots < step)[1]
            profile = delay_profile(residual, jnp.asarray(_ANGLES))
            best = profile.argmax()
            left, top, right = profile[(best + np.arange(-1, 2)) % len(_ANGLES)]
            vertex = jnp.nan_to_num((right - left) / (2 * top - left - right) / 2)
            return angles.at[step].set(-np.pi + (best + vertex) * 2 * np.pi / len(_ANGLES))

        return jnp.exp(1j * jax.lax.fori_loop(0, order, add, jnp.zeros(self.cells))), slots < order
