"""From gains at each antenna to a channel set: the step that every such source shares."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Complex, Float
from scipy.constants import speed_of_light
from scipy.spatial.distance import pdist

from toa_cli.channels.channel_set import LINK_VECTORS, ChannelSet
from toa_cli.channels.limits import MAX_PATH_GAINS
from toa_cli.channels.options import PHASE_CONVENTIONS, require_carrier
from toa_cli.channels.quantities import with_propagation_phase
from toa_cli.support.errors import InputError, require, unknown

log = logging.getLogger(__name__)

_GRID_PATHS = 8  # this many evenly spaced delays are no coincidence
_RISE_LOBES = 3  # before this many lobes ahead of its peak, a sinc has under 2 % of its energy
_EARLY_SHARE = 0.2
_FAINT_SHARE = 0.01
_SPARSE_WAVELENGTHS = 4


@np.errstate(all="ignore")  # padding is NaN
def antenna_set(
    gain: np.ndarray,
    delay_s: np.ndarray,
    carrier_hz: float,
    receiver: np.ndarray,
    propagation_phase: str = "included",
    **fields: Any,
) -> ChannelSet:
    """A set from gains (links, antennas, paths) as a source states them, with its padding.

    `fields` are those of `ChannelSet`. With `true_delay_s` among them the gains are taps.
    """
    require_carrier(carrier_hz)
    require(
        gain.size <= MAX_PATH_GAINS,
        f"Its {gain.shape} links by antennas by paths exceed {MAX_PATH_GAINS:,}. Keep fewer links.",
    )
    require(
        delay_s.shape in (gain.shape, gain.shape[::2], gain.shape[2:]),
        f"The delays have shape {delay_s.shape}. For gains of shape {gain.shape}, as (links, "
        f"antennas, paths), they need {gain.shape[::2]}, {gain.shape} or {gain.shape[2:]}.",
    )
    if propagation_phase not in PHASE_CONVENTIONS:
        raise unknown("propagation_phase", propagation_phase, PHASE_CONVENTIONS)
    sampled = fields.get("true_delay_s") is not None
    require(
        not sampled or propagation_phase != "missing",
        "The propagation phase cannot be added to a sampled response, whose taps are no paths.",
    )
    if delay_s.ndim == 1:
        delay_s = np.tile(delay_s, (len(gain), 1))
    delay_s = np.where((delay_s == -1) | np.isinf(delay_s), np.nan, delay_s)
    each = delay_s[:, None] if delay_s.ndim == 2 else delay_s
    gain = _without_padding(gain, each, sampled)
    gain = with_propagation_phase(gain, carrier_hz * np.nan_to_num(each), propagation_phase)
    if sampled and fields.get("bandwidth_hz") is None:
        fields["bandwidth_hz"] = _tap_rate_hz(delay_s)
    if not sampled and _is_grid(delay_s):
        log.warning(
            "The delays are evenly spaced, and the earliest counts as the time of arrival. If "
            "they are taps of a sampled response, give true_delay_s."
        )
    channels = ChannelSet(gain, np.nan_to_num(delay_s), None, None, receiver, carrier_hz, **fields)
    require(channels.has_paths.any(), "It holds no paths.")
    _check_rise(channels)
    _check_spacing(channels)
    return channels


def without_empty_links(channels: ChannelSet) -> ChannelSet:
    """Only the links that have paths."""
    kept = channels.has_paths
    if kept.all():
        return channels
    log.info("Left out %s links without paths.", f"{np.count_nonzero(~kept):,}")
    names = ("gain", "delay_s", "receiver", "line_of_sight", "true_delay_s", *LINK_VECTORS)
    given = {name: getattr(channels, name) for name in names}
    return replace(channels, **{name: v[kept] for name, v in given.items() if v is not None})


def _without_padding(
    gain: Complex[np.ndarray, "links antennas paths"],
    delay_s: Float[np.ndarray, "links antennas_or_one paths"],
    sampled: bool,
) -> Complex[np.ndarray, "links antennas paths"]:
    """Gains that are 0 wherever the gain or the delay is missing."""
    require(not np.isinf(np.abs(gain) ** 2).any(), "A path's power overflows. Check its unit.")
    no_gain, no_delay = np.isnan(gain), np.isnan(delay_s)
    if sampled:  # a shorter response may be padded at its end, but one with a hole is another
        for link, antenna, tap in np.argwhere(no_gain[..., :-1] & ~no_gain[..., 1:])[:1]:
            raise InputError(f"Tap {tap} of link {link}, antenna {antenna}, is NaN.")
    elif lost := np.count_nonzero(no_gain & (delay_s > 0)):
        log.warning("Left out %d paths that have a delay but no gain.", lost)
    if lost := np.count_nonzero(no_delay & (np.abs(gain) > 0)):
        log.warning("Left out %d paths that have a gain but no delay.", lost)
    return np.where(no_gain | no_delay, 0, gain)


def _tap_rate_hz(delay_s: np.ndarray) -> float:
    steps = np.diff(np.sort(delay_s, axis=-1), axis=-1)
    steps = steps[steps > 0]
    require(steps.size, "A sampled response needs two taps or more, or its bandwidth_hz.")
    return float(1 / np.median(steps))


def _is_grid(delay_s: np.ndarray) -> bool:
    steps = np.diff(delay_s, axis=-1)
    return delay_s.shape[-1] >= _GRID_PATHS and bool(np.ptp(steps) < 1e-3 * steps.max())


def _check_rise(channels: ChannelSet) -> None:
    """Power before the true delay, or none at it, exposes a wrong unit, zero or sign."""
    if channels.true_delay_s is None or channels.bandwidth_hz is None:
        return
    offset_s = channels.delay_of_each_gain_s - channels.true_delay_s[:, None, None]
    lobes, power = offset_s * channels.bandwidth_hz, np.abs(channels.gain) ** 2
    early, near = (
        power.sum(axis=(1, 2), where=part) / power.sum(axis=(1, 2))
        for part in (lobes < -_RISE_LOBES, np.abs(lobes) <= _RISE_LOBES)
    )
    advice = "Check its unit, that it counts from the response's own zero, and the phases' sign."
    if count := np.count_nonzero(early > _EARLY_SHARE):
        log.warning("In %d links much of the power comes before the true delay. %s", count, advice)
    elif 2 * (count := np.count_nonzero(near < _FAINT_SHARE)) > len(near):
        log.warning("In %d links almost no power arrives at the true delay. %s", count, advice)


def _check_spacing(channels: ChannelSet) -> None:
    """Positions in wavelengths or millimetres put neighbours many wavelengths apart."""
    points = channels.element_positions_m
    if points is None or len(points) < 2:
        return
    apart_m = pdist(points)
    wavelengths = apart_m[apart_m > 0].min(initial=np.inf) * channels.carrier_hz / speed_of_light
    if _SPARSE_WAVELENGTHS < wavelengths < np.inf:
        log.warning(
            "The closest two elements are %.3g wavelengths apart. Are their positions in metres?",
            wavelengths,
        )
