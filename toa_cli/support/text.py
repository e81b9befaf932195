"""Reading a text file however it was saved, and keeping text as text in a spreadsheet."""

import codecs
import re
from pathlib import Path

from toa_cli.support.errors import InputError, require

MAX_TEXT_BYTES = 256 * 2**20
FORMULA_START = r"^(?=[=+\-@\t\r'])"
_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Without a mark, the zero bytes of two leading ASCII characters give the encoding away.
_ZERO_BYTES = {".000": "utf-32-le", "000.": "utf-32-be", ".0.0": "utf-16-le", "0.0.": "utf-16-be"}


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES, errors: str = "strict") -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with "\\n" line ends and no byte-order mark.

    Pass `errors="replace"` for a format whose data is ASCII, so that a comment in a legacy
    code page does no harm.
    """
    try:
        require(not path.is_dir(), f"{path} is a folder; give a text file.")
        too_large = f"{path} is larger than the limit of {max_bytes / 2**20:g} MiB for this file."
        require(path.stat().st_size <= max_bytes, too_large)
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)  # a pipe reports no size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}.") from error
    require(len(data) <= max_bytes, too_large)
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, errors)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: not valid {encoding.upper()}. If the file is whole, "
            "save it as UTF-8."
        ) from error
    require("\0" not in text, f"{path} holds zero bytes: it is damaged or not a text file.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def as_cell(text: str) -> str:
    """With a leading apostrophe if a spreadsheet would otherwise run it as a formula."""
    return re.sub(FORMULA_START, "'", text)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    return _ZERO_BYTES.get("".join("." if byte else "0" for byte in data[:4]), "utf-8")
