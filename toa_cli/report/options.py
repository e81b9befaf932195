"""The `figure` config keys: how a run's results are shown. No trial depends on them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from toa_cli.support.catalog import options as packaged
from toa_cli.support.errors import require, unknown
from toa_cli.support.typed import build, convert

STYLES = ("screen", "ieee")
UNITS = ("auto", "samples", "ns", "cm")
METRICS = {
    "median": "Median error",
    "mean": "Mean error",
    "p90": "90th percentile error",
    "rmse": "RMSE",
    "bias": "Bias",
    "outage": "Outage",
}
_BOUND_LABELS = {
    "crb-known-array": "CRB, known array",
    "crb-unknown-array": "CRB, unknown array",
    "ziv-zakai": "Ziv-Zakai bound",
}
_ACRONYMS = ("glrt", "tdnc", "fdnc", "jade", "jade-mdl", "music", "esprit", "omp")
_FLAGS = {"true": True, "false": False, "null": None}


@dataclass(frozen=True)
class FigureOptions:
    """The choices under `figure` in a config."""

    style: str = "screen"
    units: str = "auto"  # of timing errors: samples, or cm if the sample rates differ
    title: bool | str | None = None  # a text, or whether to show the run's; None: only on screen
    blind: bool | None = None  # whether to draw the blind references; None: only on screen
    labels: dict = field(default_factory=dict)  # the name to show for a method
    metric: str = "median"  # the measure of timing errors that is drawn

    def __post_init__(self) -> None:
        for key, known in (("style", STYLES), ("units", UNITS), ("metric", METRICS)):
            if (value := getattr(self, key)) not in known:
                raise unknown(f"figure.{key}", value, known)
        for method, label in self.labels.items():
            text = convert(str, label, f"figure.labels.{method}")
            require(text.strip(), f"figure.labels.{method} is empty. Give the name to show.")

    @classmethod
    def of(cls, values: Any, overrides: Sequence[str] = ()) -> "FigureOptions":
        """From a config's `figure` mapping, then overrides such as "figure.style=ieee"."""
        values = dict(convert(dict, values, "figure"))
        for override in overrides:
            _apply(values, override)
        if isinstance(title := values.get("title"), str):
            values["title"] = _FLAGS.get(title.lower(), title)
        return build(cls, values, "figure")

    @property
    def ieee(self) -> bool:
        return self.style == "ieee"

    @property
    def shows_blind(self) -> bool:
        return self.metric != "bias" and (not self.ieee if self.blind is None else self.blind)

    def check_labels(self, methods: Iterable[str]) -> None:
        """Refuse a label for a name that is neither one of these methods nor a packaged one."""
        known = {*map(str, methods), *packaged("methods"), *_BOUND_LABELS}
        for method in self.labels:
            if str(method) not in known:
                raise unknown("method in figure.labels:", method, known)

    def label(self, method: str) -> str:
        """The name that a reader sees for a method."""
        chosen = {str(name): str(label) for name, label in self.labels.items()}
        return chosen.get(method) or method_label(method)

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with a `label` column beside `method`, which legends and tables then use."""
        return table.assign(label=table.method.map(self.label)) if "method" in table else table

    def heading(self, default: str) -> str:
        """The title to draw, which is empty if there is to be none."""
        if isinstance(self.title, str):
            return self.title
        return default if self.title or (self.title is None and not self.ieee) else ""


SCREEN = FigureOptions()


def method_label(method: str) -> str:
    """A method's name as the commands spell it, in capitals if it is an acronym."""
    return method.upper() if method in _ACRONYMS else _BOUND_LABELS.get(method, method)


def _apply(values: dict[str, Any], override: str) -> None:
    key, equals, text = override.lstrip("+").partition("=")
    require(equals, f"'{override}' must have the form KEY=VALUE, such as figure.style=ieee.")
    section, _, name = key.strip().partition(".")
    require(
        section == "figure" and name,
        f"A stored run can only be restyled, so '{key}' cannot be set here. The keys are "
        f"{', '.join(f'figure.{each.name}' for each in fields(FigureOptions))}.",
    )
    require(name != "labels", "Give each label its own key, such as figure.labels.glrt=Proposed.")
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        text = text[1:-1]
    if name.startswith("labels."):
        labels = convert(dict, values.get("labels", {}), "figure.labels")
        values["labels"] = labels | {name.removeprefix("labels."): text}
    else:
        values[name] = _FLAGS.get(text.lower(), text)
