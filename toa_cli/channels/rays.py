"""From a reader's table of paths to a channel set: the step that every source shares."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from toa_cli.channels import frames, quantities
from toa_cli.channels.channel_set import ChannelSet
from toa_cli.channels.limits import MAX_PATH_GAINS
from toa_cli.channels.links import interference_groups, number_rows
from toa_cli.channels.options import ImportOptions, agreed_carrier
from toa_cli.channels.quantities import Columns
from toa_cli.support.errors import require

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Rays:
    """Paths as a source states them, one a row, under the names in `quantities`.

    Rows that agree in every label form a link; a label may have several columns. A link has
    line of sight if any of its rows says so. `propagation_phase` tells whether the phases hold
    -2 pi fc tau ("included"), lack it ("missing") or hold its opposite ("conjugate").
    """

    columns: Columns
    kind: str
    carrier_hz: float | None = None
    propagation_phase: str = "included"
    links: int = 0  # in the source, the empty ones too
    boresight_deg: tuple[float, float] | None = None
    azimuth_clockwise: bool = False
    arrival_along_travel: bool = False


def rows(shape: Sequence[int], **columns: Any) -> Columns:
    """Spread arrays over a grid of paths, then flatten it. Positions keep their last axis."""
    count = math.prod(shape)
    require(
        count <= MAX_PATH_GAINS, f"it has {count:,} paths with padding; limit {MAX_PATH_GAINS:,}."
    )
    tails = {name: (3,) * (name in quantities.POSITIONS) for name in columns}
    return {
        name: np.broadcast_to(values, (*shape, *tails[name])).reshape(count, *tails[name])
        for name, values in columns.items()
    }


def join(parts: Sequence[Columns]) -> Columns:
    """One table from several, with the columns that all those with paths have."""
    parts = [part for part in parts if len(next(iter(part.values()), ()))]
    require(parts, "it holds no paths.")
    shared = [name for name in parts[0] if all(name in part for part in parts)]
    return {name: np.concatenate([part[name] for part in parts]) for name in shared}


@np.errstate(all="ignore")  # padding is NaN, and what overflows is refused below
def to_channel_set(rays: Rays, options: ImportOptions, name: str = "") -> ChannelSet:
    """Keep every link that has paths, in the source's order, each sorted by delay."""
    carrier_hz = agreed_carrier(rays.carrier_hz, options.carrier_hz)
    columns, delay, gain, phased, direction = _real_paths(rays, options.array_at)
    labels = [label for label in quantities.LABELS if label in columns]
    require(labels, "it needs receiver and transmitter, or link, to tell its links apart.")
    link = number_rows(*(columns[label] for label in labels))
    counts = np.bincount(link)
    shape = (len(counts), int(counts.max()))
    require(
        math.prod(shape) <= MAX_PATH_GAINS, f"its {shape} links by paths exceed {MAX_PATH_GAINS:,}."
    )
    if rays.links > shape[0]:
        log.info("Left out %s links without paths.", f"{rays.links - shape[0]:,}")
    order = np.lexsort((delay, link))
    first = order[np.cumsum(counts) - counts]

    def padded(values: np.ndarray) -> np.ndarray:
        table = np.zeros(shape, values.dtype)
        table[np.arange(shape[1]) < counts[:, None]] = values[order]
        return table

    def per_link(column: str) -> Any:
        return columns[column][first] if column in columns else None

    clear = None
    if "line_of_sight" in columns:
        clear = np.bincount(link, columns["line_of_sight"] > 0) > 0
    else:
        log.info("The source does not mark line of sight, so every link counts as clear.")
    near, far = ("receiver", "transmitter")[:: 1 if options.array_at == "rx" else -1]
    array = number_rows(per_link(near) if near in columns else np.zeros(shape[0]))
    boresight = _boresight(
        options.boresight_deg or rays.boresight_deg, array, direction[first], clear
    )
    azimuth, elevation = frames.array_angles(direction, boresight[link])
    source_m, array_m = per_link(f"{far}_position_m"), per_link(f"{near}_position_m")
    turned = _disagree(direction[first], source_m, array_m, clear)
    spot = np.c_[delay[first], direction[first]] if source_m is None else source_m
    receiver = interference_groups(array, spot)
    if far in columns and number_rows(per_link(far)).max() < array.max() == shape[0] - 1:
        log.warning(
            "Each array has one link, so none has an interferer. To put the array at the %s, "
            "give --array-at %s (in a run, dataset.array_at=%s).",
            far,
            *["tx" if options.array_at == "rx" else "rx"] * 2,
        )
    return ChannelSet(
        gain=padded(_baseband(gain, phased, carrier_hz * delay, rays, options.seed)),
        delay_s=padded(delay),
        azimuth_rad=padded(azimuth),
        elevation_rad=padded(elevation),
        receiver=receiver,
        carrier_hz=carrier_hz,
        line_of_sight=clear,
        source_position_m=source_m,
        array_position_m=array_m,
        boresight=None if turned else boresight,
        description=f"{rays.kind}{f' ({name})' if name else ''}, array at the {near}",
    )


