"""Range differences as pseudoranges.

A blocked anchor spoils every difference that it is part of, so errors belong to anchors and not to
pairs. Differences that chain anchors together fix their ranges up to one offset, as arrival times
on one clock do. Each such chain of an epoch becomes a clock.
"""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from toa_cli.positioning.measurements import Measurements


def from_differences(
    shape: tuple[int, ...],
    epoch: np.ndarray,
    slot: np.ndarray,
    reference_slot: np.ndarray,
    difference_m: np.ndarray,
    std_error_m: np.ndarray,
) -> Measurements:
    """Measurements of this (epochs, slots) shape, from arrays with one entry a difference."""
    nodes, count = shape[0] * shape[1], len(epoch)
    ends = epoch * shape[1] + [slot, reference_slot]
    entries = np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), ends.ravel())
    incidence = coo_array(entries, shape=(count, nodes)).tocsc()
    laplacian = incidence.T @ incidence
    chain = connected_components(laplacian, directed=False)[1]
    # Least squares, with the first anchor of each chain held at zero
    held = np.bincount(np.unique(chain, return_index=True)[1], minlength=nodes).astype(float)
    range_m = spsolve(laplacian + diags_array(held), incidence.T @ difference_m)
    # Differences that do not add up round a loop leave its ranges in doubt. One bad difference
    # among n in a ring spreads as a ramp, whose variance is n/12 of the squared misclosure.
    squares, anchors = np.round(difference_m - incidence @ range_m, 9) ** 2, np.bincount(chain)
    loops = np.maximum(np.bincount(chain[ends[0]], minlength=len(anchors)) - anchors + 1, 1)
    variance = (np.bincount(chain[ends[0]], squares, len(anchors)) * anchors / loops**2 / 12)[chain]
    degree = laplacian.diagonal()
    if (stated := np.isfinite(std_error_m)).any():  # each end gives half of a stated variance
        std_error_m = np.where(stated, std_error_m, np.median(std_error_m[stated]))
        variance = variance + abs(incidence).T @ std_error_m**2 / (2 * np.maximum(degree, 1))
    clock = np.unique(np.where(degree > 0, chain, nodes).reshape(shape), return_inverse=True)[1]
    return Measurements(
        range_m=np.where(degree > 0, range_m, np.nan).reshape(shape),
        clock=clock - clock.min(axis=1, keepdims=True),
        std_error_m=np.sqrt(variance).reshape(shape),
    )
