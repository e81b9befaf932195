"""Arrivals as a table for the terminal."""

from typing import Any


def as_columns(rows: list[dict[str, Any]], formats: dict[str, str]) -> list[str]:
    """Aligned lines under a heading, without the columns that are empty throughout."""
    columns = [
        [key, *("-" if row[key] is None else format(row[key], style) for row in rows)]
        for key, style in formats.items()
        if any(row[key] is not None for row in rows)
    ]
    widths = [max(map(len, column)) for column in columns]
    return ["  ".join(map(str.rjust, line, widths)) for line in zip(*columns, strict=True)]
