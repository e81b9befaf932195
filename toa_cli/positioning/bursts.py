"""Grouping the arrivals of one transmitter at several anchors into bursts."""

import numpy as np


def usual_interval(time_s: np.ndarray, anchor: np.ndarray) -> float:
    """The time between bursts: the upper quartile of the gaps at one anchor, which echoes and
    false alarms do not shorten. It is infinite if no anchor has two rows.
    """
    order = np.lexsort((time_s, anchor))
    gaps = np.diff(time_s[order])[np.diff(anchor[order]) == 0]
    return float(np.quantile(gaps, 0.75)) if len(gaps) else np.inf


def number_bursts(
    time_s: np.ndarray, anchor: np.ndarray, longest_gap_s: float, echo_s: float
) -> np.ndarray:
    """The burst of each row, counted from 0 in order of time.

    A burst ends at a gap of over `longest_gap_s`, or when one of its anchors has another row. A
    row within `echo_s` of its anchor's first one is an echo, and stays in the burst.
    """
    order, numbers = np.argsort(time_s, kind="stable"), []
    burst, last = -1, -np.inf
    first_at: dict[int, float] = {}
    for time, at_anchor in zip(time_s[order].tolist(), anchor[order].tolist(), strict=True):
        if (
            burst < 0
            or time - last > longest_gap_s
            or time - first_at.get(at_anchor, time) > echo_s
        ):
            burst, first_at = burst + 1, {}
        first_at.setdefault(at_anchor, time)
        numbers.append(burst)
        last = time
    return np.array(numbers, int)[np.argsort(order)]
