"""Two-way exchanges over one link, between a reference clock A and a drifting clock B.

Both ends have the scenario's array, with hardware and interferers of their own. A channel set
gives the paths' directions at one end only, so a reciprocal link has the same response at both.
On a non-reciprocal one every echo of the reply has a new phase, as it would on another carrier.

The drift stretches a burst by about a thousandth of a sample. That cancels if stamps refer to the
middle of the burst, so it is left out.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from toa_cli.simulation.links import Link
from toa_cli.simulation.reception import Interferer, Reception, draw_hardware
from toa_cli.simulation.scenario import Scenario
from toa_cli.simulation.trials import TrialSource
from toa_cli.support.errors import require, unknown

RECIPROCAL, NON_RECIPROCAL = "reciprocal", "non-reciprocal"
_MAX_OFFSET_S = 1e-3
# All exchanges of a trial fit in this time, so that a float holds their stamps to 0.02 ps.
_MAX_DURATION_S = 100


@dataclass(frozen=True)
class Protocol:
    """The `time_transfer.*` keys."""

    exchanges: int = 2  # in each trial, all over the same channel
    interval_s: float = 0.1  # from one exchange to the next
    reply_s: float = 1e-3  # from B's arrival to its answer
    drift_ppm: float = 10.0  # B's drift is uniform within this, either way
    channels: tuple[str, ...] = (RECIPROCAL, NON_RECIPROCAL)

    def __post_init__(self) -> None:
        require(
            2 <= self.exchanges <= 100,
            "time_transfer.exchanges must be from 2 to 100: the drift needs two.",
        )
        require(
            0 < self.reply_s < self.interval_s <= _MAX_DURATION_S / self.exchanges,
            "time_transfer.reply_s must be positive and less than time_transfer.interval_s, and "
            f"all the exchanges may last {_MAX_DURATION_S} s at most.",
        )
        require(0 <= self.drift_ppm <= 1000, "time_transfer.drift_ppm must be from 0 to 1,000.")
        for channel in self.channels:
            if channel not in (RECIPROCAL, NON_RECIPROCAL):
                raise unknown("time_transfer.channels", channel, (RECIPROCAL, NON_RECIPROCAL))
        require(
            0 < len(self.channels) == len(set(self.channels)),
            f"time_transfer.channels must list {RECIPROCAL}, {NON_RECIPROCAL} or both, once each.",
        )


@dataclass(frozen=True)
class Message:
    """One burst. Each time is in seconds, by the clock of the end that sends or receives."""

    sent_s: float
    capture_start_s: float
    reception: Reception


@dataclass(frozen=True)
class TwoWayTrial:
    """B's clock reads `offset_s + (1 + drift) t` when A's reads t. The first message is at 0."""

    offset_s: float
    drift: float
    flight_s: float
    requests: list[Message]  # from A to B, one for each exchange
    replies: dict[str, list[Message]]  # from B to A, over each kind of channel


@dataclass(frozen=True)
class TwoWaySource:
    """`trials` gives the scenario, the usable links, the number of interferers and the seed."""

    trials: TrialSource
    protocol: Protocol

    def draw(self, index: int) -> TwoWayTrial:
        """Trial `index`. The SNR and the SIR hold at each end."""
        choice, clock, room, at_a, at_b, phases = np.random.default_rng(
            [self.trials.seed, index]
        ).spawn(6)
        scenario, protocol, count = self.trials.scenario, self.protocol, self.trials.interferers
        wanted, *others = self._links_of_one_receiver(choice)
        link = self.trials.link_model.draw(
            wanted, room.spawn(1)[0], scenario.impairments.direct_path_gain
        )
        interferer_links = [
            self.trials.link_model.draw(n, room.spawn(1)[0]) for n in (2 * others)[: 2 * count]
        ]
        offset_s, drift = clock.uniform(-1, 1, 2) * [_MAX_OFFSET_S, 1e-6 * protocol.drift_ppm]
        flight_s = link.first / scenario.signal.sample_rate_hz

        sent_s = protocol.interval_s * np.arange(protocol.exchanges)
        arrives_s = offset_s + (1 + drift) * (sent_s + flight_s)
        requests = _messages(scenario, link, interferer_links[:count], sent_s, arrives_s, at_b)
        # B answers on one of its own sample instants.
        rate = scenario.signal.sample_rate_hz
        answered_s = np.ceil((arrives_s + protocol.reply_s) * rate) / rate
        returns_s = (answered_s - offset_s) / (1 + drift) + flight_s
        return_links = {RECIPROCAL: link, NON_RECIPROCAL: _with_new_echo_phases(link, phases)}
        seed = at_a.integers(2**63)  # so that the two kinds of channel share all else
        replies = {
            channel: _messages(
                self._reply_scenario,
                return_links[channel],
                interferer_links[count:],
                answered_s,
                returns_s,
                np.random.default_rng(seed),
            )
            for channel in protocol.channels
        }
        return TwoWayTrial(offset_s, drift, flight_s, requests, replies)

    def _links_of_one_receiver(self, rng: np.random.Generator) -> list[int]:
        links, receivers = self.trials.links, self.trials.channels.receiver[self.trials.links]
        return rng.permutation(links[receivers == rng.choice(np.unique(receivers))]).tolist()

    @cached_property
    def _reply_scenario(self) -> Scenario:
        """If B finds A's carrier high or its samples slow, A finds the opposite of B's."""
        scenario = self.trials.scenario
        impairments = replace(
            scenario.impairments,
            carrier_offset_hz=-scenario.impairments.carrier_offset_hz,
            clock_offset_ppm=-scenario.impairments.clock_offset_ppm,
        )
        return replace(scenario, impairments=impairments)


def _messages(
    scenario: Scenario,
    link: Link,
    interferer_links: list[Link],
    sent_s: np.ndarray,
    arrives_s: np.ndarray,
    rng: np.random.Generator,
) -> list[Message]:
    """What one end records. Its interferers share the power equally.
    `arrives_s` are the first path's true times by this end's clock.
    """
    rate, lead_in = scenario.signal.sample_rate_hz, scenario.capture.lead_in
    front_end, content, noise = rng.spawn(3)
    hardware, messages = draw_hardware(scenario, front_end, on_time=lead_in), []
    interferer_links = [
        other.scaled(1 / np.linalg.norm(other.signatures)) for other in interferer_links
    ]
    for sent, arrives in zip(sent_s, arrives_s * rate, strict=True):
        start = math.floor(arrives) - lead_in
        interferers = [
            (
                Interferer.draw(scenario, number, scenario.samples, content),
                other.scaled(np.exp(2j * np.pi * content.random())),
            )
            for number, other in enumerate(interferer_links)
        ]
        sent_at = arrives - start - link.first
        reception = Reception.of(
            scenario, hardware, link, interferers, sent_at, scenario.samples, noise
        )
        reception = reception.rescaled(reception.signal_power, reception.interference_power)
        messages.append(Message(sent, start / rate, reception))
    return messages


def _with_new_echo_phases(link: Link, rng: np.random.Generator) -> Link:
    delays = (
        link.delays if link.delays.ndim == 1 else np.where(link.signatures, link.delays, np.inf)
    )
    is_echo = delays > delays.min(axis=-1, keepdims=True)
    return link.scaled(np.exp(2j * np.pi * rng.random(delays.shape[-1]) * is_echo))
