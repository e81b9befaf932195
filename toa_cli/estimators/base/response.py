"""Methods that start from each antenna's least-squares frequency response."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Complex, Float

from toa_cli.estimators.base.compiled import JaxMethod
from toa_cli.estimators.base.result import Estimate, Status
from toa_cli.estimators.base.setup import Setup
from toa_cli.kernels.channel_estimate import check_taps, response_filter, tap_range
from toa_cli.kernels.gram import gram
from toa_cli.kernels.model_order import description_length_order
from toa_cli.kernels.numerics import power
from toa_cli.kernels.peak_search import SEARCH_SAMPLES
from toa_cli.kernels.products import product

Response = Complex[jax.Array, "antennas bins"]
RIDGE = 1e-9  # keeps least squares on unused or coinciding paths finite
# Spurious paths come in pairs at one delay, whose gains would be huge and cancel each other.
_POWER_RIDGE = 1e-2
_SEARCHED = np.linspace(0, SEARCH_SAMPLES, 101)


@dataclass(frozen=True)
class ResponseMethod(JaxMethod):
    """A path gives z^k in bin k, with z = exp(-2j pi (delay - centre) / taps)."""

    name: ClassVar[str]  # for messages
    cells: int = 10  # length of the channel estimate, in resolution cells

    def check(self, setup: Setup) -> None:
        check_taps(setup.template, setup.oversampling, self.cells, self.name)

    def constants(self, setup: Setup) -> tuple:
        """The filter that gives the response, `taps` and `centre`."""
        taps, centre = tap_range(setup.oversampling, self.cells)
        return response_filter(setup.template, setup.oversampling, self.cells), float(taps), centre

    def subspace(self, response: Response) -> tuple[jax.Array, jax.Array]:
        """Eigenvectors as columns, weakest first, and MDL's number of paths. Antennas and
        sub-bands are the snapshots, forwards and backwards.
        """
        # The widest sub-band that still leaves as many forward snapshots as it has bins.
        width = min(len(response) * (self.cells + 2) // (len(response) + 1), self.cells + 1)
        bins = np.lib.stride_tricks.sliding_window_view(np.arange(self.cells + 1), width)
        snapshots = response[:, bins].reshape(-1, width).T
        forward = gram(snapshots)
        energies, vectors = jnp.linalg.eigh(forward + forward[::-1, ::-1].conj())
        return vectors, description_length_order(energies[::-1], 2 * snapshots.shape[1], width - 2)


@dataclass(frozen=True)
class PathListMethod(ResponseMethod):
    """Finds every path's z, and answers with the earliest in the search interval whose
    least-squares power is within `floor_db` of the strongest. Without one, it gives the peak of
    the power delay profile there.
    """

    floor_db: float = 20.0

    @abstractmethod
    def poles(self, response: Response) -> tuple[jax.Array, jax.Array]:
        """Candidates for z, and which of them are paths."""

    def estimate(self, constants: tuple, window: jax.Array, partitions: jax.Array) -> Estimate:
        to_response, taps, centre = constants
        response = product(window, to_response)
        poles, is_path = self.poles(response)
        delays = centre - jnp.angle(poles) * taps / (2 * np.pi)
        powers = power(path_gains(response, jnp.angle(poles), is_path, _POWER_RIDGE)[0]).sum(1)
        strong = is_path & (powers >= powers.max() * 10 ** (-self.floor_db / 10))
        inside = strong & (delays >= 0) & (delays <= SEARCH_SAMPLES)
        profile = delay_profile(response, 2 * np.pi * (centre - _SEARCHED) / taps)
        highest = profile.argmax() * _SEARCHED[1]
        first = jnp.where(inside.any(), jnp.where(inside, delays, jnp.inf).min(), highest)
        return Estimate(first, jnp.where(inside.any(), Status.OK, Status.NO_PEAK))


def path_gains(
    response: Response,
    angles: Float[jax.Array, " paths"],
    used: Bool[jax.Array, " paths"],
    ridge: float = RIDGE,
) -> tuple[Complex[jax.Array, "paths antennas"], Response]:
    """The least-squares gains of the used paths, whose z have these angles, and the residual."""
    steering = jnp.where(used, jnp.exp(1j * jnp.outer(np.arange(response.shape[1]), angles)), 0)
    normal = steering.conj().T @ steering + ridge * jnp.eye(len(angles))
    gains = jnp.linalg.solve(normal, steering.conj().T @ response.T)
    return gains, response - (steering @ gains).T


def diagonal_sums(matrix: Complex[jax.Array, "size size"]) -> Complex[jax.Array, " lags"]:
    """The coefficients c_k of a(z)^H C a(z) = sum c_k z^k, from k = 1 - size up."""
    return jnp.stack([jnp.trace(matrix, k) for k in range(1 - len(matrix), len(matrix))])


def delay_profile(response: Response, angles: Float[jax.Array, " points"]) -> jax.Array:
    """The power of the impulse response at these angles of z, summed over the antennas."""
    sums = diagonal_sums(gram(response.T))[response.shape[1] - 1 :]
    return 2 * jnp.polyval(sums[::-1], jnp.exp(1j * angles)).real - sums[0].real
