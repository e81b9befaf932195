"""The fine stage on windows. Delays are in samples from the first column."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from toa_cli.api.arguments import (
    check_search,
    check_window_shape,
    checked_rank,
    checked_template,
    geometry,
    numbers,
    scalar,
)
from toa_cli.api.results import Arrival, arrival
from toa_cli.estimators.base import Estimate, Method, Setup
from toa_cli.estimators.glrt import Glrt
from toa_cli.estimators.posterior import Posterior
from toa_cli.estimators.registry import fine_method
from toa_cli.estimators.verification import verified
from toa_cli.kernels.peak_search import SEARCH_SAMPLES, check_partitions
from toa_cli.model.array import AntennaArray
from toa_cli.support.errors import InputError, require

_DELAYS_A_CALL = 64
_WINDOWS_A_CALL = 16  # fixed, so that no size of batch compiles anew


def score(
    window: ArrayLike, template: ArrayLike, delays: ArrayLike, rank: int | None = None
) -> np.ndarray:
    """The paper's score of an (antennas, N) window, in the shape of `delays`.

    `rank` is the number of spatial dimensions removed: by default 16, or half the antennas if
    that is fewer. Delays are in samples, and wrap round the window.

    >>> import toa_cli
    >>> made = toa_cli.simulate(link=7, snr_db=10)
    >>> start = round(made.true_delays[0]) - 1
    >>> window = made.samples[:, start : start + 150]
    >>> int(toa_cli.score(window, made.template, [-3, -1, 1, 9]).argmax())
    2
    """
    samples, waveform = _window_and_template(window, template, batch=False)
    wanted = numbers(delays, "delays", float)
    require(np.isfinite(wanted).all(), "The delays must be finite.")
    curve = _bound_scores(waveform, samples.shape, checked_rank(rank))
    flat = wanted.ravel() % samples.shape[1]
    shifts = np.where(flat <= SEARCH_SAMPLES, 0, flat // SEARCH_SAMPLES * SEARCH_SAMPLES)
    scores = np.empty(len(flat))
    for shift in np.unique(shifts):
        moved, members = np.roll(samples, -int(shift), axis=1), np.flatnonzero(shifts == shift)
        for part in np.split(members, range(_DELAYS_A_CALL, len(members), _DELAYS_A_CALL)):
            padded = np.pad(flat[part] - shift, (0, _DELAYS_A_CALL - len(part)), mode="edge")
            scores[part] = curve(moved[None], padded[None])[0, : len(part)]
    return scores.reshape(wanted.shape)


def refine(
    window: ArrayLike,
    template: ArrayLike,
    method: str = "glrt",
    rank: int | None = None,
    partitions: int = 13,
    array: AntennaArray | None = None,
    **options: Any,
) -> Any:
    """The first `Arrival` within the first two samples of an (antennas, N) window, or a list of
    them for a (batch, antennas, N) array. Its delay is in samples. For a template with more than
    4.5 samples a resolution cell, it is within half a cell of sample 1. Where no path lies there,
    the status is `no_peak`.

    `partitions` is the paper's J. `array` matters to `joint` and JADE, and defaults to 8 by 4.
    `options` are the method's own, such as `order=3` for `jade`.

    >>> import toa_cli
    >>> made = toa_cli.simulate(link=7, snr_db=10)
    >>> start = round(made.true_delays[0]) - 1
    >>> window = made.samples[:, start : start + 150]
    >>> found = toa_cli.refine(window, made.template)
    >>> found.status, bool(abs(start + found.delay - made.true_delays[0]) < 0.2)
    ('ok', True)
    >>> [one.status for one in toa_cli.refine([window, 0 * window], made.template)]
    ['ok', 'no_signal']
    """
    samples, waveform = _window_and_template(window, template, batch=True)
    rank, partitions = check_search(rank, partitions, array)
    for name in options:
        value = options[name] = scalar(options[name], name)
        require(value is None or np.isscalar(value), f"{name} must be a single value.")
    fine = _bound_fine(waveform, samples.shape[-2:], method, rank, partitions, array, **options)
    if samples.ndim == 2:
        return arrival([field.item() for field in fine(samples[None])])
    return [found for part in _parts(samples) for found in _arrivals(fine(part))]


def _parts(windows: np.ndarray) -> list[np.ndarray]:
    """Whole groups of `_WINDOWS_A_CALL`, and then the rest one by one."""
    grouped = len(windows) - len(windows) % _WINDOWS_A_CALL
    groups = [windows[i : i + _WINDOWS_A_CALL] for i in range(0, grouped, _WINDOWS_A_CALL)]
    return [*groups, *windows[grouped:, None]]


def _arrivals(found: Estimate) -> list[Arrival]:
    return [arrival(fields) for fields in np.hstack(found).tolist()]


@lru_cache(maxsize=64)
def _bound_fine(
    template: bytes,
    shape: tuple[int, int],
    name: str,
    rank: int | None,
    partitions: int,
    array: AntennaArray | None,
    **options: Any,
) -> Callable[[np.ndarray], Estimate]:
    check_partitions(partitions)
    method = fine_method(name, shape[0], rank, **options)
    setup = _setup(method, template, shape, array)
    fine = method.bind(setup, partitions)
    return fine if isinstance(method, Posterior) else verified(fine, setup)


@lru_cache(maxsize=64)
def _bound_scores(template: bytes, shape: tuple[int, int], rank: int | None) -> Callable:
    method = fine_method("glrt", shape[0], rank)
    assert isinstance(method, Glrt)
    return method.bind_scores(_setup(method, template, shape, None))


def _setup(
    method: Method, template: bytes, shape: tuple[int, int], array: AntennaArray | None
) -> Setup:
    waveform, (antennas, samples) = checked_template(np.frombuffer(template, complex)), shape
    check_window_shape(antennas, samples, len(waveform))
    padded = np.pad(waveform, (0, samples - len(waveform)))
    return Setup(padded, geometry(method, antennas, array))


def _window_and_template(
    window: ArrayLike, template: ArrayLike, batch: bool
) -> tuple[np.ndarray, bytes]:
    """`batch` allows a leading axis, which may be empty."""
    samples, waveform = numbers(window, "window", complex), numbers(template, "template", complex)
    if not (2 <= samples.ndim <= 2 + batch and all(samples.shape[-2:])):
        shapes = "(antennas, N) or (batch, antennas, N)" if batch else "(antennas, N)"
        raise InputError(f"The window must have shape {shapes}, not {samples.shape}.")
    require(waveform.ndim == 1, "The template must be a vector.")
    if not math.isfinite(np.vdot(samples, samples).real):  # quick, but it can overflow
        bad = np.flatnonzero(~np.isfinite(samples).all((-2, -1)))
        if len(bad):
            which = "The window" if samples.ndim == 2 else f"Window {bad[0]} of the batch"
            raise InputError(f"{which} holds NaN or infinity.")
    return samples, waveform.tobytes()
