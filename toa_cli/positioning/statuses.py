"""Each fix's status and the reason for it. The first rule that applies decides."""

from collections.abc import Callable

import numpy as np

from toa_cli.positioning.links import Links
from toa_cli.positioning.summaries import Summary, spare_direct_values

_WORST_DILUTION = 10.0
_WIDEST_RADIUS = 0.25  # of the network's size
_ODDS_OF_OUTSIDE = 300.0


def too_few_reasons(links: Links) -> list[str]:
    """Why these epochs have no position."""
    return [
        f"there are {needed} unknowns, and the usable rows give {needed + spare} measured values"
        for needed, spare in zip(links.is_unknown.sum(0), links.spare, strict=True)
    ]


def decide_statuses(
    links: Links, summary: Summary, tracked: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """The status and the reason of each epoch, as arrays of str.

    On a track the neighbouring epochs check a fix, so it needs fewer direct links of its own.
    """
    direct = links.present[:, 0] & (summary.indirect <= 0.5)
    direct_spare = spare_direct_values(links, summary.indirect)
    second_m, radius_m = summary.second_solution * links.unit_m, summary.radius * links.unit_m
    shape = np.where(
        np.isnan(links.height), "in a plane: give the height or bounds", "on a line: give bounds"
    )
    rules: list[tuple[str, np.ndarray, Callable[[int], str]]] = [
        (
            "poor_geometry",
            ~(summary.dilution <= _WORST_DILUTION),
            lambda at: f"the anchors' layout magnifies errors {_times(summary.dilution[at])} times",
        ),
        (
            "mirror",
            summary.is_mirror,
            lambda at: f"a mirror image {_length(second_m[at])} away fits too; anchors {shape[at]}",
        ),
        (
            "outside",
            summary.gain_outside > np.log(_ODDS_OF_OUTSIDE),
            lambda at: "a position outside the bounds fits far better",
        ),
        (
            "ambiguous",
            np.isfinite(summary.second_solution),
            lambda at: f"another position {_length(second_m[at])} away fits too",
        ),
        (
            "uncertain",
            summary.radius > _WIDEST_RADIUS,
            lambda at: f"the links disagree or are noisy: the radius is {_length(radius_m[at])}",
        ),
        (
            "unchecked",
            links.spare == 0,
            lambda at: "no measurement is spare, so a blocked link or a clock error cannot show",
        ),
        (
            "predicted",
            tracked & (direct_spare < 0),
            lambda at: f"only {direct[:, at].sum()} link(s) agree with the track",
        ),
        (
            "unchecked",
            (not tracked) & (direct_spare <= 0),
            lambda at: (
                f"only {direct[:, at].sum()} link(s) seem direct, too few to check each other"
            ),
        ),
    ]
    status, reason = np.full(len(links), "ok", object), np.full(len(links), "", object)
    for name, applies, explain in rules:
        for at in np.flatnonzero(applies & (status == "ok")).tolist():
            status[at], reason[at] = name, explain(at)
    return status, reason


def _times(dilution: float) -> str:
    return f"{dilution:.0f}" if dilution < 100 else "over 100"


def _length(metres: float) -> str:
    return f"{metres:.3g} m" if metres < 999 else f"{metres / 1e3:,.1f} km"
