"""A table of text cells as a LaTeX float. It needs the packages booktabs and graphicx."""

import re

import pandas as pd

from toa_cli.report.text.words import MINUS

_ESCAPES = str.maketrans(
    {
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
        "\r": " ",
        MINUS: "$-$",
        "∞": r"$\infty$",
        **{sign: "\\" + sign for sign in "&%$#_{}"},
    }
)
_MINUS_SIGN = re.compile(r"(?<![\w.-])-(?=\d)")
_NUMBER = re.compile(r"(-?(?:\d[\d,]*\d|\d|inf))(\.\d+)?")
_BETWEEN_NUMBERS = re.compile(r"[ \[\],/%]*")
_EMPTY = "-"
_ROWS_A_FLOAT = 55  # as many as a page holds
_COLUMN_LETTERS, _PAGE_LETTERS = 60, 124  # at \footnotesize, in a two-column IEEE paper
_LETTERS_A_GAP = 3


def latex_text(text: str) -> str:
    """Text that LaTeX prints as it stands, with a true minus sign before a number."""
    return _MINUS_SIGN.sub(MINUS, text).translate(_ESCAPES)


def as_latex(table: pd.DataFrame, caption: str = "", label: str = "") -> str:
    """Numbers are aligned on their decimal points.

    A table too wide for a column spans the page, and is scaled down if it is wider still. One too
    long for a page continues in further floats.
    """
    heads = [str(head) for head in table.columns]
    columns = [[str(cell) for cell in table.iloc[:, i]] for i in range(len(heads))]
    aligned = [_aligned(column) for column in columns]
    cells = [found or list(map(latex_text, c)) for found, c in zip(aligned, columns, strict=True)]
    rows = [" & ".join(row) + r" \\" for row in zip(*cells, strict=True)]
    letters = sum(
        _LETTERS_A_GAP + max(map(len, [head, *column]))
        for head, column in zip(heads, columns, strict=True)
    )
    environment = "table" if letters <= _COLUMN_LETTERS else "table*"
    floats = []
    for start in range(0, max(len(rows), 1), _ROWS_A_FLOAT):
        tabular = [
            rf"\begin{{tabular}}{{{''.join('c' if found else 'l' for found in aligned)}}}",
            r"\toprule",
            " & ".join(map(latex_text, heads)) + r" \\",
            r"\midrule",
            *rows[start : start + _ROWS_A_FLOAT],
            r"\bottomrule",
            r"\end{tabular}",
        ]
        if letters > _PAGE_LETTERS:
            tabular = [r"\resizebox{\textwidth}{!}{%", *tabular, "}"]
        name = re.sub(r"[^A-Za-z0-9_.-]", "-", label)
        floats += [
            rf"\begin{{{environment}}}",
            rf"\caption{{{latex_text(caption)}{' (Continued.)' if start else ''}}}",
            *([rf"\label{{tab:{name}}}"] if name and not start else []),
            r"\centering\footnotesize",
            *tabular,
            rf"\end{{{environment}}}",
        ]
    return "\n".join([r"% Needs \usepackage{booktabs,graphicx}", *floats]) + "\n"


def _aligned(column: list[str]) -> list[str] | None:
    """The cells padded to one width, number by number; None if the column holds other text.

    A cell may have several numbers, such as a value and its interval. One with fewer than the
    others is padded with their invisible form.
    """
    parts = {cell: _NUMBER.split(cell) for cell in column if cell != _EMPTY}
    if not parts or not all(
        len(split) > 1 and _BETWEEN_NUMBERS.fullmatch("".join(split[::3]))
        for split in parts.values()
    ):
        return None
    # A split has the text before the first number, then a whole part, a fraction and text for each.
    length = max(map(len, parts.values()))
    pieces = {
        c: [p or "" for p in split] + [""] * (length - len(split)) for c, split in parts.items()
    }
    widest = [max(place, key=_width) for place in zip(*pieces.values(), strict=True)]
    padded = {
        cell: "".join(
            _padded(piece, widest[i], on_left=i % 3 == 1) for i, piece in enumerate(cell_pieces)
        )
        for cell, cell_pieces in pieces.items()
    }
    return [padded.get(cell, "--") for cell in column]


def _width(piece: str) -> float:
    """In digits."""
    return len(piece.replace("inf", "00")) + 0.5 * piece.count("-") - 0.5 * piece.count(",")


def _padded(piece: str, widest: str, on_left: bool) -> str:
    text, space = (latex_text(p.replace("inf", "∞").replace("-", MINUS)) for p in (piece, widest))
    if _width(piece) == _width(widest):
        return text
    if not piece:
        return rf"\phantom{{{space}}}"
    if on_left:
        return rf"\phantom{{{space}}}\llap{{{text}}}"
    return rf"{text}\phantom{{{'0' * round(_width(widest) - _width(piece))}}}"
