"""Reading a recording from a file into memory."""

import os
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

import numpy as np

from toa_cli.recordings.sources import open_recording
from toa_cli.recordings.timeline import Timeline, TimeScale
from toa_cli.support.errors import require
from toa_cli.support.typed import convert


@dataclass(frozen=True, eq=False)
class LoadedRecording:
    """`samples` has the shape (antennas, samples). Give the whole object to `estimate`, and its
    arrivals get the file's time stamps.

    `sample_rate_hz` is the true rate where the stamps measure it, and `nominal_rate_hz` is then
    the header's. Whatever the file does not state is None.
    """

    samples: np.ndarray = field(repr=False)
    sample_rate_hz: float | None
    nominal_rate_hz: float | None
    centre_frequency_hz: float | None
    timeline: Timeline = field(repr=False)

    @property
    def time_scale(self) -> TimeScale:
        """One of "utc", "gps_week" and "device"; or "recording" if the file has no time stamps."""
        return self.timeline.scale

    @property
    def start_time_s(self) -> Decimal | None:
        """The time of the first sample on that scale, if the file states it."""
        return None if self.time_scale == "recording" else self.time_s(0)

    def time_s(self, sample: float) -> Decimal | None:
        """The time of any sample on that scale, to a picosecond, allowing for gaps."""
        return self.timeline.time_s(float(sample), self.sample_rate_hz)


def read_recording(
    path: str | os.PathLike,
    *,
    channels: int | None = None,
    variable: str | None = None,
    sample_type: str | None = None,
    sample_rate_hz: float | None = None,
) -> LoadedRecording:
    """Read any file that `toa estimate` reads. The keywords are that command's options.

    Integers in raw, WAV and SigMF files are scaled to a full scale of 1, and samples that the
    radio dropped are zeros. `sample_rate_hz` outranks the file's own rate.

    >>> import tempfile, numpy as np, toa_cli
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savez(f"{folder}/capture.npz", iq=np.ones((2, 500), complex), sample_rate=2e6)
    ...     recording = toa_cli.read_recording(f"{folder}/capture.npz")
    >>> recording.samples.shape, recording.sample_rate_hz, recording.start_time_s
    ((2, 500), 2000000.0, None)
    """
    require(
        isinstance(path, str | os.PathLike), f"path must name a file, not be {type(path).__name__}."
    )
    antennas = convert(int | None, channels, "channels")
    name = convert(str | None, variable, "variable")
    kind = convert(str | None, sample_type, "sample_type")
    rate_hz = convert(float | None, sample_rate_hz, "sample_rate_hz")
    require(rate_hz is None or 0 < rate_hz < np.inf, "sample_rate_hz must be positive.")
    with open_recording(Path(path), antennas, name, kind) as file:
        samples, start = np.empty((file.antennas, file.length), file.fetch(0, 1).dtype), 0
        for chunk in file.chunks():
            samples[:, start : start + chunk.shape[1]] = chunk
            start += chunk.shape[1]
    return LoadedRecording(
        samples,
        rate_hz or file.sample_rate_hz,
        None if rate_hz else file.nominal_rate_hz,
        file.centre_frequency_hz,
        file.timeline,
    )
