"""The GPS time stamps in a KiwiSDR's WAV file.

A `kiwi` chunk precedes each `data` chunk. It holds the age of the last GPS solution in seconds,
a spare byte, and then the GPS second of the week and the nanoseconds of the next sample. The
stamps jitter by about 100 ns, so straight lines are fitted to them.
"""

import logging
import math
import struct
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import accumulate, pairwise

import numpy as np

from toa_cli.recordings.pieces import Piece, joined, zeros_before
from toa_cli.recordings.recording import Recording
from toa_cli.recordings.timeline import Span, Timeline

log = logging.getLogger(__name__)

_STAMP = struct.Struct("<BxII")
_NS_PER_S = 10**9
_WEEK_NS = 7 * 24 * 3600 * _NS_PER_S
# The age of the GPS solution saturates here. Higher values mean that there never was one.
_NO_FIX_AGE_S = 252
# Stamps are believed only if so many in a row agree with each other.
_MIN_AGREEING_STAMPS = 3
# A larger jump in time between two stamps is a gap or a bad stamp.
_MAX_JUMP_SAMPLES = 0.25
# The user is told if a stamp lies further than this from the fitted line.
_MAX_SCATTER_SAMPLES = 0.05
# The stamps' rate may differ from the header's by this fraction.
_RATE_TOLERANCE = 0.01
# The crystal's rate is taken to be constant for at most this long.
_MAX_LINE_S = 60


@dataclass(frozen=True)
class _Stamps:
    """Stored sample numbers in rising order, and their times."""

    samples: np.ndarray
    times_ns: np.ndarray  # whole numbers

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, index: np.ndarray) -> "_Stamps":
        return _Stamps(self.samples[index], self.times_ns[index])

    def excess(self, earlier: int, later: int, period_ns: float) -> float:
        """The samples that are missing between two stamps, if both are right."""
        elapsed = (self.times_ns[later] - self.times_ns[earlier]) / period_ns
        return float(elapsed - (self.samples[later] - self.samples[earlier]))


def with_gps_times(stored: Recording, chunks: dict[int, bytes]) -> Recording:
    """The recording with its true rate, its gaps and its times. `chunks` are by stored sample."""
    stamps, has_fix = _readable(chunks, stored.length)
    period_ns = _period_ns(stamps, stored.sample_rate_hz)
    runs = _unbroken_runs(stamps, period_ns) if period_ns else []
    if not runs or not period_ns:
        log.warning(
            "The GPS stamps of %s are missing or do not fit its samples. Times count from its "
            "first sample, at the rate in its header.",
            stored.name,
        )
        return stored
    period_ns = _fitted_period_ns([stamps[run] for run in runs])
    lost = [round(stamps.excess(a[-1], b[0], period_ns)) for a, b in pairwise(runs)]
    filled = zeros_before(stored, [0, *accumulate(lost)], "its GPS stamps")
    edges = [0, *(int(stamps.samples[run[0]]) for run in runs[1:]), stored.length]
    pieces = [
        Piece(start + zeros, start, stop - start)
        for (start, stop), zeros in zip(pairwise(edges), filled, strict=True)
    ]
    recording = replace(
        joined(stored, pieces, pieces[-1].stop),
        sample_rate_hz=_NS_PER_S / period_ns,
        nominal_rate_hz=stored.sample_rate_hz,
    )
    if not has_fix:
        log.warning(
            "The KiwiSDR had no GPS fix during %s, so times count from its first sample.",
            stored.name,
        )
        return recording
    # The first stamp of a connection is always zero.
    ignored = sum(0 < sample < stored.length for sample in chunks)
    ignored -= sum(int(np.count_nonzero(stamps.samples[run])) for run in runs)
    if ignored:
        log.warning(
            "Ignored %d of the %d GPS stamps of %s, which lack a fix or disagree with the others.",
            ignored,
            len(chunks),
            stored.name,
        )
    spans = _spans(stored.name, [stamps[run] for run in runs], filled, sorted(chunks), period_ns)
    return replace(recording, timeline=Timeline("gps_week", spans))


