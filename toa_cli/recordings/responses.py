"""Measured responses in a file: an array with named axes, a WAV, or a network analyser's sweep."""

import logging
import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from toa_cli.recordings.formats.arrays import choose_array, stated_rate
from toa_cli.recordings.formats.touchstone import is_touchstone, read_touchstone
from toa_cli.recordings.formats.wav import is_wav, wav_arrays
from toa_cli.support.containers import Arrays, named_array, open_arrays
from toa_cli.support.containers.stored import StoredArray
from toa_cli.support.errors import require
from toa_cli.support.limits import MAX_RESPONSE_POINTS, MAX_RESPONSE_VALUES

log = logging.getLogger(__name__)
_FREQUENCIES = re.compile(r"(f|freqs?|frequency|frequencies)_?(hz|khz|mhz|ghz)?")
_UNITS = {"khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_WIDTH_NAMES = ("bandwidth", "bandwidth_hz")
_RANGE = re.compile(r"([-+]?\d{1,6})(?::([-+]?\d{1,6}))?")
# Of the peak tap: what counts as zero, and the largest median of taps that swing about zero.
_NEGLIGIBLE, _MAX_OFFSET = 1e-6, 0.2
_IDEAL_TAPS = 24  # no more than this stand out of an ideal response
_ROLES = {"snapshot": "s", "antenna": "a", "frequency": "p", "tap": "p"}


@dataclass(frozen=True)
class Responses:
    """`read` gives one snapshot as (antennas, points). The rest is what the file itself states."""

    name: str
    snapshots: tuple[int, ...]
    read: Callable[[tuple[int, ...]], np.ndarray]
    frequencies_hz: np.ndarray | None = None
    sample_rate_hz: float | None = None
    bandwidth_hz: float | None = None

    def first(self) -> np.ndarray:
        return self.read((0,) * len(self.snapshots))

    def axis(
        self, spacing_hz: float | None, rate_hz: float | None
    ) -> tuple[np.ndarray | None, float | None]:
        """The frequencies or the taps' rate: as the user gives them, or else the file."""
        if spacing_hz is None and rate_hz is None:
            require(
                self.frequencies_hz is not None or self.sample_rate_hz,
                f"{self.name} states no frequencies and no sample rate. Give --frequencies or "
                "--spacing-hz for a frequency response, or --sample-rate-hz for taps.",
            )
            return self.frequencies_hz, self.sample_rate_hz
        return None, rate_hz


def subcarrier_numbers(text: str) -> np.ndarray:
    """From whole numbers and inclusive ranges, such as "-28:-1,1:28"."""
    ranges = [_RANGE.fullmatch(part.strip()) for part in text.split(",")]
    require(all(ranges), f"--subcarriers takes numbers and ranges, as in -28:-1,1:28, not {text}.")
    return np.concatenate([np.arange(int(r[1]), int(r[2] or r[1]) + 1) for r in ranges if r])


def require_size(name: str, antennas: int, points: int) -> None:
    """Refuse one snapshot that would take minutes and gigabytes."""
    require(
        points <= MAX_RESPONSE_POINTS and antennas * points <= MAX_RESPONSE_VALUES,
        f"{name} has {antennas:,} antenna(s) by {points:,} points. The limits are "
        f"{MAX_RESPONSE_POINTS:,} points, and {MAX_RESPONSE_VALUES:,} values over all antennas. "
        "Keep the early taps, or every n-th frequency.",
    )


def require_signed_taps(taps: np.ndarray) -> None:
    """Refuse magnitudes, powers and decibels, whose floor of noise does not swing about zero.
    An ideal response of a few positive taps has no floor, and passes.
    """
    if taps.imag.any() or not np.isfinite(taps).all():
        return
    values = taps.real.astype(float)
    peak = np.abs(values).max()
    filled = values[np.abs(values) > _NEGLIGIBLE * peak]
    require(
        len(filled) <= min(len(values) * _IDEAL_TAPS, values.size / 2)
        or (filled.min() < 0 < filled.max() and abs(np.median(values)) < _MAX_OFFSET * peak),
        "The taps are real and do not swing about zero, so they look like magnitudes, powers or "
        "decibels. Those would be timed early: give the complex taps. If they are real samples "
        "with an offset, subtract it.",
    )


@contextmanager
def open_responses(
    path: Path, variable: str | None, frequencies: str | None = None, axes: str | None = None
) -> Iterator[Responses]:
    """`variable` and `frequencies` name arrays, and `axes` lists the role of each axis."""
    require(path.exists(), f"{path}: no such file.")
    if is_touchstone(path):
        require(not frequencies and not axes, "A Touchstone file states its frequencies and axes.")
        swept, values = read_touchstone(path, variable)
        require_size(str(path), *values.shape)
        yield Responses(path.name, (), lambda _: values, swept)
        return
    with (
        nullcontext(wav_arrays(path))
        if path.is_file() and is_wav(path)
        else open_arrays(path) as arrays
    ):
        preferences = [_is_complex, lambda a: not _frequency_name(a), _is_not_a_reference]
        stored = choose_array(path, arrays, variable, "--variable", preferences)
        hz = _frequencies(arrays, stored, frequencies)
        roles = _given_roles(stored, axes) if axes else _guessed_roles(arrays, stored, hz)
        sizes = [size for size, role in zip(stored.shape, roles, strict=True) if role == "a"]
        require_size(str(path), math.prod(sizes), stored.shape[roles.index("p")])
        order = np.argsort([role == "p" for role in roles if role != "s"], kind="stable")

        def read(index: tuple[int, ...]) -> np.ndarray:
            numbers = iter(index)
            block = stored[tuple(next(numbers) if role == "s" else slice(None) for role in roles)]
            return block.transpose(*order).reshape(-1, stored.shape[roles.index("p")])

        widths = [a for a in _beside(arrays, stored) if a.size == 1 and _key(a) in _WIDTH_NAMES]
        yield Responses(
            path.name,
            tuple(size for size, role in zip(stored.shape, roles, strict=True) if role == "s"),
            read,
            hz,
            stated_rate(arrays, stored, False) if hz is None else None,
            float(widths[0].read().real.item()) if widths and hz is None else None,
        )


def read_reference(path: Path, name: str | None, variable: str | None, of: Responses) -> np.ndarray:
    """One snapshot, measured as the responses were. A Touchstone file gives the same parameters."""
    with open_responses(path, name or (variable if is_touchstone(path) else None)) as reference:
        require(
            math.prod(reference.snapshots) == 1,
            f"{path} holds several snapshots, and a reference is one. Average them.",
        )
        pairs = (
            ("frequencies", reference.frequencies_hz, of.frequencies_hz),
            ("sample rate", reference.sample_rate_hz, of.sample_rate_hz),
        )
        for what, ours, theirs in pairs:
            if ours is not None and theirs is not None:
                same = np.shape(ours) == np.shape(theirs) and np.allclose(ours, theirs, 1e-7, 0)
                require(same, f"{path} and {of.name} must have the same {what}.")
        return reference.first()


def _key(array: StoredArray) -> str:
    return array.name.rpartition("/")[2].lower()


def _is_complex(array: StoredArray) -> bool:
    return array.dtype.kind == "c"


def _is_not_a_reference(array: StoredArray) -> bool:
    return not _key(array).startswith("ref")


def _frequency_name(array: StoredArray) -> re.Match[str] | None:
    return _FREQUENCIES.fullmatch(_key(array))


def _beside(arrays: Arrays, stored: StoredArray) -> list[StoredArray]:
    """The other arrays of its own group, and of the groups around it."""
    groups = {name: name[: name.rfind("/") + 1] for name in arrays if name != stored.name}
    return [arrays[name] for name, group in groups.items() if f"{stored.name}/".startswith(group)]


def _frequencies(arrays: Arrays, stored: StoredArray, name: str | None) -> np.ndarray | None:
    found = [a for a in _beside(arrays, stored) if _frequency_name(a) and a.size > 1]
    found = [named_array(arrays, name)] if name else found
    require(
        len(found) < 2,
        f"{stored.path} holds {'; '.join(map(str, found))}. Choose with --frequencies NAME.",
    )
    if not found:
        return None
    return found[0].read().squeeze() * _UNITS.get(_key(found[0])[-3:], 1.0)


def _given_roles(stored: StoredArray, axes: str) -> str:
    words = [word.strip().lower() for word in axes.split(",")]
    roles = "".join(_ROLES.get(word, "?") for word in words)
    require(
        len(roles) == stored.ndim and roles.count("p") == 1 and "?" not in roles,
        f"--axes must give each axis of {stored} as snapshot or antenna, and one as frequency or "
        f"tap. It is '{axes}'.",
    )
    return roles


def _guessed_roles(arrays: Arrays, stored: StoredArray, hz: np.ndarray | None) -> str:
    """The points lie along the axis that fits the frequencies, or else the longest. The antennas
    lie next to it, unless the file has a value for each of them, as it would for snapshots.
    """
    shape = stored.shape
    wanted = max(shape) if hz is None else hz.size
    require(
        wanted in shape,
        f"No axis of {stored} in {stored.path} fits the {wanted:,} frequencies.",
    )
    points = len(shape) - 1 - shape[::-1].index(wanted)
    others = [axis for axis in range(len(shape)) if axis != points]
    roles = ["p" if axis == points else "s" for axis in range(len(shape))]
    rest = tuple(shape[axis] for axis in others)
    if others and (len(rest) == 1 or all(a.shape != rest for a in _beside(arrays, stored))):
        roles[min(others, key=lambda axis: abs(axis - points))] = "a"
    if stored.size > wanted:
        names = {"s": "snapshot", "a": "antenna", "p": "tap" if hz is None else "frequency"}
        said = ",".join(names[role] for role in roles)
        log.info("Took the axes of %s for %s; --axes says otherwise.", shape, said)
    return "".join(roles)
