"""Telling what a pipe carries: raw samples, an endless WAV, or a whole file."""

import io
import logging
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from toa_cli.recordings.formats.gnuradio import starts_as_file_meta
from toa_cli.recordings.formats.raw import SAMPLE_TYPES, check_type, stated_type
from toa_cli.recordings.formats.raw_evidence import examine_bytes
from toa_cli.recordings.formats.readers import open_file
from toa_cli.recordings.formats.wav import read_header, starts_as_wav, without_copied_channels
from toa_cli.recordings.request import Request
from toa_cli.recordings.stream import PipeReader, Source, Stream
from toa_cli.support.errors import require

log = logging.getLogger(__name__)

STANDARD_INPUT = Path("-")
_HEAD_BYTES, _HEAD_SAMPLES = 4096, 512
_MAX_HEADER_BYTES = 2**28
_CONTAINERS = (b"\x93NUMPY", b"PK\x03\x04", b"\x89HDF\r\n", b"MATLAB ", b"# Created by Octave")


class _Peeked(io.BytesIO):
    """The start of a pipe as a file, which grows as far as it is read and consumes nothing."""

    def __init__(self, pipe: PipeReader) -> None:
        super().__init__()
        self._pipe = pipe

    def read(self, size: int | None = 0, /) -> bytes:
        start = self.tell()
        stop = self.seek(start + (size or 0))
        return self._pipe.peek(stop)[start:stop] if stop < _MAX_HEADER_BYTES else b""


def is_pipe(path: Path) -> bool:
    """Standard input, a named pipe, or what a shell's `<(command)` gives."""
    return path == STANDARD_INPUT or (path.exists() and stat.S_ISFIFO(path.stat().st_mode))


@contextmanager
def open_pipe(path: Path, request: Request, stopped: Callable[[], bool]) -> Iterator[Source]:
    """A format that needs random access is first copied to a temporary file."""
    name = "Standard input" if path == STANDARD_INPUT else str(path)
    with ExitStack() as stack:
        if path == STANDARD_INPUT:
            require(
                sys.stdin and not sys.stdin.isatty(),
                "'-' stands for standard input, and nothing is piped into it.",
            )
            pipe = PipeReader(sys.stdin.fileno(), stopped)
        else:
            with path.open("rb", buffering=0) as file:
                pipe = PipeReader(file.fileno(), stopped)
        head = stack.enter_context(closing(pipe)).peek(_HEAD_BYTES)
        require(head, f"{name} holds no samples. Did the program that feeds it fail?")
        wav = read_header(_Peeked(pipe), name, request) if starts_as_wav(head) else None
        if wav and (wav.is_endless or not wav.data.size):
            pipe.skip(wav.data.offset)
            start = Stream(pipe, wav.encoding, wav.antennas, None, name).head(_HEAD_SAMPLES)
            encoding = without_copied_channels(wav.encoding, start.chunks(), name)
            yield Stream(pipe, encoding, wav.antennas, wav.sample_rate_hz, name)
        elif wav or head.startswith(_CONTAINERS) or starts_as_file_meta(head):
            log.info("%s holds a whole file, which is read to its end before the scan.", name)
            copy = Path(stack.enter_context(TemporaryDirectory(prefix="toa-")), "piped")
            with copy.open("wb") as file:
                file.writelines(iter(pipe.read, b""))
            yield replace(stack.enter_context(open_file(copy, request)), name=name)
        else:
            require(
                request.variable is None,
                f"--variable names an array in a file, and {name} holds raw samples. Leave it out.",
            )
            kind = check_type(name, stated_type(path, request), request, examine_bytes(head))
            yield Stream(pipe, SAMPLE_TYPES[kind], request.channels or 1, None, name)
