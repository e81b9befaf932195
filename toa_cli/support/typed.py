"""Plain config values into typed dataclasses, with messages that name the key."""

import dataclasses
import math
import types
import typing
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

from toa_cli.support.errors import InputError, require, unknown

T = TypeVar("T")
_WORDS = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    Path: "a path",
    dict: "a mapping",
    tuple: "a list",
    type(None): "null",
}


class _Mismatch(Exception):
    pass


def build(cls: type[T], values: Any, where: str = "") -> T:
    """An instance of a dataclass. `where` is the key that the values stand under."""
    require(isinstance(values, dict), f"{where} must be a mapping of keys, not {values!r}.")
    prefix, hints = f"{where}." if where else "", typing.get_type_hints(cls)
    fields = [field for field in dataclasses.fields(cls) if field.init]  # type: ignore[arg-type]
    names = [field.name for field in fields]
    for key in values:
        if key not in names:
            require(names, f"{where} takes no options, so '{key}' is unknown.")
            raise unknown("key", f"{prefix}{key}", (prefix + name for name in names))
    for field in fields:
        needed = field.default is field.default_factory is dataclasses.MISSING
        require(field.name in values or not needed, f"The key '{prefix}{field.name}' is missing.")
    return cls(**{key: convert(hints[key], value, prefix + key) for key, value in values.items()})


def convert(kind: Any, value: Any, key: str) -> Any:
    """The value as that type. One value serves as a list of one."""
    choices = typing.get_args(kind) if isinstance(kind, types.UnionType) else (kind,)
    for choice in choices:
        try:
            return _convert(choice, value, key)
        except _Mismatch:
            continue
    wanted = " or ".join(_WORDS[typing.get_origin(choice) or choice] for choice in choices)
    raise InputError(f"{key} must be {wanted}, not {value!r}.")


def _convert(kind: Any, value: Any, key: str) -> Any:
    origin = typing.get_origin(kind) or kind
    if dataclasses.is_dataclass(kind):
        return build(kind, value, key)  # type: ignore[arg-type]
    if origin is tuple and value is not None and not isinstance(value, dict):
        items = value if isinstance(value, list | tuple) else [value]
        return tuple(convert(typing.get_args(kind)[0], item, key) for item in items)
    if origin in (bool, dict, type(None)) and isinstance(value, origin):
        return value
    if isinstance(value, bool) or not isinstance(value, Real | str | Path):
        raise _Mismatch
    if origin in (str, Path):
        return str(value) if origin is str else Path(str(value)).expanduser()
    if origin is int and isinstance(value, int):
        return value
    try:
        number = float(str(value).lower().replace(".inf", "inf"))
    except ValueError:
        raise _Mismatch from None
    if origin is float and not math.isnan(number):
        return number
    if origin is int and number.is_integer():
        return int(number)
    raise _Mismatch
