"""The templates that a scan tries: each sequence, at each carrier offset and half-sample."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from jaxtyping import Complex
from scipy import fft

from toa_cli.fitting.algebra import phase_ramps, power
from toa_cli.signals.delay import linear_delay
from toa_cli.signals.waveform import cell_samples
from toa_cli.support.errors import require

MAX_HYPOTHESES = 20_000
GUARD = 8  # Samples at either end of a segment hold the tails of a delayed template.
# With fewer samples a cell, a burst between lags loses a third of its score.
_HALF_SAMPLE_CELL = 1.5
_TAIL_CELLS = 0.1  # A window leaves out this many cells' energy at either end of the template.
_MIN_WINDOW = 16  # The noise cannot be judged from fewer samples.
_SILENT_POWER = 0.05  # Below this share of its mean power, a template pauses.
# Paths are sought this share of the template to either side, or so many cells if that is more.
_REACH, _REACH_CELLS = 0.6, 24
_SPAN_CELLS = 16  # Echoes as strong as the first path may trail it by this much.
_CACHED_VALUES = 2**22  # The templates' spectra are kept up to this size.


class Bank:
    """Lengths and frequencies are those of the working rate.

    A window covers the body of the template and not its tails, in which a payload would begin.
    The window at lag l holds a burst whose template starts at l - `window_start`.
    """

    def __init__(self, waveforms: Sequence[np.ndarray], search: float, antennas: int) -> None:
        self.cell, self.search = min(map(cell_samples, waveforms)), search
        self.templates = np.stack([waveform / np.linalg.norm(waveform) for waveform in waveforms])
        shares = power(self.templates).mean(0)
        body = _body(shares, self.cell)
        self.body_start, self.duration, self.cells = body.start, len(body), len(body) / self.cell
        # An array needs more samples for its covariance. What precedes a burst is the quieter.
        self.window = max(self.duration, 3 * antennas, _MIN_WINDOW)
        self.window_start = body.stop - self.window
        self.centre = self.window - self.duration // 2  # the burst's middle, within the window
        times = np.arange(len(shares))
        spread = np.sqrt(12 * (shares @ (times - shares @ times) ** 2) + 1)
        self.bin = float(1 / spread)  # the offset that turns the phase once over the burst
        steps = int(np.ceil(search / (self.bin / 2) - 0.5))
        self.offsets = np.arange(-steps, steps + 1) * self.bin / 2
        self._shape = (2 if self.cell < _HALF_SAMPLE_CELL else 1, len(waveforms), len(self.offsets))
        self.size = int(np.prod(self._shape))
        require(
            self.size <= MAX_HYPOTHESES,
            f"That carrier search needs {self.size:,} templates, and the limit is "
            f"{MAX_HYPOTHESES:,}. Narrow it, and give the offset's known part.",
        )
        padded = np.pad(self.templates, ((0, 0), (self.window, GUARD)))
        shapes = [padded]
        if self._shape[0] == 2:
            shapes.append(np.vstack([linear_delay(row, np.array([0.5])) for row in padded]))
        self._shapes = np.stack(shapes)[:, :, body.stop : body.stop + self.window]
        self._filters: dict[tuple[int, int], np.ndarray] = {}

    def meaning(self, hypotheses: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each one's fraction of a sample, the index of its waveform, and its carrier offset."""
        half, waveform, step = np.unravel_index(hypotheses, self._shape)
        return half / 2, waveform, self.offsets[step]

    def windowed(self, hypotheses: np.ndarray) -> Complex[np.ndarray, "n window"]:
        """What each window should hold, at unit norm and with no mean, so that DC cannot match."""
        wanted, which = np.unique(hypotheses, return_inverse=True)
        half, waveform, step = np.unravel_index(wanted, self._shape)
        rows = self._shapes[half, waveform]
        if self.search:
            rows = rows * phase_ramps(self.offsets[step], 0, self.window, rows.dtype)
        rows = rows - rows.mean(1, keepdims=True)
        rows *= 1 / (np.sqrt(np.vecdot(rows, rows).real)[:, None] + 1e-30)
        return rows[which]

    def matched_filter(self, hypothesis: int, size: int) -> Complex[np.ndarray, " size"]:
        """What multiplies a transform of that size to correlate it with a template."""
        if (kept := self._filters.get((hypothesis, size))) is not None:
            return kept
        template = self.windowed(np.array([hypothesis]))[0]
        spectrum = fft.fft(template.astype(np.complex64), size).conj()
        if (len(self._filters) + 1) * size <= _CACHED_VALUES:
            self._filters[hypothesis, size] = spectrum
        return spectrum

    @cached_property
    def is_binary(self) -> bool:
        """Whether a template is real in time or in frequency, but for a carrier or a delay. Real
        symbols of the same kind then match it with half the degrees of freedom of noise.
        """
        size = fft.next_fast_len(4 * self.templates.shape[1])
        squares = self.templates**2, fft.fft(self.templates, size, norm="ortho") ** 2
        return any(np.abs(fft.fft(square, size)).max() > 0.4 for square in squares)

    @cached_property
    def span(self) -> float:
        """Paths closer than this are one burst's: just short of half the waveform, or more of a
        short one, whose echoes come just as late.
        """
        half = self.duration / 2 - min(2 * self.cell, 0.05 * self.duration)
        return max(half, min(0.85 * self.duration, _SPAN_CELLS * self.cell), 2 * self.cell)

    @cached_property
    def reach(self) -> int:
        """How far to either side of a candidate paths are fitted."""
        near = min(self.duration, _REACH_CELLS * self.cell)
        return int(max(_REACH * self.duration, near, 3 * self.cell, -self.window_start))

    @property
    def nominal_delay(self) -> int:
        """The column of its segment at which a candidate's template starts."""
        return self.reach + GUARD

    @cached_property
    def segment_size(self) -> int:
        """Room for every path of a candidate."""
        return fft.next_fast_len(2 * (self.reach + GUARD) + self.templates.shape[1])


def _body(shares: np.ndarray, cell: float) -> range:
    """The template without its tails. One that pauses, as a train of pulses does, keeps about as
    much of its trailing silence as its longest pause, since that silence is evidence too.
    """
    tail = min(_TAIL_CELLS * cell * (shares @ shares), 0.005)
    first, last = np.searchsorted(np.cumsum(shares), [tail, 1 - tail]).tolist()
    audible = np.flatnonzero(shares[first : last + 1] > _SILENT_POWER / (last + 1 - first))
    pause = int(np.diff(audible).max(initial=1)) - 1
    kept = 3 * pause // 2 if pause > 1.5 * cell else 0
    return range(first, min(last + 1 + kept, len(shares)))
