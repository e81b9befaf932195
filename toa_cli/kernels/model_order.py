"""Choosing the number of paths from eigenvalues."""

import jax
import jax.numpy as jnp
import numpy as np


def description_length_order(energies: jax.Array, snapshots: int, max_order: int) -> jax.Array:
    """Wax and Kailath's MDL order, from 1 to `max_order`. `energies` are eigenvalues,
    in descending order.
    """
    size, orders = len(energies), np.arange(1, max_order + 1)
    energies = jnp.maximum(energies, 1e-12 * energies[0] + 1e-200)
    total, logs = (jnp.cumsum(v[::-1])[::-1][orders] for v in (energies, jnp.log(energies)))
    negative_log_likelihood = snapshots * (
        (size - orders) * jnp.log(total / (size - orders)) - logs
    )
    return 1 + jnp.argmin(
        negative_log_likelihood + orders * (2 * size - orders) * np.log(snapshots) / 2
    )


def order_above_noise(
    energies: jax.Array, variance: jax.Array, shape: tuple[int, int], max_order: int
) -> jax.Array:
    """The MDL rank, from 1 to `max_order`, of a real matrix whose noise has a known `variance`.

    `energies` are its squared singular values in descending order. Wax and Kailath's form
    takes the noise from the lowest of them, and overestimates the order unless those are equal.
    """
    orders = np.arange(1, max_order + 1)
    residual_energy = jnp.cumsum(jnp.append(energies, 0)[::-1])[::-1][orders]
    parameters = orders * (sum(shape) - orders)
    return 1 + jnp.argmin(residual_energy + variance * parameters * np.log(max(shape)))
