"""WAV as SDR programs save it: each pair of channels is the I and Q of one antenna.

SciPy's reader is not used: it loads a 24-bit file whole, and trusts the sizes that a recorder
leaves behind when it writes to a pipe or is killed.
"""

import logging
import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from toa_cli.recordings.formats.interleaved import Encoding, Extent, interleaved
from toa_cli.recordings.formats.kiwi import with_gps_times
from toa_cli.recordings.recording import Recording
from toa_cli.recordings.request import Request
from toa_cli.support.containers import Arrays
from toa_cli.support.containers.stored import StoredArray
from toa_cli.support.errors import InputError, require

log = logging.getLogger(__name__)

_BYTE_ORDER = {b"RIFF": "<", b"RF64": "<", b"BW64": "<", b"RIFX": ">"}
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_KINDS = {(_PCM, 1): "u", (_FLOAT, 4): "f", (_FLOAT, 8): "f"} | {(_PCM, n): "i" for n in (2, 3, 4)}
_CHUNK_NAME = re.compile(rb"[A-Za-z_][ -~]{3}")


@dataclass(frozen=True)
class Header:
    """What comes before the first samples."""

    encoding: Encoding
    antennas: int
    sample_rate_hz: float | None
    data: Extent  # of the first `data` chunk, with the size that it states
    kiwi: bytes | None  # a KiwiSDR's time stamp of that chunk

    @property
    def channels(self) -> int:
        return self.antennas * (1 + self.encoding.iq)

    @property
    def is_endless(self) -> bool:
        """A program that cannot seek back writes a size just below 2 or 4 GiB."""
        return 0 < self.data.size < 2**32 and -self.data.size % 2**31 <= 2**16


def is_wav(path: Path) -> bool:
    with path.open("rb") as file:
        return starts_as_wav(file.read(12))


def starts_as_wav(head: bytes) -> bool:
    return head[:4] in _BYTE_ORDER and head[8:12] == b"WAVE"


def wav_arrays(path: Path) -> Arrays:
    """Every channel as a row of real samples, and the rate, as a file of arrays would hold them."""
    with path.open("rb") as file:
        header = read_header(file, str(path), Request())
    stored = read_wav(path, Request(channels=header.channels))
    shape, rate = (stored.antennas, stored.length), np.array(stored.sample_rate_hz or 0)
    samples = StoredArray(
        path, "samples", shape, np.dtype(float), lambda key: stored.fetch(0, stored.length)[key]
    )
    return {"samples": samples, "fs": StoredArray(path, "fs", (), rate.dtype, rate.__getitem__)}


