"""A list of headings, paragraphs, pictures, tables and links, as Markdown or as HTML."""

import base64
import html
from pathlib import Path
from typing import Any
from urllib.parse import quote

from toa_cli.report.claims.verdicts import AGREES, CANNOT_TELL, DISAGREES
from toa_cli.report.text.markup import as_html, as_markdown, markdown_text

# "h1", "h2" or "p" with text, "img" with a path, "links" with paths, or "table" with a table.
Block = tuple[str, Any]

_LINKS = "All the numbers: "
_CLASSES = {AGREES: "yes", DISAGREES: "no", CANNOT_TELL: "open"}
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem;
       color: #1a1a1a; background: white; overflow-wrap: break-word }
h2 { margin-top: 3rem }
img { display: block; max-width: 100%; margin: 1rem 0; zoom: 0.7 }
div { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { border-bottom: 1px solid #ddd; padding: 3px 10px; text-align: left; vertical-align: top }
td:first-child { min-width: 4em }
nav a { margin-right: 1.2em; font-size: 13px; display: inline-block }
.yes, .no, .open { font-weight: 600; min-width: 6em }
.yes { background: #d5e8f6 } .no { background: #fbd9bf } .open { background: #eee }
"""


def markdown_document(blocks: list[Block], folder: Path, mark: str) -> str:
    """Pictures and links are relative to `folder`."""

    def text(tag: str, content: Any) -> str:
        if tag == "table":
            return as_markdown(content).rstrip()
        if tag == "img":
            return f"![picture]({_address(content, folder)})"
        if tag == "links":
            links = (f"[{_link_text(path)}]({_address(path, folder)})" for path in content)
            return _LINKS + ", ".join(links)
        return {"h1": "# ", "h2": "## "}.get(tag, "") + markdown_text(content)

    return "\n\n".join([mark, *(text(*block) for block in blocks)]) + "\n"


def html_document(blocks: list[Block], folder: Path, mark: str) -> str:
    """One file that holds its pictures. The first block is the title."""

    def element(place: int, tag: str, content: Any) -> str:
        if tag == "table":
            return f"<div>{as_html(content, _CLASSES)}</div>"
        if tag == "img":
            data = base64.b64encode(content.read_bytes()).decode()
            return f'<img alt="{html.escape(content.stem)}" src="data:image/png;base64,{data}">'
        if tag == "links":
            links = (_anchor(_address(path, folder), path.name) for path in content)
            return f"<p>{_LINKS}{', '.join(links)}</p>"
        named = f' id="part-{place}"' if tag == "h2" else ""
        return f"<{tag}{named}>{html.escape(content)}</{tag}>"

    title, *body = (element(place, *block) for place, block in enumerate(blocks))
    parts = [_anchor(f"#part-{i}", text) for i, (tag, text) in enumerate(blocks) if tag == "h2"]
    lines = [
        f'<!doctype html>\n{mark}\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{html.escape(blocks[0][1])}</title>\n<style>{_STYLE}</style>",
        title,
        f"<nav>{' '.join(parts)}</nav>" if len(parts) > 2 else "",
    ]
    return "\n".join([*lines, *body, "</html>\n"])


def _address(path: Path, folder: Path) -> str:
    return quote(path.relative_to(folder).as_posix())


def _link_text(path: Path) -> str:
    return markdown_text(path.name).replace("[", r"\[").replace("]", r"\]")


def _anchor(address: str, text: str) -> str:
    return f'<a href="{address}">{html.escape(text)}</a>'
