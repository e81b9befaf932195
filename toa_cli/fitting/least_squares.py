"""Weighted least squares for a given number of paths.

    Y = exp(2 pi j offset t) sum_k a_k s(t - delay_k) + DC + noise

The gains a_k and the DC offset are linear, and are projected out (variable projection, Golub and
Pereyra, 1973). The delays and the carrier offset take Gauss-Newton steps.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from jaxtyping import Bool, Complex, Float, Shaped

from toa_cli.fitting.algebra import phase_ramps, power, times
from toa_cli.fitting.pulses import Pulse

MIN_SEPARATION = 0.15  # cells between two paths; closer ones only mimic a derivative
# A prior on the gains in a recording, where the template is never exact. Without it, close paths
# with large gains that nearly cancel would imitate a path somewhere else.
_RIDGE = 1e-3
_MAX_STEP = 0.3  # cells, or cycles over the segment's focus


class Batch:
    """A dataclass whose arrays all have one row a segment."""

    def take(self, rows: np.ndarray) -> Self:
        """A copy with those rows alone."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        arrays = {name: v[rows] for name, v in values.items() if isinstance(v, np.ndarray)}
        batches = {name: v.take(rows) for name, v in values.items() if isinstance(v, Batch)}
        return type(self)(**values | arrays | batches)

    def put(self, rows: np.ndarray, other: Self) -> None:
        """Overwrite those rows. Arrays of `other` may be shorter along any later axis."""
        for name, value in vars(self).items():
            new = getattr(other, name, None)
            if isinstance(value, np.ndarray) and new is not None:
                value[(rows, *(slice(size) for size in new.shape[1:]))] = new


@dataclass(frozen=True)
class Segments(Batch):
    """B independent segments of P points at M antennas, and what is known of their noise.

    Give `noise_power`, the variance at a point of unit `valid`, if the noise is white and known,
    as in a channel response. Otherwise the samples are a recording and need a `TimePulse`: a DC
    offset is allowed for, the covariance between the antennas is estimated within `focus`, and
    stretches of louder noise count less.
    """

    samples: Complex[np.ndarray, "B M P"]
    valid: Shaped[np.ndarray, "B P"]  # each point's relative weight; 0 where nothing was recorded
    focus: Bool[np.ndarray, "B P"] | None = None  # the samples that the burst covers
    noise_power: Float[np.ndarray, " B"] | None = None
    real: bool = False  # the noise is real, and so has half the degrees of freedom


@dataclass(frozen=True)
class Parameters(Batch):
    """The model's nonlinear parameters, and the noise under which they are fitted."""

    delays: Float[np.ndarray, "B K"]
    used: Bool[np.ndarray, "B K"]  # False for the padding of a segment with fewer paths
    offset: Float[np.ndarray, " B"]  # the carrier's, in cycles a sample
    offset_is_free: Bool[np.ndarray, " B"]
    weights: Float[np.ndarray, "B P"]  # the inverse of the noise's power, after whitening
    whitener: Complex[np.ndarray, "B M M"]


@dataclass(frozen=True)
class Solution(Batch):
    """The best gains for some `Parameters`. Waves and residual have the carrier offset removed."""

    basis: Complex[np.ndarray, "B rows P"]  # DC, the paths' waves, their derivatives by delay
    gains: Complex[np.ndarray, "B M K"]
    residual: Complex[np.ndarray, "B M P"]
    inverse_gram: Complex[np.ndarray, "B linear linear"]  # of DC and the waves
    cost: Float[np.ndarray, " B"]  # the weighted residual energy: minus the log likelihood
    gradient: Float[
        np.ndarray, "B parameters"
    ]  # of the log likelihood, by the delays and the offset
    information: Float[np.ndarray, "B parameters parameters"]  # Fisher's, for the same

    @property
    def waves(self) -> Complex[np.ndarray, "B K P"]:
        return self.basis[:, 1 : 1 + self.gains.shape[2]]


