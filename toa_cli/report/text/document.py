"""The parts of a page, written as Markdown, from which markdown-it makes the HTML."""

import base64
import html
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from urllib.parse import quote

import pandas as pd
from markdown_it import MarkdownIt

from toa_cli.report.claims.verdicts import AGREES, CANNOT_TELL, DISAGREES, IN_PART
from toa_cli.report.text.markup import (
    as_markdown,
    markdown_sentences,
    markdown_text,
)

_CLASSES = {AGREES: "yes", IN_PART: "part", DISAGREES: "no", CANNOT_TELL: "open"}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem;
       color: #1a1a1a; background: white; overflow-wrap: break-word }
h2 { margin-top: 2.5rem }
p, li { max-width: 48rem }
li { margin: 0.3rem 0 }
img { display: block; max-width: 100%; margin: 1rem 0 }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { border-bottom: 1px solid #ddd; padding: 4px 10px; text-align: left; vertical-align: top }
td:first-child { min-width: 4em }
nav a { margin-right: 1.2em; font-size: 13px; display: inline-block }
.files { font-size: 13px; color: #555 }
.yes { background: #bcdcf2 } .part { background: #e6f1f9 }
.no { background: #fbd9bf } .open { background: #eee }
"""


@dataclass(frozen=True)
class Page:
    """The two files of one page, by name."""

    markdown: str
    html: str


@dataclass(frozen=True)
class Title:
    text: str
    level: int = 2

    def markdown(self, folder: Path) -> str:
        return f"{'#' * self.level} {markdown_text(self.text)}"


@dataclass(frozen=True)
class Paragraph:
    """Sentences, in which a name in backticks is set as code."""

    text: str

    def markdown(self, folder: Path) -> str:
        return markdown_sentences(self.text)


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]

    def markdown(self, folder: Path) -> str:
        return "\n".join(f"- {markdown_sentences(item)}" for item in self.items)


@dataclass(frozen=True, eq=False)
class TextTable:
    """Cells of text. In HTML, one that starts with a verdict gets its colour."""

    cells: pd.DataFrame

    def markdown(self, folder: Path) -> str:
        return as_markdown(self.cells).rstrip()


@dataclass(frozen=True)
class Picture:
    """A PNG file, which the HTML page holds within itself."""

    path: Path
    description: str
    pixels_a_point: float = 1.5  # how many of its pixels make one of the browser's

    def markdown(self, folder: Path) -> str:
        return f"!{_markdown_link(self.description, _address(self.path, folder))}"

    def embedded(self) -> str:
        content = self.path.read_bytes()
        width = round(int.from_bytes(content[16:20]) / self.pixels_a_point)  # from the PNG header
        source = f"data:image/png;base64,{base64.b64encode(content).decode()}"
        return f'<img alt="{html.escape(self.description)}" width="{width}" src="{source}">'


@dataclass(frozen=True)
class Files:
    """A line of small print that ends in links to files."""

    text: str
    paths: Sequence[Path]

    def markdown(self, folder: Path) -> str:
        links = (_markdown_link(path.name, _address(path, folder)) for path in self.paths)
        return f"{markdown_sentences(self.text)} {', '.join(links)}"


@dataclass(frozen=True)
class PageLink:
    """A sentence that starts with a link to another page, in the same format as this one."""

    page: Page
    name: str
    rest: str

    def markdown(self, folder: Path) -> str:
        return f"{_markdown_link(self.name, self.page.markdown)} {markdown_sentences(self.rest)}"


Block = Title | Paragraph | Bullets | TextTable | Picture | Files | PageLink


def markdown_document(title: str, blocks: list[Block], folder: Path, mark: str) -> str:
    """Pictures and links are relative to `folder`. `mark` is a comment for the first line."""
    parts = (block.markdown(folder) for block in (Title(title, 1), *blocks))
    return "\n\n".join([mark, *parts]) + "\n"


def html_document(title: str, blocks: list[Block], folder: Path, mark: str) -> str:
    """One file that holds its pictures. Its anchors are those that GitHub gives the Markdown."""
    seen: Counter[str] = Counter()
    parser, body, contents = MarkdownIt("commonmark", {"html": False}).enable("table"), [], []
    for block in blocks:
        if isinstance(block, PageLink):
            block = replace(block, page=replace(block.page, markdown=block.page.html))
        tokens = parser.parse(block.markdown(folder))
        if isinstance(block, Title):
            slug = re.sub(r"[^\w -]", "", block.text.lower()).replace(" ", "-")
            tokens[0].attrSet("id", anchor := f"{slug}-{seen[slug]}" if seen[slug] else slug)
            seen[slug] += 1
            if block.level == 2:
                contents.append(f'<a href="#{anchor}">{html.escape(block.text)}</a>')
        for cell, text in pairwise(tokens):
            if cell.type == "td_open" and (verdict := text.content.partition(" (")[0]) in _CLASSES:
                cell.attrSet("class", _CLASSES[verdict])
        rendered = parser.renderer.render(tokens, parser.options, {})
        rendered = block.embedded() if isinstance(block, Picture) else rendered
        body.append(f'<div class="{type(block).__name__.lower()}">{rendered}</div>')
    head = [
        f'<!doctype html>\n{mark}\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{html.escape(title)}</title>\n<style>{_STYLE}</style>",
        f"<h1>{html.escape(title)}</h1>",
        f"<nav>{' '.join(contents)}</nav>" if len(contents) > 3 else "",
    ]
    return "\n".join([*head, *body, "</html>\n"])


def _address(path: Path, folder: Path) -> str:
    return quote(path.relative_to(folder).as_posix())


def _markdown_link(text: str, address: str) -> str:
    escaped = re.sub(r"\\.|[\[\]]", lambda m: m[0].rjust(2, "\\"), markdown_text(text))
    return f"[{escaped}]({address})"
