"""Range differences as ranges with an unknown offset.

A blocked anchor spoils every difference that it is part of, so errors belong to anchors and not to
pairs. Differences that chain anchors together fix their ranges up to one offset, as arrival times
on one clock do. Each such chain of an epoch becomes a clock.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from toa_cli.positioning.measurements import Measurements

_ENTRIES_AT_ONCE = 2**20


def from_differences(
    shape: tuple[int, int],
    epoch: np.ndarray,
    slot: np.ndarray,
    reference_slot: np.ndarray,
    difference_m: np.ndarray,
    std_error_m: np.ndarray,
) -> Measurements:
    """Measurements of this (epochs, slots) shape, from arrays with one entry a difference."""
    nodes = shape[0] * shape[1]
    head, tail = epoch * shape[1] + slot, epoch * shape[1] + reference_slot

    def at_both_ends(values: np.ndarray) -> np.ndarray:
        return np.bincount(head, values, nodes) + np.bincount(tail, values, nodes)

    graph = coo_array((np.ones(len(head)), (head, tail)), shape=(nodes, nodes))
    chain = connected_components(graph, directed=False)[1]
    degree = at_both_ends(np.ones(len(head)))
    sums = np.bincount(head, difference_m, nodes) - np.bincount(tail, difference_m, nodes)
    range_m = _least_squares(epoch, slot, reference_slot, chain.reshape(shape), sums.reshape(shape))
    # Differences that do not add up round a loop leave its ranges in doubt. One bad difference
    # among n in a ring spreads as a ramp, whose variance is n/12 of the squared misfit.
    misfit = np.round(difference_m - (range_m.ravel()[head] - range_m.ravel()[tail]), 9)
    anchors = np.bincount(chain)
    loops = np.maximum(np.bincount(chain[head], minlength=len(anchors)) - anchors + 1, 1)
    variance = (np.bincount(chain[head], misfit**2, len(anchors)) * anchors / (12 * loops**2))[
        chain
    ]
    if (stated := np.isfinite(std_error_m)).any():  # each end gives half of a stated variance
        std_error_m = np.where(stated, std_error_m, np.median(std_error_m[stated]))
        variance += at_both_ends(std_error_m**2 / 2) / np.maximum(degree, 1)
    occupied = (degree > 0).reshape(shape)
    return Measurements(
        range_m=np.where(occupied, range_m, np.nan),
        clock=_numbered_in_each_row(np.where(occupied, chain.reshape(shape), nodes)),
        std_error_m=np.sqrt(variance).reshape(shape),
    )


def _least_squares(
    epoch: np.ndarray, head: np.ndarray, tail: np.ndarray, chain: np.ndarray, sums: np.ndarray
) -> np.ndarray:
    """The ranges, of mean zero on each chain, that fit the differences best."""
    ranges, step = np.empty_like(sums), max(1, _ENTRIES_AT_ONCE // chain.shape[1] ** 2)
    for start in range(0, len(chain), step):
        part, rows = slice(start, start + step), (epoch >= start) & (epoch < start + step)
        normal = (chain[part, :, None] == chain[part, None]).astype(float)
        for first, second, sign in (
            (head, head, 1),
            (tail, tail, 1),
            (head, tail, -1),
            (tail, head, -1),
        ):
            np.add.at(normal, (epoch[rows] - start, first[rows], second[rows]), sign)
        ranges[part] = np.linalg.solve(normal, sums[part, :, None])[..., 0]
    return ranges


def _numbered_in_each_row(labels: np.ndarray) -> np.ndarray:
    """Each row's labels, replaced by 0, 1, 2 and so on in rising order."""
    order = np.argsort(labels, axis=1)
    ordered = np.take_along_axis(labels, order, axis=1)
    numbers = np.empty_like(labels)
    np.put_along_axis(
        numbers, order, np.cumsum(np.diff(ordered, prepend=ordered[:, :1]) > 0, axis=1), axis=1
    )
    return numbers
