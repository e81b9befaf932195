"""Users' text in LaTeX and in HTML pages."""

import html
import re
from pathlib import Path

import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from toa_cli.report.claims.verdicts import AGREES
from toa_cli.report.text.document import Bullets, Paragraph, TextTable, Title, html_document
from toa_cli.report.text.latex import as_latex, latex_text


def test_latex_has_no_character_that_pdflatex_rejects():
    assert latex_text("τ₁ ≥ 3 µs, Büro") == r"$\tau$\textsubscript{1} $\geq$ 3 µs, Büro"
    assert latex_text("锚") == r"{\ifdefined\Umathcode 锚\else[U+951A]\fi}"


def test_latex_cells_are_plain_enough_to_edit():
    text = as_latex(pd.DataFrame({"a": ["[x] *", "b"], "n": ["0.07 [-0.05, inf]", "-"]}))
    assert r"{[}x] * & 0.07 [$-$0.05, $\infty$] \\" in text
    assert r"b & -- \\" in text and "{lr}" in text


@given(st.lists(st.sampled_from([*"ab1 .-+_*#<>&|[]()!\\:=~$", "&lt;", "<b>"]), min_size=1))
def test_text_stays_text_in_a_page(parts):
    text = " ".join("".join(parts).split()) or "a"
    for block in (
        Title(text),
        Paragraph(text),
        Bullets([text]),
        TextTable(pd.DataFrame({"": [text]})),
    ):
        body = html_document("", [block], Path(), "").partition("</h1>")[2]
        assert html.unescape(re.sub(r"<[^>]*>", "", body)).strip() == text


def test_a_verdict_gets_its_colour():
    table = TextTable(pd.DataFrame({"a": [f"{AGREES} (just)"]}))
    assert '<td class="yes">' in html_document("", [table], Path(), "")
