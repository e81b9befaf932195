"""Statistics that a minority of wrong rows cannot move."""

import numpy as np
from scipy import ndimage, special

NEIGHBOURHOOD = 9  # rows
_TOLERANCE = 6  # standard deviations


def mode(values: np.ndarray) -> float:
    """The centre of the narrowest interval that holds a quarter of the values, or six of them."""
    ordered = np.sort(values)
    count = min(max(len(ordered) // 4, 6), len(ordered))
    first = int(np.argmin(ordered[count - 1 :] - ordered[: len(ordered) - count + 1]))
    return float(np.median(ordered[first : first + count]))


def tolerance(misfits: np.ndarray, rows: int, resolution: float) -> float:
    """The largest misfit of a right row. Up to about two thirds of `misfits` may be wrong."""
    sizes = np.sort(np.abs(misfits))
    start = min(max(len(sizes) // 4, 5), len(sizes) - 1)
    deviation = sizes[start] / special.ndtri(0.5 + (start + 0.5) / len(sizes) / 2)
    for _ in range(5):
        deviation = sizes[np.searchsorted(sizes, 4 * deviation, "right") // 2] / special.ndtri(0.75)
    few_rows = 1 + _TOLERANCE / rows  # which can show too small a deviation by chance
    return float(max(_TOLERANCE * few_rows * deviation, 2.5 * resolution))


def running_median(values: np.ndarray) -> np.ndarray:
    return ndimage.median_filter(values, min(NEIGHBOURHOOD, len(values)), mode="mirror")


def local_rates(times: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Between each row and the next. A running median follows a step of the rate at once."""
    return ndimage.median_filter(np.diff(errors) / np.diff(times), NEIGHBOURHOOD, mode="nearest")
