"""The JSON output of NIST's Q-D realization software."""

import json
import logging
import re
from collections.abc import Iterator
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from toa_cli.channels.options import ImportOptions
from toa_cli.channels.quantities import Columns
from toa_cli.channels.rays import Rays, join, rows
from toa_cli.support.errors import InputError, require
from toa_cli.support.text import read_text

log = logging.getLogger(__name__)

_OUTPUTS = (Path("Output/Ns3/QdFiles"), Path("Output/NS3/QdFiles"))
_SETTINGS = Path("Input/paraCfgCurrent.txt")
_DEFAULT_CARRIER_HZ = 60e9  # the software's own, where a scenario's settings name none
_QUANTITIES = {
    "delay": "delay_s",
    "gain": "power_db",
    "phase": "phase_rad",
    "aoaaz": "azimuth_deg",
    "aoael": "zenith_deg",
    "aodaz": "departure_azimuth_deg",
    "aodel": "departure_zenith_deg",
}
_Pair = tuple[int, ...]  # transmitter, receiver, and the array of each


def takes(path: Path) -> bool:
    """A JSON file, or a folder on the way down to qdOutput.json."""
    return bool(_output(path)) if path.is_dir() else path.suffix.lower() in (".json", ".jsonl")


def read(source: Path, options: ImportOptions) -> Rays:
    """Read qdOutput.json."""
    path = _output(source) or source
    steps: dict[_Pair, list[Columns]] = {}
    for where, record in _objects(path):
        pair = tuple(_index(record, key, where) for key in ("tx", "rx", "paatx", "paarx"))
        require(pair not in steps, f"{where} repeats the pair {pair[:2]}. Keep one run in a file.")
        steps[pair] = _steps(record, where)
    check_complete(list(steps), in_scenario=(_scenario(path) / _SETTINGS).is_file())
    return scenario_rays(path, steps, options.carrier_hz)


def output_folders(folder: Path) -> list[Path]:
    """Where the output may be, seen from a scenario's folder or any on the way down from it."""
    skips = range(len(_OUTPUTS[0].parts) + 1)
    candidates = (folder.joinpath(*way.parts[skip:]) for skip in skips for way in _OUTPUTS)
    return [path for path in dict.fromkeys(candidates) if path.is_dir()]


def _output(folder: Path) -> Path | None:
    candidates = (place / "qdOutput.json" for place in output_folders(folder))
    return next((path for path in candidates if path.is_file()), None)


def _scenario(output: Path) -> Path:
    return output.resolve().parent.parent.parent.parent


@np.errstate(all="ignore")  # rays can be NaN
def scenario_rays(
    output: Path, steps: dict[_Pair, list[Columns]], carrier_hz: float | None
) -> Rays:
    """An output file's rays, with its scenario's settings and positions where they are in place."""
    settings = _settings(_scenario(output) / _SETTINGS)
    tracks = _tracks(_scenario(output) / "Output" / "Visualizer" / "NodePositions.json")
    if settings is not None:
        carrier_hz = settings.get("carrierfrequency", carrier_hz)
        if carrier_hz is None:
            log.warning("%s names no carrier; took the software's default of 60 GHz.", _SETTINGS)
            carrier_hz = _DEFAULT_CARRIER_HZ
    length = max(map(len, steps.values()))
    if any(len(tracks.get(node, ())) < length for pair in steps for node in pair[:2]):
        tracks = {}
    columns = join(
        [
            _link(rays, pair, step, tracks, carrier_hz or np.nan)
            for pair, links in steps.items()
            for step, rays in enumerate(links)
        ]
    )
    # The free-space loss over no distance is minus infinity.
    if (met := (columns["delay_s"] == 0) & (columns["power_db"] == np.inf)).any():
        log.warning("Left out %d rays between two nodes that are at the same place.", met.sum())
        columns["power_db"][met] = -np.inf
    early = columns.pop("early")
    if early.any():
        log.warning("Left out %d diffuse rays that precede their direct ray.", early.sum())
        columns["power_db"][early] = -np.inf
    if settings is not None:
        has_propagation = bool(settings.get("enablephaseoutput"))
    else:
        has_propagation = carrier_hz is not None and _looks_propagated(columns, carrier_hz)
    phase = "conjugate" if has_propagation else "missing"
    return Rays(columns, "NIST Q-D", carrier_hz, phase, links=sum(map(len, steps.values())))