def _real_paths(rays: Rays, end: str) -> tuple[Columns, np.ndarray, np.ndarray, Any, np.ndarray]:
    """Columns, delay, gain, whether it has a phase, and direction, without the padding."""
    delay = quantities.delays(rays.columns)
    gain, phased = quantities.gains(rays.columns)
    stated_delay = rays.columns[quantities.one_of(rays.columns, quantities.DELAYS)]
    if lost := np.count_nonzero(~np.isfinite(stated_delay) & (np.abs(gain) > 0)):
        log.warning("Left out %d paths that have a gain but no delay.", lost)
    kept = np.flatnonzero(~np.isnan(delay) & (gain != 0))
    require(
        not np.isinf(np.abs(gain[kept]) ** 2).any(), "a path's power overflows. Check its unit."
    )
    direction = quantities.directions({k: v[kept] for k, v in rays.columns.items()}, end)
    if rays.azimuth_clockwise:
        direction[:, 1] *= -1
    if rays.arrival_along_travel and end == "rx":
        direction *= -1
    whole = np.isfinite(direction).all(axis=1) & np.isfinite(gain[kept])
    require(whole.any(), "it holds no paths.")
    if not whole.all():
        log.warning("Left out %d paths that have a delay but no gain or angle.", (~whole).sum())
    kept = kept[whole]
    columns = {name: values[kept] for name, values in rays.columns.items()}
    return columns, delay[kept], gain[kept], phased[kept], direction[whole]


def _baseband(
    gain: np.ndarray, phased: np.ndarray, cycles: np.ndarray, rays: Rays, seed: int
) -> np.ndarray:
    """Gains with the propagation phase, or with a random one where the source has none."""
    gain = quantities.with_propagation_phase(gain, cycles, rays.propagation_phase)
    if count := int((~phased).sum()):
        log.warning("%d paths have no phase; drew it uniformly from seed %d.", count, seed)
        turns = np.random.default_rng(seed).random(count)
        gain[~phased] = np.abs(gain[~phased]) * np.exp(2j * np.pi * turns)
    return gain


def _boresight(
    given_deg: tuple[float, float] | None,
    array: np.ndarray,
    earliest: np.ndarray,
    clear: np.ndarray | None,
) -> np.ndarray:
    """(links, 3). An array with no direct path faces the mean of its links' earliest paths."""
    if given_deg is not None:
        return np.tile(frames.unit_vectors(*np.radians(given_deg)), (len(array), 1))
    log.info("No boresight given: each array faces the mean of its direct paths.")
    counted = np.zeros(len(array), bool) if clear is None else clear
    counted = counted | (np.bincount(array, counted) == 0)[array]
    total = np.stack([np.bincount(array, part * counted) for part in earliest.T], axis=-1)
    length = np.linalg.norm(total, axis=1)
    if surrounded := np.count_nonzero(length < 0.5 * np.bincount(array, counted)):
        log.warning(
            "Sources surround %d array(s), so that mean is a poor aim. Choose one with "
            "--boresight AZ EL (in a run, dataset.boresight_deg=[AZ,EL]).",
            surrounded,
        )
    total[length < 1e-9] = 0
    return frames.unit_vectors(*frames.angles(total))[array]


def _disagree(earliest: np.ndarray, source_m: Any, array_m: Any, clear: Any) -> bool:
    """Whether direct paths point away from their sources' positions."""
    if source_m is None or array_m is None or clear is None:
        return False
    offset = source_m - array_m
    cosine = (earliest * offset).sum(axis=1) / np.linalg.norm(offset, axis=1)
    if count := np.count_nonzero(clear & (cosine < np.cos(np.radians(2)))):
        log.warning(
            "%d direct paths do not point at their source's position: the angles are in each "
            "antenna's own frame, or follow another convention. They are used as they are.",
            count,
        )
    return bool(count)
