"""The one form that every recording ends in."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from toa_cli.recordings.timeline import Timeline
from toa_cli.support.errors import InputError, require
from toa_cli.support.limits import MAX_ANTENNAS

CHUNK_VALUES = 2**18  # samples in a chunk, over all antennas


@dataclass(frozen=True)
class Recording:
    """Samples from an array, read a block at a time.

    `fetch(start, stop)` is `read` without its checks, its copy and its cast: real samples stay
    real. Several threads may call it at once. Samples that a radio dropped read as zeros, so a
    sample's number is its true time; `stored_index` gives the file's own number for it.

    `sample_rate_hz` is the true rate. Where time stamps measure it, `nominal_rate_hz` is the one
    that the header states.
    """

    antennas: int
    length: int
    sample_rate_hz: float | None
    fetch: Callable[[int, int], np.ndarray] = field(repr=False)
    name: str = "The recording"  # the subject of error messages
    stored_index: Callable[[int], int] = field(default=int, repr=False)
    timeline: Timeline = field(default=Timeline(), repr=False)
    nominal_rate_hz: float | None = None
    centre_frequency_hz: float | None = None

    def __post_init__(self) -> None:
        require(self.antennas > 0 and self.length > 0, f"{self.name} holds no samples.")
        require(
            self.antennas <= MAX_ANTENNAS,
            f"{self.name} has {self.antennas:,} antennas by {self.length:,} samples, and the "
            f"limit is {MAX_ANTENNAS} antennas. Check the order of its axes, or keep fewer.",
        )
        rate = self.sample_rate_hz
        require(
            rate is None or 0 < rate < math.inf,
            f"{self.name} has a sample rate of {rate}. It must be a positive number of Hz.",
        )

    @classmethod
    def of(cls, array: ArrayLike, sample_rate_hz: float | None = None) -> "Recording":
        """Wrap an (antennas, samples) array. A vector is one antenna."""
        try:
            samples = np.atleast_2d(np.asarray(array))
        except ValueError as error:
            raise InputError("Every antenna must have the same number of samples.") from error
        require(
            samples.ndim == 2 and samples.dtype.kind in "iufc",
            "The samples must be numbers of shape (antennas, samples), not "
            f"{samples.dtype} of shape {samples.shape}.",
        )
        antennas, length = samples.shape
        return cls(antennas, length, sample_rate_hz, lambda start, stop: samples[:, start:stop])

    def read(self, start: int, stop: int) -> np.ndarray:
        """A new complex128 array of shape (antennas, stop - start), every value finite."""
        if not 0 <= start <= stop <= self.length:
            raise IndexError(f"Samples {start} to {stop} are not within 0 to {self.length}.")
        if start == stop:
            return np.empty((self.antennas, 0), complex)
        with np.errstate(all="ignore"):  # casting a signalling NaN warns
            block = np.array(self.fetch(start, stop), complex, order="C")
        require_finite(block, start, self.name)
        return block

    def head(self, length: int) -> "Recording":
        """The first samples."""
        return replace(self, length=min(length, self.length))

    def chunks(self) -> Iterator[np.ndarray]:
        """All samples in order, as (antennas, n) arrays of the stored type, every value finite."""
        step = CHUNK_VALUES // self.antennas
        for start in range(0, self.length, step):
            chunk = self.fetch(start, min(start + step, self.length))
            require_finite(chunk, start, self.name)
            yield chunk


def require_finite(block: np.ndarray, start: int, name: str) -> None:
    """Name the first NaN or infinity in an (antennas, n) block that begins at sample `start`."""
    with np.errstate(all="ignore"):
        if np.isfinite(block.sum()):  # several times quicker than testing each value
            return
        bad = np.argwhere(~np.isfinite(block).T)
    for sample, antenna in bad[:1]:
        raise InputError(
            f"{name} holds NaN or infinity at sample {start + sample} of antenna {antenna} "
            "(both count from 0). Replace such values with 0, or cut them out."
        )
