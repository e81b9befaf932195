"""The tutorials print what they show."""

import runpy

import pytest
from scenes import ROOT

SCRIPT = runpy.run_path(str(ROOT / "scripts" / "run_tutorials.py"))


@pytest.mark.parametrize("page", SCRIPT["PAGES"], ids=lambda page: page.stem)
def test_a_tutorial_runs_as_printed(page):
    assert "```console\n$ " in page.read_text(encoding="utf-8")
    assert SCRIPT["follow"](page) == []


def test_a_stale_output_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    for shown, stale in (("1.51 m", 0), ("1.55 m", 1), ("1.50 s", 1)):
        page.write_text(f"```console\n$ echo 1.50 m\n{shown}\n```\n")
        assert len(SCRIPT["follow"](page)) == stale
