"""Octave's text format, which its `save` writes by default, even to a name that ends in .mat."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from toa_cli.support.containers.matlab_values import in_memory, struct_of
from toa_cli.support.containers.stored import StoredArray
from toa_cli.support.text import read_text

_START = re.compile(rb"\s*# (Created by Octave|name: \w+\s+# type: )")
_NUMBERS = re.compile(r"(float )?(complex )?(scalar|matrix)|u?int\d+ (scalar|matrix)|bool.*")


def is_octave_text(head: bytes) -> bool:
    """In any of the encodings that an editor may have saved it in."""
    return bool(_START.match(head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")))


def octave_arrays(path: Path) -> Iterator[StoredArray]:
    blocks = iter(re.split(r"(?m)^# name: ", read_text(path))[1:])
    for block in blocks:
        yield from in_memory(path, *_variable(block, blocks))


def _variable(block: str, following: Iterator[str]) -> tuple[str, Any]:
    """A cell's elements and a struct's fields are the blocks that follow its own."""
    name, _, rest = block.partition("\n")
    facts = dict(re.findall(r"(?m)^# (\w+): *(.*?)\s*$", rest))
    kind, body = facts["type"].removeprefix("global "), re.sub(r"(?m)^#.*", "", rest)
    shape, order = (int(facts.get("rows", 1)), int(facts.get("columns", 1))), "C"
    if "ndims" in facts:
        line, _, body = body.lstrip().partition("\n")
        shape, order = tuple(map(int, line.split())), "F"  # type: ignore[assignment]
    value: Any = None
    if kind == "cell":
        items = (_variable(next(following), following)[1] for _ in range(math.prod(shape)))
        value = np.fromiter(items, object).reshape(shape, order="F")
    elif kind in ("struct", "scalar struct"):
        fields = dict(_variable(next(following), following) for _ in range(int(facts["length"])))
        value = struct_of(fields, shape if kind == "struct" else None)
    elif _NUMBERS.fullmatch(kind):
        words = re.sub(r"[(),]", " ", body).replace("NA", "nan").split()
        numbers = np.array(words, kind.split()[0] if "int" in kind else float)
        numbers = numbers.view(complex) if "complex" in kind else numbers
        value = numbers.reshape(shape, order=order)  # type: ignore[call-overload]
    return name.strip(), value
