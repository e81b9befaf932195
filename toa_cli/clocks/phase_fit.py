"""A straight line through a clock's time error, broken wherever the clock steps.

    error(t) = start + rate * t + random walk + steps + white jitter

The differences between successive errors have a tridiagonal covariance, so generalised least
squares takes linear time. The random walk's share of the noise comes from restricted maximum
likelihood, which keeps the rate's standard error honest for a clock that wanders. A step is one
difference that the others do not predict.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

_FALSE_STEP_PROBABILITY = 1e-3  # in a whole record
_LEAST_ROWS_BESIDE_STEP = 3  # fewer cannot be told from wrong rows
_UNBOUNDED_VARIANCE = 1e100  # of a difference that spans a step
_WANDER_BLOCKS = 8


class Step(NamedTuple):
    """A break in the line, just before `row`."""

    row: int
    size_s: float
    std_error_s: float


@dataclass(frozen=True)
class PhaseFit:
    """Standard errors are NaN when there are too few rows to show the noise."""

    rate: float  # seconds of error a second
    rate_std_error: float
    start_s: float  # the error at the first row's time, without that row's jitter
    start_std_error_s: float
    jitter_s: float  # root mean square, from one row to the next
    steps: tuple[Step, ...]
    residuals_s: np.ndarray  # (rows,) about the line and its steps


@dataclass(frozen=True)
class _Solution:
    """One weighted fit. Variances are relative, in units of `squares / degrees_of_freedom`."""

    walk_share: float  # of the variance of a typical difference
    rate: float
    information: float  # the inverse of the rate's variance
    squares: float
    degrees_of_freedom: int
    log_determinant: float

    def deviance(self, degrees_of_freedom: int) -> float:
        """Minus twice the restricted log-likelihood, up to a constant."""
        return degrees_of_freedom * math.log(self.squares) + self.log_determinant


class _Differences:
    """The differences between successive rows, less those that span a break."""

    def __init__(self, times: np.ndarray, errors: np.ndarray, broken: np.ndarray) -> None:
        self.values = np.column_stack([np.diff(errors), np.diff(times)])
        self.broken = broken
        self._lengths = np.diff(times) / np.median(np.diff(times))

    def best_fit(self) -> _Solution:
        """With the likeliest share of random walk, from none to all."""
        rows = len(self.values)
        shares = np.geomspace(1 / rows**2, 1, math.ceil(3 * math.log(rows)) + 2)
        fits = map(self._fit, [0.0, *shares])
        return min(fits, key=lambda fit: fit.deviance(fit.degrees_of_freedom))

    def step_estimates(self, fit: _Solution) -> tuple[np.ndarray, np.ndarray]:
        """The step that each difference implies given all the others, and its variance."""
        jitter, variances = self._noise(fit.walk_share)
        unpredicted, variances = self.values.copy(), variances.copy()
        for order in (slice(None), slice(None, None, -1)):
            whitened, pivots = self._whiten(fit.walk_share, order)
            unpredicted[order][1:] += jitter * (whitened / pivots[:, None])[:-1]
            variances[order][1:] -= (jitter / pivots[:-1]) ** 2
        sizes = unpredicted[:, 0] - fit.rate * unpredicted[:, 1]
        from_rate = unpredicted[:, 1] ** 2 / fit.information
        unexplained = np.maximum(1 - from_rate / variances, 1e-12)  # 1 less the leverage
        return (
            np.where(self.broken, sizes, sizes / unexplained),
            np.where(self.broken, variances + from_rate, variances / unexplained),
        )

    def first_jitter(self, fit: _Solution) -> tuple[float, float]:
        """The expected jitter of the first row, and its variance."""
        jitter, _ = self._noise(fit.walk_share)
        whitened, pivots = self._whiten(fit.walk_share, slice(None, None, -1))
        error, time = jitter * whitened[-1] / pivots[-1]
        variance = jitter - (jitter / pivots[-1]) ** 2 + time**2 / fit.information
        return fit.rate * time - error, variance

    def _noise(self, walk_share: float) -> tuple[float, np.ndarray]:
        """The variance of a row's jitter, and that of each difference."""
        jitter = (1 - walk_share) / 2
        return jitter, 2 * jitter + walk_share * self._lengths

    def _whiten(self, walk_share: float, order: slice) -> tuple[np.ndarray, np.ndarray]:
        """The values over their covariance's Cholesky factor, and that factor's diagonal."""
        jitter, variances = self._noise(walk_share)
        diagonal = np.where(self.broken, _UNBOUNDED_VARIANCE, variances)[order]
        factor = linalg.cholesky_banded([diagonal, np.full_like(diagonal, -jitter)], lower=True)
        whitened, _ = linalg.lapack.dtbtrs(factor, self.values[order], uplo="L")
        return whitened, factor[0]

    def _fit(self, walk_share: float) -> _Solution:
        whitened, pivots = self._whiten(walk_share, slice(None))
        errors, times = whitened[~self.broken].T
        information = times @ times
        rate = errors @ times / information
        squares = max(np.sum((errors - rate * times) ** 2), np.finfo(float).tiny)
        log_determinant = 2 * np.log(pivots[~self.broken]).sum() + math.log(information)
        return _Solution(walk_share, rate, information, squares, len(times) - 1, log_determinant)


