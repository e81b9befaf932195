"""Advice must be possible to follow: every flag that a message names exists."""

import ast
import re
from pathlib import Path

import pytest
from typer.main import get_command

import toa_cli
from toa_cli.cli.app import app
from toa_cli.recordings.request import Request

FLAGS = {
    name: {flag for option in command.params for flag in option.opts + option.secondary_opts}
    for name, command in (get_command(app).commands | {"": get_command(app)}).items()
}


def test_every_flag_in_the_packages_text_belongs_to_a_command():
    known, unknown = {"--help"}.union(*FLAGS.values()), set()
    for path in Path(toa_cli.__file__).parent.rglob("*.py"):
        if path.parent.name == "benchmark":  # which starts other programs
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            text = node.value if isinstance(node, ast.Constant) else None
            if isinstance(text, str) and "var(--" not in text:  # a style sheet's variables
                named = set(re.findall(r"(?<![\w-])--[a-z]+(?:-[a-z]+)*(?![\w-])", text))
                unknown |= {(path.name, flag) for flag in named - known}
    assert not unknown


@pytest.mark.parametrize("template", [False, True])
@pytest.mark.parametrize("option", ["variable", "sample_type"])
def test_the_flags_that_the_readers_compose(option, template):
    flag = Request(template=template).flag(option)
    for command, flags in FLAGS.items():
        assert flag in flags or "--template-variable" not in flags, command
    assert flag in FLAGS["estimate"]
