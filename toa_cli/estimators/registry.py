"""From a method's YAML entry to the method."""

import pkgutil
from functools import cache
from typing import Any

import yaml

from toa_cli.estimators.base import FineMethod, Method, Ranked, default_rank
from toa_cli.support.catalog import options
from toa_cli.support.errors import InputError, require, unknown
from toa_cli.support.typed import build, convert


def build_method(name: str, entry: Any, antennas: int) -> Method:
    """The class that `_target_` names, with the other keys as its options."""
    require(
        isinstance(entry, dict) and isinstance(entry.get("_target_"), str),
        f"methods.{name} has no _target_. Select methods with methods=[{name},...].",
    )
    values = dict(entry)
    target = values.pop("_target_")
    try:
        cls = pkgutil.resolve_name(target)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"methods.{name}: cannot import '{target}' ({error}).") from error
    require(
        isinstance(cls, type) and issubclass(cls, Method),
        f"methods.{name}: '{target}' is not a method. For a function, use toa_cli.UserMethod.",
    )
    if cls.__name__ == "UserMethod":
        from toa_cli.estimators.user import STAGES  # which brings JAX

        stage = convert(str, values.pop("stage", "fine"), f"methods.{name}.stage")
        if stage not in STAGES:
            raise unknown(f"methods.{name}.stage", stage, STAGES)
        cls, values["name"] = STAGES[stage], name
    if issubclass(cls, Ranked) and values.get("rank") is None:
        values["rank"] = default_rank(antennas)
    return build(cls, values, f"methods.{name}")


def fine_method(
    name: str, antennas: int, rank: int | None, entry: Any = None, /, **changes: Any
) -> FineMethod:
    """A method for one answer a window, from its `entry` or else the packaged one. With no truth
    there is no oracle, so JADE takes its order from `changes` or else from the data.
    """
    if entry is None and name not in options("methods"):
        raise unknown("method", name, options("methods"))
    entry = dict(packaged_entry(name) if entry is None else entry)
    if isinstance(entry.get("order"), list):
        del entry["order"]
    if "rank" in entry:
        entry["rank"] = rank
    method = build_method(name, entry | changes, antennas)
    if not isinstance(method, FineMethod):
        raise InputError(f"{name} scores whole lags only and has no fine stage. Try fdnc.")
    require(len(method.variants) == 1, "Give one rank or order, not a list.")
    return method


@cache
def packaged_entry(name: str) -> dict[str, Any]:
    """The keys in a packaged method's YAML file."""
    return yaml.safe_load(options("methods")[name].read_text(encoding="utf-8"))[name]
