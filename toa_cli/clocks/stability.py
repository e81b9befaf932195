"""The overlapping Allan deviation and the time deviation, from time errors with missed beats.

    ADEV(m T)^2 = mean (x[n + 2m] - 2 x[n + m] + x[n])^2 / (2 (m T)^2)
    TDEV(m T)^2 = mean (X[n + 2m] - 2 X[n + m] + X[n])^2 / 6

x[n] is the time error at beat n, X[n] its mean over m beats from n, and T the period.
"""

import math

import numpy as np
import pandas as pd

_LEAST_FILL = 0.75  # of the beats in each mean; this overstates white jitter by at most 15 %


def deviations(
    beats: np.ndarray, errors_s: np.ndarray, period_s: float, step_rows: list[int]
) -> pd.DataFrame:
    """One row an octave of averaging time. Nothing is interpolated, and no term spans a step.

    `beats` are increasing whole numbers, and `errors_s` have their linear trend removed.
    """
    segments = list(zip(np.split(beats, step_rows), np.split(errors_s, step_rows), strict=True))
    longest, rows = max(int(part[-1] - part[0]) for part, _ in segments), []
    for factor in (2**octave for octave in range((longest // 2).bit_length())):
        points, means = (
            np.concatenate([_second_differences(*part, factor, width) for part in segments])
            for width in (1, factor)
        )
        least = max(factor // 2, 2)  # overlapping terms, so fewer amount to a single draw
        if len(points) >= least:
            tau = factor * period_s
            allan = math.sqrt(np.mean(points**2) / 2) / tau
            time = math.sqrt(np.mean(means**2) / 6) if len(means) >= least else math.nan
            rows.append((tau, allan, time, len(points)))
    return pd.DataFrame(rows, columns=["tau_s", "allan_deviation", "time_deviation_s", "terms"])


def _second_differences(
    beats: np.ndarray, errors: np.ndarray, spacing: int, width: int
) -> np.ndarray:
    """Of the means over `width` beats, taken `spacing` beats apart."""
    starts = beats[beats + 2 * spacing + width - 1 <= beats[-1]] + spacing * np.arange(3)[:, None]
    first, stop = np.searchsorted(beats, starts), np.searchsorted(beats, starts + width)
    full = (stop - first >= _LEAST_FILL * width).all(0)
    first, stop, sums = first[:, full], stop[:, full], np.concatenate([[0], np.cumsum(errors)])
    return np.array([1, -2, 1]) @ ((sums[stop] - sums[first]) / (stop - first))
