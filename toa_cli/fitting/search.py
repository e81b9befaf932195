"""Finding the paths: add the one that explains most, adjust all, and estimate the noise again.

The template's sidelobes go with the paths that cause them, so what remains shows a weak path
plainly. No segment's result depends on the others in its batch.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from toa_cli.fitting.algebra import power, times
from toa_cli.fitting.least_squares import (
    MIN_SEPARATION,
    Parameters,
    Segments,
    covariance,
    refine,
    solve,
)
from toa_cli.fitting.noise import noise_p_value, with_estimated_noise
from toa_cli.fitting.path_fit import PathFit
from toa_cli.fitting.pulses import Pulse, TimePulse

MAX_PATHS = 12
_NEW_PATH_P_VALUE = 0.02  # A path is added if noise would give it less often than this.
_FREE_OFFSET_CHI_SQUARED = 15.0  # A carrier offset is fitted if it is this significant.
# A fit stops when a step would gain less log-likelihood than this, or after so many steps.
_ROUGH_NATS, _ROUGH_STEPS = 1.0, 2
_FINAL_NATS, _FINAL_STEPS = 0.05, 6
# The quick search leaves out paths below these shares of the strongest one's amplitude. A distant
# path hardly moves the first, and one antenna cannot tell a faint path from a radio's distortion.
_QUICK_LEVEL_NEAR, _QUICK_LEVEL_FAR = 0.04, 0.1


@dataclass(frozen=True)
class _Limits:
    """Where the search for paths ends."""

    max_paths: int
    least_amplitude: float  # as a share of the strongest path's
    may_free_offset: bool
    quick: bool


class _NextPath(NamedTuple):
    """The path that would explain most of each segment's residual."""

    delay: Float[np.ndarray, " B"]
    energy: Float[np.ndarray, " B"]  # over the noise
    is_significant: Bool[np.ndarray, " B"]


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
    `max_paths`, or where a further path would be `dynamic_range_db` weaker than the strongest.
    A `quick` search also leaves out faint paths that hardly affect the first.
    """
    batch = len(delays)
    limits = _Limits(max_paths, 10 ** (-dynamic_range_db / 20), offset_is_free is not None, quick)
    segments = replace(segments, valid=segments.valid.astype(segments.samples.real.dtype))
    start = Parameters(
        np.clip(np.array(delays, float), pulse.grid[0], pulse.grid[-1])[:, None],
        np.ones((batch, 1), bool),
        np.zeros(batch) if offsets is None else np.array(offsets, float),
        np.full(batch, False if offset_is_free is None else offset_is_free),
        *_first_noise(segments),
    )
    start = with_estimated_noise(
        segments, pulse, start, solve(segments, pulse, start, derivatives=False)
    )
    if max_paths > 1:
        rough = _adjusted(segments, pulse, start, _ROUGH_NATS, _ROUGH_STEPS)
        start = _with_further_paths(rough, limits)
    return _pruned(_adjusted(segments, pulse, start, _FINAL_NATS, _FINAL_STEPS))


def widened(
    fit: PathFit, segments: Segments, pulse: TimePulse, first_column: int
) -> tuple[PathFit, Bool[np.ndarray, " B"]]:
    """A quick fit that was made on a part of the segments, carried over to the whole of them.

    The part began at `first_column`. Also returns which segments show a further path outside the
    delays that were searched, and so need a search of the whole.
    """
    segments = replace(segments, valid=segments.valid.astype(segments.samples.real.dtype))
    weights = fit.parameters.weights
    padding = first_column, pulse.size - first_column - weights.shape[1]
    parameters = replace(
        fit.parameters, delays=fit.delays + first_column, weights=np.pad(weights, ((0, 0), padding))
    )
    whole = _adjusted(segments, pulse, parameters, _FINAL_NATS, 0)
    low, high = fit.pulse.grid[[0, -1]] + first_column
    outside = (pulse.grid <= low + pulse.cell) | (pulse.grid >= high - pulse.cell)
    at_the_edge = (
        whole.used & (np.abs(whole.delays - (low + high) / 2) > (high - low) / 2 - pulse.cell)
    ).any(1)
    further = _next_path(whole, np.where(outside, _least_amplitudes(whole, 0, quick=True), np.inf))
    return whole, further.is_significant | at_the_edge


def _first_noise(segments: Segments) -> tuple[np.ndarray, np.ndarray]:
    """The weights and the whitener, before any path is known."""
    batch, antennas, _ = segments.samples.shape
    identity = np.tile(np.eye(antennas, dtype=complex), (batch, 1, 1))
    if segments.noise_power is None:
        assert segments.in_window is not None, "Segments need a noise_power or in_window."
        return segments.valid * segments.in_window, identity
    energy = (power(segments.samples) * segments.valid[:, None]).mean((1, 2))
    noise = np.maximum(segments.noise_power, 1e-9 * energy) + 1e-300
    return segments.valid.copy(), identity / np.sqrt(noise)[:, None, None]


def _with_further_paths(fit: PathFit, limits: _Limits) -> Parameters:
    """Each round adds a path to a segment or frees its carrier offset, until neither helps."""
    segments, rows = fit.segments, np.arange(len(fit.used))
    found = replace(
        fit.parameters.take(rows),
        delays=np.repeat(fit.delays, limits.max_paths, axis=1),
        used=np.zeros((len(rows), limits.max_paths), bool),
    )
    while True:
        found.put(rows, fit.parameters)
        path = _next_path(fit, _least_amplitudes(fit, limits.least_amplitude, limits.quick))
        adds_path = path.is_significant & (fit.used.shape[1] < limits.max_paths)
        frees_offset = _offset_statistic(fit) > np.maximum(_FREE_OFFSET_CHI_SQUARED, path.energy)
        frees_offset &= limits.may_free_offset
        if not (growing := adds_path | frees_offset).any():
            break
        larger = replace(
            fit.parameters,
            delays=np.column_stack([fit.delays, path.delay])[:, : limits.max_paths],
            used=np.column_stack([fit.used, ~frees_offset])[:, : limits.max_paths],
            offset_is_free=fit.parameters.offset_is_free | frees_offset,
        )
        rows, larger = rows[growing], larger.take(growing)
        fit = _adjusted(segments.take(rows), fit.pulse, larger, _ROUGH_NATS, _ROUGH_STEPS)
    count = np.flatnonzero(found.used.any(0))[-1] + 1
    return replace(found, delays=found.delays[:, :count], used=found.used[:, :count])


def _adjusted(
    segments: Segments, pulse: Pulse, parameters: Parameters, nats: float, steps: int
) -> PathFit:
    """Refine the delays, then the noise, then the gains under that noise."""
    # Among several paths the error is that of the model, and converging further gains nothing.
    tolerance = np.minimum(nats * parameters.used.sum(1) ** 2, _ROUGH_NATS)
    # Between the rounds of the search, only the test of an offset that is held uses them.
    derivatives = nats < _ROUGH_NATS or not parameters.offset_is_free.all()
    parameters, solution = refine(segments, pulse, parameters, tolerance, steps, derivatives)
    if segments.noise_power is None:
        parameters = with_estimated_noise(segments, pulse, parameters, solution)
        solution = solve(segments, pulse, parameters, solution.basis, derivatives)
    return PathFit(segments, pulse, parameters, solution)


def _least_amplitudes(fit: PathFit, share: float, quick: bool) -> Float[np.ndarray, "B G"]:
    """What a further path must reach at each delay of the grid, over the strongest path's."""
    strongest = np.take_along_axis(fit.delays, fit.strongest(fit.used)[:, None], 1)
    cells_behind = (fit.pulse.grid - strongest) / fit.pulse.cell
    if not quick:
        return np.full(cells_behind.shape, share)
    if fit.gains.shape[1] == 1:
        return (_QUICK_LEVEL_NEAR * np.abs(cells_behind)).clip(_QUICK_LEVEL_NEAR, _QUICK_LEVEL_FAR)
    most = np.where(cells_behind < 0, _QUICK_LEVEL_NEAR, _QUICK_LEVEL_FAR)
    return (_QUICK_LEVEL_NEAR / 2 * np.abs(cells_behind)).clip(share, most)


