"""Sentences and tables as Markdown. A user's text stays text."""

import re

import pandas as pd


def markdown_text(text: str) -> str:
    """Escape whatever Markdown would act on. Intervals and snake_case stay readable."""
    active = r"[\\`*<>|&$#~]|\](?=[(\[:])|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(active, lambda sign: "\\" + sign[0], " ".join(text.split()))


def markdown_sentences(text: str) -> str:
    """As `markdown_text`, but a name in backticks stays code, and no list begins."""
    escaped = re.sub(r"^(\d*)([-+.)])(?=[ -]|$)", r"\1\\\2", markdown_text(text))
    return re.sub(r"\\`([\w .,=/+\\-]+)\\`", _as_code, escaped)


def _as_code(escaped: re.Match[str]) -> str:
    return "`" + escaped[1].replace("\\", "") + "`"


def as_markdown(table: pd.DataFrame) -> str:
    """A pipe table."""
    rows = (table.columns, *table.to_numpy())
    head, *body = ([markdown_text(str(cell)) for cell in row] for row in rows)
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, ["---"] * len(head), *body))
