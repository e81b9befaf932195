"""SigMF recordings, collections and archives.

The `sigmf` library is not used: it pairs the last metadata of an archive with the first data,
only warns about a cut-off file, narrows doubles, and knows nothing of dropped samples.
"""

import hashlib
import logging
import re
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import numpy as np

from toa_cli.recordings.captures import Keys, assembled
from toa_cli.recordings.formats.interleaved import Encoding, Extent, interleaved
from toa_cli.recordings.formats.raw import agrees_with_request
from toa_cli.recordings.formats.sigmf_files import DATA, Pair, pairs_of, reading, sigmf_entry
from toa_cli.recordings.formats.sigmf_timing import (
    captures_of,
    check_datetimes,
    first_number,
    stream_starts,
)
from toa_cli.recordings.pieces import Piece, can_shift, joined
from toa_cli.recordings.recording import Recording
from toa_cli.recordings.request import Request
from toa_cli.recordings.timeline import Timeline
from toa_cli.support.errors import InputError, require

log = logging.getLogger(__name__)

_DATATYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(_[lb]e)?")
_KEYS = Keys("core:datetime", "core:frequency", "core:global_index")


def read_sigmf(path: Path, request: Request) -> Recording:
    """Each stream of a collection adds its antennas in turn."""
    entry = sigmf_entry(path) or path
    with reading(entry):
        pairs = pairs_of(entry)
        parts = [_stream(pair, request) for pair in pairs]
        recording = parts[0] if len(parts) == 1 else _aligned(entry, pairs, parts)
    require(
        request.channels in (None, recording.antennas),
        f"{entry} states {recording.antennas} channel(s), not {request.channels}. Leave "
        "--channels out, or correct core:num_channels.",
    )
    return recording


def stored_length(pair: Pair) -> int:
    """The samples of each antenna in the data file, which must hold all that is described."""
    document, fields = pair.document, pair.document["global"]
    channels = fields.get("core:num_channels", 1)
    require(
        type(channels) is int and channels > 0,
        f"{pair.meta}: core:num_channels must be a positive whole number, not {channels!r}.",
    )
    headers = sum(capture.header_bytes for capture in captures_of(document))
    size = pair.size - headers - fields.get("core:trailing_bytes", 0)
    length, spare = divmod(size, channels * _encoding(pair).size)
    require(size > 0, f"The data file of {pair.meta} holds no samples.")
    ends = (
        part.get("core:sample_start", 0) + part.get("core:sample_count", 0)
        for key in ("captures", "annotations")
        for part in document.get(key) or ()
    )
    require(
        not spare and max(ends, default=0) - fields.get("core:offset", 0) <= length,
        f"The data file of {pair.meta} is cut off: its {size:,} bytes end within a sample of "
        f"{channels} x {fields['core:datatype']}, or before a capture or an annotation does. "
        "Copy it again.",
    )
    return length


