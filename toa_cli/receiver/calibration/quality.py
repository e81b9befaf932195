"""Warnings about a reference that is noisy, clipped, full of echoes or at odds with itself."""

from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Complex, Float

from toa_cli.receiver.detect.bank import SPREAD_CELLS
from toa_cli.receiver.fit.channel import MAX_LEFTOVER
from toa_cli.signals.waveform import Band

# At this burst energy over the noise density, the response is known to about 4 %.
_MIN_SNR_DB = 40.0
# An ordinary filter has stopped ringing this far from its peak.
_RINGING_CELLS = 2.5
# This share of the response's energy may lie beyond that.
_MAX_ECHO_SHARE = 0.02
# An ordinary filter has less ripple than this.
_MAX_DIP_DB = 3.0
# The delays that several references give may differ by this much.
_MAX_DELAY_SPREAD_CELLS = 0.25
_CLIPPED_SHARE, _CLIPPED_SAMPLES = 0.01, 4  # Fewer samples tie at the highest value by chance.


def is_clipped(samples: np.ndarray) -> bool:
    """Whether any antenna's I or Q keeps returning to its highest and its lowest value."""
    if not samples.size:
        return False
    parts = np.vstack([samples.real, samples.imag])
    high, low = parts.max(1, keepdims=True), parts.min(1, keepdims=True)
    repeats = ((parts == high) | (parts == low)).sum(1) - 2
    least = max(_CLIPPED_SHARE * parts.shape[1], _CLIPPED_SAMPLES)
    return bool(((high > low)[:, 0] & (repeats >= least)).any())


def reference_warnings(
    filters: Complex[np.ndarray, "references antennas bins"],
    frequencies: Float[np.ndarray, " bins"],
    band: Band,
    snr_db: float,
    unexplained: float,
    delays: Sequence[float],
) -> Iterator[str]:
    """`unexplained` is the share of a signature that gains and coupling do not account for, and
    `delays` are the receiver's delay by each reference with a known arrival.
    """
    if snr_db < _MIN_SNR_DB:
        yield (
            "The reference is noisy, or holds interference or late echoes: the averaged burst's "
            f"energy is {snr_db:.0f} dB above them, and {_MIN_SNR_DB:.0f} dB are wanted. Raise "
            "the level, record more bursts, or use a cable."
        )
    echoes = max(echo_share(one, frequencies, band) for one in filters)
    if echoes > _MAX_ECHO_SHARE:
        yield (
            f"The reference has echoes: {echoes:.0%} of its energy lies away from the main path. "
            "They would be taken for the receiver's own. Use a cable, or a place without echoes."
        )
    elif (dip_db := max(deepest_dip_db(one, frequencies, band) for one in filters)) > _MAX_DIP_DB:
        yield (
            f"The reference's gain dips by {dip_db:.1f} dB inside the band, as with a close echo. "
            "That would be taken for the receiver's own. Use a cable, or a place without echoes."
        )
    if unexplained > MAX_LEFTOVER:
        yield (
            f"The references disagree on the antennas' gains and phases, by {unexplained:.0%} of "
            "their energy. Check the directions, the array and the order of its antennas."
        )
    if delays and np.mean(delays) * band.width < -SPREAD_CELLS:
        yield (
            f"The burst was recorded {-np.mean(delays):,.0f} samples before its true arrival, "
            "which only time stamps that run late can cause. Check that arrival, and its unit."
        )
    if delays and np.ptp(delays) * band.width > _MAX_DELAY_SPREAD_CELLS:
        yield (
            f"The references disagree on the receiver's delay, by {np.ptp(delays):.2f} samples. "
            "Their mean is used. Check their true arrivals."
        )


def echo_share(
    filters: Complex[np.ndarray, "antennas bins"],
    frequencies: Float[np.ndarray, " bins"],
    band: Band,
) -> float:
    """The share of the impulse responses' energy that lies away from their peak. A taper over the
    band keeps the ringing of a filter's edges out of it.
    """
    places = (frequencies - band.centre) / band.width
    inside = np.abs(places) < 0.5
    cells = np.arange(-16, 32, 0.25)
    transform = np.exp(2j * np.pi * np.outer(places[inside], cells))
    tapered = filters[:, inside] * np.cos(np.pi * places[inside]) ** 2
    profile = (np.abs(tapered @ transform) ** 2).sum(axis=0)
    away = np.abs(cells - cells[profile.argmax()]) > _RINGING_CELLS
    return float(profile[away].sum() / profile.sum())


def deepest_dip_db(
    filters: Complex[np.ndarray, "antennas bins"],
    frequencies: Float[np.ndarray, " bins"],
    band: Band,
) -> float:
    """How far the gain falls below its level on both sides, for a quarter of the antennas or more.

    A filter falls towards the band's edges. An echo too close for `echo_share` makes a dip.
    """
    inside = np.abs(frequencies - band.centre) < 0.4 * band.width
    gains_db = 20 * np.log10(np.abs(filters[:, inside]) + 1e-12)
    below, above = (np.maximum.accumulate(gains_db[:, ::way], axis=1)[:, ::way] for way in (1, -1))
    return float(np.quantile((np.minimum(below, above) - gains_db).max(axis=1), 0.75))
