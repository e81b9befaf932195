"""The overlapping Allan deviation and the time deviation, from time errors with missed beats.

    ADEV(m T)^2 = mean (x[n + 2m] - 2 x[n + m] + x[n])^2 / (2 (m T)^2)
    TDEV(m T)^2 = mean (X[n + 2m] - 2 X[n + m] + X[n])^2 / 6

x[n] is the time error at beat n, X[n] its mean over m beats from n, and T the period. If only k of
those beats were heard, X[n] is the mean of the smoothed phase, interpolated to all m, plus the sum
of the white noise over sqrt(k m). Both parts then vary as much as they would with every beat.
"""

import math

import numpy as np
import pandas as pd

_LEAST_FILL = 0.5  # a mean needs more than this share of its beats


def deviations(
    beats: np.ndarray, errors_s: np.ndarray, white_s: np.ndarray, period_s: float, steps: np.ndarray
) -> pd.DataFrame:
    """One row an octave of averaging time. No term spans a step.

    `beats` are increasing whole numbers, and `steps` those that follow a step. `errors_s` have
    their linear trend removed, and `white_s` is their white phase noise.
    """
    ends = np.r_[steps, beats[-1] + 1][np.searchsorted(steps, beats, "right")]
    smooth, gaps = errors_s - white_s, np.diff(beats, append=beats[-1] + 1)
    slopes = np.diff(smooth, append=smooth[-1]) / gaps
    smooth_sums = np.r_[0, np.cumsum(gaps * (smooth + slopes * (gaps - 1) / 2))]
    white_sums, rows = np.r_[0, np.cumsum(white_s)], []
    longest = int((ends - beats).max()) - 1
    for factor in (2**octave for octave in range((longest // 2).bit_length())):
        inside = beats + 2 * factor < ends
        edges = beats[inside] + factor * np.arange(4)[:, None]
        first = np.searchsorted(beats, edges)
        all_heard = (beats[first[:3]] == edges[:3]).all(0)
        points = np.diff(errors_s[first[:3, all_heard]], 2, axis=0)[0]
        heard = np.diff(first, axis=0)
        full = (heard > _LEAST_FILL * factor).all(0) & (edges[3] <= ends[inside])
        first, edges, heard = first[:, full], edges[:, full], heard[:, full]
        last = np.maximum(first - 1, 0)
        beyond = edges - beats[last]
        sums = smooth_sums[last] + beyond * (smooth[last] + slopes[last] * (beyond - 1) / 2)
        white = np.diff(white_sums[first], axis=0) / np.sqrt(heard * factor)
        means = np.diff(np.diff(sums, axis=0) / factor + white, 2, axis=0)[0]
        least = max(factor // 2, 2)  # overlapping terms, so fewer amount to a single draw
        if len(points) >= least:
            tau = factor * period_s
            allan = math.sqrt(np.mean(points**2) / 2) / tau
            time = math.sqrt(np.mean(means**2) / 6) if len(means) >= least else math.nan
            rows.append((tau, allan, time, len(points)))
    return pd.DataFrame(rows, columns=["tau_s", "allan_deviation", "time_deviation_s", "terms"])
