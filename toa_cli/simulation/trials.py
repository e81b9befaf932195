"""Drawing one Monte-Carlo trial. Its randomness comes from the seed and its index alone."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from toa_cli.channels.channel_set import ChannelSet
from toa_cli.model.hardware import HardwareModel
from toa_cli.model.propagation import Multipath
from toa_cli.simulation.calibrated import calibrated
from toa_cli.simulation.links import Links, receive
from toa_cli.simulation.reception import Interferer
from toa_cli.simulation.scenario import Scenario
from toa_cli.support.errors import require

MAX_LEVEL_DB = 100
_STREAM_MEMORY = 256  # samples; an echo of a stream is no less alien for being later than this


def check_levels(snrs_db: tuple[float, ...], sirs_db: tuple[float, ...]) -> None:
    """Refuse levels at which double precision would lose the noise."""
    require(min(snrs_db) >= -100, "The SNR must be -100 dB or more.")
    require(
        max(snrs_db) - min(*sirs_db, 0) <= MAX_LEVEL_DB,
        f"Neither signal nor interferer may be more than {MAX_LEVEL_DB} dB above the noise. "
        "Lower the SNR or raise the SIR.",
    )


@dataclass(frozen=True)
class Trial:
    """Three (antennas, samples) parts of unit power, from which every SNR and SIR is mixed.

    What a channel set does not tell of the paths is NaN: their angles, if it holds gains antenna
    by antenna. If it has no paths that all antennas share, only the first one's delay is known.
    """

    scenario: Scenario
    signal: np.ndarray
    interference: np.ndarray
    noise: np.ndarray
    paths: Multipath  # the truth, with the gains that give `signal`; never shown to an estimator
    signatures: np.ndarray  # (antennas, paths)
    link: int = -1  # the signal's, as an index into the channel set

    @property
    def toa(self) -> float:
        """The first path's delay, in samples from the start of the capture."""
        return float(self.paths.delay.min())

    @property
    def window_start(self) -> int:
        """Where a correct coarse stage puts the fine stage's window."""
        return round(self.toa) - 1

    @property
    def window(self) -> slice:
        return slice(self.window_start, self.window_start + self.scenario.signal.window)

    def captures(
        self, snr_db: float, sirs_db: tuple[float, ...], columns: slice = slice(None)
    ) -> np.ndarray:
        """(SIRs, antennas, samples), with noise of unit power."""
        level = 10 ** (snr_db / 20)
        interferer = level * 10 ** (-np.array(sirs_db)[:, None, None] / 20)
        mixed = interferer * self.interference + (level * self.signal + self.noise)
        return np.ascontiguousarray(self.scenario.impairments.digitise(mixed)[..., columns])

    def windows(self, snr_db: float, sirs_db: tuple[float, ...]) -> np.ndarray:
        """The fine stage's part of `captures`."""
        return self.captures(snr_db, sirs_db, self.window)


@dataclass(frozen=True)
class TrialSource:
    """Draws a receiver, then distinct links of that receiver, all uniformly."""

    scenario: Scenario
    channels: ChannelSet
    links: np.ndarray  # the usable ones
    interferers: int
    seed: int
    link: int | None = None  # the signal's link in every trial; None draws it
    link_model: Links = field(init=False, repr=False, compare=False)
    _hardware: HardwareModel = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        scenario, signal = self.scenario, self.scenario.signal
        object.__setattr__(self, "link_model", Links(self.channels, scenario))
        object.__setattr__(
            self, "_hardware", HardwareModel(scenario.impairments, scenario.array, signal)
        )

    @cached_property
    def _by_receiver(self) -> list[np.ndarray]:
        order = self.links[np.argsort(self.channels.receiver[self.links], kind="stable")]
        return np.split(order, np.flatnonzero(np.diff(self.channels.receiver[order])) + 1)

    def draw(self, index: int) -> Trial:
        """Trial `index`. Separate streams keep its links and noise the same in every condition."""
        scenario, antennas = self.scenario, self.scenario.array.antennas
        streams = np.random.default_rng([self.seed, index]).spawn(7)
        choice, noise, antenna_errors, content, front_end, room, reference = streams
        toa = scenario.capture.lead_in + choice.random()
        wanted, *others = choice.permutation(
            self._by_receiver[choice.integers(len(self._by_receiver))]
        )[: 1 + self.interferers]
        if self.link is not None:
            group = next(links for links in self._by_receiver if self.link in links)
            rest = choice.permutation(group[group != self.link])
            wanted, others = self.link, list(rest[: self.interferers])
        hardware = self._hardware.draw(antenna_errors, front_end, on_time=toa)
        hardware = calibrated(hardware, scenario, reference)

        link = self.link_model.draw(wanted, room.spawn(1)[0], scenario.impairments.direct_path_gain)
        delays, samples = link.delays - link.first + toa, scenario.samples
        signal, energy = receive(hardware, scenario.copies, delays, link.signatures, samples)
        gain = np.sqrt(scenario.burst_energy / energy)
        signal = gain * signal * scenario.carrier_rotation(samples)

        interference = np.zeros_like(signal)
        for number, chosen in enumerate(others):
            other, sent_at = self.link_model.draw(chosen, room.spawn(1)[0]), toa - link.first
            interferer = Interferer.draw(scenario, number, samples, content, _STREAM_MEMORY)
            if interferer.stream is not None:
                other, sent_at = other.delayed(-other.delays.min()), 0
            elif scenario.interference.kind == "replay":
                sent_at = toa - other.first
            part, power = interferer.heard(hardware, other, sent_at)
            interference += part / np.sqrt(power)

        if link.paths is None:
            unknown = np.full(1, np.nan)
            paths = Multipath(unknown, np.array([toa]), unknown, unknown)
            signatures = np.full((antennas, 1), np.nan, complex)
        else:
            paths = link.paths._replace(delay=delays)
            signatures = hardware.mix(link.signatures)
        return Trial(
            scenario,
            signal,
            interference / np.sqrt(max(len(others), 1)),
            hardware.noise(noise, scenario.samples),
            paths._replace(gain=paths.gain * gain),
            signatures * gain,
            int(wanted),
        )
