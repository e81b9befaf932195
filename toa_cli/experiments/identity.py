"""A run's identity: the settings that its stored trials must share."""

import dataclasses
import hashlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from toa_cli.estimators.base import Method
from toa_cli.support.file_watch import file_digest


def flatten(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    """Settings as (dotted key, JSON value) pairs. A file counts by its contents."""
    if dataclasses.is_dataclass(value):
        parts = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        if "source" in parts:  # a user's code; where it lies decides which files it finds
            digest = hashlib.sha256(parts["source"].encode()).hexdigest()[:16]
            parts |= {"source": digest, "file": Path(parts["file"]).as_posix()}
        if isinstance(value, Method):
            parts = {"class": type(value).__name__, "revision": value.revision} | parts
        value = parts
    if isinstance(value, dict):
        for name, item in value.items():
            yield from flatten(item, f"{key}.{name}".lstrip("."))
    else:
        yield key, _json_value(value)


def _json_value(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_json_value(item) for item in value]
    if isinstance(value, Path):
        return file_digest(value)
    plain = isinstance(value, int | str | None) or (
        isinstance(value, float) and math.isfinite(value)
    )
    return value if plain else str(value)
