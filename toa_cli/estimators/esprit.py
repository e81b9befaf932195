"""Delay-domain ESPRIT, by least squares.

    U_1 Phi = U_2

U spans the signal subspace of the frequency response, U_1 is U without its last row and U_2
without its first. The eigenvalues of Phi are the paths' phase steps from bin to bin.

R. Roy and T. Kailath, "ESPRIT: Estimation of Signal Parameters via Rotational Invariance
Techniques", IEEE Transactions on Acoustics, Speech, and Signal Processing 37(7), 1989.
"""

import jax
import jax.numpy as jnp

from toa_cli.estimators.base.response import RIDGE, PathListMethod, Response


class Esprit(PathListMethod):
    """Unused dimensions are zeroed, which keeps the shapes fixed and gives eigenvalues of zero."""

    name = "esprit"

    def poles(self, response: Response) -> tuple[jax.Array, jax.Array]:
        vectors, order = self.subspace(response)
        used = jnp.arange(len(vectors)) < order
        signal = jnp.where(used, vectors[:, ::-1], 0)
        upper, lower = signal[:-1].conj().T, signal[1:]
        rotation = jnp.linalg.solve(upper @ signal[:-1] + RIDGE * jnp.eye(len(used)), upper @ lower)
        poles = jnp.linalg.eigvals(rotation)
        return poles[jnp.argsort(-jnp.abs(poles))], used