def fit_phase(
    times_s: np.ndarray,
    errors_s: np.ndarray,
    suspected: np.ndarray,
    resolution_s: float,
    ambiguity_s: float = math.inf,
) -> PhaseFit:
    """Fit errors at increasing times. `suspected` marks the differences that may span a step.

    `resolution_s` is the least change that the stamps can show. Errors are known only modulo
    `ambiguity_s`, so the line stays broken where it cannot be predicted well within that.
    """
    rough_rate = float(np.median((np.diff(errors_s) / np.diff(times_s))[~suspected]))
    level = errors_s - rough_rate * (times_s - times_s[0])  # small numbers lose fewer digits
    search = _StepSearch(times_s, level, resolution_s, ambiguity_s)
    differences, fit = search.add_steps(*search.confirm_steps(suspected))

    unit, rows = search.unit_variance(fit), np.flatnonzero(differences.broken)
    sizes, variances = differences.step_estimates(fit)
    first_jitter, first_variance = differences.first_jitter(fit)
    segment = np.concatenate([[0], np.cumsum(differences.broken)])
    residuals = level - fit.rate * times_s
    residuals -= (np.bincount(segment, residuals) / np.bincount(segment))[segment]
    return PhaseFit(
        float(rough_rate + fit.rate),
        math.sqrt(unit / fit.information),
        float(errors_s[0] - first_jitter),
        math.sqrt(unit * first_variance),
        math.sqrt(fit.squares / fit.degrees_of_freedom / 2) if fit.degrees_of_freedom else math.nan,
        tuple(Step(int(i) + 1, float(sizes[i]), math.sqrt(unit * variances[i])) for i in rows),
        residuals,
    )


@dataclass(frozen=True)
class _StepSearch:
    times: np.ndarray
    errors: np.ndarray
    resolution: float
    ambiguity: float

    def unit_variance(self, fit: _Solution) -> float:
        """That of a typical difference, and no less than rounding the stamps gives."""
        if not fit.degrees_of_freedom:
            return math.nan
        return max(fit.squares / fit.degrees_of_freedom, self.resolution**2 / 6)

    def confirm_steps(self, broken: np.ndarray) -> tuple[_Differences, _Solution]:
        """Join the line again at every suspected step that is not significant."""
        while True:
            differences = _Differences(self.times, self.errors, broken)
            fit = differences.best_fit()
            if not broken.any():
                return differences, fit
            confirmed = broken & self._significant(differences, fit)
            if (confirmed == broken).all():
                return differences, fit
            broken = confirmed

    def add_steps(
        self, differences: _Differences, fit: _Solution
    ) -> tuple[_Differences, _Solution]:
        """Find steps that show only on averaging, the likeliest first, by a likelihood ratio."""
        needed = 2 * math.log(len(self.times) / _FALSE_STEP_PROBABILITY)
        neighbourhood = np.ones(2 * _LEAST_ROWS_BESIDE_STEP - 1)
        while fit.degrees_of_freedom > len(neighbourhood):
            near_edge = np.convolve(np.r_[True, differences.broken, True], neighbourhood, "same")
            sizes, variances = differences.step_estimates(fit)
            scores = np.where(near_edge[1:-1] > 0, 0, sizes**2 / variances)
            best = int(scores.argmax())
            broken = differences.broken | (np.arange(len(scores)) == best)
            trial = _Differences(self.times, self.errors, broken)
            refit, count = trial.best_fit(), fit.degrees_of_freedom
            # With the step's own variance, both determinants are of the same differences.
            with_step = refit.deviance(count) + math.log(trial.step_estimates(refit)[1][best])
            likelier = scores[best] > 0 and fit.deviance(count) - with_step > needed
            if not (likelier and self._significant(trial, refit)[best]):
                break
            differences, fit = trial, refit
        return differences, fit

    def _significant(self, differences: _Differences, fit: _Solution) -> np.ndarray:
        """For each difference, whether the line must be broken there."""
        sizes, variances = differences.step_estimates(fit)
        wander = self._rate_variance(differences, fit) * np.diff(self.times) ** 2
        deviations = np.sqrt(self.unit_variance(fit) * variances + wander)
        tail = _FALSE_STEP_PROBABILITY / len(sizes) / 2
        limit = -special.stdtrit(max(fit.degrees_of_freedom, 1), tail)
        stepped = np.abs(sizes) > np.maximum(limit * deviations, 2 * self.resolution)
        return stepped | (2 * limit * deviations > self.ambiguity) & differences.broken

    def _rate_variance(self, differences: _Differences, fit: _Solution) -> float:
        """How far the rate varies between parts of the record, beyond what the fitted noise
        explains. Such a change builds up over a gap, and must not be taken for a step.
        """
        kept = differences.values[~differences.broken]
        if len(kept) < 2 * _WANDER_BLOCKS:
            return 0.0
        errors, times = np.array([part.sum(0) for part in np.array_split(kept, _WANDER_BLOCKS)]).T
        jitter = self.unit_variance(fit) * (1 - fit.walk_share)
        return max(float(np.mean((errors / times - fit.rate) ** 2 - 3 * jitter / times**2)), 0.0)
