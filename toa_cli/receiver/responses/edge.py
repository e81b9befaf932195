"""The leading edge of a response whose own pulse does not ring ahead of its peak.

A radio's filters are causal, so its taps often rise straight out of the noise. Tapering such a
response only blurs it, and among dense echoes its edge is the part that they disturb least.
"""

from dataclasses import dataclass

import numpy as np

from toa_cli.fitting.algebra import power
from toa_cli.receiver.responses.profile import FINE, Profile, in_time

EDGE = 0.03  # of the first peak's power, as chosen by scripts/tune_edge.py
_LATER_RISE, _LATER_PEAK = 0.5, 1.0  # cells after the tapered profile's rise; sidelobes come sooner


@dataclass(frozen=True)
class Edge:
    """Where the taps leave the noise, where they first peak, and the first path's delay."""

    rise: float
    peak: float
    delay: float


def leading_edge(
    bare: Profile,
    spectrum: np.ndarray,
    tapered_rise: float,
    bounds: tuple[float, float],
    unit: float,
) -> Edge | None:
    """None if the pulse rings. `bare` is the untapered profile of `spectrum`, which spans the
    taps' whole rate. One of its cells is `unit` of those that all other delays count.
    """
    peaks = bare.peaks(bounds[0] / unit, bounds[1] / unit, bare.threshold)
    if not len(peaks) or peaks[0] * unit < tapered_rise + _LATER_PEAK:
        return None
    rise = bare.rise(peaks[0], bare.threshold) * unit
    if rise <= tapered_rise + _LATER_RISE:
        return None
    return Edge(rise, peaks[0] * unit, _edge_delay(bare, spectrum, peaks[0]) * unit)


def _edge_delay(profile: Profile, spectrum: np.ndarray, peak: float) -> float:
    """Where a lone pulse with the first peak's edge would have its own peak, in cells."""
    share = min(max(EDGE, profile.threshold / profile.at(peak)), 0.5)
    edge = profile.rise(peak, share * profile.at(peak))
    # Echoes scramble the spectrum's phase, but leave the outline of its magnitude the pulse's.
    magnitude = np.sqrt(np.maximum(power(spectrum).sum(0) - profile.noise.mean, 0))
    lone = Profile(power(in_time(magnitude, FINE)), profile.measured, 1, 0)
    return min(edge - lone.rise(0, share * lone.at(0)), peak)
