"""Captures of any length: trials' bursts, evenly spaced in noise."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from toa_cli.model.propagation import complex_noise
from toa_cli.simulation.network import NetworkSource, Survey
from toa_cli.simulation.scenario import MAX_BORDER, Scenario
from toa_cli.simulation.trials import TrialSource
from toa_cli.support.errors import require

MAX_VALUES = 2**31  # antennas times samples: 16 GiB on disk
_MAX_HELD = 2**28  # values of a network's bursts, which wait in memory for their files
_USUAL_SAMPLES = 4000
_BLOCK = 8192
_LEAD_IN, _TAIL = 40, 100  # room for the pulse's tails and for the echoes


def with_room(source: TrialSource) -> TrialSource:
    """The same trials, with borders wide enough that they can be set into noise unnoticed."""
    scenario = source.scenario
    lead_in = min(_LEAD_IN + scenario.signal.lead, MAX_BORDER)
    capture = replace(scenario.capture, lead_in=lead_in, tail=_TAIL)
    return replace(source, scenario=replace(scenario, capture=capture))


@dataclass(frozen=True)
class Spacing:
    """Where the trials lie in a long capture. All lengths are samples of one antenna."""

    samples: int
    bursts: int
    trial_samples: int

    @classmethod
    def of(cls, samples: int | None, bursts: int, trial_samples: int, antennas: int) -> "Spacing":
        """Without `samples`: 4,000, or twice what the bursts need if that is not enough."""
        require(bursts >= 0, "--bursts must be 0 or more.")
        least, most = max(bursts, 1) * trial_samples, MAX_VALUES // antennas
        require(least <= most, f"--bursts may be at most {most // trial_samples:,} here.")
        if samples is None:
            samples = _USUAL_SAMPLES if least <= _USUAL_SAMPLES else min(2 * least, most)
        require(least <= samples <= most, f"--samples must be from {least:,} to {most:,} here.")
        return cls(samples, bursts, trial_samples)

    def start(self, burst: int) -> int:
        """The first sample of that burst's trial."""
        share = self.samples // self.bursts
        return burst * share + (share - self.trial_samples) // 2

    def blocks(
        self, trials: Iterable[np.ndarray | None], scenario: Scenario, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """Consecutive (antennas, n) parts: each trial that is not None, and noise of unit power
        between them.
        """
        done = 0

        def noise_until(stop: int) -> Iterator[np.ndarray]:
            for start in range(done, stop, _BLOCK):
                noise = complex_noise(rng, scenario.array.antennas, min(_BLOCK, stop - start))
                yield scenario.impairments.digitise(noise)

        for burst, trial in enumerate(trials):
            if trial is not None:
                yield from noise_until(self.start(burst))
                yield trial
                done = self.start(burst) + self.trial_samples
        yield from noise_until(self.samples)


class LongCapture:
    """Burst k is trial k, with its own link. An interferer is on the air only around a burst."""

    def __init__(
        self, source: TrialSource, snr_db: float, sir_db: float, samples: int | None, bursts: int
    ) -> None:
        self.source, self.snr_db, self.sir_db = with_room(source), snr_db, sir_db
        scenario = self.source.scenario
        self.spacing = Spacing.of(samples, bursts, scenario.samples, scenario.array.antennas)

    @property
    def arrivals(self) -> list[float]:
        """The truth, in samples."""
        return [self.spacing.start(burst) + toa for burst, (toa, _) in enumerate(self._truth)]

    @property
    def links(self) -> list[int]:
        """Each burst's link, as an index into the channel set."""
        return [link for _, link in self._truth]

    def blocks(self) -> Iterator[np.ndarray]:
        """Consecutive (antennas, n) parts, with noise of unit power."""
        scenario = self.source.scenario
        trials = (
            self.source.draw(burst).captures(self.snr_db, (self.sir_db,))[0]
            for burst in range(self.spacing.bursts)
        )
        return self.spacing.blocks(trials, scenario, np.random.default_rng(self.source.seed))

    @cached_property
    def _truth(self) -> list[tuple[float, int]]:
        trials = map(self.source.draw, range(self.spacing.bursts))
        return [(trial.toa, trial.link) for trial in trials]


class NetworkCapture:
    """One long capture for each array of a network, all starting at the same time.

    Burst k is trial k, with its own tag and jammer. The anchors' errors are those of trial 0.
    """

    def __init__(
        self, source: NetworkSource, snr_db: float, sir_db: float, samples: int | None, bursts: int
    ) -> None:
        require(bursts >= 1, "--bursts must be 1 or more for a network.")
        self.source = source = replace(source, trials=with_room(source.trials))
        antennas = source.trials.scenario.array.antennas
        self.spacing = Spacing.of(samples, bursts, source.samples, antennas)
        most = _MAX_HELD // (source.max_anchors * antennas * source.samples)
        require(bursts <= most, f"--bursts may be at most {most:,} for this network.")
        self.survey: Survey = source.survey(0)
        self._levels = snr_db, sir_db

    @property
    def anchors(self) -> list[int]:
        """Those that hear a burst, and so have a capture."""
        places = map(self.source.placement, range(self.spacing.bursts))
        return sorted({anchor for place in places for anchor in place.anchors.tolist()})

    @property
    def tags_m(self) -> np.ndarray:
        """(bursts, 3): the truth."""
        tags = [self.source.placement(burst).tag for burst in range(self.spacing.bursts)]
        return self.source.network.points_m[tags]

    @property
    def sent_s(self) -> np.ndarray:
        """(bursts,): the true times of sending, from the start of the captures."""
        bursts = range(self.spacing.bursts)
        samples = [self.spacing.start(burst) + self.source.sent_at(burst) for burst in bursts]
        return np.array(samples) / self.source.sample_rate_hz

    def blocks(self, anchor: int) -> Iterator[np.ndarray]:
        """Consecutive (antennas, n) parts of that anchor's capture, with noise of unit power."""
        trials, rng = self.source.trials, np.random.default_rng([self.source.trials.seed, anchor])
        return self.spacing.blocks(
            (captures.get(anchor) for captures in self._captures), trials.scenario, rng
        )

    @cached_property
    def _captures(self) -> list[dict[int, np.ndarray]]:
        """For each burst, what each anchor with a link to its tag records."""
        return [
            {
                anchor: reception.capture(*self._levels).astype(np.complex64)
                for anchor, reception in self.source.receptions(burst, self.survey).items()
            }
            for burst in range(self.spacing.bursts)
        ]
