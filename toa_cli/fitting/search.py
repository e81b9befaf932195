"""Finding the paths: add the one that explains most, adjust all, estimate the noise again.

The template's sidelobes go with the paths that cause them, so what remains shows a weak path
plainly. No segment's result depends on the others in its batch.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from toa_cli.fitting.algebra import power, times
from toa_cli.fitting.least_squares import (
    MIN_SEPARATION,
    Parameters,
    Segments,
    Solution,
    covariance,
    refine,
    solve,
)
from toa_cli.fitting.noise import noise_chance, with_estimated_noise
from toa_cli.fitting.path_fit import PathFit
from toa_cli.fitting.pulses import Pulse

MAX_PATHS = 12
_NEW_PATH = 0.02  # chance that noise gives such a path so near to the others
_NEW_OFFSET = 15.0  # chi-squared, with one degree of freedom, that sets the carrier offset free
# The nats to which a fit converges, and its most steps: after each new path, and at the end.
_ROUGH, _FINE = (1.0, 2), (0.05, 6)
_FAR_CELLS = 4  # from the strongest path, from which a quick search leaves out the most


def fit_paths(
    segments: Segments,
    pulse: Pulse,
    delays: Float[np.ndarray, " B"],
    offsets: Float[np.ndarray, " B"] | None = None,
    offset_is_free: Bool[np.ndarray, " B"] | bool | None = None,
    max_paths: int = MAX_PATHS,
    dynamic_range_db: float = 35.0,
    quick: bool = False,
) -> PathFit:
    """Every path that stands out from the noise, starting from one near each of `delays`.

    `offsets` are carrier offsets to start from, in cycles a sample. One that is not free at first
    is set free if the samples demand it, unless `offset_is_free` is None. The search ends at
    `max_paths`, or where a further path would explain `dynamic_range_db` less than the strongest.
    A path's pull on the others falls with its distance, so a `quick` search narrows that range
    in step with it.
    """
    batch, faintest = len(delays), 10 ** (-dynamic_range_db / 10)
    segments = replace(segments, valid=segments.valid.astype(segments.samples.real.dtype))
    start = Parameters(
        np.clip(np.array(delays, float), pulse.grid[0], pulse.grid[-1])[:, None],
        np.ones((batch, 1), bool),
        np.zeros(batch) if offsets is None else np.array(offsets, float),
        np.full(batch, False if offset_is_free is None else offset_is_free),
        *_first_noise(segments),
    )
    start = with_estimated_noise(segments, pulse, start, solve(segments, pulse, start))
    rows, fit = np.arange(batch), _adjust(segments, pulse, start, _ROUGH)
    found = replace(
        fit.parameters.take(rows),
        delays=np.repeat(start.delays, max_paths, axis=1),
        used=np.zeros((batch, max_paths), bool),
    )
    while True:
        found.put(rows, fit.parameters)
        delay, energy, wanted = _next_path(fit, faintest, quick)
        wanted &= fit.used.shape[1] < max_paths
        turns = (_offset_statistic(fit) > np.maximum(_NEW_OFFSET, energy)) & (
            offset_is_free is not None
        )
        if not (going := wanted | turns).any():
            break
        larger = replace(
            fit.parameters,
            delays=np.column_stack([fit.delays, delay])[:, :max_paths],
            used=np.column_stack([fit.used, ~turns])[:, :max_paths],
            offset_is_free=fit.parameters.offset_is_free | turns,
        )
        rows = rows[going]
        fit = _adjust(segments.take(rows), pulse, larger.take(going), _ROUGH)
    count = np.flatnonzero(found.used.any(0))[-1] + 1
    found = replace(found, delays=found.delays[:, :count], used=found.used[:, :count])
    return _pruned(_adjust(segments, pulse, found, _FINE))


def _first_noise(segments: Segments) -> tuple[np.ndarray, np.ndarray]:
    """The weights and the whitener, before any path is known."""
    batch, antennas, _ = segments.samples.shape
    identity = np.tile(np.eye(antennas, dtype=complex), (batch, 1, 1))
    if segments.noise_power is None:
        assert segments.focus is not None, "Segments need a noise_power or a focus."
        return segments.valid * segments.focus, identity
    energy = (power(segments.samples) * segments.valid[:, None]).mean((1, 2))
    noise = np.maximum(segments.noise_power, 1e-9 * energy) + 1e-300
    return segments.valid.copy(), identity / np.sqrt(noise)[:, None, None]


def _adjust(
    segments: Segments, pulse: Pulse, parameters: Parameters, effort: tuple[float, int]
) -> PathFit:
    """Refine the delays, then the noise, then the gains under that noise."""
    parameters, solution = refine(segments, pulse, parameters, *effort)
    if segments.noise_power is None:
        parameters = with_estimated_noise(segments, pulse, parameters, solution)
        solution = solve(segments, pulse, parameters, solution.basis)
    return PathFit(segments, pulse, parameters, solution)


def _next_path(
    fit: PathFit, faintest: float, quick: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where a further path would explain most, its energy over the noise, and whether to add it."""
    pulse, weights, solution = fit.pulse, fit.parameters.weights, fit.solution
    antennas, linear = solution.residual.shape[1], solution.inverse_gram.shape[1]
    white = times(fit.parameters.whitener, solution.residual)
    rows = np.concatenate([white, solution.basis[:, :linear]], axis=1) * weights[:, None]
    matches = pulse.correlate(rows)
    overlaps, whole = matches[:, antennas:], pulse.energies(weights)
    taken = (times(solution.inverse_gram, overlaps) * overlaps.conj()).real.sum(1)
    novel = np.maximum(whole - taken, 0.01 * whole + 1e-4 * whole.max(1, keepdims=True)) + 1e-30
    energies = power(matches[:, :antennas]).sum(1) / novel
    behind = pulse.grid - np.take_along_axis(fit.delays, fit.strongest(fit.used)[:, None], 1)
    # An array can tell a faint early path from the distortion of a strong one.
    most = np.where((behind < 0) & (antennas > 1), _FAR_CELLS / 2, _FAR_CELLS) if quick else 1
    least = faintest * np.clip(np.abs(behind) / pulse.cell, 1, most) ** 2
    # Without whitening, which takes a path that is not yet fitted for an interferer.
    plain = power(np.linalg.inv(fit.parameters.whitener) @ matches[:, :antennas]).sum(1) / novel
    allowed = plain > least * whole * power(fit.gains).sum(1).max(1, keepdims=True)
    gaps = np.abs(pulse.grid - np.where(fit.used, fit.delays, np.inf)[:, :, None]).min(1)
    gaps /= pulse.cell
    allowed &= gaps >= 2 * MIN_SEPARATION
    # Noise has more tries at a greater distance, and echoes are rarer there.
    best = np.where(allowed, energies - np.log1p(gaps), -np.inf).argmax(1)
    at = np.arange(len(best)), best
    chance = noise_chance(fit.segments, energies[at][:, None].astype(float), 0)[:, 0]
    wanted = (chance * (1 + gaps[at]) < _NEW_PATH) & allowed[at]
    return pulse.grid[best], energies[at], wanted


