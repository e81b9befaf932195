"""Reading a text file however it was saved, and keeping text as text in a spreadsheet."""

import math
import re
from pathlib import Path

from charset_normalizer import from_bytes

from toa_cli.support.errors import InputError, require

MAX_TEXT_BYTES = 256 * 2**20
FORMULA_START = r"^(?=[=+\-@\t\r'])"


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The text of a file in any usual encoding, with "\\n" line ends and no byte-order mark."""
    try:
        require(not path.is_dir(), f"{path} is a folder; give a text file.")
        too_large = f"{path} is larger than the limit of {max_bytes / 2**20:g} MiB for this file."
        require(path.stat().st_size <= max_bytes, too_large)
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)  # a pipe reports no size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}.") from error
    require(len(data) <= max_bytes, too_large)
    # Tables are no prose, so no reading is too odd, and the statistics may not overrule UTF-8.
    readings = from_bytes(data, threshold=math.inf, preemptive_behaviour=False)
    utf_8 = (r for r in readings if "utf_8" in r.could_be_from_charset and b"\0" not in data)
    text = str(next(utf_8, readings.best()) or "")
    require("\0" not in text, f"{path} holds zero bytes: it is damaged or not a text file.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def as_cell(text: str) -> str:
    """With a leading apostrophe if a spreadsheet would otherwise run it as a formula."""
    return re.sub(FORMULA_START, "'", text)
