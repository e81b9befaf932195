"""A hall in three dimensions and in plan, and its points counted."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from toa_cli.report.kinds import Plot, View
from toa_cli.report.plots.layout import COLUMN_INCHES, finish
from toa_cli.report.plots.style import BLUE, GREEN, ORANGE, marker_size, new_figure
from toa_cli.report.run_view import Measure, RunView
from toa_cli.report.text.words import (
    counted,
)

# role: label, colour, marker, size
_POINTS = {
    "transmitter": ("Transmitters", "0.35", ".", 1.6),
    "seen transmitter": ("Seen by the active receiver", ORANGE, "o", 3.2),
    "receiver": ("Receivers", BLUE, "s", 6),
    "active receiver": ("Active receiver", GREEN, "*", 17),
}
# kind: label, colour, opacity
_BOXES = {
    "floor": ("Upper floor", "#9ECAE1", 0.35),
    "machine": ("Machines", "0.55", 0.9),
    "rack": ("Racks", "#BFA98A", 0.9),
    "pillar": ("Pillars", "0.15", 0.9),
}
_FACES = [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]]


def plot_scene(run: RunView) -> Figure:
    """Both views of the boxes and the points."""
    ieee = run.figure.ieee
    figure = new_figure(COLUMN_INCHES, 4.5) if ieee else new_figure(12, 4.4)
    grid = (2, 1) if ieee else (1, 2)
    solid: Any = figure.add_subplot(*grid, 1, projection="3d", computed_zorder=False)
    plan = figure.add_subplot(*grid, 2)
    for role, points in run.main.groupby("role", sort=False):
        label, colour, marker, size = _POINTS[str(role)]
        style: dict[str, Any] = {
            "color": colour,
            "marker": marker,
            "markersize": marker_size(size / (5 if ieee else 4)),
            "linestyle": "",
        }
        solid.plot(
            points.x_m, points.y_m, points.z_m, **style, zorder=1 if role == "transmitter" else 3
        )
        plan.plot(points.x_m, points.y_m, **style, label=label, zorder=3)
    faces, colours, named = [], [], set()
    for _, box in run.tables["boxes"].iterrows() if "boxes" in run.tables else ():
        low, high = box.to_numpy()[:6].astype(float).reshape(2, 3)
        corners = np.array(list(itertools.product(*zip(low, high, strict=True))))
        outline = Rectangle((low[0], low[1]), *(high - low)[:2], fill=False, edgecolor="0.2")
        if box.kind == "hall":
            solid.add_collection3d(
                Poly3DCollection(
                    corners[_FACES], facecolors=(0, 0, 0, 0), edgecolors="0.5", linewidths=0.6
                )
            )
        else:
            label, colour, opacity = _BOXES.get(box.kind, ("Other solids", "0.7", 0.9))
            outline.set(fill=True, facecolor=(colour, opacity), linewidth=0.3)
            outline.set_label("" if label in named else label)
            named.add(label)
            faces += list(corners[_FACES])
            colours += [(colour, opacity)] * len(_FACES)
        plan.add_patch(outline)
    if faces:
        solid.add_collection3d(
            Poly3DCollection(faces, facecolors=colours, edgecolors="0.25", linewidths=0.2, zorder=2)
        )
    for artist in (*solid.lines, *solid.collections):
        artist.set(clip_on=False, in_layout=False)  # the zoom takes the hall past its square
    spans = np.ptp([solid.get_xlim(), solid.get_ylim(), solid.get_zlim()], axis=1)
    solid.set_box_aspect(np.maximum(spans, spans.max() / 10), zoom=1.3 if ieee else 1.08)
    solid.view_init(elev=33, azim=-115)
    solid.grid(False)
    for name, share in zip("xyz", spans / spans.max(), strict=True):
        solid.locator_params(axis=name, nbins=max(2, round(7 * share)))
    solid.set_xlabel("x (m)", labelpad=2 if ieee else 14)
    solid.set_ylabel("y (m)", labelpad=-2 if ieee else 8)
    if ieee:
        solid.tick_params(pad=-1)
        solid.zaxis.labelpad = -6
    solid.set(zlabel="z (m)", title="(a) Oblique view")
    plan.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", title="(b) From above, all floors")
    return finish(figure, run.title, run.caption, plan, 4, run.figure)


def _table(run: RunView) -> tuple[pd.DataFrame, str]:
    counts = run.main.groupby("role", sort=False).size()
    table = pd.DataFrame({"Points": counts.index, "Count": [f"{count:,}" for count in counts]})
    return table, f"{run.manifest.about.get('links')}."


def _sentences(run: RunView) -> Iterator[str]:
    counts = run.main.role.value_counts()
    yield (
        f"The scene has {counted(counts.get('receiver', 0), 'receiver')} and "
        f"{counted(counts.get('transmitter', 0), 'transmitter')}, with "
        f"{run.manifest.about.get('links')}."
    )
    yield f"The active receiver has the most usable links: {counts.get('seen transmitter', 0):,}."


def _counts(run: RunView) -> pd.DataFrame:
    return run.main.groupby("role", sort=False).size().reset_index(name="count")


VIEW = View(
    {"scene": Plot({"": plot_scene}, _sentences)},
    _table,
    Measure("Points", "count", "count", "count", logarithmic=False),
    _counts,
)
