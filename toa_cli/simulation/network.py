"""One tag's burst, and its jammers, at every array of a network.

Path losses and delays are the channel set's own. So the SNR and the SIR differ from one array to
the next, and the stated ones are the ratios of the median powers over the tag's arrays.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from toa_cli.channels.network import Network
from toa_cli.simulation.links import Link
from toa_cli.simulation.reception import Interferer, Reception, draw_hardware
from toa_cli.simulation.trials import TrialSource
from toa_cli.support.errors import require

_SENDING_SPREAD_SAMPLES = 16  # the unknown time of sending is uniform over so many
_MAX_CLOCK_ERROR_SAMPLES = 1000
_MAX_TRIAL_VALUES = 20_000_000  # arrays times antennas times samples
_ANCHORS_FOR_TIMES_ALONE = 3  # the unknowns are x, y and the time of sending
_CLOCK_MARGIN_DEVIATIONS = 5


class _Stream(IntEnum):
    """The independent random streams of one trial."""

    SURVEY = 0
    PLACEMENT = 1
    JAMMERS = 2
    ARRAY = 3
    SENDING = 4


@dataclass(frozen=True)
class Installation:
    """The `positioning.*` keys. Errors are Gaussian standard deviations."""

    clock_error_ns: float = 0.0  # of each anchor's clock
    position_error_m: float = 0.0  # of each surveyed coordinate
    heading_error_deg: float = 0.0  # of each array's heading, and of its tilt
    min_anchors: int | None = None  # see `NetworkSource.min_anchors`
    known_height: bool = True  # whether the solvers are told the tag's height

    def __post_init__(self) -> None:
        for name, limit in (
            ("clock_error_ns", 1e6),
            ("position_error_m", 1e3),
            ("heading_error_deg", 30),
        ):
            require(
                0 <= getattr(self, name) <= limit,
                f"positioning.{name} must be from 0 to {limit:,.0f}.",
            )
        require(
            self.min_anchors is None or self.min_anchors >= 1,
            "positioning.min_anchors must be 1 or more.",
        )


@dataclass(frozen=True)
class Survey:
    """What the owner of a network believes of its anchors, and the error of their clocks."""

    position_m: Float[np.ndarray, "anchors 3"]
    heading_deg: Float[np.ndarray, " anchors"]
    tilt_deg: Float[np.ndarray, " anchors"]
    clock_error_s: Float[np.ndarray, " anchors"]  # the truth; never shown to a solver


@dataclass(frozen=True)
class Placement:
    """Where one trial's transmitters stand, as indices of the network's points and anchors."""

    tag: int
    jammers: Int[np.ndarray, " jammers"]
    anchors: Int[np.ndarray, " linked"]  # those that have a link to the tag


@dataclass(frozen=True)
class NetworkSource:
    """Draws a tag uniformly, then jammers among the points that most of the tag's arrays hear.

    `trials` gives the scenario, the usable links, the number of jammers and the seed.
    """

    trials: TrialSource
    installation: Installation

    def __post_init__(self) -> None:
        points = len(self.network.points_m)
        require(
            len(self.tags),
            f"No point of this channel set has links to {self.min_anchors} arrays; the most is "
            f"{self.max_anchors}. Lower positioning.min_anchors, or use dataset=assembly.",
        )
        require(
            points > self.trials.interferers,
            f"This channel set has {points} point(s), too few for a tag and "
            f"{self.trials.interferers} jammer(s). Try sir_db=inf.",
        )
        values = self.max_anchors * self.trials.scenario.array.antennas * self.samples
        require(
            values <= _MAX_TRIAL_VALUES,
            f"One tag's captures would hold {values:,} samples, and the limit is "
            f"{_MAX_TRIAL_VALUES:,}. Use fewer antennas or a narrower signal.",
        )
        limit_ns = _MAX_CLOCK_ERROR_SAMPLES / self.sample_rate_hz * 1e9
        require(
            self.installation.clock_error_ns <= limit_ns,
            f"positioning.clock_error_ns may be at most {limit_ns:g} for this signal.",
        )

    @cached_property
    def network(self) -> Network:
        return Network.of(self.trials.channels, self.trials.links)

    @cached_property
    def tags(self) -> Int[np.ndarray, " tags"]:
        """The points that enough arrays hear."""
        return np.flatnonzero(self.network.hears.sum(axis=1) >= self.min_anchors)

    @property
    def min_anchors(self) -> int:
        """A point that fewer arrays hear is never a tag. Unless stated, it is the three that times
        alone need, or as many as the set has: one direction and a height also give a position.
        """
        return self.installation.min_anchors or min(_ANCHORS_FOR_TIMES_ALONE, self.max_anchors)

    @cached_property
    def max_anchors(self) -> int:
        """The most arrays that hear one tag."""
        return int(self.network.hears.sum(axis=1).max())

    @property
    def sample_rate_hz(self) -> float:
        return self.trials.scenario.signal.sample_rate_hz

    @cached_property
    def samples(self) -> int:
        """The length of every capture: any tag's burst fits it at each array."""
        delays_s = self.network.first_delay_s[self.tags]
        spread_s = (np.nanmax(delays_s, axis=1) - np.nanmin(delays_s, axis=1)).max()
        spread = math.ceil(spread_s * self.sample_rate_hz)
        return (
            self.trials.scenario.samples + spread + _SENDING_SPREAD_SAMPLES + 2 * self._clock_margin
        )

    def survey(self, index: int) -> Survey:
        """The anchors' errors in trial `index`."""
        network, errors = self.network, self.installation
        draws = self._rng(index, _Stream.SURVEY).standard_normal((6, len(network.anchors_m)))
        return Survey(
            network.anchors_m + errors.position_error_m * draws[:3].T,
            np.degrees(network.heading_rad) + errors.heading_error_deg * draws[3],
            np.degrees(network.tilt_rad) + errors.heading_error_deg * draws[4],
            errors.clock_error_ns * 1e-9 * draws[5],
        )

    def placement(self, index: int) -> Placement:
        """The tag and the jammers of trial `index`."""
        rng, hears = self._rng(index, _Stream.PLACEMENT), self.network.hears
        tag = int(rng.choice(self.tags))
        anchors = np.flatnonzero(hears[tag])
        others = rng.permutation(np.delete(np.arange(len(hears)), tag))
        reached = hears[:, anchors].sum(axis=1)[others]
        jammers = others[np.argsort(-reached, kind="stable")[: self.trials.interferers]]
        return Placement(tag, jammers, anchors)

    def sent_at(self, index: int) -> float:
        """When the tag of trial `index` sends, in samples from the start of the captures."""
        flight_s = np.nanmin(self.network.first_delay_s[self.placement(index).tag])
        return self._earliest_arrival(index) - flight_s * self.sample_rate_hz

    def receptions(self, index: int, survey: Survey) -> dict[int, Reception]:
        """What each anchor that hears the tag records in trial `index`. All captures start at the
        same reading of the anchors' own clocks.
        """
        scenario, network, place = self.trials.scenario, self.network, self.placement(index)
        rng, rate = self._rng(index, _Stream.JAMMERS), self.sample_rate_hz
        earliest, sent_at = self._earliest_arrival(index), self.sent_at(index)
        jammers = [
            (Interferer.draw(scenario, number, self.samples, rng), point)
            for number, point in enumerate(place.jammers)
        ]
        receptions = {}
        for anchor in place.anchors.tolist():
            hardware, room, noise = self._rng(index, _Stream.ARRAY, anchor).spawn(3)
            receptions[anchor] = Reception.of(
                scenario,
                draw_hardware(scenario, hardware, on_time=earliest),
                self._link(place.tag, anchor, room, scenario.impairments.direct_path_gain),
                [
                    (jammer, self._link(point, anchor, room))
                    for jammer, point in jammers
                    if network.hears[point, anchor]
                ],
                sent_at + survey.clock_error_s[anchor] * rate,
                self.samples,
                noise,
            )
        return _with_unit_median_powers(receptions)

    def _earliest_arrival(self, index: int) -> float:
        lead_in = self.trials.scenario.capture.lead_in + self._clock_margin
        return lead_in + _SENDING_SPREAD_SAMPLES * self._rng(index, _Stream.SENDING).random()

    def _link(
        self, point: int, anchor: int, rng: np.random.Generator, direct_gain: float = 1.0
    ) -> Link:
        index = self.network.link[point, anchor]
        link = self.trials.link_model.draw_at_true_gain(index, rng.spawn(1)[0], direct_gain)
        first = self.network.first_delay_s[point, anchor] * self.sample_rate_hz
        return link.delayed(first - link.first)

    def _rng(self, index: int, *stream: int) -> np.random.Generator:
        seeds = np.random.SeedSequence([self.trials.seed, index], spawn_key=tuple(map(int, stream)))
        return np.random.default_rng(seeds)

    @property
    def _clock_margin(self) -> int:
        """Samples at either end of a capture that leave room for the clocks' errors."""
        deviation = self.installation.clock_error_ns * 1e-9 * self.sample_rate_hz
        return math.ceil(_CLOCK_MARGIN_DEVIATIONS * deviation)


def _with_unit_median_powers(receptions: dict[int, Reception]) -> dict[int, Reception]:
    """Scale all arrays alike. Those that no jammer reaches do not count towards its median."""
    signal = [each.signal_power for each in receptions.values()]
    jamming = [each.interference_power for each in receptions.values() if each.interference_power]
    medians = float(np.median(signal)), float(np.median(jamming or 0))
    return {anchor: each.rescaled(*medians) for anchor, each in receptions.items()}
