"""The curves of a picture as one table, which pgfplots reads as it stands."""

import re
from collections.abc import Iterator
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from toa_cli.report.text.words import MINUS

CURVES = "-curves.dat"  # ends the name of the file


def curve_table(figure: Figure) -> str:
    """Each curve of the legend has the columns PANEL-LABEL-x and -y, and -low and -high if it has
    an interval. Shorter curves end in nan, which pgfplots skips.
    """
    columns: dict[str, pd.Series] = {}
    for name, line in _curves(figure):
        while f"{name}-x" in columns:
            name += "-again"
        values = *line.get_xydata().T, *getattr(line, "interval", ())
        for end, column in zip(("x", "y", "low", "high"), values, strict=False):
            columns[f"{name}-{end}"] = pd.Series(np.asarray(column, float))
    table = pd.DataFrame(columns)
    return table.to_csv(
        sep=" ", na_rep="nan", index=False, float_format="%.6g", lineterminator="\n"
    )


def _curves(figure: Figure) -> Iterator[tuple[str, Any]]:
    for letter, axes in zip(ascii_lowercase, figure.axes, strict=False):
        for line in axes.lines:
            label = str(line.get_label()).lower().replace(MINUS, "minus ")
            is_curve = line.get_transform() is axes.transData and np.size(line.get_xydata())
            if is_curve and not label.startswith("_"):
                yield "-".join([letter, *re.findall("[a-z0-9]+", label)]), line
