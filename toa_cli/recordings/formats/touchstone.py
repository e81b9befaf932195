"""A network analyser's Touchstone file, version 1 or 2.

scikit-rf turns the numbers into S-parameters. It refuses or misreads several forms that
instruments write, so the text is first checked and put into the one form that it reads correctly.
"""

import io
import logging
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from toa_cli.support.errors import InputError, import_extra, require
from toa_cli.support.limits import MAX_RESPONSE_POINTS
from toa_cli.support.text import read_text

log = logging.getLogger(__name__)
# The words of the option line, which may come in any order. The first of each is the default.
_OPTIONS = (("ghz", "mhz", "khz", "hz"), ("s", "y", "z", "h", "g"), ("ma", "db", "ri"))
_SKIPPED_BLOCKS = {"begin information": "end information", "noise data": "end", "end": None}
_COMMENT_LINES = 1000
_NOISE_ROW = 5  # numbers in a row of the noise data that may follow a two-port's sweep
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(e[-+]?\d+)?")


@dataclass
class _Contents:
    """A file without its comments, in lower case."""

    options: str | None = None
    keywords: dict[str, str] = field(default_factory=dict)  # of version 2
    lines: list[tuple[int, list[float]]] = field(default_factory=list)  # line number, numbers


def is_touchstone(path: Path) -> bool:
    return bool(re.fullmatch(r"\.([syzhg]\d+p|ts)", path.suffix.lower()))


