"""Starting points: the positions that explain the smallest subsets of an epoch's links exactly.

Take one link as the reference, with its anchor as the origin, and let r be the tag's distance from
it. Any other fact is then a linear equation in (x, y, z, r): a range difference, a true range, the
height, or one angle of a direction. Three of them leave a line, which meets the cone
x^2 + y^2 + z^2 = r^2 at up to two points. Some subset is likely to hold only direct links.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from toa_cli.positioning.links import REAL, LinkTerms

_NEAREST_LINKS = 10
_MOST_SUBSETS = 70  # of one kind: all that 8 links have
_FLAT_EARTH_M = 3e3  # over a wider network the starts are linearised again
_RESOLUTION = 1e-5  # of float32 starts
_GENERIC_VECTOR = np.array([0.53, 0.61, 0.37, 0.45], REAL)[:, None, None]
# For each number of equations still needed, the ways to get them from directions.
# A fact is of the subset's link with that index, where 0 is the reference.
_WITH_DIRECTIONS = {
    1: [[("azimuth", 0)]],
    2: [
        [("azimuth", 0), ("elevation", 0)],
        [("azimuth", 0), ("azimuth", 1)],
        [("azimuth", 0), ("difference", 1)],
    ],
    3: [
        [("azimuth", 0), ("elevation", 0), ("azimuth", 1)],
        [("azimuth", 0), ("elevation", 0), ("difference", 1)],
    ],
}
_Fact = tuple[str, int]
_Equation = tuple[np.ndarray, np.ndarray]  # coefficients (4, subsets, epochs), and their value


def subset_starts(links: LinkTerms) -> np.ndarray:
    """States (unknowns, starts, epochs). Those of subsets with missing links are harmless.

    On the Earth, arcs become chords and heights become Cartesian as they would be at the best
    start so far, beginning at the middle of the anchors.
    """
    if not links.earth:
        return _cartesian_starts(links)
    best = np.zeros((len(links.is_unknown), 1, len(links)), REAL)
    for _ in range(4 if links.unit_m > _FLAT_EARTH_M else 1):
        geometry = links.geometry(best)
        arc_excess = geometry.distance - np.linalg.norm(geometry.towards, axis=0)
        height = np.where(np.isnan(links.height), np.nan, links.points(best)[2, 0])
        flat = replace(links, earth=None, height=height, range=links.range - arc_excess)
        starts = _cartesian_starts(flat)
        if links.axes == 3:
            starts[2] += starts[2] - links.points(starts)[2]
        best = best_fit(links, starts)[0]
    return starts


def best_fit(links: LinkTerms, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each epoch's best start, and its misfit: the sum of the log residuals of the spare links.

    That is a robust negative log-likelihood which needs no scale.
    """
    floor = REAL(_RESOLUTION + links.rounding)
    logs = np.log(np.abs(links.geometry(starts).residual) / floor + 1) * links.present
    misfit = logs.sum(0) + np.log(floor) * (links.present.sum(0) - links.is_unknown.sum(0))
    best, epochs = misfit.argmin(0), np.arange(len(links))
    return starts[:, None, best, epochs], misfit[best, epochs]


def _cartesian_starts(links: LinkTerms) -> np.ndarray:
    found = [scattered_starts(links, 4)]
    for facts in _recipes(links):
        size = 1 + max(member for _, member in facts)
        nearest = range(min(len(links.range), _NEAREST_LINKS))
        subsets = sorted(combinations(nearest, size), key=max)[:_MOST_SUBSETS]
        if subsets:
            members = np.array(subsets).T
            roots = _intersect([_equation(links, fact, members) for fact in facts])
            # Of a bearing's two roots, the one with the smaller r is behind the array or far off.
            for root in roots[:1] if ("azimuth", 0) in facts else roots:
                found.append(_state(links, root, members[0]))
    return np.concatenate(found, axis=1)


