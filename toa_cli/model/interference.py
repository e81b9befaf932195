"""What an interferer transmits."""

import hashlib
from dataclasses import InitVar, dataclass, field

import numpy as np

from toa_cli.model.propagation import complex_noise
from toa_cli.signals.family import Family
from toa_cli.support.errors import require, unknown

_OTHER_SEQUENCE = ("sequence", "zadoff-chu")  # two names for one kind
SEQUENCES = (*_OTHER_SEQUENCE, "replay")  # one burst as long as the signal's
STREAMS = ("gaussian", "qpsk", "tone", "bursts")  # on the air throughout the capture
KINDS = (*SEQUENCES, *STREAMS, "file")
MAX_INTERFERERS = 16


@dataclass(frozen=True)
class Interference:
    """`count` interferers of one kind, each on its own link, sharing the power equally."""

    kind: str = "zadoff-chu"
    count: int = 1
    replay_delay: float = 3.0  # samples by which a replay's first path trails the signal's
    burst_samples: int = 24  # "bursts" are on for this long, then off for three times as long
    path: str | None = None  # the recording of "file", with its `variable` and `sample_type`
    variable: str | None = None
    sample_type: str | None = None
    samples: InitVar[np.ndarray | None] = None  # that recording, at the signal's rate
    checksum: str | None = field(default=None, init=False)

    def __post_init__(self, samples: np.ndarray | None) -> None:
        if samples is not None:
            vars(self).update(
                samples=samples, checksum=hashlib.sha256(samples.data).hexdigest()[:16]
            )
        if self.kind not in KINDS:
            raise unknown("interference.kind", self.kind, KINDS)
        require(
            1 <= self.count <= MAX_INTERFERERS,
            f"interference.count must be from 1 to {MAX_INTERFERERS}. For none, set sir_db=inf.",
        )
        require(abs(self.replay_delay) <= 1e6, "interference.replay_delay must be finite.")
        require(self.burst_samples >= 1, "interference.burst_samples must be at least 1.")

    def sends_others(self, signal: Family) -> bool:
        """Whether the interferers send other sequences of the signal's family."""
        return self.kind in _OTHER_SEQUENCE and signal.has_other_sequences

    def is_stream(self, signal: Family) -> bool:
        """Where the family has no other sequence, its interferers send data."""
        return self.kind != "replay" and not self.sends_others(signal)

    def stream(self, signal: Family, samples: int, rng: np.random.Generator) -> np.ndarray:
        """A stream's waveform, at any power."""
        times = np.arange(samples)
        if self.kind in ("qpsk", *_OTHER_SEQUENCE):
            return signal.data(samples, rng)
        if (recorded := vars(self).get("samples")) is not None:
            return recorded.take(times + rng.integers(len(recorded)), mode="wrap")
        if self.kind == "tone":
            cycles = signal.band.centre + rng.uniform(-0.5, 0.5) * signal.band.width
            return np.exp(2j * np.pi * cycles * times)
        noise = complex_noise(rng, samples)
        if self.kind == "gaussian":
            return noise
        period = min(4 * self.burst_samples, samples)
        return noise * ((times + rng.integers(period)) % period < self.burst_samples)
