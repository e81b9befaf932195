"""A calibration as a JSON file: plain numbers with a version, and nothing that runs."""

import json
import math
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from toa_cli.model.calibration import Calibration
from toa_cli.signals.waveform import Band
from toa_cli.support.errors import InputError, require
from toa_cli.support.files import write_output
from toa_cli.support.limits import MAX_ANTENNAS, MAX_WINDOW
from toa_cli.support.text import read_text

FORMAT, VERSION = "toa-calibration", 1
_MAX_BYTES = 64 * 2**20
_WORST_CONDITION = 1e6  # of a coupling matrix that can still be inverted


def write_calibration(
    calibration: Calibration, path: str | PathLike[str], overwrite: bool = False
) -> None:
    """Write the file whole or not at all. Only `overwrite` replaces an existing one.

    >>> import numpy as np, toa_cli
    >>> template = toa_cli.Signal().waveform()
    >>> toa_cli.write_calibration(toa_cli.calibrate(np.pad(template, 100), template), "radio.json")
    """
    content = {
        "format": FORMAT,
        "version": VERSION,
        "antennas": calibration.antennas,
        "sample_rate_hz": calibration.sample_rate_hz,
        "band_centre": calibration.band.centre,
        "band_width": calibration.band.width,
        "real": calibration.real,
        "bursts": calibration.bursts,
        "snr_db": calibration.snr_db if math.isfinite(calibration.snr_db) else None,
        "warnings": list(calibration.warnings),
        "delay": calibration.delay,
        "skews": calibration.skews.tolist(),
        "gains": _pairs(calibration.gains),
        "coupling": None if calibration.coupling is None else _pairs(calibration.coupling),
        "frequencies": calibration.frequencies.tolist(),
        "filters": _pairs(calibration.filters),
    }
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    write_output(Path(path), "{\n" + ",\n".join(lines) + "\n}\n", overwrite)


def read_calibration(path: str | PathLike[str]) -> Calibration:
    """The calibration in a file that `toa calibrate` wrote. Its `delay` is in samples.

    >>> import numpy as np, toa_cli
    >>> template = toa_cli.Signal().waveform()
    >>> measured = toa_cli.calibrate(np.pad(template, 100), template, delay=97)
    >>> toa_cli.write_calibration(measured, "radio.json")
    >>> round(toa_cli.read_calibration("radio.json").delay, 2)
    3.0
    """
    path = Path(path)
    foreign = f"{path} is not a calibration file, or is damaged. `toa calibrate` writes one."
    require(path.exists(), f"The calibration file {path} does not exist.")
    try:
        content = json.loads(read_text(path, _MAX_BYTES))
    except (ValueError, RecursionError) as error:
        if isinstance(error.__cause__, OSError):
            raise
        raise InputError(foreign) from error
    require(isinstance(content, dict) and content.get("format") == FORMAT, foreign)
    version = content.get("version")
    require(
        version == VERSION,
        f"{path} is a calibration of version {version}, and this toa reads version {VERSION}. "
        "Upgrade toa, or calibrate again.",
    )
    try:
        return _calibration(content)
    except InputError as error:
        raise InputError(f"The calibration {path} is damaged: {error}") from error


def _calibration(content: dict[str, Any]) -> Calibration:
    def numbers(key: str, *shape: int) -> np.ndarray:
        """A length of -1 stands for any."""
        require(key in content, f"'{key}' is missing.")
        try:
            values = np.array(content[key], float)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"'{key}' does not hold numbers of one shape.") from None
        fits = values.ndim == len(shape) and all(
            wanted in (-1, length) for wanted, length in zip(shape, values.shape, strict=True)
        )
        require(fits, f"'{key}' has the shape {values.shape}, which does not fit the rest.")
        require(np.abs(values).max(initial=0) < 1e18, f"'{key}' is not a finite number.")
        return values

    def complex_numbers(key: str, *shape: int) -> np.ndarray:
        return numbers(key, *shape, 2) @ np.array([1, 1j])

    def optional(key: str) -> float | None:
        return None if content.get(key) is None else float(numbers(key))

    antennas, frequencies = int(numbers("antennas")), numbers("frequencies", -1)
    require(1 <= antennas <= MAX_ANTENNAS, f"'antennas' must be from 1 to {MAX_ANTENNAS}.")
    steps = np.diff(frequencies)
    require(
        len(steps) >= 7
        and steps.min() > 1 / (16 * MAX_WINDOW)
        and np.ptp(steps) < 1e-3 * steps[0]
        and steps.sum() < 1,
        "'frequencies' must rise in even steps, within one sample rate.",
    )
    band = Band(float(numbers("band_centre")), float(numbers("band_width")))
    require(0 < band.width <= 1, "'band_width' must be above 0 and at most 1.")
    gains = complex_numbers("gains", antennas)
    filters = complex_numbers("filters", antennas, len(frequencies))
    require(
        min(np.abs(gains).min(), np.abs(filters).max(axis=1).min()) > 1e-12,
        "an antenna has a response of zero.",
    )
    skews = numbers("skews", antennas)
    require(np.abs(skews).max() <= 2 * MAX_WINDOW, "'skews' are too large to correct.")
    coupling = None
    if content.get("coupling") is not None:
        coupling = complex_numbers("coupling", antennas, antennas)
        require(np.linalg.cond(coupling) < _WORST_CONDITION, "'coupling' cannot be inverted.")
    rate_hz, snr_db, warnings = (
        optional("sample_rate_hz"),
        optional("snr_db"),
        content.get("warnings"),
    )
    require(rate_hz is None or rate_hz > 0, "'sample_rate_hz' must be positive.")
    return Calibration(
        frequencies,
        filters,
        gains,
        skews,
        float(numbers("delay")),
        band,
        coupling,
        rate_hz,
        bool(numbers("real")),
        int(numbers("bursts")),
        math.inf if snr_db is None else snr_db,
        tuple(map(str, warnings)) if isinstance(warnings, list) else (),
    )


def _pairs(values: np.ndarray) -> list:
    return np.stack([values.real, values.imag], axis=-1).tolist()