def _readable(chunks: dict[int, bytes], length: int) -> tuple[_Stamps, bool]:
    """The stamps that have a GPS fix, and True; or failing that all that are times, and False."""
    fields = [
        (sample, *_STAMP.unpack_from(chunk))
        for sample, chunk in chunks.items()
        if len(chunk) >= _STAMP.size and sample < length
    ]
    samples, age_s, seconds, nanoseconds = np.array(fields, np.int64).reshape(-1, 4).T
    times_ns = seconds * _NS_PER_S + nanoseconds
    valid = (nanoseconds < _NS_PER_S) & (times_ns > 0) & (times_ns < _WEEK_NS)
    fixed = valid & (age_s < _NO_FIX_AGE_S)
    has_fix = bool(fixed.sum() >= _MIN_AGREEING_STAMPS)
    stamps = _Stamps(samples, times_ns)[fixed if has_fix else valid]
    if not len(stamps):
        return stamps, False
    # The count starts again each week. Here it runs on instead, through the end of the week.
    middle = np.sort(stamps.times_ns)[len(stamps) // 2]
    times_ns = (stamps.times_ns - middle + _WEEK_NS // 2) % _WEEK_NS + middle - _WEEK_NS // 2
    return _Stamps(stamps.samples, times_ns), has_fix


def _period_ns(stamps: _Stamps, nominal_hz: float | None) -> float | None:
    """The usual time from one sample to the next, if the header bears it out."""
    periods = np.diff(stamps.times_ns) / np.diff(stamps.samples)
    if nominal_hz:
        periods = periods[np.abs(periods * nominal_hz / _NS_PER_S - 1) < _RATE_TOLERANCE]
    periods = periods[periods > 0]
    return float(np.median(periods)) if len(periods) else None


def _unbroken_runs(stamps: _Stamps, period_ns: float) -> list[np.ndarray]:
    """The numbers of the believable stamps, in groups between which the time jumps."""
    excess = np.diff(stamps.times_ns) / period_ns - np.diff(stamps.samples)
    runs: list[np.ndarray] = []
    for run in np.split(
        np.arange(len(stamps)), np.flatnonzero(np.abs(excess) > _MAX_JUMP_SAMPLES) + 1
    ):
        if len(run) < _MIN_AGREEING_STAMPS:
            continue
        # If it continues the last run but one, then the run between them was false.
        for back in range(1, min(len(runs), 2) + 1):
            if abs(stamps.excess(runs[-back][-1], int(run[0]), period_ns)) <= _MAX_JUMP_SAMPLES:
                runs[-back:] = [np.concatenate([runs[-back], run])]
                break
        else:
            runs.append(run)
    return runs


def _fitted_period_ns(runs: list[_Stamps]) -> float:
    """The least-squares slope that the runs share."""
    samples = np.concatenate([run.samples - run.samples.mean() for run in runs])
    times_ns = np.concatenate([run.times_ns - run.times_ns[0] for run in runs])
    return float(samples @ times_ns / (samples @ samples))


def _spans(
    name: str, runs: list[_Stamps], filled: list[int], chunk_starts: list[int], period_ns: float
) -> tuple[Span, ...]:
    """One fitted line for each minute or less of each run."""
    weeks = int(runs[0].times_ns[0] // _WEEK_NS)  # so that the file starts within its week
    following = dict(pairwise(chunk_starts))
    spans, scatter_ns = [], 0.0
    for run, zeros, after in zip(runs, filled, [*runs[1:], None], strict=True):
        lines = min(
            math.ceil(np.ptp(run.times_ns) / _NS_PER_S / _MAX_LINE_S),
            len(run) // _MIN_AGREEING_STAMPS,
        )
        for part in np.array_split(np.arange(len(run)), lines):
            samples, times_ns = run.samples[part], run.times_ns[part]
            elapsed, elapsed_ns = samples - samples[0], times_ns - times_ns[0]
            slope, intercept = np.polyfit(elapsed, elapsed_ns, 1)
            scatter_ns = max(scatter_ns, np.abs(elapsed_ns - slope * elapsed - intercept).max())
            start_ns = int(times_ns[0]) - weeks * _WEEK_NS + Fraction(intercept)
            spans.append(
                Span(int(samples[0]) + zeros, start_ns / _NS_PER_S, float(_NS_PER_S / slope))
            )
        # Chunks without a good stamp may lie on either side of the jump that follows.
        if after and (stop := following[int(run.samples[-1])]) < after.samples[0]:
            spans.append(Span(stop + zeros, None))
    if scatter_ns > _MAX_SCATTER_SAMPLES * period_ns:
        log.warning(
            "The GPS stamps of %s stray up to %.3g microseconds from a steady clock, and "
            "arrival_s may be as far off.",
            name,
            scatter_ns / 1e3,
        )
    return tuple(spans)
