"""Telling a clock's own rows from wrong ones, by comparing each row with its neighbours.

Rows that agree are linked, and linked rows form a run. A wrong row links to nothing, another
transmitter forms a run of its own at the same time, and a step ends one run and starts the next.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

_NEIGHBOURS = 8
_LEAST_RUN = 3
_TOLERANCE = 6  # standard deviations


class Pairs(NamedTuple):
    """Indices of rows that lie near each other in time."""

    earlier: np.ndarray
    later: np.ndarray

    @classmethod
    def of(cls, rows: int) -> "Pairs":
        earlier = np.repeat(np.arange(rows), _NEIGHBOURS)
        later = earlier + np.tile(np.arange(1, _NEIGHBOURS + 1), rows)
        return cls(earlier, later).where(later < rows)

    def where(self, kept: np.ndarray) -> "Pairs":
        return Pairs(self.earlier[kept], self.later[kept])

    def differences(self, values: np.ndarray) -> np.ndarray:
        return values[self.later] - values[self.earlier]


def mode(values: np.ndarray) -> float:
    """The centre of the narrowest interval that holds a quarter of the values, or six of them."""
    ordered = np.sort(values)
    count = min(max(len(ordered) // 4, 6), len(ordered))
    first = int(np.argmin(ordered[count - 1 :] - ordered[: len(ordered) - count + 1]))
    return float(np.median(ordered[first : first + count]))


def tolerance(misfits: np.ndarray, rows: int, resolution: float) -> float:
    """The largest misfit of a right row. Up to about two thirds of `misfits` may be wrong."""
    sizes = np.sort(np.abs(misfits))
    start = min(max(len(sizes) // 4, 5), len(sizes) - 1)
    deviation = sizes[start] / special.ndtri(0.5 + (start + 0.5) / len(sizes) / 2)
    for _ in range(5):
        deviation = np.median(sizes[sizes <= 4 * deviation]) / special.ndtri(0.75)
    few_rows = 1 + _TOLERANCE / rows  # which can show too small a deviation by chance
    return float(max(_TOLERANCE * few_rows * deviation, 2.5 * resolution))


def runs_in_turn(rows: int, links: Pairs) -> np.ndarray:
    """Each row's run, or -1 if it is left out. Of runs that overlap in time, the longest stays."""
    graph = sparse.coo_array((np.ones(len(links.earlier), bool), links), (rows, rows))
    _, run = sparse.csgraph.connected_components(graph, directed=False)
    _, first, sizes = np.unique(run, return_index=True, return_counts=True)
    last = rows - 1 - np.unique(run[::-1], return_index=True)[1]
    kept, taken = np.zeros(len(sizes), bool), np.zeros(rows, bool)
    for index in np.argsort(-sizes, kind="stable")[: np.sum(sizes >= min(_LEAST_RUN, rows))]:
        span = slice(first[index], last[index] + 1)
        if not taken[span].any():
            kept[index] = taken[span] = True
    return np.where(kept[run], run, -1)
