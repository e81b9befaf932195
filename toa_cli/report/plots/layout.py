"""A figure's size, panels, title and legend, in either style."""

import math
import textwrap
from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from toa_cli.report.options import SCREEN, FigureOptions
from toa_cli.report.plots.style import new_figure, plain

COLUMN_INCHES = 3.5  # the width of one column of an IEEE journal
MAX_PANELS = 24
_LINE_SPACING = 1.1
_COLUMN_TEXT_INCHES = 8.2  # the height that a column leaves for panels, above legend and caption


def panel_grid(
    options: FigureOptions,
    count: int = 1,
    columns: int = 2,
    size: tuple[float, float] = (5, 3.6),
    column_height: float | None = None,
    sharey: bool = False,
    abreast: bool = False,
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels, in reading order.

    On screen, each panel has `size` in inches, and a row has at most `columns` of them. In the
    ieee style the figure is one column wide, and the panels are stacked, each `column_height`
    inches tall. They go two `abreast` on request, or if there are more than four.
    """
    columns = (2 if abreast or count > 4 else 1) if options.ieee else min(columns, count)
    rows = math.ceil(count / columns)
    if options.ieee:
        height = column_height or (2.3 if count == 1 else 1.7)
        figure = new_figure(COLUMN_INCHES, min(rows * height, max(_COLUMN_TEXT_INCHES, rows)))
    else:
        figure = new_figure(max(size[0] * columns, 7), size[1] * rows)
    panels = list(figure.subplots(rows, columns, sharey=sharey, squeeze=False).ravel())
    for unused in panels[count:]:
        unused.remove()
    return figure, panels[:count]


def panel_inches(axes: Axes) -> float:
    """A panel's share of its figure's width, with its labels."""
    figure: Any = axes.get_figure()
    grid = axes.get_gridspec()
    return figure.bbox.width / figure.dpi / (grid.ncols if grid else 1)


def name_panels(panels: Sequence[Axes], titles: Sequence[str]) -> None:
    """Give each panel its title, after a letter if there are several. Long titles are wrapped."""
    for axes, letter, title in zip(panels, ascii_lowercase, titles, strict=False):
        letters = int(
            (panel_inches(axes) - 0.3)
            * 72
            / (_letter_width(axes) * float(axes.title.get_fontsize()))
        )
        text = f"({letter}) {title}" if len(panels) > 1 else title
        axes.set_title(plain(textwrap.fill(text, max(letters, 10))), linespacing=_LINE_SPACING)


def _letter_width(axes: Axes) -> float:
    """That of an average letter of the title, as a share of the font's size."""
    return 0.42 if axes.title.get_fontfamily()[0].startswith("STIX") else 0.53


def label_outer(panels: Sequence[Axes], x: str | None = None, y: str | None = None) -> None:
    """Label only the x axes that have no panel below them, and the y axes of the first column."""
    grid: Any = panels[0].get_gridspec()
    for index, axes in enumerate(panels):
        if x is not None:
            axes.set_xlabel(x if index >= len(panels) - grid.ncols else "")
        if y is not None:
            axes.set_ylabel("" if index % grid.ncols else y)


def first_panels(cases: list, caption: str, each: int = 1) -> tuple[list, str]:
    """As many cases of `each` panels as a figure holds, and a caption that tells of any cut."""
    note = f", first {MAX_PANELS} panels" if each * len(cases) > MAX_PANELS else ""
    return cases[: MAX_PANELS // each], caption + note


def finish(
    figure: Figure,
    title: str,
    caption: str,
    legend_from: Axes | Sequence[Axes] | None = None,
    columns: int = 3,
    options: FigureOptions = SCREEN,
    first: Sequence[str] = (),
) -> Figure:
    """Add the title that the options ask for, and one legend under all panels.

    The legend has each label of those panels once, starting with those in `first`. The figure
    grows to make room for both.
    """
    added = []
    if heading := options.heading(f"{title} ({caption})" if caption else title):
        size = 9 if options.ieee else 11
        letters = int(figure.get_figwidth() * 72 / (0.58 * size))
        added.append(figure.suptitle(plain(textwrap.fill(heading, letters)), fontsize=size))
    entries: dict[str, Any] = {}
    for axes in [legend_from] if isinstance(legend_from, Axes) else legend_from or []:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    if entries:
        entries = {label: entries[label] for label in first if label in entries} | entries
        added.append(_fitting_legend(figure, entries, columns, options))
    extra = sum(artist.get_window_extent().height for artist in added) / figure.dpi
    figure.set_figheight(figure.get_figheight() + extra)
    return figure


def _legend_style(options: FigureOptions) -> dict[str, Any]:
    """Keyword arguments for a legend."""
    if not options.ieee:
        return {"frameon": False, "handlelength": 3, "fontsize": 9}
    spacing = {"columnspacing": 1, "labelspacing": 0.25, "handletextpad": 0.5, "borderpad": 0.1}
    return {"frameon": False, "handlelength": 2.3, "fontsize": 8, "borderaxespad": 0.2, **spacing}


def _fitting_legend(
    figure: Figure, entries: dict[str, Any], columns: int, options: FigureOptions
) -> Any:
    """In as many columns as the figure's width allows. A long list wraps its labels to get two."""
    letters = int(figure.get_figwidth() * 15)
    tries = [(count, letters) for count in range(min(columns, len(entries)), 1, -1)]
    tries += [(2, letters // 2)] * (len(entries) > 4) + [(1, letters)]
    for count, line_length in tries:
        labels = [textwrap.fill(label, line_length, break_on_hyphens=False) for label in entries]
        legend = figure.legend(
            list(entries.values()),
            labels,
            loc="outside lower center",
            ncols=count,
            **_legend_style(options),
        )
        for text in legend.get_texts():
            text.set_linespacing(_LINE_SPACING)
        if count == 1 or legend.get_window_extent().width <= 0.99 * figure.bbox.width:
            break
        legend.remove()
    return legend
