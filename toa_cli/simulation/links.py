"""One link of a channel set as an array receives it, in the room that the impairments describe."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy.constants import c as light_speed

from toa_cli.channels.channel_set import ChannelSet
from toa_cli.model import room
from toa_cli.model.array import AntennaArray
from toa_cli.model.hardware import Hardware
from toa_cli.model.propagation import Copier, Multipath, antenna_waveforms
from toa_cli.signals.waveform import occupied_band
from toa_cli.simulation.scenario import Scenario
from toa_cli.support.errors import InputError, require


class Link(NamedTuple):
    """Delays are in samples from the transmitter's start, and gains on any scale."""

    signatures: Complex[np.ndarray, "antennas paths"]
    delays: Float[np.ndarray, "*antennas paths"]
    first: float  # the true time of arrival
    paths: Multipath | None  # None for sampled responses, and where each antenna has its own delays

    def delayed(self, samples: float) -> "Link":
        """With every path that much later."""
        paths = self.paths and self.paths._replace(delay=self.paths.delay + samples)
        return Link(self.signatures, self.delays + samples, self.first + samples, paths)

    def scaled(self, gain: complex | np.ndarray) -> "Link":
        """With every path multiplied by one gain, or each by its own."""
        paths = self.paths and self.paths._replace(gain=self.paths.gain * gain)
        return self._replace(signatures=self.signatures * gain, paths=paths)


def stored_array(channels: ChannelSet) -> AntennaArray | None:
    """The array that a channel set was made for, if it says."""
    if channels.element_positions_m is None:
        return None
    wavelengths = channels.element_positions_m.astype(float) * channels.carrier_hz / light_speed
    return AntennaArray(positions=tuple(map(tuple, wavelengths)))


def receive(
    hardware: Hardware, copier: Copier, delays: np.ndarray, signatures: np.ndarray, samples: int
) -> tuple[np.ndarray, float]:
    """The noiseless (antennas, samples) capture of a waveform that arrives along a link's paths,
    and the energy of all of it. `delays` are in samples from the start of the capture.
    """
    if delays.ndim == 2:
        antennas = len(signatures)
        waves, start = antenna_waveforms(copier, delays, signatures, samples)
        return hardware.receive(waves, np.full(antennas, start), np.eye(antennas), samples)
    whole = np.floor(delays).astype(int)
    copies, origin = copier(delays - whole)
    return hardware.receive(copies, whole - origin, signatures, samples)


