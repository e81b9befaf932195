"""Wireless InSite p2m text: paths, or cir with doa or dod, for one pair or a whole study."""

import re
from collections.abc import Iterator
from itertools import dropwhile
from pathlib import Path

import numpy as np

from toa_cli.channels.options import ImportOptions
from toa_cli.channels.quantities import ANGLE_PREFIX, Columns
from toa_cli.channels.rays import Rays, join
from toa_cli.support.errors import InputError, require
from toa_cli.support.text import read_text

_NAME = re.compile(r"(?:(.*)\.)?(paths|cir|doa|dod)(?:\.(t\d+_\d+)\.(r\d+))?\.p2m", re.IGNORECASE)
_PATH_ANGLES = ("zenith_deg", "azimuth_deg", "departure_zenith_deg", "departure_azimuth_deg")
_PATH_LAYOUTS = {  # by the count of numbers on a path's line; version 3.2 has no phase
    9: ("power_dbm", "phase_deg", "delay_s", *_PATH_ANGLES),
    8: ("power_dbm", "delay_s", *_PATH_ANGLES),
}


def _study_files(folder: Path) -> list[Path]:
    """The p2m files in a folder that describe paths."""
    return sorted(path for path in folder.iterdir() if _NAME.fullmatch(path.name))


def takes(path: Path) -> bool:
    """A p2m file, or a study's folder."""
    return bool(_study_files(path)) if path.is_dir() else path.suffix.lower() == ".p2m"


def read(source: Path, options: ImportOptions) -> Rays:
    """Read a file, with its companion if it needs one, or every pair of sets in a folder."""
    folder = source if source.is_dir() else source.parent
    pairs: dict[tuple[str, ...], dict[str, Path]] = {}
    for path in _study_files(folder):
        kind, pair = _parse_name(path)
        pairs.setdefault(pair, {})[kind] = path
    if not source.is_dir():
        kind, pair = _parse_name(source)
        beside = {k: path for k, path in pairs.get(pair, {}).items() if k != "paths"}
        pairs = {pair: {**beside, kind: source}}
    projects = sorted({pair[0] for pair in pairs})
    require(len(projects) == 1, f"it mixes the projects {projects}. Give each its own folder.")
    transmitters, receiver_sets = ([pair[i] for pair in pairs] for i in (1, 2))
    parts, links = [], 0
    for (_, transmitter, receiver_set), files in pairs.items():
        columns, points = (
            _paths(files["paths"]) if "paths" in files else _cir(files, options.array_at)
        )
        point = columns.pop("point")
        columns["receiver"] = np.c_[np.full(len(point), receiver_sets.index(receiver_set)), point]
        columns["transmitter"] = np.full(len(point), transmitters.index(transmitter))
        parts.append(columns)
        links += points
    return Rays(join(parts), "Wireless InSite", setup_carrier(folder), links=links)


def setup_carrier(folder: Path) -> float | None:
    """The carrier in Hz, if the project in or above a study folder has exactly one."""
    for place in (folder, folder.resolve().parent):
        if setups := [path for path in place.glob("*.[sS][eE][tT][uU][pP]") if path.is_file()]:
            text = "\n".join(read_text(path) for path in setups)
            found = re.findall(r"(?im)^[ \t]*CarrierFrequency[ \t]+(\d+\.?\d*(?:e\+?\d+)?)", text)
            carriers = {float(value) for value in found}
            return carriers.pop() if len(carriers) == 1 and min(carriers) >= 1e6 else None
    return None


def _parse_name(path: Path) -> tuple[str, tuple[str, ...]]:
    """The kind of file, and its (project, transmitter, receiver set). A renamed file is paths."""
    match = _NAME.fullmatch(path.name.lower())
    project, kind, transmitter, receivers = (
        match.groups("") if match else (path.name, "paths", "", "")
    )
    return kind, (project, transmitter, receivers)


