"""Fitting the network by maximum likelihood, on a stream of labelled tiles."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from toa_cli.estimators.posterior.distribution import TILE_CELLS
from toa_cli.estimators.posterior.features import POSITIONS_PER_CELL
from toa_cli.estimators.posterior.network import SHAPES, Weights, forward
from toa_cli.support.errors import import_extra

BATCH = 256
_SLICE = 32  # examples per micro-batch, which fits the processor's cache and halves the cost
_REPLAY_TILES = 2**18  # the size of the replay buffer of recent examples: 4.6 GB
_CAUCHY_SHARE = 0.003  # of each density, so that one wild error cannot swamp a batch's gradient


class Examples(NamedTuple):
    """Tiles, each with its first path's delay in cells and its importance weight."""

    features: Any
    steps: Any
    truth: Any
    weights: Any

    @classmethod
    def joined(cls, parts: Iterable["Examples"]) -> "Examples":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def initial_weights(rng: np.random.Generator) -> Weights:
    """He's initialisation, with the residual branches and the output small."""
    gains = {name: 0.2 if name.startswith(("mix", "output")) else 1 for name in SHAPES}
    return {
        name: rng.normal(0, gains[name] / np.sqrt(shape[0]), shape).astype(np.float32)
        for name, shape in SHAPES.items()
    }


def loss(weights: Weights, examples: Examples) -> jax.Array:
    """The negative log-likelihood. A path that comes after the tile is a censored observation."""
    features, steps = (part.astype(jnp.float32) for part in examples[:2])
    found, truth = forward(weights, features, steps), jnp.minimum(examples.truth, 2 * TILE_CELLS)
    distance = (truth[:, None, None] - found.centres) / found.scales
    log_densities = jnp.logaddexp(
        jax.scipy.stats.logistic.logpdf(distance),
        np.log(_CAUCHY_SHARE) + jax.scipy.stats.cauchy.logpdf(distance),
    )
    within = jax.nn.logsumexp(found.log_weights + log_densities - jnp.log(found.scales), (1, 2))
    passed = (POSITIONS_PER_CELL * jnp.minimum(truth - 0.5, TILE_CELLS)).astype(int)
    later = jnp.take_along_axis(found.log_survival, passed[:, None].clip(0), 1)[:, 0]
    return -jnp.mean(examples.weights * jnp.where(truth < TILE_CELLS, within, later))


def fit(
    weights: Weights,
    stream: Iterable[Examples],
    rounds: int,
    steps: int,
    learning_rate: float,
    rng: np.random.Generator,
) -> Iterator[tuple[Weights, float]]:
    """The weights and the mean loss after each round of new examples and `steps` updates."""
    optax = import_extra("optax", "train")
    total = rounds * steps
    ramp = optax.linear_schedule
    schedule = optax.join_schedules(
        [ramp(0, learning_rate, total // 50 + 1), ramp(learning_rate, 0, total - total // 5)],
        [total // 5],
    )
    optimiser = optax.chain(
        optax.clip_by_global_norm(5), optax.contrib.muon(schedule, weight_decay=0.02)
    )

    @jax.jit
    def step(weights: Weights, state: Any, batch: Examples) -> tuple[Weights, Any, jax.Array]:
        slices = jax.tree.map(lambda field: field.reshape(-1, _SLICE, *field.shape[1:]), batch)
        each = jax.lax.map(partial(jax.value_and_grad(loss), weights), slices)
        value, gradient = jax.tree.map(lambda field: field.mean(0), each)
        change, state = optimiser.update(gradient, state, weights)
        return optax.apply_updates(weights, change), state, value

    state, seen, replay = optimiser.init(weights), 0, None
    for _, new in zip(range(rounds), stream, strict=False):
        replay = replay or Examples(
            *(np.empty((_REPLAY_TILES, *f.shape[1:]), f.dtype) for f in new)
        )
        for kept, field in zip(replay, new, strict=True):
            kept[(seen + np.arange(len(field))) % _REPLAY_TILES] = field
        seen, losses = seen + len(new.truth), []
        for rows in rng.integers(min(seen, _REPLAY_TILES), size=(steps, BATCH)):
            weights, state, value = step(weights, state, Examples(*(f[rows] for f in replay)))
            losses.append(float(value))
        yield jax.device_get(weights), float(np.mean(losses))
