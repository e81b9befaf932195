"""The receiver run over one recording or stream, for the command line and for Python alike."""

import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from toa_cli.model.arrival import Arrival
from toa_cli.receiver.retry import try_again
from toa_cli.receiver.stream import Findings, Receiver, Timer, highest_scores
from toa_cli.receiver.summary import Match, ScanSummary
from toa_cli.recordings.stream import Source, Stream
from toa_cli.signals.waveform import Waveform

log = logging.getLogger(__name__)

HEAD_VALUES = 2**21  # So many of a recording's first values serve for any second look at it.
_PLOT_POINTS = 3000
# A burst in a stream is reported about a block later. Short blocks cost more time a sample.
_SHORT_BLOCK_S, _MIN_BLOCK_SAMPLES = 0.25, 2**15
_MAX_LAG_S = 0.5  # The user is told once the scan has fallen this far behind a stream.


@dataclass
class Scan:
    """One pass over a source. Its `summary` grows as `blocks` goes, in memory that does not."""

    source: Source
    waveforms: list[Waveform]  # at the recording's rate
    receiver: Receiver
    timer: Timer
    summary: ScanSummary

    def arrivals(self) -> list[Arrival]:
        """Of the whole source."""
        return [arrival for block in self.blocks() for arrival in block]

    def blocks(
        self, watched: bool = False, for_plot: bool = False, stopped: Callable[[], bool] = bool
    ) -> Iterator[list[Arrival]]:
        """The arrivals of each block of samples, as soon as it has been scanned.

        A `watched` scan has blocks that are short enough to follow a stream, and if it finds
        nothing it tries to say why. The samples end early once `stopped()` is true.
        """
        source, summary, rate_hz = self.source, self.summary, self.summary.sample_rate_hz
        head_length = max(HEAD_VALUES // source.antennas, 4 * len(self.waveforms[0].samples))
        head: list[np.ndarray] = []

        def chunks() -> Iterator[np.ndarray]:
            room = head_length * watched
            for chunk in source.chunks():
                if summary.bursts:
                    head.clear()
                elif room > 0:
                    head.append(chunk[:, :room].copy())
                    room -= chunk.shape[1]
                yield chunk
                if stopped():
                    break

        if source.length:
            self.receiver.check_length(source.length)
        size = round(_SHORT_BLOCK_S * rate_hz) if rate_hz else 8 * _MIN_BLOCK_SAMPLES
        blocks = self.receiver.scan(
            chunks(),
            [self.timer],
            block_samples=max(size, _MIN_BLOCK_SAMPLES) if watched else None,
            trace_every=max((source.length or 0) // _PLOT_POINTS, 1) if for_plot else None,
            live=isinstance(source, Stream),
        )
        if isinstance(source, Stream) and rate_hz:
            blocks = _with_notice_of_lag(blocks, source, rate_hz)
        for block in blocks:
            self._summarise(block)
            yield [self._arrival(burst) for burst in block.bursts]
        if head and not summary.bursts and not stopped():
            summary.retry = try_again(np.hstack(head), self.receiver)

    def _summarise(self, block: Findings) -> None:
        def best(*matches: Match | None) -> Match | None:
            return max(filter(None, matches), key=lambda match: match.score, default=None)

        summary = self.summary
        summary.profile = summary.profile if summary.bursts else block.profile
        summary.samples += block.samples
        summary.bursts += len(block.bursts)
        summary.outside_search += len(block.outside_search)
        summary.best_outside_search = best(summary.best_outside_search, *block.outside_search)
        summary.partial = best(summary.partial, *block.partial)
        summary.trace = np.hstack([summary.trace, block.trace])
        if summary.trace.shape[1] > 2 * _PLOT_POINTS:
            summary.trace = highest_scores(summary.trace, summary.samples / _PLOT_POINTS)

    def _arrival(self, burst: Match) -> Arrival:
        (found,), rate_hz = burst.arrivals, self.summary.sample_rate_hz
        waveform = self.waveforms[burst.waveform]
        if not rate_hz:
            return replace(found, sequence=waveform.sequence)
        return replace(
            found,
            sequence=waveform.sequence,
            delay_seconds=found.delay / rate_hz,
            std_error_s=None if found.std_error is None else found.std_error / rate_hz,
            arrival_s=self.source.timeline.time_s(found.delay, rate_hz, len(waveform.samples)),
        )


def _with_notice_of_lag(
    blocks: Iterator[Findings], stream: Stream, rate_hz: float
) -> Iterator[Findings]:
    """Pass the blocks on, and warn once if scanning them takes longer than they last.

    Time spent waiting for samples does not count, nor does the first block, which warms up.
    """
    yield from islice(blocks, 1)
    start_s, samples = time.monotonic() - stream.pipe.waited_s, 0
    for block in blocks:
        samples += block.samples
        busy_s = time.monotonic() - stream.pipe.waited_s - start_s
        yield block
        if busy_s > samples / rate_hz + _MAX_LAG_S:
            log.warning(
                "The scan cannot keep up: it takes %.3g MS/s of a stream of %.3g MS/s. A radio "
                "will drop samples, and later times will then be wrong. Narrow the search, or "
                "record to a file first.",
                samples / busy_s / 1e6,
                rate_hz / 1e6,
            )
            break
    yield from blocks
