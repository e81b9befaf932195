"""The leading edge of a response whose own pulse does not ring ahead of its peak.

A radio's filters are causal, so its taps often rise straight out of the noise. Tapering such a
response only blurs it, and among dense echoes its edge is the part that they disturb least.
"""

from dataclasses import dataclass

import numpy as np

from toa_cli.fitting.algebra import power
from toa_cli.receiver.responses.profile import POINTS_PER_CELL, Profile, in_time

EDGE_HEIGHT = 0.03  # share of the first peak's power, as chosen by scripts/tune_edge.py
# A causal pulse rises and peaks at least so many cells after the tapered profile rises. The
# sidelobes of a pulse that rings come sooner.
_MIN_RISE_LAG, _MIN_PEAK_LAG = 0.5, 1.0
_PEAK_MARGIN_CELLS = 0.25


@dataclass(frozen=True)
class Edge:
    """Where the taps leave the noise, where they first peak, and the first path's delay."""

    rise: float
    peak: float
    delay: float
    p_value: float  # the probability that noise gives so high a peak anywhere
    profile: Profile  # untapered

    def holds(self, delay: float) -> bool:
        """Whether a delay lies on this edge."""
        return self.rise < delay < self.peak + _PEAK_MARGIN_CELLS


def leading_edge(
    profile: Profile,
    spectrum: np.ndarray,
    tapered_rise: float,
    bounds: tuple[float, float],
    unit: float,
) -> Edge | None:
    """None if the pulse rings. `profile` is the untapered profile of `spectrum`, which spans the
    taps' whole rate. One of its cells is `unit` of those that all other delays count.
    """
    peaks = profile.peaks(bounds[0] / unit, bounds[1] / unit, profile.threshold)
    if not len(peaks) or peaks[0] * unit < tapered_rise + _MIN_PEAK_LAG:
        return None
    rise = profile.rise(peaks[0], profile.threshold) * unit
    if rise <= tapered_rise + _MIN_RISE_LAG:
        return None
    delay, p_value = _edge_delay(profile, spectrum, peaks[0]), profile.p_value(profile.at(peaks[0]))
    return Edge(rise, peaks[0] * unit, delay * unit, p_value, profile)


def _edge_delay(profile: Profile, spectrum: np.ndarray, peak: float) -> float:
    """Where a lone pulse with the first peak's edge would have its own peak, in cells."""
    share = min(max(EDGE_HEIGHT, profile.threshold / profile.at(peak)), 0.5)
    edge = profile.rise(peak, share * profile.at(peak))
    # Echoes scramble the spectrum's phase, but leave the outline of its magnitude the pulse's.
    magnitude = np.sqrt(np.maximum(power(spectrum).sum(0) - profile.noise.mean, 0))
    lone = Profile(power(in_time(magnitude, POINTS_PER_CELL)), profile.measured, 1, 0)
    return min(edge - lone.rise(0, share * lone.at(0)), peak)
