"""GNU Radio's serialised polymorphic types (PMTs): a tag byte, then big-endian content."""

import struct
from typing import Any, BinaryIO

_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_SYMBOL, _COMPLEX, _UNIFORM_VECTOR = 0x02, 0x05, 0x0A
_PAIRS = (0x07, 0x09)  # older versions write the links of a dictionary as plain pairs
_SEQUENCES = (0x08, 0x0C)  # vector and tuple
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # by the subtype of a uniform vector


def starts_as_dictionary(head: bytes) -> bool:
    """A link, whose first half is a pair, whose first half is a symbol."""
    return len(head) > 2 and head[0] in _PAIRS and head[1] in _PAIRS and head[2] == _SYMBOL


def read_dictionary(file: BinaryIO) -> dict[str, Any]:
    """A linked list of (key, value) pairs. Raises `ValueError` if it is anything else."""
    try:
        entries, link = {}, _value(file)
        while link is not None:
            (key, value), link = link
            entries[key] = value
    except (struct.error, IndexError, TypeError, RecursionError) as error:
        raise ValueError("not a PMT dictionary") from error
    return entries


def _value(file: BinaryIO) -> Any:
    """Pairs and sequences become tuples. A uniform vector is passed over."""
    (tag,) = _unpack(file, "B")
    if tag in _CONSTANTS:
        return _CONSTANTS[tag]
    if tag in _NUMBERS:
        return _unpack(file, _NUMBERS[tag])[0]
    if tag == _SYMBOL:
        return file.read(*_unpack(file, ">H")).decode(errors="replace")
    if tag == _COMPLEX:
        return complex(*_unpack(file, ">dd"))
    if tag in _PAIRS:
        return _value(file), _value(file)
    if tag in _SEQUENCES:
        return tuple(_value(file) for _ in range(*_unpack(file, ">I")))
    if tag == _UNIFORM_VECTOR:
        subtype, count, padding = _unpack(file, ">BIB")
        file.seek(padding + count * _ELEMENT_BYTES[subtype & 0x7F], 1)
        return ()
    raise ValueError(f"unknown PMT tag {tag:#x}")


def _unpack(file: BinaryIO, layout: str) -> tuple[Any, ...]:
    return struct.unpack(layout, file.read(struct.calcsize(layout)))
