"""Recordings of GNU Radio's File Meta Sink.

The samples come in segments, each with a header of two PMT dictionaries: the standard fields,
and extras such as `rx_freq`. A header stands before its samples or, if detached, in `NAME.hdr`.
"""

import logging
import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

from toa_cli.recordings.captures import Capture, Keys, assembled
from toa_cli.recordings.formats.interleaved import Encoding, Extent, interleaved
from toa_cli.recordings.formats.pmt import read_dictionary, starts_as_dictionary
from toa_cli.recordings.formats.raw import agrees_with_request, read_raw
from toa_cli.recordings.recording import Recording
from toa_cli.recordings.request import Request
from toa_cli.support.errors import InputError, require

log = logging.getLogger(__name__)

_HEADER_BYTES = 149  # of the standard fields
_DETACHED = ".hdr"
# By the header's `type`: byte, short, int, long, long long, float and double.
_TYPES = dict(enumerate([("i", 1), ("i", 2), ("i", 4), ("i", 4), ("i", 8), ("f", 4), ("f", 8)]))
_KEYS = Keys("rx_time", "rx_freq")
_TICK_S = Fraction(1, 10**12)
_MAX_RESAMPLING = 256  # of the two whole numbers in a usual resampler's ratio
_UNIX_TIME_S = 10**9  # the year 2001; a radio whose clock was never set counts from power-on


@dataclass(frozen=True)
class _Segment:
    data: Extent
    encoding: Encoding
    item_bytes: int
    rate_hz: float
    time_s: Fraction
    frequency_hz: float | None

    @property
    def length(self) -> int:
        return self.data.size // self.item_bytes


def starts_as_file_meta(head: bytes) -> bool:
    return starts_as_dictionary(head) and b"rx_rate" in head[:_HEADER_BYTES]


def is_file_meta(path: Path) -> bool:
    """The samples with their headers, the samples alone, or the detached headers."""
    return _has_header(path) or _has_header(Path(f"{path}{_DETACHED}"))


def data_file(path: Path) -> Path:
    """The file of samples that detached headers describe. Any other path stands for itself."""
    return path.with_suffix("") if path.suffix == _DETACHED and _has_header(path) else path


def read_file_meta(path: Path, request: Request) -> Recording:
    """An item that is a vector holds one sample of each antenna."""
    data = data_file(path)
    require(data.is_file(), f"{data}: no such file. It holds the samples of {path.name}.")
    headers = data if _has_header(data) else Path(f"{data}{_DETACHED}")
    segments = _segments(headers, data)
    require(segments, f"{data} holds no samples.")
    first = segments[0]
    require(
        len({(s.encoding, s.item_bytes, s.rate_hz) for s in segments}) == 1,
        f"The sample rate or type changes within {data}. Record each setting in its own file.",
    )
    antennas, spare = divmod(first.item_bytes, first.encoding.size)
    fits = agrees_with_request(first.encoding, request) and request.channels in (None, antennas)
    if headers != data and not fits:
        log.warning("%s describes other samples than you asked for, so it was ignored.", headers)
        return read_raw(data, request)
    require(
        not spare,
        f"The header of {data} states items of {first.item_bytes} bytes, which does not fit its "
        "sample type. Check the type that the File Meta Sink was given.",
    )
    require(
        fits,
        f"The header of {data} states another sample type or number of channels. Leave "
        f"{request.flag('sample_type')} and --channels out.",
    )
    extents = [segment.data for segment in segments]
    stored = interleaved(data, first.encoding, antennas, extents, first.rate_hz)
    rate_hz = _true_rate_hz(data, segments)
    stored = replace(stored, sample_rate_hz=rate_hz)
    captures = _captures(segments, rate_hz)
    is_unix = any((capture.time_s or 0) >= _UNIX_TIME_S for capture in captures)
    if is_unix and not first.time_s:  # the radio's clock was set after it began to stamp
        captures = [
            c if (c.time_s or 0) >= _UNIX_TIME_S else replace(c, time_s=None) for c in captures
        ]
    return assembled(stored, captures, _KEYS, "utc" if is_unix else "device")


def _has_header(path: Path) -> bool:
    with suppress(OSError):  # such as a name that is too long
        if path.is_file():
            with path.open("rb") as file:
                return starts_as_file_meta(file.read(_HEADER_BYTES))
    return False


