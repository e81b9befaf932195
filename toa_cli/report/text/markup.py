"""A table of text cells as Markdown, LaTeX or HTML. Every cell stays text."""

import re

import pandas as pd

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
    **{sign: "\\" + sign for sign in "&%$#_{}"},
}


def markdown_text(text: str) -> str:
    """Escape whatever Markdown would act on. Intervals and snake_case stay readable."""
    active = r"[\\`*<>|&$#~]|\](?=[(\[:])|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(active, lambda sign: "\\" + sign[0], " ".join(text.split()))


def as_markdown(table: pd.DataFrame) -> str:
    """A pipe table."""
    head, *body = ([markdown_text(cell) for cell in row] for row in _cells(table))
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, ["---"] * len(head), *body))


def as_latex(table: pd.DataFrame) -> str:
    """A `tabular` for the booktabs package."""
    escapes = str.maketrans(_LATEX)
    head, *body = (" & ".join(c.translate(escapes) for c in row) + r" \\" for row in _cells(table))
    start = rf"\begin{{tabular}}{{{'l' * table.shape[1]}}}"
    lines = [start, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def as_html(table: pd.DataFrame, classes: dict[str, str] | None = None) -> str:
    """A table. A cell that is a key of `classes`, bar a remark in brackets, gets that class."""

    head, *body = _cells(table)
    markup = pd.DataFrame(body, columns=head).to_html(index=False, border=0, justify="left")
    for text, name in (classes or {}).items():
        markup = re.sub(rf"<td(?=>{re.escape(text)}(<| \())", f'<td class="{name}"', markup)
    return markup


def _cells(table: pd.DataFrame) -> list[list[str]]:
    return [[str(cell) for cell in row] for row in (table.columns, *table.to_numpy())]
