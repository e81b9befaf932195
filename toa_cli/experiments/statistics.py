"""Summaries of trials, with 95 % intervals."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Float, Real
from scipy import optimize, special

TAILS = np.array([0.025, 0.975])
RESAMPLES = 400
OUTAGE_SAMPLES = 0.25  # the default error beyond which a trial counts as an outage

Measured = Real[np.ndarray, "trials cells"]
Resampled = Float[np.ndarray, "resamples cells"]


def quantile_interval(values: np.ndarray, share: float) -> tuple[float, float]:
    """The percentile bootstrap interval of a quantile, exactly and without resampling.

    A resample's k-th smallest value is the sample's own quantile at a Beta(k, n + 1 - k) share.
    """
    count = len(values)
    rank = share * (count + 1)
    shares = special.betaincinv(rank, count + 1 - rank, TAILS)
    low, high = np.quantile(values, shares, method="inverted_cdf")
    return float(low), float(high)


def sample_quantile(values: np.ndarray, share: float) -> float:
    """The quantile as one of the values themselves, so that some of them may be infinite."""
    return float(np.quantile(values, share, method="inverted_cdf"))


def empirical_cdf(values: np.ndarray, points: int, name: str) -> pd.DataFrame:
    """At most so many evenly spread points of it, as the columns `name` and `probability`."""
    points = min(points, len(values))
    ranks = np.ceil(np.arange(1, points + 1) * len(values) / points).astype(int)
    return pd.DataFrame({name: np.sort(values)[ranks - 1], "probability": ranks / len(values)})


def rate_interval(successes: int, trials: int) -> tuple[float, float]:
    """Wilson's interval of a rate."""
    z = special.ndtri(TAILS[1])
    centre = (successes + z**2 / 2) / (trials + z**2)
    half = z * np.sqrt(successes * (trials - successes) / trials + z**2 / 4) / (trials + z**2)
    return max(centre - half, 0.0), min(centre + half, 1.0)


def outage_limit(cells: pd.DataFrame) -> float:
    """A run's `outage_samples`."""
    return float(np.max(cells.get("outage_samples", OUTAGE_SAMPLES)))


def error_measures(error: Float[np.ndarray, " trials"], limit: float) -> dict[str, float]:
    """Each measure of signed errors, with its interval. `outage` is the share beyond `limit`.

    A miss is an infinite error, and makes the mean, the RMSE and the bias infinite.
    """
    size, outages = np.abs(error), int((np.abs(error) > limit).sum())
    between = "linear" if np.isfinite(size).all() else "inverted_cdf"
    median, p90 = np.quantile(size, [0.5, 0.9], method=between)  # type: ignore[call-overload]
    bias, half = error.mean(), _half_width(error)
    measures = {
        "median": (median, *quantile_interval(size, 0.5)),
        "mean": _positive_mean(size),
        "p90": (p90, *quantile_interval(size, 0.9)),
        "rmse": np.sqrt(_positive_mean(size**2)),
        "bias": (bias, bias - half, bias + half),
        "outage": (outages / len(size), *rate_interval(outages, len(size))),
    }
    return {
        column: float(value)
        for name, values in measures.items()
        for column, value in zip(measure_columns(name), values, strict=True)
    }


def measure_columns(name: str) -> tuple[str, str, str]:
    """Those of a measure of `error_measures`, and of its interval."""
    stem = "ci" if name == "median" else name
    return name, f"{stem}_low", f"{stem}_high"


def _half_width(values: np.ndarray) -> float:
    """Of Student's interval of the mean."""
    if len(values) < 2 or not np.isfinite(values).all():
        return math.nan
    return special.stdtrit(len(values) - 1, TAILS[1]) * values.std(ddof=1) / math.sqrt(len(values))


def _positive_mean(values: np.ndarray) -> np.ndarray:
    """The mean and its interval, formed on a logarithmic scale, which suits skewed values."""
    mean = values.mean()
    factor = math.exp(_half_width(values) / (mean or 1))
    return np.array([mean, mean / factor, mean * factor])


def resample_weights(trials: int) -> Iterator[np.ndarray]:
    """How often each trial is drawn, for each bootstrap resample. The same on every call."""
    rng = np.random.default_rng(0)
    for _ in range(RESAMPLES):
        yield np.bincount(rng.integers(trials, size=trials), minlength=trials)


def resampled_medians(values: Measured) -> Resampled:
    """Each cell's median in each resample. All cells share a resample's trials."""
    trials, cells = values.shape
    # A resample's median lies within sqrt(trials) / 2 ranks of the middle, as a standard
    # deviation. So the ranks more than six of those away need only be counted.
    first = max(trials // 2 - math.ceil(3 * math.sqrt(trials)), 0)
    order = np.argsort(values.T)
    below = np.zeros((cells, trials), np.float32)
    np.put_along_axis(below, order[:, :first], 1, 1)
    middle = order[:, first : trials - first]
    candidates = np.take_along_axis(values.T, middle, 1)

    def medians(weights: np.ndarray) -> np.ndarray:
        drawn = (below @ weights.astype(np.float32))[:, None] + weights[middle[:, :-1]].cumsum(1)
        places = ((drawn <= rank).sum(1) for rank in ((trials - 1) // 2, trials // 2))
        return np.mean([candidates[np.arange(cells), place] for place in places], 0)

    return np.array([medians(weights) for weights in resample_weights(trials)])


def areas_under_roc(
    early: Measured, hit: Measured
) -> tuple[Float[np.ndarray, " cells"], Resampled]:
    """Each cell's area under miss rate against false-alarm rate, and the same in each resample.

    At threshold g a false alarm is `early > g` and a miss is `max(early, hit) <= g`. The area is
    the chance that one trial's `early` beats another's maximum, with ties counting half.
    """
    trials, cells = early.shape
    peak = np.maximum(early, hit).T
    order = np.argsort(peak)
    rows = list(zip(np.take_along_axis(peak, order, 1), early.T, strict=True))
    starts = (trials + 1) * np.arange(cells)[:, None]
    below, up_to = (
        starts + [np.searchsorted(*row, side) for row in rows] for side in ("left", "right")
    )
    beaten = np.zeros((cells, trials + 1), int)

    def areas(weights: np.ndarray) -> np.ndarray:
        np.cumsum(weights[order], 1, out=beaten[:, 1:])
        return (beaten.take(below) + beaten.take(up_to)) @ weights / (2 * trials**2)

    return areas(np.ones(trials, int)), np.array([areas(w) for w in resample_weights(trials)])


def area_under_roc(
    early: Real[np.ndarray, " trials"], hit: Real[np.ndarray, " trials"]
) -> tuple[float, float, float]:
    """One cell's area, and its bootstrap interval."""
    areas, resampled = areas_under_roc(early[:, None], hit[:, None])
    low, high = np.quantile(resampled, TAILS)
    return float(areas[0]), float(low), float(high)


def gaussian_error_quantile(deviations: np.ndarray, share: float) -> float:
    """The quantile of |error| when each trial's error is Gaussian with its own deviation."""

    def excess(log_error: float) -> float:
        return special.erf(np.exp(log_error) / deviations / np.sqrt(2)).mean() - share

    return float(
        np.exp(optimize.brentq(excess, *np.log([deviations.min() / 1e3, deviations.max() * 1e3])))
    )