def _objects(path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each top-level JSON object with its place, and its keys in one spelling."""
    text = re.sub(r"\bInf\b", "Infinity", read_text(path))
    decoder, gap = json.JSONDecoder(), re.compile(r"[\s,\[\]]*")
    at, line = 0, 1
    while (start := gap.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", at, start)
        where = f"{path.name}, line {line}"
        try:
            record, at = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{where} is not valid JSON. Is it cut off? ({error})") from error
        require(isinstance(record, dict), f"{where} is not a JSON object, as NIST Q-D writes.")
        yield where, {key.lower().replace("_", ""): value for key, value in record.items()}
        line += text.count("\n", start, at)


def _index(record: dict[str, Any], key: str, where: str) -> int:
    value: Any = record.get(key, 0 if key.startswith("paa") else None)
    require(
        isinstance(value, int | float) and 0 <= value < 2**31 and value % 1 == 0,
        f"{where} has no whole number under '{key}'. Is it NIST Q-D output?",
    )
    return int(value)


def _floats(value: Any, problem: str) -> np.ndarray:
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(problem) from error


def _steps(record: dict[str, Any], where: str) -> list[Columns]:
    """The rays of each time step."""
    table = {}
    for key, name in _QUANTITIES.items():
        problem = f"{where}: '{key}' must hold a list of numbers for each time step."
        require(isinstance(record.get(key), list), problem)
        table[name] = [_floats(step, problem) for step in record[key]]
        require(all(step.ndim == 1 for step in table[name]), problem)
        require(
            list(map(len, table[name])) == list(map(len, table["delay_s"])),
            f"{where}: '{key}' and 'delay' list different numbers of rays. Export it again.",
        )
    return [dict(zip(table, step, strict=True)) for step in zip(*table.values(), strict=True)]


def check_complete(pairs: list[_Pair], in_scenario: bool) -> None:
    """The software writes every ordered pair of nodes, which exposes a cut between lines."""
    require(pairs, "it holds no paths.")
    ends = sorted({(pair[side], pair[side + 2]) for pair in pairs for side in (0, 1)})
    present = set(pairs)
    every = ((tx, rx, a, b) for (tx, a), (rx, b) in permutations(ends, 2) if tx != rx)
    if missing := next((pair for pair in every if pair not in present), None):
        problem = f"has nothing from node {missing[0]} to node {missing[1]}"
        require(
            not in_scenario and len({pair[0] for pair in pairs}) == 1,
            f"it {problem}, so it is cut off. Copy it again.",
        )
        log.warning("The file %s. Unless you removed lines, it is cut off.", problem)


def _link(
    rays: Columns, pair: _Pair, step: int, tracks: dict[int, np.ndarray], carrier_hz: float
) -> Columns:
    delay = rays["delay_s"]
    # Nothing marks the direct ray, but it is listed first and has the free-space loss.
    excess_db = rays["power_db"][:1] + 20 * np.log10(4 * np.pi * carrier_hz * delay[:1])
    clear = bool((np.abs(excess_db) < 0.05).any())
    link = rays | rows(delay.shape, link=step, line_of_sight=clear)
    link["early"] = clear & (delay < delay[:1])
    for end, node, array in zip(("transmitter", "receiver"), pair[:2], pair[2:], strict=True):
        # A node that moves or turns is a new array at each step.
        pose = tracks[node][step] if tracks else [step]
        link[end] = np.tile([node, array, *pose], (len(delay), 1))
        if tracks:
            link[f"{end}_position_m"] = link[end][:, 2:5]
    return link


def _looks_propagated(columns: Columns, carrier_hz: float) -> bool:
    """Reflections turn the phase by multiples of pi. See under which reading more rays do."""
    phase, travel = columns["phase_rad"], 2 * np.pi * carrier_hz * columns["delay_s"]
    without, within = ((np.abs(np.sin(rest)) < 0.01).sum() for rest in (phase, phase - travel))
    verdict = "include" if within > without else "leave out"
    log.warning("No Input/paraCfgCurrent.txt; by their values the phases %s propagation.", verdict)
    return bool(within > without)


def _settings(path: Path) -> dict[str, float] | None:
    if not path.is_file():
        return None
    pattern = r"(?m)^[ \t]*(carrierfrequency|enablephaseoutput)[ \t;,]+(\S+)"
    return {
        key: float(_floats(value.replace(",", "."), f"{path.name}: {key} must be a number."))
        for key, value in re.findall(pattern, read_text(path).lower())
    }


def _tracks(path: Path) -> dict[int, np.ndarray]:
    """Each node's position and rotation, (steps, 6)."""
    tracks = {}
    for where, record in _objects(path) if path.is_file() else ():
        problem = f"{where}: 'Position' and 'Rotation' need three numbers for each time step."
        position = np.atleast_2d(_floats(record.get("position"), problem))
        rotation = np.atleast_2d(_floats(record.get("rotation", 0 * position), problem))
        require(position.shape == rotation.shape == (len(position), 3), problem)
        tracks[_index(record, "node", where)] = np.c_[position, rotation]
    return tracks
