"""Joint angle and delay estimation (JADE), by shift invariance.

    K1 U E = K2 U,    delay = centre - taps arctan(eigenvalue of E) / pi

U spans the leading subspace of the window's frequency response, stacked over shifts in frequency
and along the array. K1 and K2 compare it with itself one bin later. Each array axis gives another
such E, and all are diagonalised together.

A.-J. van der Veen, M. C. Vanderveen and A. Paulraj, "Joint Angle and Delay Estimation Using
Shift-Invariance Properties", IEEE Signal Processing Letters 4(5), 142-145, 1997.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from toa_cli.estimators.base import Estimate, JaxMethod, Setup, Status
from toa_cli.kernels.channel_estimate import check_taps, response_filter, tap_range
from toa_cli.kernels.gram import gram
from toa_cli.kernels.jacobi import joint_diagonalise
from toa_cli.kernels.jax_internals import one_kernel
from toa_cli.kernels.model_order import order_above_noise
from toa_cli.kernels.numerics import power
from toa_cli.kernels.peak_search import SEARCH_SAMPLES
from toa_cli.kernels.products import product
from toa_cli.signals.delay import linear_delay
from toa_cli.support.errors import require

MAX_ORDER = 24
_ABSENT = 1e4  # a shift eigenvalue that maps to the far end of the taps, outside the search
_MODEL_ERROR = 1e-6  # share of the energy by which the taps may miss a path between them


class _Plan(NamedTuple):
    response: np.ndarray  # (N, bins)
    span: np.ndarray  # (N, taps): orthonormal, of all that the taps can explain
    stacking: np.ndarray  # (shifts, array rows, array columns, copies): indices into the response
    taps: float
    centre: float


@dataclass(frozen=True)
class Jade(JaxMethod):
    """The earliest delay on [0, 2] at each model order. `order=None` chooses one by MDL.

    The array's rows are stacked vertically beside the m1 frequency shifts, so elevation gives a
    third shift equation. Jacobi rotations cannot fully diagonalise matrices that are not
    normal, so a delay of theirs stands only within `jacobi_tolerance` samples of the delay
    matrix's own eigenvalue.
    """

    needs_geometry = True

    order: int | tuple[int, ...] | None = None
    max_order: int = 7  # for MDL
    shifts: int = 5  # m1
    subarrays: int = 4  # m2; at most half the columns
    cells: int = 7  # length of the channel estimate, in resolution cells (about a symbol each)
    jacobi_tolerance: float = 1e-3

    @property
    def revision(self) -> int:
        return 1 if self.orders else 2

    @property
    def orders(self) -> tuple[int, ...]:
        return (self.order,) if isinstance(self.order, int) else self.order or ()

    @property
    def variants(self) -> list[dict[str, int]]:
        return [{"order": order} for order in self.orders] or [{}]

    def check(self, setup: Setup) -> None:
        require(
            setup.array.positions is None,
            "JADE needs a linear or rectangular array, not free positions. Leave it out, "
            "for example with methods=[glrt,fdnc].",
        )
        check_taps(setup.template, setup.oversampling, self.cells, "jade")
        require(2 <= self.shifts <= self.cells, f"JADE's shifts must be from 2 to {self.cells}.")
        require(self.subarrays >= 1, "JADE's subarrays must be 1 or more.")
        require(
            all(1 <= order <= MAX_ORDER for order in (*self.orders, self.max_order)),
            f"JADE's orders must be from 1 to {MAX_ORDER}.",
        )

    def constants(self, setup: Setup) -> _Plan:
        array, bins = setup.array, self.cells + 1
        # The longer axis is the one that is smoothed.
        grid = np.arange(array.antennas * bins).reshape(array.rows, array.columns, bins)
        grid = grid.transpose(2, 0, 1) if array.columns >= array.rows else grid.transpose(2, 1, 0)
        subarrays = max(1, min(self.subarrays, grid.shape[2] // 2))
        block = (self.shifts, grid.shape[1], grid.shape[2] - subarrays + 1)
        blocks = np.lib.stride_tricks.sliding_window_view(grid, block)
        taps, centre = tap_range(setup.oversampling, self.cells)
        copies = linear_delay(setup.template, centre + np.arange(taps) - (taps - 1) / 2)
        return _Plan(
            response_filter(setup.template, setup.oversampling, self.cells),
            np.linalg.qr(copies.conj().T).Q,
            np.moveaxis(blocks.reshape(-1, *block), 0, -1),
            float(taps),
            centre,
        )

    def estimate(self, constants: _Plan, window: jax.Array, partitions: jax.Array) -> Estimate:
        *block, copies = constants.stacking.shape
        stacked = product(window, constants.response).ravel()[constants.stacking]
        # Real and imaginary parts side by side are the forward and backward columns.
        turned = _to_real(stacked.reshape(-1, copies))
        data = jnp.concatenate([turned.real, turned.imag], axis=1)
        vectors, energies = _leading_subspace(data)
        equations = (block[0] - 1) * block[1] * block[2]
        identifiable = max(1, min(equations, len(energies) - 1))
        most = min(max(self.orders or [self.max_order]), identifiable)
        orders = jnp.array(self.orders) if self.orders else None
        if orders is None:
            variance = _noise_variance(constants, window) + _MODEL_ERROR * (data**2).mean()
            rows, columns = data.shape
            orders = order_above_noise(energies, variance, (rows, columns), most)[None]
        normal, cross = _shift_equations(vectors[:, :most], block)

        def shift_matrices(order: jax.Array) -> jax.Array:
            used = jnp.arange(most) < order
            both, unused = jnp.outer(used, used), jnp.diag(1.0 - used)[None]
            ridge = 1e-14 * jnp.eye(most)[None]
            return jnp.linalg.solve(
                normal * both[None] + unused + ridge, cross * both[None] - _ABSENT * unused
            )

        matrices = jnp.nan_to_num(jax.vmap(shift_matrices)(orders))
        jacobi, plain = (
            jnp.sort(constants.centre - constants.taps * jnp.arctan(values).real / np.pi)
            for values in (
                jnp.diagonal(one_kernel(joint_diagonalise)(matrices)[:, 0], axis1=1, axis2=2),
                jnp.linalg.eigvals(matrices[:, 0]),
            )
        )
        delays = jnp.where(jnp.abs(jacobi - plain) <= self.jacobi_tolerance, jacobi, plain)
        first = jnp.where((delays >= 0) & (delays <= SEARCH_SAMPLES), delays, jnp.inf).min(1)
        found = jnp.isfinite(first)
        return Estimate(
            jnp.where(found, first, SEARCH_SAMPLES / 2), jnp.where(found, Status.OK, Status.NO_PEAK)
        )


def _noise_variance(plan: _Plan, window: jax.Array) -> jax.Array:
    """Of one real entry of the stacked data, from the noise and late paths that the taps leave.

    The strongest direction of those is left out: an interferer there takes up orders as paths do.
    """
    rest = window - product(product(window, plan.span), plan.span.conj().T)
    energies = jnp.linalg.eigvalsh(gram(rest))[: max(len(window) - 1, 1)]
    freedom = plan.span.shape[0] - plan.span.shape[1]
    return energies.mean() / freedom * power(jnp.asarray(plan.response)).sum(0).mean() / 2


def _leading_subspace(data: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Left singular vectors and squared singular values, largest first."""
    if data.shape[0] <= data.shape[1]:
        energies, vectors = jnp.linalg.eigh(data @ data.T)
    else:
        energies, right = jnp.linalg.eigh(data.T @ data)
        vectors = data @ right
        vectors /= jnp.linalg.norm(vectors, axis=0, keepdims=True) + 1e-200
    return vectors[:, ::-1], energies[::-1]


def _to_real(columns: jax.Array) -> jax.Array:
    """Q columns, where Q is the unitary matrix that makes every conjugate-symmetric vector real."""
    return ((1 + 1j) * columns + (1 - 1j) * columns[::-1]) / 2


def _shift_equations(subspace: jax.Array, block: list[int]) -> tuple[jax.Array, jax.Array]:
    """(K1 U)^T K1 U and (K1 U)^T K2 U, for the delay and then for each array axis.

    K1 + j K2 = Q S Q^H, where S drops the first entry along that axis of the block. So
    K2 a = tan(phase / 2) K1 a, where `phase` is a's step along the axis.
    """
    order = subspace.shape[1]
    symmetric = _to_real(subspace).conj().reshape(*block, order)  # Q^H U, as Q = Q^T and U is real
    products = []
    for axis in (axis for axis, size in enumerate(block) if size > 1):
        later = _to_real(jax.lax.slice_in_dim(symmetric, 1, None, axis=axis).reshape(-1, order))
        products.append(later.real.T @ jnp.hstack([later.real, later.imag]))
    normal, cross = jnp.split(jnp.stack(products), 2, axis=2)
    return normal, cross
