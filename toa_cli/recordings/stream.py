"""Samples that arrive through a pipe, and can be read only once."""

import logging
import os
import queue
import threading
import time
from collections.abc import Callable, Iterator

import numpy as np

from toa_cli.recordings.formats.interleaved import Encoding
from toa_cli.recordings.recording import Recording, require_finite
from toa_cli.recordings.timeline import Timeline
from toa_cli.support.errors import require

log = logging.getLogger(__name__)

# One read empties a pipe of the usual capacity.
_READ_BYTES = 2**16
_QUEUED_READS = 256
_POLL_S = 0.1


class PipeReader:
    """Empties a pipe on a thread of its own, so that a radio need not wait while a block is
    scanned. At most 16 MiB are held. The data ends early once `stopped()` is true.
    """

    def __init__(self, descriptor: int, stopped: Callable[[], bool] = bool) -> None:
        self.waited_s = 0.0  # for data that had not arrived yet
        self._descriptor, self._stopped = os.dup(descriptor), stopped
        self._reads: queue.Queue[bytes | OSError] = queue.Queue(_QUEUED_READS)
        self._peeked, self._ended, self._closed = b"", False, False
        threading.Thread(target=self._fill, daemon=True).start()

    def peek(self, size: int) -> bytes:
        """The next `size` bytes or more, unless the data ends first. They stay to be read."""
        parts, have = [self._peeked], len(self._peeked)
        while have < size and (data := self._next()):
            parts.append(data)
            have += len(data)
        self._peeked = b"".join(parts)
        return self._peeked

    def read(self) -> bytes:
        """Whatever comes next; nothing at the end."""
        data, self._peeked = self._peeked or self._next(), b""
        return data

    def skip(self, size: int) -> None:
        self._peeked = self.peek(size)[size:]

    def close(self) -> None:
        """Let the thread end after its next read."""
        self._closed = True
        while not self._reads.empty():
            self._reads.get()

    def _next(self) -> bytes:
        start = time.monotonic()
        while not self._ended and not self._stopped():
            try:
                data = self._reads.get(timeout=_POLL_S)
            except queue.Empty:
                continue
            if isinstance(data, OSError):
                raise data
            self._ended = not data
            self.waited_s += time.monotonic() - start
            return data
        return b""

    def _fill(self) -> None:
        try:
            while not self._closed and (data := os.read(self._descriptor, _READ_BYTES)):
                self._reads.put(data)
            self._reads.put(b"")
        except OSError as error:
            self._reads.put(error)
        finally:
            os.close(self._descriptor)


class Stream:
    """Interleaved samples from a pipe. It has the attributes of a `Recording`, but no length."""

    length = None
    nominal_rate_hz = None
    timeline = Timeline()

    def __init__(
        self,
        pipe: PipeReader,
        encoding: Encoding,
        antennas: int,
        sample_rate_hz: float | None,
        name: str,
    ) -> None:
        self.pipe, self.antennas, self.sample_rate_hz = pipe, antennas, sample_rate_hz
        self.name, self._encoding, self._frame = name, encoding, antennas * encoding.size
        require(len(pipe.peek(self._frame)) >= self._frame, f"{name} holds no samples.")

    def head(self, length: int) -> Recording:
        """The first samples, which `chunks` will give again."""
        return Recording.of(self._decode(self.pipe.peek(length * self._frame))[:, :length])

    def chunks(self) -> Iterator[np.ndarray]:
        """The samples as they arrive, as (antennas, n) arrays, every value finite."""
        start, rest = 0, b""
        for data in iter(self.pipe.read, b""):
            data = rest + data
            chunk, rest = self._decode(data), data[len(data) - len(data) % self._frame :]
            require_finite(chunk, start, self.name)
            start += chunk.shape[1]
            if chunk.size:
                yield chunk
        if rest:
            log.warning(
                "%s ended %d byte(s) into a sample, which was left out.", self.name, len(rest)
            )

    def _decode(self, data: bytes) -> np.ndarray:
        whole = np.frombuffer(data, np.uint8, len(data) - len(data) % self._frame)
        return self._encoding.decode(whole.copy()).reshape(-1, self.antennas).T


Source = Recording | Stream