def _offset_statistic(fit: PathFit) -> np.ndarray:
    """Twice the log likelihood that a carrier offset which is held would gain if set free."""
    solution: Solution = fit.solution
    held = ~fit.parameters.offset_is_free
    if not held.any():
        return np.zeros(len(held))
    inverse = covariance(solution.information, np.column_stack([fit.used, held]))[:, -1]
    return np.vecdot(inverse, solution.gradient) ** 2 / (inverse[:, -1] + 1e-300)


def _pruned(fit: PathFit) -> PathFit:
    """Without the paths that later ones have made needless, the faintest first."""
    while True:
        gaps = np.abs(fit.delays[:, :, None] - fit.delays[:, None]) / fit.pulse.cell
        gaps = np.where(fit.used[:, None] & (gaps > 0), gaps, len(fit.pulse.grid)).min(2)
        chances = np.where(fit.used, fit.chances * (1 + gaps), -1)
        weakest, needless = chances.argmax(1), chances.max(1) > _NEW_PATH
        rows = np.flatnonzero(needless & (fit.used.sum(1) > 1))
        if not len(rows):
            return fit
        fewer = fit.parameters.take(rows)
        fewer.used[np.arange(len(rows)), weakest[rows]] = False
        again = _adjust(fit.segments.take(rows), fit.pulse, fewer, _FINE)
        fit.parameters.put(rows, again.parameters)
        fit.solution.put(rows, again.solution)
        fit = replace(fit)  # without its cached values