def scattered_starts(links: LinkTerms, count: int) -> np.ndarray:
    """States spread evenly over the bounds, or else around the anchors."""
    shares = _evenly(count)[:, :, None] * np.ones(len(links), REAL)
    low, high = (-0.6, 0.6) if links.bounds is None else links.bounds
    return links.with_offsets(low + shares * (high - low))


def _evenly(count: int) -> np.ndarray:
    """(3, count) in the unit cube, by Roberts' additive sequence."""
    steps = 1.22074408460576 ** -np.arange(1.0, 4)
    return ((0.5 + steps[:, None] * np.arange(1, count + 1)) % 1).astype(REAL)


def _recipes(links: LinkTerms) -> Iterator[list[_Fact]]:
    given = [("range", 0)] if links.clock is None else []
    choices = [[*given, ("height", 0)]] if links.axes == 2 else [given]
    if links.axes == 3 and links.bounds is not None:
        choices.append([*given, ("height", 0)])  # a trial height saves one direct link
    for known in choices:
        needed = 3 - len(known)
        yield known + [("difference", member + 1) for member in range(needed)]
        if links.bearing is not None:
            yield from (known + facts for facts in _WITH_DIRECTIONS[needed])


def _equation(links: LinkTerms, fact: _Fact, members: np.ndarray) -> _Equation:
    kind, reference, link = fact[0], members[0], members[fact[1]]
    origin = links.position[:, reference, 0]
    baseline = links.position[:, link, 0] - origin
    coefficients = np.zeros((4, *origin.shape[1:]), REAL)
    if kind == "range":
        coefficients[3] = 1
        return coefficients, links.range[reference, 0]
    if kind == "height":
        coefficients[2] = 1
        height = links.height
        if links.axes == 3 and links.bounds is not None:
            low, high = links.bounds[:, 2]
            height = np.where(
                np.isnan(height), low + _evenly(len(link))[0, :, None] * (high - low), height
            )
        return coefficients, height - origin[2]
    if kind == "difference":
        coefficients[:3] = baseline
        coefficients[3] = longer = links.range[link, 0] - links.range[reference, 0]
        return coefficients, ((baseline**2).sum(0) - longer**2) / 2
    assert links.bearing is not None
    coefficients[:3] = normal = links.bearing[int(kind == "elevation")][:, link, 0]
    return coefficients, (normal * baseline).sum(0)


def _intersect(equations: list[_Equation]) -> list[np.ndarray]:
    """Both (x, y, z, r) where the equations' line meets the cone, the larger r first.

    A line that misses the cone gives its nearest approach.
    """
    point, along = np.zeros_like(equations[0][0]), _GENERIC_VECTOR
    basis: list[np.ndarray] = []
    for row, value in equations:  # Gram-Schmidt
        missing = value - _dot(row, point)
        for earlier in basis:
            row = row - _dot(row, earlier) * earlier
        length = np.sqrt(_dot(row, row))
        inverse = (length > 1e-5) / (length + REAL(1e-12))
        basis.append(row * inverse)
        point = point + basis[-1] * np.clip(missing * inverse, -1e3, 1e3)
        along = along - _dot(along, basis[-1]) * basis[-1]
    along = along * np.copysign(1 / np.sqrt(_dot(along, along) + REAL(1e-20)), along[3])
    square, linear = _on_cone(along, along), _on_cone(along, point)
    square += np.copysign(REAL(1e-7), square)
    half_gap = np.sqrt(np.maximum(linear**2 - square * _on_cone(point, point), 0)) / np.abs(square)
    return [
        point + np.clip(sign * half_gap - linear / square, -1e3, 1e3) * along for sign in (1, -1)
    ]


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("i...,i...->...", first, second)


def _on_cone(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return _dot(first[:3], second[:3]) - first[3] * second[3]


def _state(links: LinkTerms, root: np.ndarray, reference: np.ndarray) -> np.ndarray:
    place = root[:3] + links.position[:, reference, 0]
    if len(links.on_clock) != 1:
        return links.with_offsets(place)
    offset = links.range[reference, 0] - np.sqrt(_dot(root[:3], root[:3]))
    return np.concatenate([place[: links.axes], offset[None]])