def _next_path(fit: PathFit, least_amplitudes: Float[np.ndarray, "B G"]) -> _NextPath:
    pulse, weights, solution = fit.pulse, fit.parameters.weights, fit.solution
    antennas, linear = solution.residual.shape[1], solution.inverse_gram.shape[1]
    white = times(fit.parameters.whitener, solution.residual)
    rows = np.concatenate([white, solution.basis[:, :linear]], axis=1) * weights[:, None]
    matches, overlaps = np.split(pulse.correlate(rows), [antennas], axis=1)
    # A new path can explain only with the part of its pulse that the others do not span.
    whole = pulse.energies(weights)
    spanned = (times(solution.inverse_gram, overlaps) * overlaps.conj()).real.sum(1)
    novel = np.maximum(whole - spanned, 0.01 * whole + 1e-4 * whole.max(1, keepdims=True)) + 1e-30
    energies = power(matches).sum(1) / novel
    # Its level is judged without whitening, which takes an unfitted path for an interferer.
    plain = power(times(np.linalg.inv(fit.parameters.whitener), matches)).sum(1) / novel
    strongest = power(fit.gains).sum(1).max(1, keepdims=True)
    gaps = np.abs(pulse.grid - np.where(fit.used, fit.delays, np.inf)[:, :, None]).min(1)
    gaps /= pulse.cell
    allowed = plain / (whole * strongest + 1e-30) > least_amplitudes**2
    allowed &= gaps >= 2 * MIN_SEPARATION
    # Noise has more tries at a greater distance, and echoes are rarer there.
    best = np.where(allowed, energies - np.log1p(gaps), -np.inf).argmax(1)
    at = np.arange(len(best)), best
    p_value = noise_p_value(fit.segments, energies[at][:, None].astype(float), 0)[:, 0]
    is_significant = allowed[at] & (p_value * (1 + gaps[at]) < _NEW_PATH_P_VALUE)
    return _NextPath(pulse.grid[best], energies[at], is_significant)


