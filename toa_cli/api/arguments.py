"""Checks on the public functions' arguments."""

import reprlib
import sys
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from toa_cli.estimators.base import Method
from toa_cli.model.array import AntennaArray
from toa_cli.support.errors import InputError, require
from toa_cli.support.limits import MAX_WINDOW
from toa_cli.support.typed import convert


def geometry(method: Method, antennas: int, array: AntennaArray | None) -> AntennaArray:
    """The given array or the default one; or any array, for a method that does not look."""
    if array is None and not method.needs_geometry:
        return AntennaArray(antennas, 1)
    array = array or AntennaArray()
    require(
        array.antennas == antennas,
        f"The samples have {antennas} antennas and the array has {array.antennas}. Give the "
        "array: array.columns=C array.rows=R, or in Python array=AntennaArray(C, R).",
    )
    return array


def checked_template(template: ArrayLike) -> np.ndarray:
    waveform = numbers(template, "template", complex)
    require(
        waveform.ndim == 1 and len(waveform) <= MAX_WINDOW,
        f"The template must be a vector of at most {MAX_WINDOW:,} samples.",
    )
    require(np.isfinite(waveform).all(), "The template holds NaN or infinity.")
    require(waveform.any(), "The template is empty or all zeros.")
    return waveform / np.abs(waveform).max()


def check_window_shape(antennas: int, samples: int, template_samples: int) -> None:
    require(
        template_samples <= samples <= MAX_WINDOW,
        f"The window is {antennas} antennas by {samples:,} samples. It must be as long as the "
        f"template ({template_samples:,}) and at most {MAX_WINDOW:,}. Is it transposed?",
    )


def numbers(values: ArrayLike, name: str, dtype: type | None) -> np.ndarray:
    jax = sys.modules.get("jax")  # slow to import, and only a program that has can pass its arrays
    traced = jax.errors.TracerArrayConversionError if jax else ()
    try:
        if jax is None or isinstance(values, np.ndarray):
            return np.asarray(values, dtype)
        with jax.transfer_guard_device_to_host("allow"):
            return np.asarray(values, dtype)
    except traced as error:
        raise InputError(
            f"JAX is tracing the {name}. Under jit, vmap or grad, use toa_cli.jax.score or "
            "toa_cli.jax.delay, with rank and partitions as plain or static integers."
        ) from error
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} must be an array of numbers ({error}).") from error


def real_number(value: Any, name: str) -> float:
    """A Python float from any real scalar: NumPy's, JAX's, or an array with no axes."""
    plain = scalar(value, name)
    if isinstance(plain, bool) or not isinstance(plain, Real):
        raise InputError(f"{name} must be a real number, not {reprlib.repr(value)}.")
    return float(plain)


def scalar(value: Any, name: str = "value") -> Any:
    """The Python value in an array with no axes. Anything else is left as it is."""
    return numbers(value, name, None).item() if getattr(value, "shape", None) == () else value


def check_search(rank: Any, partitions: Any, array: Any) -> tuple[int | None, int]:
    require(
        array is None or isinstance(array, AntennaArray),
        "array must be an AntennaArray, such as AntennaArray(columns=8, rows=4).",
    )
    return checked_rank(rank), _whole(partitions, "partitions")


def checked_rank(rank: Any) -> int | None:
    return None if rank is None else _whole(rank, "rank")


def _whole(value: Any, name: str) -> int:
    """NumPy's and JAX's integers as Python's, so that they key the same compiled code."""
    if type(value) is int:
        return value
    return convert(int, scalar(value, name), name)
