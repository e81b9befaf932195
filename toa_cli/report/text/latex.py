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
# The whole part and the fraction of a first number, then such as " [0.1, 0.2]", " / 3" or " %".
_NUMERIC_CELL = re.compile(r"(-?(?:\d[\d,]*|inf))(\.\d+)?( (?:[\d.,/% \[\]-]|inf)+)?")
_WIDTHS = {"-": 1.5, ",": 0.5, ".": 0.5, " ": 0.5}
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
    """The cells padded to one width around the decimal point of their first number.

    None if the column holds anything but numbers, intervals and empty cells.
    """
    numbers = [_NUMERIC_CELL.fullmatch(cell) for cell in column if cell != _EMPTY]
    if not numbers or not all(numbers):
        return None
    parts = {found[0]: found.groups("") for found in numbers if found}
    whole, fraction, rest = (max(place, key=_width) for place in zip(*parts.values(), strict=True))
    padded = {
        cell: _padded(own[0], whole, "llap") + _padded(own[1], fraction) + _padded(own[2], rest)
        for cell, own in parts.items()
    }
    return [padded.get(cell, "--") for cell in column]


def _width(piece: str) -> float:
    """In digits, roughly."""
    return sum(_WIDTHS.get(sign, 1) for sign in piece.replace("inf", "00"))


def _padded(piece: str, widest: str, overlap: str = "rlap") -> str:
    """The piece, at the left ("rlap") or the right ("llap") of the room that the widest takes."""
    text, room = (latex_text(p.replace("inf", "∞").replace("-", MINUS)) for p in (piece, widest))
    if _width(piece) == _width(widest):
        return text
    shown, space = rf"\{overlap}{{{text}}}" if text else "", rf"\phantom{{{room}}}"
    return space + shown if overlap == "llap" else shown + space
