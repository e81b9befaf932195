"""What every method offers. None of this needs JAX."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from toa_cli.estimators.base.result import Estimate
from toa_cli.estimators.base.setup import Setup


class Method:
    """Methods are frozen dataclasses of their options, and so key their own compiled code."""

    needs_geometry: ClassVar[bool] = False

    @property
    def revision(self) -> int:
        """Raised by a change that alters the method's values, so stored trials are not mixed."""
        return 1

    @property
    def variants(self) -> list[dict[str, int]]:
        """What tells apart the results of one call, such as ranks that share their work."""
        return [{}]

    def check(self, setup: Setup) -> None:
        """Raise `InputError` if the method cannot work with this array or template."""

    def constants(self, setup: Setup) -> Any:
        """NumPy arrays that depend on the receiver alone, handed to every call."""
        return setup.template


class FineMethod(Method, ABC):
    """Finds the first arrival within a sample of a window's sample 1, or half a cell if more."""

    @abstractmethod
    def bind(self, setup: Setup, partitions: int) -> Callable[[np.ndarray], Estimate]:
        """A function from (batch, antennas, N) windows to (batch, variants) NumPy fields."""
