"""Sentences and tables as Markdown or HTML. A user's text stays text."""

import html
import re

import pandas as pd

_CODE = re.compile(r"`([\w .,=/+-]+)`")


def markdown_text(text: str) -> str:
    """Escape whatever Markdown would act on. Intervals and snake_case stay readable."""
    active = r"[\\`*<>|&$#~]|\](?=[(\[:])|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(active, lambda sign: "\\" + sign[0], " ".join(text.split()))


def markdown_sentences(text: str) -> str:
    """As `markdown_text`, but a name in backticks stays code."""
    return re.sub(r"\\`([\w .,=/+\\-]+)\\`", _as_code, markdown_text(text))


def _as_code(escaped: re.Match[str]) -> str:
    return "`" + escaped[1].replace("\\", "") + "`"


def html_sentences(text: str) -> str:
    """Escaped text, with a name in backticks as code."""
    return _CODE.sub(r"<code>\1</code>", html.escape(text))


def as_markdown(table: pd.DataFrame) -> str:
    """A pipe table."""
    head, *body = ([markdown_text(cell) for cell in row] for row in _cells(table))
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, ["---"] * len(head), *body))


def as_html(table: pd.DataFrame, classes: dict[str, str] | None = None) -> str:
    """A table. A cell that is a key of `classes`, bar a remark in brackets, gets that class."""
    head, *body = _cells(table)
    markup = pd.DataFrame(body, columns=head).to_html(index=False, border=0, justify="left")
    for text, name in (classes or {}).items():
        markup = re.sub(rf"<td(?=>{re.escape(text)}(<| \())", f'<td class="{name}"', markup)
    return markup


def _cells(table: pd.DataFrame) -> list[list[str]]:
    return [[str(cell) for cell in row] for row in (table.columns, *table.to_numpy())]