def read_wav(path: Path, request: Request) -> Recording:
    """The samples of every `data` chunk, with a KiwiSDR's GPS times if it has them."""
    with path.open("rb") as file:
        header = read_header(file, str(path), request)
        first = Extent(header.data.offset, _data_size(path, file, header))
        extents, stamps = _all_data(path, file, header, first)
    encoding, antennas = header.encoding, header.antennas
    stored = interleaved(path, encoding, antennas, extents, header.sample_rate_hz)
    if not stamps:
        encoding = without_copied_channels(encoding, stored.chunks(), stored.name)
        return interleaved(path, encoding, antennas, extents, header.sample_rate_hz)
    frame = antennas * encoding.size
    return with_gps_times(stored, {byte // frame: stamp for byte, stamp in stamps.items()})


def without_copied_channels(
    encoding: Encoding, chunks: Iterable[np.ndarray], name: str
) -> Encoding:
    """Mono sound that was saved as stereo is not I and Q: its two channels are equal."""
    heard = False
    for chunk in chunks if encoding.iq else ():
        if (chunk.real != chunk.imag).any():
            return encoding
        heard = heard or bool(chunk.any())
    if heard:
        log.info("The left and right channels of %s are equal. Read them as real samples.", name)
    return replace(encoding, copied=heard)


def read_header(file: BinaryIO, path: str, request: Request) -> Header:
    """An odd number of channels, or as many as `request.channels`, are real antennas."""
    try:
        order = _BYTE_ORDER[file.read(12)[:4]]
        chunks, stated = _chunks_before_data(file, order)
        tag, channels, rate, _, frame = struct.unpack_from(f"{order}HHIIH", chunks[b"fmt "])
        if tag == _EXTENSIBLE:
            (tag,) = struct.unpack_from(f"{order}I", chunks[b"fmt "], 24)
        if stated == 0xFFFFFFFF and b"ds64" in chunks:
            (stated,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
        width, spare = divmod(frame, channels)
    except (struct.error, KeyError, ZeroDivisionError) as error:
        raise InputError(f"The WAV header of {path} is cut off or damaged.") from error
    require(
        not spare and (tag, width) in _KINDS,
        f"{path} is compressed or has an unusual encoding (WAV format {tag:#x}). Save it as "
        "integers of 8 to 32 bits, or as floats.",
    )
    iq = channels % 2 == 0 and request.channels != channels
    antennas = channels // (1 + iq)
    require(
        request.channels in (None, antennas),
        f"{path} has {channels} WAV channel(s), which are {antennas} antenna(s), not "
        f"{request.channels}. Leave --channels out.",
    )
    encoding = Encoding(_KINDS[tag, width], width, iq, order)
    data = Extent(file.tell(), stated)
    return Header(encoding, antennas, float(rate) or None, data, chunks.get(b"kiwi"))


def _chunks_before_data(file: BinaryIO, order: str) -> tuple[dict[bytes, bytes], int]:
    """The start of each chunk, and the stated size of the samples, where the file is left."""
    chunks: dict[bytes, bytes] = {}
    while True:
        name, size = struct.unpack(f"{order}4sI", file.read(8))
        if name == b"data":
            return chunks, size
        if not _CHUNK_NAME.fullmatch(name):
            raise KeyError(name)
        end = file.tell() + size
        chunks[name] = file.read(min(size, 64))
        file.seek(end)
        if size % 2 and file.read(1) != b"\0":  # some programs leave out the padding
            file.seek(end)


def _all_data(
    path: Path, file: BinaryIO, header: Header, first: Extent
) -> tuple[list[Extent], dict[int, bytes]]:
    """Every `data` chunk, and each `kiwi` chunk by the bytes of samples that come before it."""
    extents, stamps = [first], {0: header.kiwi} if header.kiwi else {}
    end, stored, file_size = first.offset + first.size, first.size, path.stat().st_size
    padded = first.size % 2
    while end + 8 <= file_size:
        file.seek(end)
        head = file.read(9)
        padding = int(padded and head[0] == 0)
        if head.startswith((b"ID3", b"TAG")) or len(head) < 8 + padding:
            break
        name, size = struct.unpack_from(f"{header.encoding.order}4sI", head, padding)
        offset = end + padding + 8
        if not _CHUNK_NAME.fullmatch(name):
            if len(extents) > 1:
                log.warning("%s is damaged at byte %d. Read only the samples before it.", path, end)
            break
        if name == b"data":
            if offset + size > file_size:
                log.warning("%s ends within a chunk of samples. Read as far as it goes.", path)
            extents.append(Extent(offset, min(size, file_size - offset)))
            stored += size
        elif name == b"kiwi":
            file.seek(offset)
            stamps[stored] = file.read(min(size, 64))
        end, padded = offset + size, size % 2
    return extents, stamps


def _data_size(path: Path, file: BinaryIO, header: Header) -> int:
    """The true size of the first `data` chunk."""
    offset, stated, order = header.data.offset, header.data.size, header.encoding.order
    present = path.stat().st_size - offset
    if stated > present:
        require(
            header.is_endless,
            f"{path} is cut off: it holds {present:,} of {stated:,} bytes of samples. Copy it "
            "again.",
        )
        return present
    if not header.kiwi:
        stated += (present - stated) // 2**32 * 2**32  # the size wraps round in a larger file
    rest = present - stated
    file.seek(offset + stated)
    after = file.read(9)
    if rest < 9 or after.startswith((b"ID3", b"TAG")):
        return stated
    for start in range(1 + stated % 2):
        name, size = struct.unpack_from(f"{order}4sI", after, start)
        if _CHUNK_NAME.fullmatch(name) and size <= rest:
            return stated
    log.warning(
        "The header of %s counts %s bytes of samples and %s follow, as when a recorder is "
        "killed. Read them all.",
        path,
        f"{stated:,}",
        f"{present:,}",
    )
    return present
