"""A table of text cells as a LaTeX float. It needs the packages booktabs and graphicx."""

# ruff: noqa: RUF001

import re
import unicodedata
from collections.abc import Iterable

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
        **{sign: "\\" + sign for sign in "&%$#_{}"},
        **dict.fromkeys("\n\r\t\N{THIN SPACE}\N{NARROW NO-BREAK SPACE}", " "),
    }
)
_COMMANDS = {
    "αβγδεζηθικλμνξπρστυφχψω": "alpha beta gamma delta varepsilon zeta eta theta iota kappa "
    "lambda mu nu xi pi rho sigma tau upsilon varphi chi psi omega",
    "ΓΔΘΛΞΠΣΥΦΨΩϵϕϑς": "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega epsilon phi "
    "vartheta varsigma",
    "∞≥≤≠≈∼≪≫∝∈∑∂√⋅⇒↔∠ℓ∆": "infty geq leq neq approx sim ll gg propto in sum partial surd "
    "cdot Rightarrow leftrightarrow angle ell Delta",
}
_MATH = dict(zip(f"{MINUS}′ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "-'ABEZHIKMNOPTXo", strict=True)) | {
    sign: "\\" + name
    for signs, names in _COMMANDS.items()
    for sign, name in zip(signs, names.split(), strict=True)
}
# pdflatex sets these in its default font encoding: most of Latin-1 and Latin Extended-A, and some
# punctuation.
_PLAIN = re.compile(
    r"(?![«»ÐðÞþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų])[ -~\xa0-\u017e\u2013\u2014\u2018\u2019“”…•€→←]"
)
_MINUS_SIGN = re.compile(r"(?<![\w.-])-(?=\d)")
# A first number, then such as " [0.1, 0.2]", " / 3" or " %"; or the dash of an empty cell.
_NUMERIC_CELL = re.compile(r"-?(\d[\d,.]*|inf)( ([\d.,/% \[\]-]|inf)+)?|-")
_ROWS_A_FLOAT = 55  # as many as a page holds
_COLUMN_LETTERS, _PAGE_LETTERS = 60, 124  # at \footnotesize, in a two-column IEEE paper
_LETTERS_A_GAP = 3


def latex_text(text: str) -> str:
    """Text that LaTeX prints as it stands, with a true minus sign before a number."""
    text = _MINUS_SIGN.sub(MINUS, unicodedata.normalize("NFC", text)).translate(_ESCAPES)
    return "".join(sign if _PLAIN.match(sign) else _typeset(sign) for sign in text)


def _typeset(sign: str) -> str:
    """A character that pdflatex would reject, as mathematics. Failing that, a Unicode engine sets
    it as it is, and pdflatex its number.
    """
    if sign in _MATH:
        return f"${_MATH[sign]}$"
    style, _, base = unicodedata.decomposition(sign).partition(" ")
    if style in ("<sub>", "<super>"):
        return rf"\text{style[1:-1]}script{{{latex_text(chr(int(base[:4], 16)))}}}"
    return (
        rf"{{\ifdefined\Umathcode {sign if sign.isprintable() else ''}\else[U+{ord(sign):04X}]\fi}}"
    )


def _number(cell: str) -> str:
    return "--" if cell == "-" else latex_text(cell.replace("inf", "∞").replace("-", MINUS))


def _row(cells: Iterable[str]) -> str:
    """Braces keep a leading [ or * from the command that ends the row before."""
    return re.sub(r"^[\[*]", r"{\g<0>}", " & ".join(cells).lstrip()) + r" \\"


def as_latex(table: pd.DataFrame, caption: str = "", label: str = "") -> str:
    """Columns of numbers are set flush right.

    A table too wide for a column spans the page, and is scaled down if it is wider still. One too
    long for a page continues in further floats.
    """
    heads = [str(head) for head in table.columns]
    columns = [[str(cell) for cell in table.iloc[:, i]] for i in range(len(heads))]
    numeric = [all(map(_NUMERIC_CELL.fullmatch, column)) for column in columns]
    cells = [
        list(map(_number if n else latex_text, c)) for n, c in zip(numeric, columns, strict=True)
    ]
    rows = list(map(_row, zip(*cells, strict=True)))
    letters = sum(
        _LETTERS_A_GAP + max(map(len, [head, *column]))
        for head, column in zip(heads, columns, strict=True)
    )
    environment = "table" if letters <= _COLUMN_LETTERS else "table*"
    floats = []
    for start in range(0, max(len(rows), 1), _ROWS_A_FLOAT):
        tabular = [
            rf"\begin{{tabular}}{{{''.join('r' if n else 'l' for n in numeric)}}}",
            r"\toprule",
            _row(map(latex_text, heads)),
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
