"""One look for every plot: Okabe-Ito colours, each backed by its own marker and dashes."""

import io
from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure

BLACK, ORANGE, SKY, GREEN = "#000000", "#E69F00", "#56B4E9", "#009E73"
BLUE, VERMILION, PURPLE, GREY = "#0072B2", "#D55E00", "#CC79A7", "#777777"

# method: label, colour, marker, dashes
_METHODS: dict[str, tuple[str, str, str, Any]] = {
    "glrt": ("GLRT", BLUE, "o", "-"),
    "glrt-literal": ("GLRT (literal)", "#003A5C", "*", ":"),
    "tdnc": ("TDNC", "#8C5A00", "s", "--"),
    "fdnc": ("FDNC", VERMILION, "s", "--"),
    "jade": ("JADE (oracle order)", GREEN, "^", "-."),
    "jade-mdl": ("JADE-MDL", ORANGE, "v", (0, (5, 1, 1, 1, 1, 1))),
    "whitened": ("Whitened", SKY, "P", (0, (3, 1))),
    "music": ("MUSIC", PURPLE, "X", (0, (1, 1))),
    "music-whitened": ("Whitened MUSIC", "#7B2D8B", "h", (0, (3, 1, 1, 1))),
    "joint": ("Joint ML", BLACK, "D", "-"),
    "crb-known-array": ("CRB, known array", GREY, "", "-"),
    "crb-unknown-array": ("CRB, unknown array", GREY, "", "--"),
}
_OTHERS = (("#882255", "<"), ("#999933", ">"), ("#332288", "p"), ("#44AA99", "8"))


def plain(text: object) -> str:
    """A user's text, escaped so that Matplotlib neither typesets it nor hides it from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def method_label(method: str) -> str:
    """The name a reader sees."""
    return _METHODS[method][0] if method in _METHODS else method


def method_style(method: str, among: Iterable[str] = ()) -> dict[str, Any]:
    """Keyword arguments for `Axes.plot`. `among` keeps users' methods apart from each other."""
    if method in _METHODS:
        _, colour, marker, dashes = _METHODS[method]
    else:
        others = sorted({method, *among} - set(_METHODS))
        (colour, marker), dashes = _OTHERS[others.index(method) % len(_OTHERS)], (0, (6, 2))
    label = plain(method_label(method))
    return {"label": label, "color": colour, "marker": marker, "linestyle": dashes, "markersize": 4}


def shade(colour: str, lightness: float) -> str:
    """The colour, moved that share of the way to white, or if it is negative to black."""
    end = float(lightness > 0)
    red, green, blue = (part + abs(lightness) * (end - part) for part in to_rgb(colour))
    return to_hex((red, green, blue))


def new_figure(width: float, height: float) -> Figure:
    """A figure, sized in inches, that needs no display and no global state."""
    return Figure(figsize=(width, height), layout="constrained")


def add_grid(axes: Axes) -> None:
    """Light major and minor grid lines behind the data."""
    axes.set_axisbelow(True)
    axes.grid(True, which="major", color="0.85", linewidth=0.6)
    axes.grid(True, which="minor", color="0.94", linewidth=0.4)


def render(figure: Figure, suffix: str) -> bytes:
    """The figure as "png", "pdf" or "svg", without a time stamp."""
    buffer = io.BytesIO()
    metadata = {"pdf": {"CreationDate": None}, "png": {"Software": None}}.get(suffix)
    figure.savefig(buffer, format=suffix, dpi=150, metadata=metadata)
    return buffer.getvalue()
