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
_RIDGE = 1e-3  # of a path's energy
_MAX_STEP = 0.3  # cells, or cycles over the window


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
                value[(slice(None), *map(slice, new.shape[1:]))][rows] = new


@dataclass(frozen=True)
class Segments(Batch):
    """B independent segments of P points at M antennas, and what is known of their noise.

    Give `noise_power`, the variance at a point of unit `valid`, if the noise is white and known,
    as in a channel response. Otherwise the samples are a recording and need a `TimePulse`: a DC
    offset is allowed for, the covariance between the antennas is estimated within `in_window`, and
    stretches of louder noise count less.
    """

    samples: Complex[np.ndarray, "B M P"]
    valid: Shaped[np.ndarray, "B P"]  # each point's relative weight; 0 where nothing was recorded
    in_window: Bool[np.ndarray, "B P"] | None = None  # the samples that the burst covers
    noise_power: Float[np.ndarray, " B"] | None = None
    real: bool = False  # the noise is real, and so has half the degrees of freedom

    def columns(self, part: slice) -> Self:
        """Those points of each segment of a recording."""
        assert self.in_window is not None
        samples = np.ascontiguousarray(self.samples[:, :, part])
        valid, in_window = self.valid[:, part], self.in_window[:, part]
        return replace(self, samples=samples, valid=valid, in_window=in_window)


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
    segments: Segments,
    pulse: Pulse,
    parameters: Parameters,
    basis: np.ndarray | None = None,
    derivatives: bool = True,
) -> Solution:
    """`basis` is that of an earlier solution with the same delays and offset. Without
    `derivatives`, the gradient and the information are left at zero, which halves the cost.
    """
    samples, (batch, count) = segments.samples, parameters.used.shape
    linear = 1 + count  # the number of gains: DC and the paths
    basis = _basis(segments, pulse, parameters, derivatives) if basis is None else basis
    basis = basis if derivatives else basis[:, :linear]
    if parameters.offset.any():
        samples = samples * (basis[:, :1] * samples.shape[2] ** 0.5)
    weights = parameters.weights[:, None]
    weighted = basis.conj().mT
    weighted *= weights.astype(basis.dtype).mT
    products = (basis @ weighted).astype(complex)
    normal, ridge = products[:, :linear, :linear], _ridge(segments, parameters)
    rounding = 10 * np.finfo(samples.dtype).eps * np.einsum("bkk->bk", normal).real.max(1) + 1e-30
    loading = rounding[:, None] + ridge[:, None] * (np.arange(linear) > 0)
    inverse = np.linalg.inv(normal + loading[:, None] * np.eye(linear))
    coefficients = (samples @ weighted[:, :, :linear]) @ inverse
    gains, residual = coefficients[:, :, 1:], samples - times(coefficients, basis[:, :linear])
    white, white_residual = parameters.whitener @ gains, times(parameters.whitener, residual)
    weighted_residual = white_residual * weights
    cost = _inner(weighted_residual, white_residual) + ridge * power(white).sum((1, 2))
    gradient, information = np.zeros((batch, linear)), np.zeros((batch, linear, linear))
    if not derivatives:
        return Solution(basis, gains, residual, inverse, cost, gradient, information)

    # By the delays, less the part of each derivative that the gains make up for.
    cross = products[:, :linear, linear:]
    absorbed = inverse @ cross
    slopes = products[:, linear:, linear:] - cross.conj().mT @ absorbed
    gradient[:, :-1] = (white.conj() * (white_residual @ weighted[:, :, linear:])).real.sum(1)
    information[:, :-1, :-1] = ((white.mT @ white.conj()) * slopes).real
    if segments.noise_power is None:  # The same by the carrier offset, which is the last parameter.
        ramp = 2j * np.pi * (np.arange(samples.shape[2]) - samples.shape[2] / 2)
        by_offset = times(white, basis[:, 1:linear]) * ramp.astype(samples.dtype)
        on_waves, on_slopes = np.split(by_offset @ weighted, [linear], axis=2)
        coupling = (white.conj() * (on_slopes - on_waves @ absorbed)).real.sum(1)
        information[:, -1, :-1] = information[:, :-1, -1] = coupling
        information[:, -1, -1] = _inner(by_offset * weights, by_offset)
        information[:, -1, -1] -= _inner(on_waves @ inverse, on_waves)
        gradient[:, -1] = _inner(weighted_residual, by_offset)
    return Solution(basis, gains, residual, inverse, cost, 2 * gradient, 2 * information)


def _basis(segments: Segments, pulse: Pulse, parameters: Parameters, slopes: bool) -> np.ndarray:
    """As in `Solution`. Once the carrier offset is removed, DC rotates the other way."""
    (batch, count), points = parameters.used.shape, segments.samples.shape[2]
    basis = np.zeros((batch, 1 + (1 + slopes) * count, points), segments.samples.dtype)
    if segments.noise_power is None:
        basis[:, 0] = phase_ramps(-parameters.offset, 0, points, basis.dtype) / points**0.5
    row, path = np.nonzero(parameters.used)
    places = 1 + path[:, None] + count * np.arange(1 + slopes)
    basis[row[:, None], places] = pulse.waves(parameters.delays[parameters.used], slopes)
    return basis


def _ridge(segments: Segments, parameters: Parameters) -> Float[np.ndarray, " B"]:
    """The precision of a prior on the gains of a recording's paths.

    A template is never exact. Without the prior, close paths with large gains that nearly cancel
    would imitate a path somewhere else. An array needs it far less, as it also sees directions.
    """
    in_window, antennas = segments.in_window, segments.samples.shape[1]
    if in_window is None:
        return np.zeros(len(parameters.used))
    typical_weight = np.vecdot(parameters.weights, in_window) / in_window.sum(1).clip(1)
    return _RIDGE / antennas**3 * typical_weight * (parameters.used.sum(1) > 1)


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
    derivatives: bool = True,
) -> tuple[Parameters, Solution]:
    """Gauss-Newton steps, until one would gain less than `tolerance` nats. One that does not help
    is tried again, shorter. Without `derivatives`, the result's are not to be used.
    """
    parameters = replace(
        parameters, delays=parameters.delays.copy(), offset=parameters.offset.copy()
    )
    best = solve(segments, pulse, parameters, derivatives=derivatives or steps > 0)
    free = np.column_stack([parameters.used, parameters.offset_is_free])
    units = np.full(free.shape, pulse.cell)
    counted = segments.valid if segments.in_window is None else segments.in_window
    units[:, -1] = 1 / counted.sum(1).clip(1)
    damping = np.ones(len(free))
    for left in reversed(range(steps)):
        step = (covariance(best.information, free) @ best.gradient[:, :, None])[:, :, 0]
        step *= (damping * _MAX_STEP / np.abs(step / units).max(1).clip(_MAX_STEP))[:, None]
        step[:, :-1] = _kept_apart(pulse, parameters, step[:, :-1])
        rows = np.flatnonzero((step * best.gradient).sum(1) > 2 * tolerance)
        if not len(rows):
            break
        tried = parameters.take(rows)
        tried.delays[:] += step[rows, :-1]
        tried.offset[:] += step[rows, -1]
        solution = solve(segments.take(rows), pulse, tried, derivatives=derivatives or left > 0)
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