class _Lines:
    """A cursor over the data lines of one file."""

    def __init__(self, path: Path) -> None:
        self.name, self.number = path.name, 0
        lines = read_text(path).split("\n")
        last = lines[-1].split("#")[0].split()
        require(  # InSite ends every line, and a number cut short still reads as a number
            not last or last[1:] == ["0"],
            f"{self.name} stops within line {len(lines)}, so it looks cut off. If it is whole, "
            "add a line end.",
        )
        data = (
            (number, words)
            for number, line in enumerate(lines, 1)
            if (words := line.split("#")[0].replace(";", " ").replace(",", ".").split())
        )
        self._data = dropwhile(lambda line: line[1][0][0].isalpha(), data)  # a title

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.name}, line {self.number}: {problem}")

    def words(self, what: str) -> list[str]:
        self.number, words = next(self._data, (self.number, []))
        if not words:
            raise self.error(f"the file ends before {what}, so it is cut off. Copy it again.")
        return words

    def numbers(self, what: str, *lengths: int, counts: int = 0) -> list[float]:
        """A line of numbers, of which the first `counts` are whole and not negative."""
        words = self.words(what)
        try:
            if len(words) in lengths and all(w.isdigit() and len(w) < 10 for w in words[:counts]):
                return [float(word) for word in words]
        except ValueError:
            pass
        raise self.error(
            f"expected {what} ({' or '.join(map(str, lengths))} numbers), not "
            f"{' '.join(words)[:60]!r}. Is it a paths, cir, doa or dod file under its own name?"
        )

    def points(self) -> Iterator[tuple[float, int]]:
        """Each point's index and number of paths. The caller reads the paths."""
        seen = set()
        for _ in range(int(self.numbers("the number of points", 1, counts=1)[0])):
            index, paths = self.numbers("a point and its number of paths", 2, counts=2)
            if index in seen:
                raise self.error(f"point {index:.0f} appears twice. Export the file again.")
            seen.add(index)
            yield index, int(paths)
        self.number, extra = next(self._data, (self.number, []))
        if extra:
            raise self.error("more follows the last point. Keep one result in a file.")


def _paths(path: Path) -> tuple[Columns, int]:
    lines, table, lengths, points = _Lines(path), [], tuple(_PATH_LAYOUTS), 0
    for point, paths in lines.points():
        points += 1
        if paths:
            lines.numbers("a point's summary", 3)
        for _ in range(paths):
            values = lines.numbers("a path", *lengths, counts=2)
            lengths = (len(values),)
            if not lines.words("a path's interactions")[0].lower().startswith("tx"):
                raise lines.error("expected interactions such as Tx-R-Rx. Export the file again.")
            corners = [lines.numbers("a position", 3) for _ in range(int(values[1]) + 2)]
            table.append([point, *corners[0], *corners[-1], *values[1:]])
    data = np.array(table).reshape(-1, 6 + lengths[0])
    return {
        "point": data[:, 0],
        "transmitter_position_m": data[:, 1:4],
        "receiver_position_m": data[:, 4:7],
        "line_of_sight": data[:, 7] == 0,
        **dict(zip(_PATH_LAYOUTS[lengths[0]], data[:, 8:].T, strict=True)),
    }, points


def _table(path: Path) -> tuple[np.ndarray, int]:
    """Rows of a cir, doa or dod file: point, path, two values and power; and the point count."""
    lines, table, points = _Lines(path), [], 0
    for point, paths in lines.points():
        points += 1
        table += [[point, *lines.numbers("a path", 4, counts=1)] for _ in range(paths)]
    return np.array(table).reshape(-1, 5), points


def _cir(files: dict[str, Path], array_at: str) -> tuple[Columns, int]:
    kind = "doa" if array_at == "rx" else "dod"
    for needed in ("cir", kind):
        require(
            needed in files,
            f"{next(iter(files.values())).name} has no {needed} file beside it. An array at the "
            f"{array_at} needs a paths file, or cir and {kind}.",
        )
    (cir, points), (angles, _) = _table(files["cir"]), _table(files[kind])
    require(
        cir.shape == angles.shape
        and np.allclose(cir[:, [0, 1, 4]], angles[:, [0, 1, 4]], 0, 0.01, equal_nan=True),
        f"{files['cir'].name} and {files[kind].name} list different paths. Take both from one run.",
    )
    prefix = ANGLE_PREFIX[array_at]
    return {
        "point": cir[:, 0],
        "phase_deg": cir[:, 2],
        "delay_s": cir[:, 3],
        "power_dbm": cir[:, 4],
        f"{prefix}azimuth_deg": angles[:, 2],
        f"{prefix}zenith_deg": angles[:, 3],
    }, points
