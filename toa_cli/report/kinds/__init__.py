"""How each kind of experiment is shown: the module of the kind's name has its `VIEW`."""

import pkgutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from toa_cli.report.run_view import Measure, RunView
from toa_cli.support.errors import unknown


class Plot(NamedTuple):
    """A value of the key `plot`."""

    pictures: dict[
        str, Callable[[RunView], Figure]
    ]  # by what follows the experiment's name in theirs
    sentences: Callable[[RunView], Iterable[str]]  # what the run shows; backticks mark code


@dataclass(frozen=True)
class View:
    plots: dict[str, Plot]  # the first is the default
    table: Callable[[RunView], tuple[pd.DataFrame, str]]  # text cells, and a line on what they hold
    measure: Measure | None = None  # what a sweep draws, if not `figure.metric`
    swept_rows: Callable[[RunView], pd.DataFrame] = lambda run: run.main


def kinds() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__)]


def view(kind: str) -> View:
    if kind not in kinds():
        raise unknown("kind", kind, kinds())
    return pkgutil.resolve_name(f"{__name__}.{kind}:VIEW")


def find_plot(name: str) -> Plot:
    """A plot of any kind."""
    plots = {name: plot for kind in kinds() for name, plot in view(kind).plots.items()}
    if name not in plots:
        raise unknown("plot", name, plots)
    return plots[name]
