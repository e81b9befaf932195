"""Delay-domain root-MUSIC.

    a(1 / z)^T V V^H a(z) = 0,    a(z) = (1, z, z^2, ...)

V spans the noise subspace of the frequency response. The roots inside the unit circle and nearest
to it are the paths' phase steps from bin to bin.

A. J. Barabell, "Improving the Resolution Performance of Eigenstructure-Based Direction-Finding
Algorithms", IEEE International Conference on Acoustics, Speech, and Signal Processing, 1983.
"""

import jax
import jax.numpy as jnp
import numpy as np

from toa_cli.estimators.base.response import PathListMethod, Response, diagonal_sums


class RootMusic(PathListMethod):
    """Roots come in pairs z and 1 / conj(z), so the smaller half of them lie inside."""

    name = "root-music"

    def poles(self, response: Response) -> tuple[jax.Array, jax.Array]:
        vectors, order = self.subspace(response)
        width = len(vectors)
        noise = jnp.where(np.arange(width) < width - order, vectors, 0)
        roots = jnp.roots(diagonal_sums(noise @ noise.conj().T)[::-1], strip_zeros=False)
        inside = roots[jnp.argsort(jnp.abs(roots))][: width - 1]
        return inside[::-1], jnp.arange(width - 1) < order
