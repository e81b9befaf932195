"""A small positioning network in free space, whose truth is plain geometry."""

import numpy as np
from scipy.constants import c

from toa_cli.channels.channel_set import ChannelSet
from toa_cli.channels.frames import array_angles
from toa_cli.model.array import AntennaArray
from toa_cli.simulation.network import Installation, NetworkSource
from toa_cli.simulation.scenario import CaptureSettings, Scenario
from toa_cli.simulation.trials import TrialSource

ANCHORS = np.array([[0, 0, 5], [40, 0, 4], [40, 30, 6], [0, 30, 5], [20, -5, 3.0]])
POINTS = np.array([[10, 8, 1], [25, 20, 1], [31, 9, 1], [14, 22, 1.0]])
SMALL = Scenario(array=AntennaArray(3, 2), capture=CaptureSettings(lead_in=40, tail=30))


def free_space(echo=0.0, turn_rad=0.1, **changes):
    """Link 5 * point + anchor has a direct path and, with that relative gain, one 2 ns later
    whose azimuth and elevation differ by `turn_rad`.
    """
    sources, arrays = np.repeat(POINTS, 5, axis=0), np.tile(ANCHORS, (len(POINTS), 1))
    facing = [20, 15, 1] - arrays
    facing /= np.linalg.norm(facing, axis=1, keepdims=True)
    distance = np.linalg.norm(sources - arrays, axis=1, keepdims=True)
    azimuth, elevation = array_angles(sources - arrays, facing)
    fields = {
        "gain": np.array([1, echo + 0j]) / distance,
        "delay_s": distance / c + [0, 2e-9],
        "azimuth_rad": azimuth[:, None] + [0, turn_rad],
        "elevation_rad": elevation[:, None] - [0, turn_rad],
        "receiver": np.tile(np.arange(5), len(POINTS)),
        "source_position_m": sources,
        "array_position_m": arrays,
        "boresight": facing,
    }
    return ChannelSet(carrier_hz=15e9, **fields | changes)


def trials(channels=None, scenario=SMALL, links=None, interferers=1):
    channels = channels or free_space()
    links = np.arange(len(channels.gain)) if links is None else np.array(links)
    return TrialSource(scenario, channels, links, interferers, seed=3)


def network(installation=None, **more):
    return NetworkSource(trials(**more), installation or Installation())


def peak(capture, waveform):
    """The matched filter's delay, to a thousandth of a sample."""
    spectra = np.fft.fft(capture, 1024) * np.fft.fft(waveform, 1024).conj()
    coarse = np.linalg.norm(np.fft.ifft(spectra), axis=0).argmax()
    delays = coarse + np.linspace(-0.6, 0.6, 241)
    ramps = np.exp(2j * np.pi * np.outer(np.fft.fftfreq(1024), delays))
    power = np.linalg.norm(spectra @ ramps, axis=0)
    (low, top, high), step = power[power.argmax() + np.array([-1, 0, 1])], delays[1] - delays[0]
    return delays[power.argmax()] + step * (low - high) / (low - 2 * top + high) / 2