@dataclass(frozen=True)
class Links:
    """The constructor refuses a scenario that the channel set cannot show."""

    channels: ChannelSet
    scenario: Scenario

    def __post_init__(self) -> None:
        if self.channels.antennas is None:
            return
        self._check_array()
        self._check_bandwidth()
        for key in self.scenario.impairments.changed(*room.ANGLE_KEYS):
            raise InputError(
                f"{key} needs each path's direction, and this channel set holds gains antenna by "
                "antenna. Leave it out, or use a set of rays."
            )
        for key in self.scenario.impairments.changed(*room.LOSS_KEYS):
            require(
                self.channels.true_delay_s is None,
                f"{key} weakens single paths, and this channel set holds sampled responses, in "
                "which they overlap. Leave it out, or use a set of paths.",
            )

    def draw(self, link: int, rng: np.random.Generator, direct_gain: float = 1.0) -> Link:
        """`direct_gain` multiplies the first path, and so its image in the wall."""
        if self.channels.antennas is None:
            return self._from_rays(link, rng, direct_gain)
        return self._from_antennas(link, rng, direct_gain)

    def draw_at_true_gain(
        self, link: int, rng: np.random.Generator, direct_gain: float = 1.0
    ) -> Link:
        """As `draw`, with the channel set's own path loss, so that links can be compared."""
        return self.draw(link, rng, direct_gain).scaled(np.abs(self.channels.gain[link]).max())

    @cached_property
    def _first_delays_s(self) -> np.ndarray:
        return self.channels.first_delay_s()

    def _from_rays(self, link: int, rng: np.random.Generator, direct_gain: float) -> Link:
        channels, impairments = self.channels, self.scenario.impairments
        rate, live = self.scenario.signal.sample_rate_hz, channels.gain[link] != 0
        delay_s, azimuth, elevation = (
            np.asarray(field)[link, live].astype(float)
            for field in (channels.delay_s, channels.azimuth_rad, channels.elevation_rad)
        )
        gain = channels.gain[link, live].astype(complex)
        gain = gain / np.abs(gain).max() * room.blockage(delay_s - delay_s.min(), impairments, rng)
        gain[delay_s.argmin()] *= direct_gain
        paths = Multipath(gain, delay_s * rate, azimuth, elevation)
        if impairments.diffuse_share:
            paths = room.scatter(paths, impairments.diffuse_share, rate, rng)
        if (distance := impairments.wall_behind_m) is not None:
            paths = room.mirror(
                paths, distance, impairments.wall_reflection, rate, channels.carrier_hz
            )
        signatures = self.scenario.array.response(paths.azimuth, paths.elevation) * paths.gain
        return Link(signatures, paths.delay, paths.delay.min(), paths)

    def _from_antennas(self, link: int, rng: np.random.Generator, direct_gain: float) -> Link:
        channels, rate = self.channels, self.scenario.signal.sample_rate_hz
        used, first_s = channels.gain[link].any(axis=0), self._first_delays_s[link]
        gain = channels.gain[link][:, used].astype(complex)
        delay_s = channels.delay_s[link][..., used].astype(float)
        if delay_s.ndim == 1:
            direct = np.arange(len(delay_s)) == delay_s.argmin()
        else:
            earliest = np.where(gain != 0, delay_s, np.inf).min(axis=1, keepdims=True)
            delay_s = np.where(gain != 0, delay_s, first_s)
            # An antenna that the first path misses keeps its earliest echo whole.
            direct = (delay_s == earliest) & (delay_s - first_s <= self._crossing_s)
        gain /= np.abs(gain).max()
        gain *= room.blockage(delay_s - first_s, self.scenario.impairments, rng)
        gain *= np.where(direct, direct_gain, 1)
        paths = None
        if delay_s.ndim == 1 and channels.true_delay_s is None:
            unknown = np.full(len(delay_s), np.nan)
            size = np.sqrt(np.mean(np.abs(gain) ** 2, axis=0))
            paths = Multipath(size, delay_s * rate, unknown, unknown)
        return Link(gain, delay_s * rate, first_s * rate, paths)

    @cached_property
    def _crossing_s(self) -> float:
        """A wave crosses the array in less than this."""
        wavelengths = np.linalg.norm(np.ptp(self.scenario.array.coordinates(), axis=0)) + 1
        return float(wavelengths / self.channels.carrier_hz)

    def _check_array(self) -> None:
        antennas, array = self.channels.antennas, self.scenario.array
        stored = stored_array(self.channels)
        advice = (
            "Leave the array key alone, and the stored positions are used."
            if stored
            else f"Describe its array, for instance with array.columns={antennas} array.rows=1."
        )
        require(
            array.antennas == antennas,
            f"The channel set holds gains for {antennas} antennas, but the array has "
            f"{array.antennas}. Only a set of rays suits any array. {advice}",
        )
        require(
            stored is None or stored.matches(array),
            f"The array is not the one whose positions the channel set stores. {advice}",
        )

    def _check_bandwidth(self) -> None:
        if (bandwidth_hz := self.channels.bandwidth_hz) is None:
            return
        signal = self.scenario.signal
        band = occupied_band(signal.waveform())
        needed_hz = min(2 * abs(band.centre) + band.width, 1) * signal.sample_rate_hz
        require(
            needed_hz <= bandwidth_hz,
            f"The signal occupies {needed_hz / 1e6:.4g} MHz about the carrier, but the channel "
            f"set's responses hold over only {bandwidth_hz / 1e6:.4g} MHz. Use a narrower signal.",
        )