def _offset_statistic(fit: PathFit) -> np.ndarray:
    """Twice the log-likelihood that a carrier offset which is held would gain if set free."""
    held = ~fit.parameters.offset_is_free
    if not held.any():
        return np.zeros(len(held))
    inverse = covariance(fit.solution.information, np.column_stack([fit.used, held]))[:, -1]
    return np.vecdot(inverse, fit.solution.gradient) ** 2 / (inverse[:, -1] + 1e-300)


def _pruned(fit: PathFit) -> PathFit:
    """Without the paths that later ones have made needless, the least significant first."""
    while True:
        gaps = np.abs(fit.delays[:, :, None] - fit.delays[:, None]) / fit.pulse.cell
        gaps = np.where(fit.used[:, None] & (gaps > 0), gaps, len(fit.pulse.grid)).min(2)
        p_values = np.where(fit.used, fit.p_values * (1 + gaps), -1)
        rows = np.flatnonzero((p_values.max(1) > _NEW_PATH_P_VALUE) & (fit.used.sum(1) > 1))
        if not len(rows):
            return fit
        fewer = fit.parameters.take(rows)
        fewer.used[np.arange(len(rows)), p_values.argmax(1)[rows]] = False
        again = _adjusted(fit.segments.take(rows), fit.pulse, fewer, _FINAL_NATS, _FINAL_STEPS)
        fit.parameters.put(rows, again.parameters)
        fit.solution.put(rows, again.solution)
        fit = replace(fit)  # A copy has none of the cached values.