def _segments(headers: Path, data: Path) -> list[_Segment]:
    """Those that hold samples. The sink writes a segment's size only when it ends it."""
    attached, data_bytes, header_bytes = (
        headers == data,
        data.stat().st_size,
        headers.stat().st_size,
    )
    segments, stored = [], 0
    with headers.open("rb") as file:
        while file.tell() < header_bytes:
            segment = _read_header(file, headers)
            offset, size = file.tell() if attached else stored, segment.data.size
            require(
                offset + size <= data_bytes,
                f"{data} is cut off: its header counts more samples than it holds. Copy it again.",
            )
            following = file.tell() + size * attached
            file.seek(following)
            is_last = not starts_as_dictionary(file.read(3))
            if is_last and offset + size < data_bytes:
                require(not (attached and size), f"{data} is damaged at byte {following:,}.")
                log.warning(
                    "The last header of %s counts fewer samples than follow, as when a recorder "
                    "is killed. Read them all.",
                    data,
                )
                size = data_bytes - offset
            if size:
                segments.append(replace(segment, data=Extent(offset, size)))
            stored += size
            file.seek(header_bytes if is_last else following)
    return segments


def _read_header(file: BinaryIO, path: Path) -> _Segment:
    """Leaves the file at the end of the header."""
    start = file.tell()
    try:
        fields, frequency_hz = read_dictionary(file), None
        end = start + fields["strt"]
        if end < file.tell() or fields["size"] <= 0 or fields["bytes"] < 0:
            raise ValueError("impossible sizes")
        if end > file.tell():
            with suppress(ValueError, TypeError):  # the extras may hold anything
                frequency_hz = float(read_dictionary(file).get("rx_freq", 0)) or None
        file.seek(end)
        seconds, fraction = fields["rx_time"]
        return _Segment(
            Extent(0, int(fields["bytes"])),
            Encoding(*_TYPES[fields["type"]], iq=bool(fields["cplx"])),
            int(fields["size"]),
            float(fields["rx_rate"]),
            Fraction(seconds) + Fraction(fraction),
            frequency_hz,
        )
    except (ValueError, KeyError, TypeError, OverflowError, OSError) as error:
        raise InputError(
            f"The GNU Radio header at byte {start:,} of {path} is cut off or damaged."
        ) from error


def _true_rate_hz(data: Path, segments: list[_Segment]) -> float:
    """Unless a tag gives the rate, the header states the sink's `samp_rate`, which is that before
    any decimation. The true one shows in how far the sink advances the time after a full segment.
    """
    first, stated_hz = segments[0], segments[-1].rate_hz
    full = max(segment.length for segment in segments)
    steps = [b.time_s - a.time_s for a, b in pairwise(segments) if a.length == full]
    rates = Counter(float(f"{float(full / step):.10g}") for step in steps if step > 0)
    rate_hz, count = rates.most_common(1)[0] if rates else (stated_hz, 0)
    is_tagged = first.time_s and first.frequency_hz  # a radio tags its rate with its tuning
    if is_tagged or any(math.isclose(rate, stated_hz, rel_tol=1e-8) for rate in rates):
        return stated_hz
    ratio = Fraction(stated_hz / rate_hz).limit_denominator(_MAX_RESAMPLING)
    is_simple = 0 < ratio.numerator <= _MAX_RESAMPLING and math.isclose(ratio, stated_hz / rate_hz)
    # One step alone may be a radio's first stamp, or an overflow.
    if count < 2 and not (count and is_simple and not first.time_s):
        return stated_hz
    log.warning(
        "The header of %s states %.10g Hz, but its times advance steadily at %.10g Hz, as after a "
        "resampler. Took that for the sample rate.",
        data,
        stated_hz,
        rate_hz,
    )
    return rate_hz


def _captures(segments: list[_Segment], rate_hz: float) -> list[Capture]:
    """A capture starts where the radio gave a new time or tuning.

    Other segments only repeat the last `rx_time`, when some other tag started them, or add the
    last segment's duration to it, when that one was full. Until the first stamp it counts from 0.
    """
    first, rate = segments[0], Fraction(rate_hz)
    captures, stored = [Capture(0, first.time_s or None, _TICK_S, first.frequency_hz)], 0
    for before, segment in pairwise(segments):
        stored += before.length
        elapsed_s = segment.time_s - before.time_s
        if elapsed_s and not math.isclose(elapsed_s, before.length / rate, abs_tol=_TICK_S):
            captures.append(Capture(stored, segment.time_s, _TICK_S, segment.frequency_hz))
        elif segment.frequency_hz != before.frequency_hz:
            last = captures[-1]
            time_s = last.time_s and last.time_s + (stored - last.stored) / rate
            captures.append(Capture(stored, time_s, _TICK_S, segment.frequency_hz))
    return captures