def solve(
    segments: Segments, pulse: Pulse, parameters: Parameters, basis: np.ndarray | None = None
) -> Solution:
    """`basis` is that of an earlier solution with the same delays and offset."""
    samples, used, whitener = segments.samples, parameters.used, parameters.whitener
    (batch, _, points), count = samples.shape, used.shape[1]
    if basis is None:
        basis = np.zeros((batch, 1 + 2 * count, points), samples.dtype)
        if segments.noise_power is None:
            basis[:, 0] = phase_ramps(-parameters.offset, 0, points, samples.dtype) / points**0.5
        row, path = np.nonzero(used)
        both = pulse.waves(parameters.delays[used], slopes=True)
        basis[row, 1 + path], basis[row, 1 + count + path] = both[:, 0], both[:, 1]
    if parameters.offset.any():
        samples = samples * (basis[:, :1] * points**0.5)
    weights, linear = parameters.weights[:, None], 1 + count
    weighted = (basis.conj() * weights).mT
    products = (basis @ weighted).astype(complex)
    normal, cross = products[:, :linear, :linear], products[:, :linear, linear:]
    loading = 10 * np.finfo(samples.dtype).eps * np.einsum("bkk->bk", normal).real.max(1) + 1e-30
    ridge = np.zeros(batch)
    if segments.focus is not None:
        typical = np.vecdot(parameters.weights, segments.focus) / segments.focus.sum(1).clip(1)
        ridge = _RIDGE / samples.shape[1] ** 3 * typical * (used.sum(1) > 1)
    diagonal = loading[:, None] + ridge[:, None] * (np.arange(linear) > 0)
    inverse = np.linalg.inv(normal + diagonal[:, None] * np.eye(linear))
    coefficients = (samples @ weighted[:, :, :linear]) @ inverse
    residual = samples - times(coefficients, basis[:, :linear])
    gains = coefficients[:, :, 1:]

    white, white_residual = whitener @ gains, times(whitener, residual)
    absorbed = inverse @ cross  # the part of each derivative that the gains make up for
    gradient, information = np.zeros((batch, linear)), np.zeros((batch, linear, linear))
    gradient[:, :-1] = (white.conj() * (white_residual @ weighted[:, :, linear:])).real.sum(1)
    slopes = products[:, linear:, linear:] - cross.conj().mT @ absorbed
    information[:, :-1, :-1] = ((white.mT @ white.conj()) * slopes).real
    weighted_residual = white_residual * weights
    if segments.noise_power is None:
        ramp = (2j * np.pi * (np.arange(points) - points / 2)).astype(samples.dtype)
        turning = times(white, basis[:, 1:linear]) * ramp
        overlaps = turning @ weighted
        by_gains = overlaps[:, :, :linear]
        coupling = (white.conj() * (overlaps[:, :, linear:] - by_gains @ absorbed)).real.sum(1)
        information[:, -1, :-1] = information[:, :-1, -1] = coupling
        information[:, -1, -1] = _inner(turning * weights, turning)
        information[:, -1, -1] -= _inner(by_gains @ inverse, by_gains)
        gradient[:, -1] = _inner(weighted_residual, turning)
    cost = _inner(weighted_residual, white_residual) + ridge * power(white).sum((1, 2))
    return Solution(basis, gains, residual, inverse, cost, 2 * gradient, 2 * information)


def covariance(information: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The inverse of the information about the `free` parameters, and zero for the others."""
    diagonal = np.einsum("bkk->bk", information)
    scale = np.where(free & (diagonal > 0), 1 / np.sqrt(np.maximum(diagonal, 1e-200)), 0)
    scales = scale[:, :, None] * scale[:, None]
    loading = np.where(scale > 0, 1e-5, 1)[:, None] * np.eye(free.shape[1])
    matrix = information * scales + loading
    inverse = np.linalg.inv(matrix)
    # Rounding can leave the information about two close paths indefinite.
    if (broken := (np.einsum("bkk->bk", inverse) <= 0).any(1)).any():
        values, vectors = np.linalg.eigh(matrix[broken])
        inverse[broken] = (vectors / values.clip(1e-5)[:, None]) @ vectors.mT
    return inverse * scales


def refine(
    segments: Segments,
    pulse: Pulse,
    parameters: Parameters,
    tolerance: float | np.ndarray,
    steps: int = 8,
) -> tuple[Parameters, Solution]:
    """Gauss-Newton steps, until one would gain less than `tolerance` nats. One that does not help
    is tried again, shorter.
    """
    parameters = replace(
        parameters, delays=parameters.delays.copy(), offset=parameters.offset.copy()
    )
    best = solve(segments, pulse, parameters)
    free = np.column_stack([parameters.used, parameters.offset_is_free])
    units = np.full(free.shape, pulse.cell)
    units[:, -1] = 1 / (segments.valid if segments.focus is None else segments.focus).sum(1).clip(1)
    damping = np.ones(len(free))
    for _ in range(steps):
        step = (covariance(best.information, free) @ best.gradient[:, :, None])[:, :, 0]
        step *= (damping * _MAX_STEP / np.abs(step / units).max(1).clip(_MAX_STEP))[:, None]
        step[:, :-1] = _kept_apart(pulse, parameters, step[:, :-1])
        rows = np.flatnonzero((step * best.gradient).sum(1) > 2 * tolerance)
        if not len(rows):
            break
        tried = parameters.take(rows)
        tried.delays[:] += step[rows, :-1]
        tried.offset[:] += step[rows, -1]
        solution = solve(segments.take(rows), pulse, tried)
        better = solution.cost < best.cost[rows]
        damping[rows] = np.where(better, 1, damping[rows] / 3)
        if not better.all():
            rows, tried, solution = rows[better], tried.take(better), solution.take(better)
        parameters.delays[rows], parameters.offset[rows] = tried.delays, tried.offset
        if len(rows) == len(free):
            best = solution
        else:
            best.put(rows, solution)
    return parameters, best


def _kept_apart(pulse: Pulse, parameters: Parameters, step: np.ndarray) -> np.ndarray:
    """The step, with no path leaving the grid or taking over half of the room to a neighbour."""
    delays = parameters.delays
    gaps = delays[:, None, :] - delays[:, :, None]
    room = np.where(parameters.used[:, None], np.abs(gaps) - MIN_SEPARATION * pulse.cell, np.inf)
    later, earlier = (np.where(side, room, np.inf).min(2).clip(0) for side in (gaps > 0, gaps < 0))
    moved = delays + np.clip(step, -earlier / 2, later / 2)
    return np.clip(moved, pulse.grid[0], pulse.grid[-1]) - delays


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The real part of each segment's inner product."""
    return np.vecdot(first, second).real.sum(1, dtype=float)


def path_energies(parameters: Parameters, solution: Solution) -> Float[np.ndarray, "B K"]:
    """The energy over the noise that each path explains and no other could."""
    variances = np.einsum("bkk->bk", solution.inverse_gram).real[:, 1:]
    return power(parameters.whitener @ solution.gains).sum(1) / variances.clip(1e-300)
