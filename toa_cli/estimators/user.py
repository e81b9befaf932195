"""A user's own function as a method. `stage` says what it is:

fine      delay = function(window, template), or (delay, std_error), or None on failure
score     scores = function(window, template, delays), of which the first peak is the answer
coarse    scores = function(capture, template), one for each lag at which the template fits
"""

import inspect
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from toa_cli.estimators.base import (
    CoarseMethod,
    Estimate,
    FineMethod,
    Method,
    ScoreMethod,
    Setup,
    Status,
)
from toa_cli.kernels.numerics import float64
from toa_cli.kernels.peak_search import SEARCH_SAMPLES
from toa_cli.support import file_watch
from toa_cli.support.errors import InputError, require
from toa_cli.support.text import read_text

_MAX_SOURCE_BYTES = 2**20
_SEARCH_GRID = np.linspace(0, SEARCH_SAMPLES, 201)


@dataclass(frozen=True)
class UserFunction(Method):
    """`function` in `file`, which also gets `options` as keywords and, if it has a parameter
    `positions`, the (antennas, 3) array in wavelengths. The file's text travels with the job, so
    that remote workers need no copy.
    """

    file: Path
    function: str = "estimate"
    options: dict[str, Any] = field(default_factory=dict)
    name: str = "UserMethod"  # for messages
    source: str = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "source", read_text(Path(self.file), _MAX_SOURCE_BYTES))

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_loaded"}

    def check(self, setup: Setup) -> None:
        self._ready(setup)

    @cached_property
    def _loaded(self) -> Callable:
        module = ModuleType(f"toa_user_{Path(self.file).stem}")
        module.__file__ = str(self.file)
        file_watch.forget_modules()
        sys.modules[module.__name__] = module  # dataclasses look their module up
        self._guarded(lambda: exec(compile(self.source, self.file, "exec"), vars(module)))
        file_watch.record_named(f"{self.source}\n{self.options}", Path(self.file).parent)
        function = getattr(module, self.function, None)
        if not callable(function):
            raise InputError(f"{self.name}: {self.file} defines no function '{self.function}'.")
        return function

    def _ready(self, setup: Setup, *more: str) -> Callable[..., Any]:
        """The function of the samples, and of the `more` arguments after the template."""
        signature, options = inspect.signature(self._loaded), dict(self.options)
        if "positions" in signature.parameters:
            options["positions"] = setup.array.coordinates()
        self._guarded(lambda: signature.bind("samples", "template", *more, **options))

        def call(samples: np.ndarray, *rest: np.ndarray) -> Any:
            copies = (array.copy() for array in (samples, setup.template, *rest))
            return self._guarded(partial(self._loaded, *copies, **options))

        return call

    def _guarded(self, action: Callable[[], Any]) -> Any:
        """Run the user's code, which may import the modules beside it, and turn its failure into
        a message with the line.
        """
        sys.path.append(folder := str(Path(self.file).absolute().parent))
        try:
            with float64(), file_watch.watching(self.name):
                return action()
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f", line {f.lineno}" for f in frames if f.filename == str(self.file)]
            where = f"{self.name}: {self.file}{lines[-1] if lines else ''}"
            raise InputError(f"{where}: {type(error).__name__}: {error}") from None
        finally:
            sys.path.remove(folder)

    def _numbers(self, result: Any, size: int, wanted: str) -> np.ndarray:
        """The result as a vector of so many real numbers."""
        try:
            values = np.asarray(result)
        except (ValueError, TypeError, RuntimeError):  # ragged, or a tensor that NumPy cannot read
            values = np.array(None)
        if values.dtype.kind not in "iuf" or np.atleast_1d(values.squeeze()).shape != (size,):
            found = f"{values.dtype} of shape {values.shape}"
            raise InputError(
                f"{self.name}: '{self.function}' in {self.file} must return {wanted}, not "
                f"{found if values.dtype.kind in 'iufcb' else f'a {type(result).__name__}'}."
            )
        return values.astype(float).ravel()

    def _scores(self, result: Any, size: int, each: str) -> np.ndarray:
        scores = self._numbers(result, size, f"{size} real scores, one for each {each}")
        require(np.isfinite(scores).all(), f"{self.name} returned a score that is NaN or infinite.")
        return scores


class UserMethod(UserFunction, FineMethod):
    """The `_target_` of a method that calls `function(window, template, **options)` in `file`.

    It returns the delay in samples, or a tuple of that and its standard error. `None` or NaN
    counts as a failure. With `stage: score` or `stage: coarse` the function returns scores.
    """

    def bind(self, setup: Setup, partitions: int) -> Callable[[np.ndarray], Estimate]:
        function = self._ready(setup)

        def call(windows: np.ndarray) -> Estimate:
            delays, std_errors = np.array([self._answer(function(w)) for w in windows]).T
            found = np.isfinite(delays)
            delays = np.where(found, delays, SEARCH_SAMPLES / 2)
            return _estimate(delays, found, np.where(found, std_errors, np.nan))

        return call

    def _answer(self, result: Any) -> tuple[float, float]:
        wanted = "one real delay in samples, a tuple (delay, std_error), or None"
        pair = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
        delay, std_error = (np.nan if v is None else self._numbers(v, 1, wanted)[0] for v in pair)
        require(not std_error < 0, f"{self.name} returned a negative standard error.")
        return delay, std_error


@ScoreMethod.register
class UserScore(UserFunction, FineMethod):
    """The first maximum on a grid, refined by a parabola; without one, the highest score."""

    def check(self, setup: Setup) -> None:
        self.bind_scores(setup)

    def bind_scores(self, setup: Setup) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        function = self._ready(setup, "delays")
        return lambda windows, delays: np.array(
            [
                self._scores(function(window, grid), len(grid), "delay")
                for window, grid in zip(windows, delays, strict=True)
            ]
        )

    def bind(self, setup: Setup, partitions: int) -> Callable[[np.ndarray], Estimate]:
        score = self.bind_scores(setup)

        def call(windows: np.ndarray) -> Estimate:
            scores, rows = score(windows, np.tile(_SEARCH_GRID, (len(windows), 1))), len(windows)
            rise, fall = np.diff(scores)[:, :-1], -np.diff(scores)[:, 1:]
            is_peak = (rise > 0) & (fall >= 0)
            first, found = (np.arange(rows), is_peak.argmax(1)), is_peak.any(1)
            vertex = first[1] + 0.5 + rise[first] / np.where(found, (rise + fall)[first], 1)
            delays = np.where(found, vertex, scores.argmax(1)) * _SEARCH_GRID[1]
            return _estimate(delays, found, np.full(rows, np.nan))

        return call


@CoarseMethod.register
class UserDetector(UserFunction):
    """Lag k is the window that starts at the capture's column k."""

    def bind_coarse(self, setup: Setup) -> Callable[[np.ndarray], np.ndarray]:
        function, length = self._ready(setup), len(setup.template)
        return lambda captures: np.array(
            [[self._scores(function(c), c.shape[1] - length + 1, "lag")] for c in captures]
        )


STAGES = {"fine": UserMethod, "score": UserScore, "coarse": UserDetector}


def _estimate(delays: np.ndarray, found: np.ndarray, std_errors: np.ndarray) -> Estimate:
    status, none = np.where(found, Status.OK, Status.NO_PEAK), np.full(len(delays), np.nan)
    return Estimate(*(values[:, None] for values in (delays, status, std_errors, none, none)))
