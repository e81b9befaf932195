"""The two styles, and each method's colour, marker and dashes, which also tell apart in grey."""

import io
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure

from toa_cli.report.curves import CURVES, curve_table
from toa_cli.report.options import FigureOptions, method_label

BLACK, ORANGE, SKY, GREEN = "#000000", "#E69F00", "#56B4E9", "#009E73"
BLUE, VERMILION, PURPLE, GREY = "#0072B2", "#D55E00", "#CC79A7", "#777777"

# method: colour, marker, dashes
_METHODS: dict[str, tuple[str, str, Any]] = {
    "glrt": (BLUE, "o", "-"),
    "glrt-literal": ("#003A5C", "*", ":"),
    "tdnc": ("#8C5A00", "s", "--"),
    "fdnc": (VERMILION, "s", "--"),
    "jade": (GREEN, "^", "-."),
    "jade-mdl": (ORANGE, "v", (0, (5, 1, 1, 1, 1, 1))),
    "whitened": (SKY, "P", (0, (3, 1))),
    "music": (PURPLE, "X", (0, (1, 1))),
    "music-whitened": ("#7B2D8B", "h", (0, (3, 1, 1, 1))),
    "paths": ("#B2182B", "d", (0, (7, 1.5))),
    "joint": (BLACK, "D", "-"),
    "posterior": ("#E7298A", "*", "-"),
    "esprit": ("#A6761D", "<", (0, (4, 1, 1, 1))),
    "root-music": ("#5E3C99", "x", (0, (2, 1))),
    "omp": ("#66A61E", ">", (0, (5, 2))),
    "leading-edge": ("#C9A800", "|", (0, (1, 2))),
    "bliss-parker": ("#1B7837", "p", (0, (2, 1))),
    "ziv-zakai": (BLACK, "", ":"),
    "crb-known-array": (GREY, "", "-"),
    "crb-unknown-array": (GREY, "", "--"),
}
_OTHERS = (("#882255", "<"), ("#999933", ">"), ("#332288", "p"), ("#44AA99", "8"))

# A user's matplotlibrc must not change a picture's size, nor typeset their text.
_FIXED = {"savefig.bbox": "standard", "text.usetex": False}
_SETTINGS: dict[str, dict[str, Any]] = {
    "screen": {"axes.titlesize": 10, "lines.markersize": 4},
    "ieee": {
        "font.family": ["STIXGeneral", "DejaVu Sans"],  # Matplotlib ships both; STIX matches Times
        "mathtext.fontset": "stix",
        "font.size": 8,
        "axes.titlesize": 8,
        "axes.titlepad": 3,
        "axes.labelpad": 2,
        "axes.linewidth": 0.5,
        "lines.linewidth": 1,
        "lines.markersize": 3.2,
        "lines.markeredgewidth": 0.7,
        "hatch.linewidth": 0.5,
        **{f"{axis}tick.major.{key}": 2 for axis in "xy" for key in ("size", "pad")},
        **{f"{axis}tick.minor.size": 1 for axis in "xy"},
        **{f"{axis}tick.{kind}.width": 0.5 for axis in "xy" for kind in ("major", "minor")},
        "figure.constrained_layout.h_pad": 0.02,
        "figure.constrained_layout.w_pad": 0.02,
        "pdf.fonttype": 42,  # embedded TrueType; journals refuse the default, Type 3
    },
}
_DPI = {"screen": 150, "ieee": 600}


@contextmanager
def styled(options: FigureOptions) -> Iterator[None]:
    """The style's fonts and line widths, for figures that are made and rendered in the block."""
    settings: Any = _FIXED | _SETTINGS[options.style]
    with mpl.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # in a user's text; drawn as a box
        yield


def pictures(draw: Callable[[], Figure], options: FigureOptions) -> dict[str, str | bytes]:
    """Call `draw` in the chosen style, and give its figure's files by the ends of their names."""
    with styled(options):
        figure = draw()
        png = render(figure, "png", _DPI[options.style])
        figure.set_layout_engine("none")  # laid out once for both
        pdf = render(figure, "pdf", _DPI[options.style])
    return {".png": png, ".pdf": pdf, CURVES: curve_table(figure)}


def marker_size(scale: float = 1) -> float:
    """A multiple of the current style's marker size, in points."""
    return scale * mpl.rcParams["lines.markersize"]


def line_width(scale: float = 1) -> float:
    """A multiple of the current style's line width, in points."""
    return scale * mpl.rcParams["lines.linewidth"]


def plain(text: object) -> str:
    """A user's text, escaped so that Matplotlib neither typesets it nor hides it from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def method_style(method: str, among: Iterable[str] = ()) -> dict[str, Any]:
    """Keyword arguments for `Axes.plot`. `among` keeps users' methods apart from each other."""
    if method in _METHODS:
        colour, marker, dashes = _METHODS[method]
    else:
        others = sorted({method, *among} - set(_METHODS))
        (colour, marker), dashes = _OTHERS[others.index(method) % len(_OTHERS)], (0, (6, 2))
    label = plain(method_label(method))
    return {"label": label, "color": colour, "marker": marker, "linestyle": dashes}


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
    axes.grid(True, which="major", color="0.85", linewidth=line_width(0.4))
    axes.grid(True, which="minor", color="0.94", linewidth=line_width(0.27))


def render(figure: Figure, suffix: str, dpi: int = 150) -> bytes:
    """The figure as "png", "pdf" or "svg", without a time stamp."""
    buffer = io.BytesIO()
    metadata = {"pdf": {"CreationDate": None}, "png": {"Software": None}}.get(suffix)
    figure.savefig(buffer, format=suffix, dpi=dpi, metadata=metadata)
    return buffer.getvalue()
