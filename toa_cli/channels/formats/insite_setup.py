"""The carrier of a Wireless InSite project, which only its .setup file states."""

import re
from pathlib import Path

from toa_cli.support.text import read_text


def setup_carrier(folder: Path) -> float | None:
    """The carrier in Hz, if the project in or above a study folder has exactly one."""
    for place in (folder, folder.resolve().parent):
        if setups := [path for path in place.glob("*.[sS][eE][tT][uU][pP]") if path.is_file()]:
            text = "\n".join(read_text(path) for path in setups)
            found = re.findall(r"(?im)^[ \t]*CarrierFrequency[ \t]+(\d+\.?\d*(?:e\+?\d+)?)", text)
            carriers = {float(value) for value in found}
            return carriers.pop() if len(carriers) == 1 and min(carriers) >= 1e6 else None
    return None
