"""Showing on standard error how far a scan has come."""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

# A quicker scan shows nothing. Starting the program takes about as long again.
_FIRST_UPDATE_S = 1.0
_TERMINAL_INTERVAL_S, _LOG_INTERVAL_S = 0.25, 10.0
_WIDTH = 79


class Progress:
    """A bar in a terminal, or else a line now and then. Use it in a `with` block.

    A thread draws it, so that it appears and its clock runs even while one block takes long.
    tqdm's own bar would wait for the block.
    """

    def __init__(self) -> None:
        self._terminal, self._drawn = sys.stderr.isatty(), False
        self._lock, self._over = threading.RLock(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self.start("", None)

    def __enter__(self) -> Self:
        for handler in logging.getLogger("toa_cli").handlers:
            handler.addFilter(self._make_room)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._thread.join()
        self._make_room()
        for handler in logging.getLogger("toa_cli").handlers:
            handler.removeFilter(self._make_room)

    def start(self, label: str, total: int | None) -> None:
        """Count the samples of a recording from 0. A stream has no total."""
        with self._lock:
            self._label, self._total, self.done, self._since = label, total, 0, time.monotonic()

    @contextmanager
    def hidden(self) -> Iterator[None]:
        """Take the bar away while something else is printed."""
        with self._lock:
            self._make_room()
            yield

    def _make_room(self, _: logging.LogRecord | None = None) -> bool:
        with self._lock:
            if self._drawn:
                print(f"\r{'':{_WIDTH}}\r", end="", file=sys.stderr, flush=True)
            self._drawn = False
        return True

    def _run(self) -> None:
        pause = _FIRST_UPDATE_S
        while not self._over.wait(pause):
            from tqdm import tqdm  # which a quick scan never needs

            pause = _TERMINAL_INTERVAL_S if self._terminal else _LOG_INTERVAL_S
            with self._lock:
                line = tqdm.format_meter(
                    self.done,
                    self._total,
                    time.monotonic() - self._since,
                    _WIDTH,
                    self._label,
                    ascii=True,
                    unit=" samples",
                    unit_scale=True,
                )
                text = f"\r{line:{_WIDTH}}" if self._terminal else f"{line}\n"
                try:
                    print(text, end="", file=sys.stderr, flush=True)
                except OSError:  # its reader has gone, as with `2>&1 | head`
                    return
                self._drawn = self._terminal