def read_touchstone(path: Path, parameters: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies in Hz, and a row for each of the parameters, such as "S21,S31". By default
    those are the transmissions from port 1, or a one-port's reflection.
    """
    contents = _read_contents(path)
    reader = import_extra("skrf.io.touchstone", "touchstone").Touchstone
    stated = contents.keywords.get("number of ports", path.suffix[2:-1])
    require(stated.isdecimal() and int(stated), f"{path} does not state its [Number of Ports].")
    ports = int(stated)
    # `skrf.Network(path)` would first try to unpickle the file.
    text = io.StringIO(_standard_text(path, contents, ports))
    text.name = f"sweep.s{ports}p"
    try:
        with warnings.catch_warnings(action="ignore"):
            hz, matrices = reader(text).get_sparameter_arrays()
    except Exception as error:  # it raises a dozen types on a damaged file
        raise InputError(f"{path} cannot be read as a Touchstone file ({error}).") from error
    pairs = [(to, 1) for to in range(2, ports + 1)] or [(1, 1)]
    if parameters:
        pairs = [_ports(word, ports) for word in parameters.split(",")]
    else:
        names = ",".join(f"S{to}{source}" for to, source in pairs)
        log.info("Reading %s from %s; --variable chooses others.", names, path)
    return hz, np.stack([matrices[:, to - 1, source - 1] for to, source in pairs])


def _read_contents(path: Path) -> _Contents:
    contents, block = _Contents(), ""
    text = read_text(path).lower().replace("\x1a", "")  # DOS's end of file
    require(
        text.count("\n") <= MAX_RESPONSE_POINTS + _COMMENT_LINES,
        f"{path} is too long: the limit is {MAX_RESPONSE_POINTS:,} lines of numbers. Keep every "
        "n-th frequency.",
    )
    for number, whole_line in enumerate(text.split("\n"), 1):
        line, where = whole_line.partition("!")[0].strip(), f"{path}, line {number}"
        keyword = re.fullmatch(r"\[(.*?)\](.*)", line)
        name = " ".join(keyword[1].replace("_", " ").split()) if keyword else ""
        if not line:
            continue
        if block in _SKIPPED_BLOCKS:
            block = name if name == _SKIPPED_BLOCKS[block] else block
        elif keyword:
            block, contents.keywords[name] = name, keyword[2].strip()
        elif line.startswith("#"):
            contents.options = contents.options or _option_line(line, where)  # the first one holds
        elif block in ("reference", "mixed-mode order"):  # these may run on over several lines
            contents.keywords[block] += f" {line}"
        else:
            contents.lines.append((number, _numbers(line, where)))
    return contents


def _option_line(line: str, where: str) -> str:
    """With every option, in the standard order."""
    resistance = re.search(r"\br\s*((?:[-+.,\d]\S*\s*)+)(ohms?)?", line)
    words = line[1:].replace(resistance[0] if resistance else "#", " ").split()
    given = [[word for word in words if word in choices] for choices in _OPTIONS]
    require(
        sum(map(len, given)) == len(words) and max(map(len, given)) <= 1,
        f"{where}: '{line}' is no option line. Write it as '# GHz S MA R 50'.",
    )
    chosen = [(own or choices)[0] for own, choices in zip(given, _OPTIONS, strict=True)]
    return f"# {' '.join(chosen)} r {resistance[1].replace(',', '.') if resistance else 50}"


def _numbers(line: str, where: str) -> list[float]:
    words = line.replace(";", " ").replace("\N{MINUS SIGN}", "-").split()
    if len(words) > 1:  # then a comma inside a word cannot be the separator
        words = [w.replace(",", ".") if _DECIMAL_COMMA.fullmatch(w) else w for w in words]
    try:
        return [float(word.replace("d", "e")) for word in " ".join(words).replace(",", " ").split()]
    except ValueError:
        raise InputError(
            f"{where}: '{line[:40]}' is not a row of numbers. A comment must begin with '!'."
        ) from None


def _rows(path: Path, contents: _Contents, ports: int, width: int) -> list[list[float]]:
    """The `width` numbers of each frequency, which begin on a new line and may fill several."""
    lines = list(contents.lines)
    rows: list[list[float]] = [[]]
    if ports == 2 and lines and len(lines[0][1]) == width:
        while len(lines[-1][1]) == _NOISE_ROW:
            lines.pop()
        noise = contents.lines[len(lines) :]  # it starts again at a lower frequency
        lines += noise if noise and noise[0][1][0] > lines[-1][1][0] else []
    for number, values in lines:
        starts_row = not rows[-1]
        rows[-1] += values
        require(
            len(rows[-1]) <= width and (starts_row or len(rows[-1]) % 2),
            f"{path}, line {number}: a {ports}-port has {width} numbers for each frequency, and "
            "this line or the one before it has too few or too many.",
        )
        if len(rows[-1]) == width:
            rows.append([])
    require(not rows.pop(), f"{path} ends in the middle of a frequency's row: it is cut off.")
    require(rows, f"{path} holds no frequencies.")
    stated = contents.keywords.get("number of frequencies", str(len(rows)))
    require(
        stated.isdecimal() and int(stated) == len(rows),
        f"{path} has {len(rows):,} rows, but its [Number of Frequencies] is {stated}. It is cut "
        "off or damaged.",
    )
    return rows


def _standard_text(path: Path, contents: _Contents, ports: int) -> str:
    """No comments, a full option line, and one line for each frequency, in rising order."""
    keywords = dict(contents.keywords)
    triangular = keywords.get("matrix format", "full") != "full"
    if triangular and ports == 2:
        # The order means nothing to a symmetric matrix, but scikit-rf garbles one with 21_12.
        keywords["two-port data order"] = "12_21"
    rows = _rows(path, contents, ports, 1 + (ports * (ports + 1) if triangular else 2 * ports**2))
    if contents.options is None:
        log.warning("%s has no option line, so it is read as '# GHz S MA R 50'.", path)
    header = [contents.options or _option_line("#", "")]
    if keywords:
        kept = ("two-port data order", "reference", "matrix format", "mixed-mode order")
        header = ["[version] 2.0", *header, f"[number of ports] {ports}"]
        header += [f"[{name}] {keywords[name]}" for name in kept if name in keywords]
        header += ["[network data]"]
    else:
        # Version 1 normalises every kind of parameter to the reference resistance. scikit-rf undoes
        # that rightly for Z alone, and at 1 ohm there is nothing to undo.
        header = [header[0].partition(" r ")[0] + " r 1"]
    return "\n".join(header + [" ".join(map(repr, row)) for row in sorted(rows)])


def _ports(word: str, ports: int) -> tuple[int, int]:
    found = re.fullmatch(r"s(\d)(\d)|s(\d+)_(\d+)", word.strip().lower())
    numbers = [int(part) for part in found.groups() if part] if found else [0, 0]
    require(
        all(1 <= number <= ports for number in numbers),
        f"'{word}' is no parameter of a {ports}-port. Write them as S21,S31 or S12_1.",
    )
    return numbers[0], numbers[1]
