"""The older text output of NIST's Q-D realization software: a file TxNRxM.txt for each pair.

Each time step is a line with the number of rays and, unless that is 0, a line for each quantity.
"""

import re
from pathlib import Path

import numpy as np

from toa_cli.channels.formats.nist_qd import check_complete, output_folders, scenario_rays
from toa_cli.channels.options import ImportOptions
from toa_cli.channels.quantities import Columns
from toa_cli.channels.rays import Rays
from toa_cli.support.errors import InputError, require
from toa_cli.support.text import read_text

_NAME = re.compile(r"Tx(\d{1,9})Rx(\d{1,9})\.txt", re.IGNORECASE)
_LINES = (
    "delay_s",
    "power_db",
    "phase_rad",
    "departure_zenith_deg",
    "departure_azimuth_deg",
    "zenith_deg",
    "azimuth_deg",
)


def takes(path: Path) -> bool:
    """One pair's file, unless it is a CSV of that name, or a folder on the way down to them."""
    found = bool(_files(path))
    return found and (path.is_dir() or "delay" not in read_text(path).lower())


def read(source: Path, options: ImportOptions) -> Rays:
    """Read one pair's file, or every pair of a scenario."""
    files = _files(source)
    steps: dict[tuple[int, ...], list[Columns]] = {
        (*nodes, 0, 0): _steps(path) for nodes, path in files.items()
    }
    counts = {
        len(links): path.name for links, path in zip(steps.values(), files.values(), strict=True)
    }
    require(
        len(counts) == 1,
        f"{counts[min(counts)]} has {min(counts)} time steps and {counts[max(counts)]} has "
        f"{max(counts)}. One is cut off, or a node has several arrays: import a single file, or "
        "set outputFormat to json.",
    )
    if source.is_dir():
        check_complete(list(steps), in_scenario=True)
    return scenario_rays(next(iter(files.values())), steps, options.carrier_hz)


def _files(source: Path) -> dict[tuple[int, int], Path]:
    """The files by transmitter and receiver."""
    groups = [list(f.iterdir()) for f in output_folders(source)] if source.is_dir() else [[source]]
    for paths in groups:
        found = {
            (int(m[1]), int(m[2])): path for path in paths if (m := _NAME.fullmatch(path.name))
        }
        if found:
            return dict(sorted(found.items()))
    return {}


def _steps(path: Path) -> list[Columns]:
    text = read_text(path)
    require(text.strip(), f"{path.name} is empty. Copy it again.")
    require(  # the software ends every line, and a number cut short still reads as a number
        text.rstrip(" \t").endswith("\n") or text.split()[-1:] == ["0"],
        f"{path.name} stops within a line, so it looks cut off. If it is whole, add a line end.",
    )
    cells = (re.findall(r"[^\s,]+", line) for line in text.split("\n"))
    lines = ((number, row) for number, row in enumerate(cells, 1) if row)
    steps = []
    for number, row in lines:
        where = f"{path.name}, line {number}"
        require(
            len(row) == 1 and re.fullmatch(r"[0-9]{1,9}", row[0]),
            f"{where} must hold the number of rays.",
        )
        count, rays = int(row[0]), {}
        for name in _LINES:
            number, row = next(lines, (0, [])) if count else (number, [])
            require(number, f"{path.name} ends within a time step, so it is cut off.")
            problem = f"{path.name}, line {number} must hold {count} numbers, one for each ray."
            require(len(row) == count, problem)
            try:
                rays[name] = np.array(row, dtype=float)
            except ValueError:
                raise InputError(problem) from None
        steps.append(rays)
    return steps