def _encoding(pair: Pair) -> Encoding:
    datatype = pair.document["global"].get("core:datatype")
    if not (match := _DATATYPE.fullmatch(str(datatype))):
        raise InputError(
            f"{pair.meta}: core:datatype is {datatype!r}, not a SigMF type such as cf32_le or "
            "ci16_le."
        )
    domain, number, order = match.groups()
    return Encoding(number[0], int(number[1:]) // 8, domain == "c", ">" if order == "_be" else "<")


def _stream(pair: Pair, request: Request) -> Recording:
    fields, encoding, length = pair.document["global"], _encoding(pair), stored_length(pair)
    require(
        agrees_with_request(encoding, request),
        f"{pair.meta} states the type {fields['core:datatype']}, not {request.sample_type}. "
        f"Leave {request.flag('sample_type')} out, or correct core:datatype.",
    )
    if checksum := fields.get("core:sha512"):
        require(
            _sha512(pair) == checksum.lower(),
            f"The data file of {pair.meta} does not match its checksum, so it is cut off or "
            "changed. Copy it again or, if you changed it on purpose, remove core:sha512.",
        )
    rate_hz = fields.get("core:sample_rate")
    rate_hz = None if rate_hz is None else float(rate_hz)
    channels, captures = fields.get("core:num_channels", 1), captures_of(pair.document)
    check_datetimes(pair.meta, pair.document)
    frame = channels * encoding.size
    edges = [0, *(min(capture.stored, length) for capture in captures[1:]), length]
    headers = accumulate(capture.header_bytes for capture in captures)
    extents = [
        Extent(pair.offset + header + start * frame, (stop - start) * frame)
        for start, stop, header in zip(edges, edges[1:], headers, strict=False)
    ]
    stored = replace(
        interleaved(pair.file, encoding, channels, extents, rate_hz), name=str(pair.meta)
    )
    if captures[0].index is None and any(capture.index is not None for capture in captures):
        index = int(fields.get("core:offset", 0)) + captures[0].stored
        captures[0] = replace(captures[0], index=index)
    return assembled(stored, captures, _KEYS, "utc", first_number(pair.document))


def _sha512(pair: Pair) -> str:
    digest = hashlib.sha512()
    with pair.file.open("rb") as file:
        file.seek(pair.offset)
        for done in range(0, pair.size, 2**20):
            digest.update(file.read(min(2**20, pair.size - done)))
    return digest.hexdigest()


def _aligned(entry: Path, pairs: list[Pair], parts: list[Recording]) -> Recording:
    """The streams of a collection on one time axis."""

    def require_one(what: str, values: set) -> None:
        require(
            len(values) < 2,
            f"The recordings of {entry} differ in {what}: {', '.join(map(str, values))}. "
            "One is cut off, or they are not from one array.",
        )

    rates = {part.sample_rate_hz for part in parts} - {None}
    rate_hz = next(iter(rates), None)
    starts = stream_starts(entry, [pair.document for pair in pairs], rate_hz)
    stops = [start + part.length for start, part in zip(starts, parts, strict=True)]
    if not any(starts) and len({stored_length(pair) for pair in pairs}) > 1:
        require_one("length", {part.length for part in parts})
    require_one("sample rate", rates)
    require(
        max(starts) < min(stops),
        f"The recordings of {entry} share no moment: by their metadata one ends before another "
        f"starts. Give one {DATA} file, or correct their starts.",
    )
    centre_hz = next((p.centre_frequency_hz for p in parts if p.centre_frequency_hz), None)
    padded = []
    for start, part in zip(starts, parts, strict=True):
        piece = Piece(start, 0, part.length, _shift(entry, part, centre_hz, rate_hz))
        padded.append(joined(part, [piece], max(stops)))

    def fetch(start: int, stop: int) -> np.ndarray:
        return np.concatenate([part.fetch(start, stop) for part in padded])

    return Recording(
        sum(part.antennas for part in parts),
        max(stops),
        rate_hz,
        fetch,
        str(entry),
        timeline=_common_timeline(parts, starts),
        centre_frequency_hz=centre_hz,
    )


def _shift(entry: Path, part: Recording, centre_hz: float | None, rate_hz: float | None) -> float:
    """The cycles a sample that bring one stream to the centre frequency of the collection."""
    own_hz = part.centre_frequency_hz
    if not own_hz or not centre_hz or own_hz == centre_hz:
        return 0.0
    tunings = f"{centre_hz / 1e6:.10g} and {own_hz / 1e6:.10g} MHz"
    if not rate_hz or not can_shift(part, own_hz - centre_hz, rate_hz):
        raise InputError(
            f"By core:frequency the recordings of {entry} are tuned to {tunings}, so they are "
            "not one array. Give their .sigmf-meta files instead, to time each by itself."
        )
    log.warning("The recordings of %s are tuned to %s. Shifted them to the first.", entry, tunings)
    return (own_hz - centre_hz) / rate_hz


def _common_timeline(parts: list[Recording], starts: list[int]) -> Timeline:
    """That of the earliest stream with time stamps."""
    for start, part in sorted(zip(starts, parts, strict=True), key=lambda pair: pair[0]):
        if part.timeline.scale != "recording":
            spans = (replace(span, start=span.start + start) for span in part.timeline.spans)
            return replace(part.timeline, spans=tuple(spans))
    return Timeline()
