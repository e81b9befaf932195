"""No writer replaces a file unless it is asked to."""

import pytest

from toa_cli.support.errors import InputError
from toa_cli.support.files import output_file, write_output
from toa_cli.support.text import read_text


def test_an_existing_file_is_replaced_only_on_request(tmp_path):
    path = tmp_path / "result.csv"
    write_output(path, "first")
    with pytest.raises(InputError, match="exists"):
        write_output(path, "second")
    assert path.read_text() == "first"
    write_output(path, "third", overwrite=True)
    assert path.read_text() == "third"


def test_a_file_that_appears_during_the_write_is_kept(tmp_path):
    path = tmp_path / "result.csv"
    with pytest.raises(InputError, match="exists"), output_file(path) as partial:
        partial.write_text("slower")
        path.write_text("faster")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["faster"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32-le"])
@pytest.mark.parametrize("name", ["A", "Büro", "°", "锚点", "\N{MINUS SIGN}€"])
def test_unicode_text_is_read_as_it_was_saved(tmp_path, name, encoding):
    text = f"anchor,x_m\n{name},0.674\n"
    (tmp_path / "a").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_text(tmp_path / "a") == text
