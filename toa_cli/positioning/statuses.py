"""Each fix's status and the reason for it. The first rule that applies decides."""

import numpy as np

from toa_cli.positioning.links import LinkTerms
from toa_cli.positioning.summaries import Summary

_WIDEST_RADIUS = 0.25  # of the network's size
_WORST_DILUTION = 20.0  # the radius over a link's error
_ODDS_OF_OUTSIDE = 300.0


def decide_statuses(links: LinkTerms, summary: Summary, tracked: bool = False) -> np.ndarray:
    """(2, epochs): the statuses and the reasons. On a track, its neighbours check a fix."""
    direct_spare, wide = summary.direct_spare(links), summary.radius > _WIDEST_RADIUS
    diluted = (summary.radius > _WORST_DILUTION * summary.link_error) & (
        direct_spare == links.spare
    )
    rules = [
        (summary.is_mirror, "mirror", "a mirror image {other} away fits too; anchors {layout}"),
        (
            summary.gain_outside > np.log(_ODDS_OF_OUTSIDE),
            "outside",
            "a position outside the bounds fits far better",
        ),
        (wide & diluted, "poor_geometry", "the anchors' layout magnifies the errors to {radius}"),
        (
            np.isfinite(summary.second_solution),
            "ambiguous",
            "another position {other} away fits too",
        ),
        (wide, "uncertain", "the links disagree or are noisy: the radius is {radius}"),
        (links.spare == 0, "unchecked", "no measurement is spare, so a blocked link cannot show"),
        ((direct_spare <= 0) & (not tracked), "unchecked", "too few links seem direct to check"),
    ]
    applies, found = (
        np.array(np.broadcast_arrays(*(rule[0] for rule in rules))),
        np.full((2, len(links)), "", object),
    )
    found[0], lengths = "ok", np.array(np.broadcast_arrays(summary.second_solution, summary.radius))
    for at in np.flatnonzero(applies.any(0)).tolist():
        _, status, reason = rules[applies[:, at].argmax()]
        other, radius = map(_length, links.unit_m * lengths[:, at])
        layout = (
            "in a plane: give the height or" if np.isnan(links.height[at]) else "on a line: give"
        )
        found[:, at] = status, reason.format(other=other, radius=radius, layout=f"{layout} bounds")
    return found


def _length(metres: float) -> str:
    return f"{metres:.3g} m" if metres < 999 else f"{metres / 1e3:,.1f} km"
